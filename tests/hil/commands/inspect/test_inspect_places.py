"""`inspect` on feeders, maps, station lists and traces."""

import json

import pytest

from coordinator.grid import twelve_bus
from coordinator.importers.feeders import feeder_to_toml
from hil.commands.inspect import inspect_file
from hil.commands.inspect.findings import Question
from hil.commands.inspect.kinds import feeder, stations, trace
from hil.commands.inspect.kinds import map as road_map
from hil.street_map import street_map
from roadwatt.errors import InputError
from roadwatt.text import HEAD_BYTES, read_head


@pytest.fixture
def inspect(tmp_path):
    def inspect(content, route=None):
        (tmp_path / "file").write_bytes(content if isinstance(content, bytes) else content.encode())
        kind, findings = inspect_file(Question(tmp_path / "file", route=route))
        return {"kind": kind, **findings.facts}

    return inspect


@pytest.fixture(scope="module")
def expected(shared):
    return json.loads((shared / "data/expected.json").read_text())


def test_a_feeder(inspect):
    facts = inspect(feeder_to_toml(twelve_bus()))
    assert (facts["kind"], facts["buses"], facts["load_kw"]) == ("feeder", 12, 32_000)
    assert facts["min_voltage_pu"] == pytest.approx(0.9644, abs=1e-4)
    assert inspect(feeder_to_toml(twelve_bus()).replace("000.0", "000000.0"))["min_voltage_pu"] is None


def test_a_station_list_and_a_trace_are_told_apart(inspect):
    listing = inspect("name,lat,lon,kw,points\nA,1,2,22,3\nB,1,3,50,\nC,,,,")
    assert listing == {"kind": "stations", "format": "table", "stations": 2, "charge_points": 4, "skipped": 1}
    drive = inspect("name,time,lat,lon\nA,5,1,2\nA,65,1.01,2")
    assert (drive["kind"], drive["points"], drive["duration_s"]) == ("trace", 2, 60)
    assert drive["distance_km"] == 1.112


def test_a_route_on_a_map(inspect):
    facts = inspect(street_map().to_bytes(), "52,10:52.01,10")
    assert (facts["kind"], facts["nodes"]) == ("map", 128)
    assert facts["route_km"] == pytest.approx(1.112, abs=0.001)


@pytest.mark.parametrize(
    "route", ["52,10", "52,10:52", "a,b:c,d", "nan,10:52,10", "99,10:52,10", "10,52:52,10"]
)
def test_a_wrong_route_is_refused(inspect, route):
    with pytest.raises(InputError, match="LAT,LON"):
        inspect(street_map().to_bytes(), route)


@pytest.mark.parametrize("name", ["case33bw.m", "case69.m", "case85.m"])
def test_published_feeders(shared, expected, name):
    _, findings = inspect_file(Question(shared / "data/feeders" / name))
    for key in ("buses", "load_kw", "min_voltage_pu", "min_voltage_bus", "losses_kw"):
        assert findings.facts[key] == pytest.approx(expected[f"feeders/{name}"][key], abs=1e-5)


@pytest.mark.parametrize("name", ["bad-hersfeld.osm", "helsinki.osm.pbf", "monaco.osm"])
def test_real_maps(shared, expected, name):
    for route in expected[f"roads/{name}"]["shortest_routes"]:
        ends = "{},{}:{},{}".format(*route["from_latlon"], *route["to_latlon"])
        _, findings = inspect_file(Question(shared / "data/roads" / name, route=ends))
        assert findings.facts["nodes"] == expected[f"roads/{name}"]["drivable_nodes"]
        assert 1000 * findings.facts["route_km"] == pytest.approx(route["metres"], abs=1)


def test_no_kind_claims_a_file_of_another(shared):
    folders = {feeder: "feeders", road_map: "roads", stations: "stations", trace: "trips"}
    for path in (shared / "data").glob("*/*"):
        claims = [folder for kind, folder in folders.items() if kind.recognises(read_head(path))]
        assert claims in ([], [path.parent.name]), path


def test_an_extract_of_stations_alone_is_a_list(inspect):
    node = (
        '<node id="1" lat="1" lon="2"><tag k="amenity" v="charging_station"/><tag k="capacity" v="3"/></node>'
    )
    facts = inspect(f'<osm version="0.6">{node}</osm>')
    assert (facts["kind"], facts["stations"], facts["charge_points"]) == ("stations", 1, 3)


@pytest.mark.parametrize(
    ("name", "counts"),
    [
        ("afdc-washington-2023.csv", (1642, 5 + 3222 + 857, 1704 - 1642)),
        ("bnetza-cologne-2022.csv", (291, 517, 0)),
        ("bnetza-title-rows.converted.csv", (107, 188, 0)),
        ("ocpi-2.2-evio.json", (21, 29, 0)),
        ("ocpi-2.2.1-spec-example.json", (1, 2, 0)),
        # 13 of its EVSEs have no position, and 12 locations with one have no EVSE.
        ("ocpi-2.2.1-toger.json", (44 - 3, 107 - 13 + 12, 3)),
        ("openchargemap-berlin-a.json", (270, 639, 0)),
    ],
)
def test_real_station_lists(shared, name, counts):
    kind, findings = inspect_file(Question(shared / "data/stations" / name))
    assert kind == "stations"
    assert tuple(findings.facts[key] for key in ("stations", "charge_points", "skipped")) == counts


def test_a_head_that_ends_within_a_character_is_still_utf8(inspect):
    start = "Standort;Breite;Länge\nA;1;2\n".encode()
    assert inspect(start.ljust(HEAD_BYTES - 1, b"\n") + "Ä;1;3\n".encode())["stations"] == 2
