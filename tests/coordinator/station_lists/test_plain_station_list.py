import re

import pytest

from coordinator.station_lists import ListedStation, StationIds, read_station_list
from roadwatt.config import ID_PATTERN
from roadwatt.errors import InputError
from roadwatt.geo import Position

HEADER = "name,lat,lon,kw,points\n"


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "stations.csv").write_bytes(text.encode(encoding))
        return read_station_list(tmp_path / "stations.csv")

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        HEADER + '"Café, Süd",50.5,-9.25,7.4,2',
        'Our sites, 2026\r\n\r\n NAME , Latitude ,LNG, Power (kW) ,Charge points,\r\n,,,\r\n "Café, Süd" , 50.5 , -9.25 ,7.4 kW,2.0,\r\n',  # noqa: E501
        "sep=;\rLadepunkte;Leistung;Längengrad;Breitengrad;Standort\r2;7,4;-9,25;50,5;Café, Süd\r",
        "id\tStation name\tlat\tlong\tPower [W]\tports\n17\tCafé, Süd\t50.5°\t-9.25°\t7400\t2",
        HEADER + '"Café, Süd","50,5","-9,25","7,4",2',
    ],
    ids=["plain", "typed", "german", "tabs", "quoted-commas"],
)
def test_one_list_saved_in_many_ways(read, text, encoding):
    listing = read(text, encoding)
    assert listing.stations == [ListedStation("cafe-sud", "Café, Süd", Position(50.5, -9.25), 7.4, 2)]
    assert (listing.skipped, listing.notes) == (0, [])


def test_what_is_missing_is_reported_and_not_made_up(read):
    listing = read("name,lat,lon,kw,points,bus,current\nA,1,2,,,18,DC\nB,,,22,1\nC,0,0,22,1\n")
    assert listing.stations == [ListedStation("a", "A", Position(1, 2), None, 1, 18, "dc")]
    assert listing.skipped == 2
    assert [note.partition(": ")[2] for note in listing.notes] == ["lines 3, 4", "line 2", "line 2"]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("B,95,2,22,1", "line 3: lat '95' must be"),
        ("B,north,2,22,1", "line 3: lat 'north' is not a number"),
        ("B,1,2,nan,1", "line 3: kw 'nan' is not a number"),
        ("B,1,2,-22,1", "line 3: kw '-22' must be above 0"),
        ("B,1,2,22000,1", "line 3: kw '22000' must be .* at most"),
        ('B,1.5,2.5,"1,200",1', "line 3: .*thousands"),
        ('B,"50,851","2,5",1.200,1', "line 3: kw .*thousands"),
        ("B,1,2,22,1.5", "line 3: points '1.5' must be a whole number"),
        ("B,50,5,9,7,22,1", "line 3: has more cells"),
        ('"B,1,2,22,1\nC,1,2,22,1', "after line 2: a quote is never closed"),
    ],
)
def test_a_wrong_row_is_refused_by_line(read, row, message):
    with pytest.raises(InputError, match=message):
        read(f"{HEADER}A,1,2,22,1\n{row}\n")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,lat,kw\nA,1,22", "line 1: has no column for lon;"),
        (HEADER, "lists no station"),
        ("Fuel Type Code,Station Name,Latitude,Longitude\nLPG,A,1,2", "AFDC"),
    ],
)
def test_another_table_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_ids_are_valid_and_unique_whatever_the_names():
    ids = StationIds()
    made = [ids.new(name) for name in ["Mill", "Mill 2", "mill", "", "東京", "../#+", "x" * 99, "x" * 98]]
    assert made[:4] == ["mill", "mill-2", "mill-3", "station"]
    assert len(set(made)) == len(made)
    assert all(re.match(ID_PATTERN, station_id) for station_id in made)
