"""A list's floors and feeders, as people type them."""

import pytest

from coordinator.importers.stations import stations_to_csv
from roadwatt.errors import InputError


def column(heading, *cells):
    rows = (f"S{number};52,{number + 1};10,5;22;2;{cell}\n" for number, cell in enumerate(cells))
    return f"name;lat;lon;kw;points;{heading}\n{''.join(rows)}"


@pytest.mark.parametrize(
    ("heading", "cell", "floor_kw"),
    [
        ("floor_kw", "9", 9),
        ("Floor (kW)", "4,5", 4.5),
        ("FLOOR KW", "2", 2),
        ("Site floor [kW]", "9 kW", 9),
        ("floor_kw", "4200 W", 4.2),
        ("Floor (W)", "4200", 4.2),
        ("floorW", "4200", 4.2),
        ("Guaranteed power", "11", 11),
        ("Fallback kW", "11", 11),
        ("Floor", "3 kW", 3),
        ("floor_kw", "0", 0),
        ("floor_kw", "", None),
        ("floor_kw", "n/a", None),
    ],
)
def test_a_floor_is_read_and_is_not_taken_for_a_rating(read, heading, cell, floor_kw):
    listing = read(column(heading, cell))
    assert [(it.floor_kw, it.max_kw) for it in listing.stations] == [(floor_kw, 44)]
    assert listing.notes == []


@pytest.mark.parametrize(
    ("cells", "floors_kw", "note"),
    [
        (("9", "", "0"), [9, None, 0], "floor in kW"),
        (("0", "2"), [None, None], "taken as a storey"),
        (("-1", "7"), [None, None], "taken as a storey"),
        (("G", "Level 2"), [None, None], "taken as a storey"),
    ],
)
@pytest.mark.parametrize("heading", ["Floor", "Floor (level)"])
def test_a_floor_without_a_unit_may_be_a_storey(read, heading, cells, floors_kw, note):
    listing = read(column(heading, *cells))
    assert [it.floor_kw for it in listing.stations] == floors_kw
    assert note in listing.notes[-1]


@pytest.mark.parametrize(
    ("heading", "cell", "cause"),
    [("floor_kw", "-3", "0 or more"), ("floor_kw", "some", "not a number"), ("Floor (A)", "16", "not in kW")],
)
def test_a_bad_floor_is_refused_with_its_line(read, heading, cell, cause):
    with pytest.raises(InputError, match=f"line 2.*{cause}"):
        read(column(heading, cell))


def test_a_floor_above_the_station_is_lowered_with_a_note(read):
    listing = read(column("floor_kw", "90"))
    assert (listing.stations[0].floor_kw, "lowered" in listing.notes[0]) == (44, True)


@pytest.mark.parametrize("heading", ["feeder", "Feeder ID", "Feeder name", "Feeder no.", "LV feeder"])
def test_a_feeder_is_read(read, heading):
    listing = read(column(heading, "North  Street", "-", "7"))
    assert [it.feeder for it in listing.stations] == ["North Street", None, "7"]


def test_a_feeders_bus_is_no_feeder(read):
    (station,) = read(column("Feeder bus", "7")).stations
    assert (station.feeder, station.bus) == (None, 7)


def test_json_states_both_and_the_trials_table_keeps_them(read):
    place = {"lat": 52.1, "lon": 10.5, "kw": 22, "points": 2}
    stated = [{"floorKw": 0, "feeder": 2}, {"floorKw": 4.125, "feeder": "=north"}, {"floorKw": None}]
    stations = read([place | {"name": f"S{n}"} | more for n, more in enumerate(stated)]).stations
    expected = [(0, "2"), (4.125, "=north"), (None, None)]
    assert [(it.floor_kw, it.feeder) for it in stations] == expected
    assert [(it.floor_kw, it.feeder) for it in read(stations_to_csv(stations)).stations] == expected
