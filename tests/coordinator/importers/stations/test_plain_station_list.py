import re

import pytest

from coordinator.importers.stations import ListedStation, Points, StationIds, stations_to_csv
from roadwatt.config import ID_PATTERN
from roadwatt.errors import InputError
from roadwatt.geo import Position

HEADER = "name,lat,lon,kw,points\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        HEADER + '"Café, Süd",50.5,-9.25,7.4,2',
        'Our sites, 2026\r\n\r\n NAME , Latitude ,LNG, Power (kW) ,Charge points,\r\n,,,\r\n "Café, Süd" , 50.5 , -9.25 ,7.4 kW,2.0,\r\n',  # noqa: E501
        "sep=;\rLadepunkte;Leistung;Längengrad;Breitengrad;Standort\r2;7,4;-9,25;50,5;Café, Süd\r",
        "id\tStation name\tlat\tlong\tPower [W]\tports\n17\tCafé, Süd\t50.5°\t-9.25°\t7400\t2",
        HEADER + '"Café, Süd","50,5","-9,25","7,4",2',
        "Name of site;Lattitude;Longditude;Charging power in kW;No. of EV chargers\n"
        "Café, Süd;50.5 N;9°15'W;7.4;2",
        'Site,Coordinates,kW\n"Café, Süd","50.5, -9.25",2 x 7.4 kW',
    ],
    ids=["plain", "typed", "german", "tabs", "quoted-commas", "misspelt", "pairs"],
)
def test_one_list_saved_in_many_ways(read, text, encoding):
    listing = read(text, encoding)
    assert listing.stations == [
        ListedStation("cafe-sud", "Café, Süd", Position(50.5, -9.25), (Points(2, 7.4),))
    ]
    assert (listing.skipped, listing.notes) == (0, [])


def test_what_is_missing_is_reported_and_not_made_up(read):
    listing = read("name,lat,lon,kw,points,bus,current\nA,1,2,,,18,DC\nB,,,22,1\nC,0,0,22,1\n")
    assert listing.stations == [ListedStation("a", "A", Position(1, 2), (Points(1, None, "dc"),), 18)]
    assert listing.skipped == 2
    assert [note.partition(": ")[2] for note in listing.notes] == ["line 2", "line 2", "lines 3, 4"]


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
        ("B,1 E,2,22,1", "line 3: lat '1 E' is not a number"),
        ("B,50.868.200,2,22,1", "line 3: lat '50.868.200' is not a number"),
        ("B,1,2,22 + 50,3", "line 3: points '3' must have a value for each"),
        ("B,1,2,2 x 22,3", "line 3: kw '2 x 22' does not agree"),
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
        ("Fuel Type Code,Station Name,Latitude,Longitude\nLPG,A,1,2", "no station .* not electric: line 2"),
        ("id,name,lat,lon\n7,A,1,2\n7,B,1,3", "line 3: id '7' is listed twice, first on line 2"),
        ("name,lat,lon,kw,kw\nA,1,2,11,22", "line 1: has two columns named 'kw'"),
        ("name,lat,lon,Power (MW)\nA,1,2,0.15", "line 2: .* is not in kW or W"),
        ("name,lat,lon,Power (W)\nA,1,2,22", "line 2: .* too little for watts"),
        ("name,lat,lon,current,plug\nA,1,2,ac,CCS", "line 2: plug 'CCS' is not a plug for ac"),
        (HEADER + "A,1.5,2.5,22,1\n" * 20 + "B,1.5,2", "line 22: .* cut short"),
        ("<gpx></gpx>", "XML of kind <gpx>"),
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


def test_no_name_gives_an_id_that_is_reserved():
    ids = StationIds()
    made = [ids.new(name) for name in ["coordinator", "Coordinator", "Coordinator Street", "All", "Feeder"]]
    assert made == [
        "station-coordinator",
        "station-coordinator-2",
        "station-coordinator-street",
        "all-2",
        "feeder-2",
    ]


@pytest.mark.parametrize("own_id", ["coordinator", "coordinator-2", "coordinator.standby", "all"])
def test_an_id_that_is_reserved_is_refused_by_its_line(read, own_id):
    with pytest.raises(InputError, match=r"line 3.*is reserved"):
        read(f"id,lat,lon\nmill,1,2\n{own_id},1,2\n")


