"""OCPI, Open Charge Map and OpenStreetMap, with made-up entries."""

import pytest

from coordinator.importers.stations import Points
from roadwatt.errors import InputError
from roadwatt.geo import Position


def location(*connectors, **more):
    coordinates = {"latitude": "50.5", "longitude": "4.25"}
    return {
        "id": "L",
        "name": "Quay",
        "coordinates": coordinates,
        "evses": [{"connectors": connectors}],
        **more,
    }


def envelope(data):
    return {"status_code": 1000, "timestamp": "2026-01-01T00:00:00Z", "data": data}


AC = {"standard": "IEC_62196_T2", "power_type": "AC_3_PHASE"}
DC = {"standard": "IEC_62196_T2_COMBO", "power_type": "DC"}


@pytest.mark.parametrize(
    "wrap", [lambda it: it, lambda it: [it], envelope, lambda it: envelope([it]), lambda it: [envelope([it])]]
)
def test_an_ocpi_location_in_any_wrapping(read, wrap):
    listing = read(wrap(location(AC | {"max_electric_power": 22_000})), "utf-16")
    (station,) = listing.stations
    assert (station.id, station.position, station.max_kw, listing.notes) == (
        "quay",
        Position(50.5, 4.25),
        22,
        [],
    )


@pytest.mark.parametrize(
    ("connectors", "points", "told"),
    [
        ([AC | {"voltage": 230, "amperage": 16}], Points(1, 11, "ac", "type2"), "worked out"),
        ([AC | {"max_voltage": 400, "max_amperage": 16}], Points(1, 11.1, "ac", "type2"), "between phases"),
        ([DC | {"max_voltage": 400, "max_amperage": 125}], Points(1, 50, "dc", "ccs2"), "worked out"),
        ([DC | {"max_electric_power": 150}], Points(1, 150, "dc", "ccs2"), "taken as kW, where watts"),
        ([AC | {"max_electric_power": 0}], Points(1, None, "ac", "type2"), "no power is given"),
        ([AC, DC | {"max_electric_power": 6e4}], Points(1, 60, "dc", "ccs2"), "several plugs"),
        ([{"standard": "DOMESTIC_F", "max_electric_power": 3700}], Points(1, 3.7), "does not know"),
        ([], Points(), "no power is given"),
    ],
)
def test_an_evse_is_one_point(read, connectors, points, told):
    listing = read(location(*connectors))
    assert listing.stations[0].points == (points,)
    assert told in "\n".join(listing.notes)


def test_locations_without_a_position_are_skipped_and_repeats_are_named(read):
    listing = read(
        [location(), location(coordinates={"latitude": "", "longitude": ""}), location(evses=None), None]
    )
    assert ([it.id for it in listing.stations], listing.skipped) == (["quay", "quay-2"], 2)
    assert "kept, though its id is that of an earlier one: item 3" in listing.notes


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (location(AC | {"max_electric_power": -1}), "item 1: .* negative"),
        (
            location(AC | {"max_electric_power": float("nan")}),
            "item 1: max_electric_power NaN is not a number",
        ),
        (location(evses=7), "item 1: evses must be a list"),
        (envelope([]), "lists no station"),
        (envelope(None) | {"status_code": 2001, "status_message": "Bad"}, "failure: '2001 Bad'"),
        ({"vehicles": []}, "is JSON, but no list of stations"),
        ('[{"coordinates": {"latitude": 5', "line 1, column 32: is not valid JSON"),
        ("[" * 101 + "]" * 101, "nested too deeply"),
        ("[" * 100_000, "nested too deeply"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_wrong_json_is_refused(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


SITES = {
    "compact": {
        "AddressInfo": {"Title": "Yard", "Latitude": 1.5, "Longitude": 2.5},
        "Connections": [
            {"ConnectionTypeID": 25, "CurrentTypeID": 20, "Voltage": 230, "Amps": 16, "Quantity": 2},
            {"ConnectionTypeID": 2, "PowerKW": 50, "Quantity": None},
        ],
    },
    "verbose, in camel case": {
        "addressInfo": {"title": "Yard", "latitude": 1.5, "longitude": 2.5},
        "connections": [
            {"connectionType": {"title": "Type 2 (Socket Only)"}, "powerKW": 11, "quantity": 2},
            {"connectionType": {"id": 2}, "powerKW": 50_000, "quantity": 0},
        ],
    },
}


@pytest.mark.parametrize("form", SITES)
def test_a_site_of_open_charge_map(read, form):
    listing = read([SITES[form]])
    assert listing.stations[0].points == (Points(2, 11, "ac", "type2"), Points(1, 50, "dc", "chademo"))
    assert "a connection has no quantity, so 1 is assumed: item 1" in listing.notes


STATION = {"amenity": "charging_station"}


@pytest.mark.parametrize(
    ("tags", "points"),
    [
        (
            {"socket:type2": "2", "socket:schuko": "2", "socket:type2:output": "11kW;22 kW"},
            (2, 22, "ac", "type2"),
        ),
        ({"socket:type2:output": "43 kW", "socket:chademo:output": "50000 W"}, (1, 50, "dc", "chademo")),
        (
            {"socket:chademo": "no", "charging_station:output": "3,7", "capacity": "many"},
            (1, 3.7, None, None),
        ),
        ({"socket:type2": "yes", "socket:type2:output": "32 A"}, (1, None, "ac", "type2")),
    ],
)
def test_stations_from_tags(read, tags, points):
    answer = {"elements": [{"type": "node", "id": 1, "lat": 1, "lon": 2, "tags": STATION | tags}]}
    assert read(answer).stations[0].points == (points,)


TAG = '<tag k="amenity" v="charging_station"/>'


@pytest.mark.parametrize(
    "content",
    [
        f'<osm version="0.6"><way id="5"><center lat="1.5" lon="2.5"/><nd ref="8"/>{TAG}</way></osm>',
        f'<osm version="0.6"><way id="5"><center lat="1.5" lon="2.5"/>{TAG}</way></osm>',
        {"elements": [{"type": "way", "center": {"lat": 1.5, "lon": 2.5}, "tags": STATION}]},
        {
            "elements": [
                {"type": "way", "nodes": [1, 2, 1], "tags": STATION},
                {"type": "node", "id": 1, "lat": 1, "lon": 2},
                {"type": "node", "id": 2, "lat": 2, "lon": 3},
            ]
        },
        {"features": [{"properties": STATION, "geometry": {"coordinates": [2.5, 1.5]}}]},
    ],
)
def test_the_forms_that_overpass_gives(read, content):
    listing = read(content)
    assert ([station.position for station in listing.stations], listing.skipped) == ([Position(1.5, 2.5)], 0)
