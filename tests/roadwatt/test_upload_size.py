"""What keeps a car's log cheap to upload: its packing, and the longer batches of a standing car."""

import zlib
from random import Random

import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st

from roadwatt.agent_config import AgentConfig
from roadwatt.core import Now
from roadwatt.envelope import UnreadableError
from roadwatt.journal.opening import journal_database
from roadwatt.journal.packing import pack, unpack
from roadwatt.journal.writer import Journal
from roadwatt.messages import Entry, PackedUpload, Span, Stored, Upload
from roadwatt.node.logbook import Logbook
from roadwatt.radio_config import CellularConfig
from roadwatt.records import Alarm, Guidance, VehicleSample

READINGS = st.none() | st.floats() | st.integers(-1800, 1800).map(lambda tenths: tenths / 10) | st.just(-0.0)
SAMPLES = st.builds(VehicleSample, READINGS, READINGS, READINGS, READINGS, st.integers(-(2**63), 2**64 - 1))
CLOCKS = st.floats(-1e12, 1e12)
ENTRIES = st.builds(
    Entry,
    st.integers(-(2**63), 2**63 - 1),
    st.integers(0, 2**62),
    CLOCKS,
    CLOCKS,
    st.sampled_from([VehicleSample.kind, "of_a_later_release"]),
    SAMPLES.map(lambda sample: msgspec.json.encode(sample).decode())
    | st.sampled_from(['{"lat":1,"lon":2.0,"speed_kmh":3.0,"soc_pct":4.0,"m":5}', '{"lat":1.0,"new":2}'])
    | st.text(),
)
PARKED = VehicleSample(52.0, 10.0, 0.0, 40.0, 5000)


@given(st.lists(ENTRIES, max_size=8))
def test_packing_changes_no_bit(entries):
    upload = Upload(entries, (Span(-1, 2, 3),))
    assert msgspec.msgpack.encode(unpack(pack(upload))) == msgspec.msgpack.encode(upload)


def test_a_drive_with_real_noise_packs_to_two_thirds_of_what_deflate_makes():
    rng, lat, lon, metres = Random(0), 52.0, 10.0, 0
    journal = Journal(journal_database(None, "car", "obu"), AgentConfig().journal, rng.getrandbits(63))
    for index in range(10):
        lat, lon, metres = lat + rng.gauss(0, 0.002), lon + rng.gauss(0, 0.002), metres + rng.randrange(500)
        now_s = 5000 + 30 * index + rng.uniform(0, 0.005)
        sample = VehicleSample(round(lat, 7), round(lon, 7), round(rng.uniform(0, 90), 2), 61.5, metres)
        journal.append(sample, now := Now(now_s, 1.8e9 + now_s))
    journal.flush(now)
    upload = Upload(journal.unacknowledged(10))
    assert len(pack(upload).data) < 2 / 3 * len(zlib.compress(msgspec.msgpack.encode(upload)))


@pytest.mark.parametrize(
    ("column", "wrong"), [(0, []), (1, [-1]), (2, [0x7FF << 52]), (4, [["a", "b"]]), (5, [[]] * 4), (6, [])]
)
def test_columns_that_make_no_valid_upload_are_refused(column, wrong):
    sound = Upload([Entry(1, 1, 0.0, 0.0, PARKED.kind, msgspec.json.encode(PARKED).decode())])
    columns = msgspec.msgpack.decode(zlib.decompress(pack(sound).data, -12))
    columns[column] = wrong
    with pytest.raises(UnreadableError):
        unpack(PackedUpload(zlib.compress(msgspec.msgpack.encode(columns), wbits=-12)))


def wait_s(first, records, cellular):
    """How long these records wait, once the first has been stored."""
    config = AgentConfig(cellular=cellular)
    journal = Journal(journal_database(None, "car", "obu"), config.journal, 1)
    logbook, now = Logbook(journal, config, is_vehicle=True, has_store=False), Now(0.0, 1e9)
    logbook.log(first, now)
    logbook.flush(now)
    logbook.acknowledge(Stored([Span(1, 1, 1)]), now)
    for record in records:
        logbook.log(record, now)
        logbook.flush(now)
    return logbook.uploader.due_s


def changed(**fields):
    return msgspec.structs.replace(PARKED, **fields)


@pytest.mark.parametrize(
    ("records", "expected_s"),
    [
        ([changed(soc_pct=41.0), changed(soc_pct=42.0, lat=52.0001)], 1800),
        ([changed(lat=52.0002), changed(lat=52.0004)], 300),
        ([changed(m=5200)], 300),
        ([changed(lat=None, lon=None)], 300),
        ([changed(soc_pct=41.0), changed(soc_pct=None)], 300),
        ([changed(soc_pct=41.0), Guidance("none", "charged")], 300),
        ([changed(soc_pct=41.0), Alarm("can_lost", ""), changed(soc_pct=42.0)], 0),
    ],
)
def test_only_the_charge_of_a_standing_car_waits_longer(records, expected_s):
    assert wait_s(PARKED, records, CellularConfig()) == expected_s


def test_a_car_that_charges_without_a_fix_stands_too():
    underground = changed(lat=None, lon=None)
    assert wait_s(underground, [changed(lat=None, lon=None, soc_pct=41.0)], CellularConfig()) == 1800


@pytest.mark.parametrize("cellular", [None, CellularConfig(batch_s=0)])
def test_without_batches_a_standing_car_uploads_as_often_as_any(cellular):
    assert wait_s(PARKED, [changed(soc_pct=41.0)], cellular) == 120