def test_a_total_is_not_taken_for_each_point(read):
    listing = read("name,lat,lon,Total power (kW),points,Remarks\nA,1,2,44,2,new\n")
    assert (listing.stations[0].points, listing.stations[0].max_kw) == ((Points(2, 22),), 44)
    assert listing.notes[0] == "columns that are not read: 'Remarks'"


def test_unlike_points_and_ids_survive_the_table_that_a_trial_keeps(read):
    listing = read(
        "id;name;lat;lon;kw;points;plug;total kw\n"
        "North-1;Mill;1,125;2;7,125 + 150;2+1;Type 2 + CHAdeMO;160\n"
        "12;Coordinator;1;3;;;;\n"
    )
    assert [station.id for station in listing.stations] == ["north-1", "station-coordinator"]
    again = read(stations_to_csv(listing.stations))
    assert [(it.id, it.points, it.max_kw) for it in again.stations] == [
        ("north-1", (Points(2, 7.125, "ac", "type2"), Points(1, 150, "dc", "chademo")), 160),
        ("station-coordinator", (Points(1, 11, "ac", "type2"),), 11),
    ]
    assert again.notes == []


@pytest.mark.parametrize(
    ("last", "ids"),
    [("Total,3,5,44,2", ["a", "b"]), ("Total,,,44,2", ["a", "b"]), ("Total,1,4,50,1", ["a", "b", "total"])],
)
def test_a_row_of_totals_is_told_from_a_filling_station(read, last, ids):
    listing = read(f"{HEADER}A,1,2,22,1\nB,2,3,22,1\n{last}\n")
    assert [station.id for station in listing.stations] == ids
    assert listing.notes == ([] if "total" in ids else ["a row of totals is left out: line 4"])


def test_a_row_of_units_counts(read):
    assert read("name,lat,lon,power\n,deg,deg,W\nA,1,2,3700\n").stations[0].max_kw == 3.7


def test_altitude_is_no_slip_for_latitude(read):
    with pytest.raises(InputError, match="no column for lat"):
        read("name,altitude,lon\nA,1,2\n")


@pytest.mark.parametrize("name", ["=1+1", "@home", "-5 Main St", "'t Hoekje"])
def test_a_name_stays_text_for_a_spreadsheet_and_comes_back_whole(read, name):
    written = stations_to_csv([ListedStation("a", name, Position(1, 2))])
    assert written.splitlines()[1].startswith("a,'")
    assert read(written).stations[0].name == name


@pytest.mark.parametrize(
    ("plug", "meant"), [("CCS 150 kW", "ccs2"), ("CCS1 150kW", "ccs1"), ("CCS 1", "ccs1")]
)
def test_a_power_is_no_part_of_a_plugs_name(read, plug, meant):
    assert read(f"name,lat,lon,kw,plug\nA,1,2,150,{plug}\n").stations[0].points[0].plug == meant


def test_a_headings_unit_is_heeded_or_refused(read):
    assert read("name,lat,lon,Rating (W)\nA,1,2,3700\n").stations[0].max_kw == 3.7
    for heading in ("Total power (MW)", "Total power (W)", "power_mw"):
        with pytest.raises(InputError, match="in kW"):
            read(f"name,lat,lon,{heading}\nA,1,2,2\n")


@pytest.mark.parametrize(("last", "count"), [('Total,"50.3, 9.4",150', 2), ("Total,,22", 1)])
def test_a_last_station_named_total_is_told_from_a_sum_by_its_position(read, last, count):
    listing = read(f'name,coordinates,kw\nA,"50.1, 9.1",22\n{last}\n')
    assert (len(listing.stations), listing.skipped) == (count, 0)


@pytest.mark.parametrize(
    ("output", "kw", "is_noted"),
    [("3700", 3.7, True), ("11,000 W", 11, False), ("3,7 kW", 3.7, False), ("22", 22, False)],
)
def test_the_power_of_an_osm_socket(read, output, kw, is_noted):
    tags = {"amenity": "charging_station", "capacity": "1", "socket:type2:output": output}
    inner = "".join(f'<tag k="{key}" v="{value}"/>' for key, value in tags.items())
    listing = read(
        f'<?xml version="1.0"?><osm version="0.6"><node id="1" lat="1" lon="2">{inner}</node></osm>'
    )
    assert (listing.stations[0].max_kw, bool(listing.notes)) == (kw, is_noted)
