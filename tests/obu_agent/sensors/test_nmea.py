from functools import reduce
from operator import xor

import pytest
from hypothesis import given
from hypothesis import strategies as st

from obu_agent.sensors.nmea import NmeaParser

RMC = "GPRMC,120000.00,A,4830.000,S,01115.000,W,10.0,84.4,230394,,,A"
GGA = "GPGGA,120000.00,4830.000,S,01115.000,W,1,08,0.9,545.4,M,46.9,M,,"
FIX = ((-48.5, -11.25), 18.52, 43200)


def sentence(body, end=b"\r\n"):
    return b"$%b*%02X%b" % (body.encode(), reduce(xor, body.encode(), 0), end)


def fixes(*bodies):
    return NmeaParser().feed(b"".join(map(sentence, bodies)))


@pytest.mark.parametrize("talker", ["GP", "GN", "GL", "BD", "GA", "II"])
def test_any_talker_gives_one_fix_a_moment(talker):
    assert fixes(talker + RMC[2:], talker + GGA[2:]) == [FIX]


def test_either_sentence_is_enough():
    assert fixes(RMC) == [FIX]
    assert fixes(GGA) == [(FIX[0], None, 43200)]


def test_gga_takes_a_recent_speed_across_midnight_but_no_old_one():
    found = fixes(
        RMC.replace("120000", "235959"), GGA.replace("120000", "000000"), GGA.replace("120000", "000009")
    )
    assert [fix[1:] for fix in found] == [(18.52, 86399), (18.52, 0), (None, 9)]


@pytest.mark.parametrize(
    ("old", "new", "fix"),
    [
        ("84.4", "", FIX),
        ("230394", "", FIX),
        ("230394", "999999", FIX),
        (",,,A", "", FIX),
        ("120000.00", "", (FIX[0], 18.52, None)),
        ("120000.00", "256199", (FIX[0], 18.52, None)),
        ("10.0", "", (FIX[0], None, 43200)),
        ("10.0", "nan", (FIX[0], None, 43200)),
        ("01115.000", "00000.000", ((-48.5, 0), 18.52, 43200)),
    ],
)
def test_unknown_stays_unknown_and_the_position_is_kept(old, new, fix):
    assert fixes(RMC.replace(old, new)) == [fix]


@pytest.mark.parametrize(
    "body",
    [
        RMC.replace(",A,", ",V,"),
        RMC.replace(",,,A", ",,,N"),
        RMC.replace("4830.000", ""),
        RMC.replace("4830.000", "9130.000"),
        RMC.replace("4830.000", "4875.000"),
        RMC.replace(",S,", ",,"),
        RMC.replace("4830", "0000").replace("01115", "00000"),
        RMC.replace("GP", "PG"),
        GGA.replace(",1,08", ",0,08"),
        GGA.replace(",1,08", ",,08"),
        "GPRMC,",
    ],
)
def test_no_position_is_made_up(body):
    assert fixes(body) == []


def test_junk_is_counted_and_good_fixes_are_used():
    parser = NmeaParser()
    bad = sentence(GGA).replace(b"545", b"546")
    assert parser.feed(b"\xb5b$\0" + b"$GPGSV,3,1" + bad + sentence("GPGSA,A", b"") + sentence(RMC, b"")) == [
        FIX
    ]
    assert parser.skipped == {"bytes outside any whole sentence": 14, "sentences with a bad checksum": 1}


pieces = st.one_of(st.binary(max_size=300), st.sampled_from([sentence(RMC), sentence(GGA), b"$", b"*4"]))


@given(st.lists(pieces, max_size=12).map(b"".join), st.integers(1, 90))
def test_any_bytes_in_any_chunks_give_the_same_fixes_and_hide_no_later_one(data, size):
    data += sentence(RMC.replace("120000", "130000"))
    parser = NmeaParser()
    found = [fix for at in range(0, len(data), size) for fix in parser.feed(data[at : at + size])]
    assert found == NmeaParser().feed(data)
    assert found[-1].time_of_day_s == 46800


@given(
    st.sampled_from([RMC, GGA]),
    st.integers(0, 66),
    st.integers(0, 9),
    st.text("0123456789.,-+eNSAV _", max_size=9),
)
def test_mutated_sentences_with_right_checksums_give_a_place_on_earth_or_nothing(body, at, cut, insert):
    for (lat, lon), speed_kmh, _ in fixes(body[:at] + insert + body[at + cut :]):
        assert abs(lat) <= 90
        assert abs(lon) <= 180
        assert speed_kmh is None or 0 <= speed_kmh <= 1000
