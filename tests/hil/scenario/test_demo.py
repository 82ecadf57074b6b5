import json

import pytest

from hil.scenario.source import BUILTIN
from roadwatt.cli import main

pytestmark = pytest.mark.long


def demo(capsys, tmp_path, **files):
    options = [word for name, path in files.items() for word in (f"--{name}", str(path))]
    status = main(["demo", "--sim", "--json", "--out", str(tmp_path), *options])
    summary = json.loads(capsys.readouterr().out)
    assert (status, summary["failures"]) == (0, [])
    return summary


@pytest.mark.parametrize(
    ("road_map", "feeder"),
    [
        ("bad-hersfeld.osm", "case33bw.m"),
        ("monaco.osm", "case69.m"),
        ("helsinki.osm.pbf", "case33bw.m"),
        ("bologna-acosta.net.xml", "case69.m"),
    ],
)
def test_it_runs_on_a_real_town_and_says_what_it_assumed(capsys, tmp_path, shared, road_map, feeder):
    data = shared / "data"
    summary = demo(capsys, tmp_path, map=data / "roads" / road_map, feeder=data / "feeders" / feeder)
    assert summary["charges_completed"] > 0
    assert " at bus " in " ".join(summary["notes"])
    assert " kW" in " ".join(summary["notes"])


def test_a_feeder_under_its_limit_gets_no_floors_no_load_and_an_alarm(capsys, tmp_path, shared):
    summary = demo(capsys, tmp_path, feeder=shared / "data/feeders/case85.m")
    assert set(summary["floors_kw"].values()) == {0}
    assert summary["energy_delivered_kwh"] == 0
    assert summary["alarms_by_name"]["feeder_overloaded"] == 1


def test_it_runs_on_a_list_of_stations(capsys, tmp_path):
    (tmp_path / "list.csv").write_text(
        "name,lat,lon,kw,points\nMarkt,48.10,11.50,22,2\nHof,48.11,11.52,50,1\n"
    )
    summary = demo(capsys, tmp_path, stations=tmp_path / "list.csv")
    assert summary["stations"] == 2
    assert summary["charges_completed"] > 0


def test_someone_charges_even_on_a_map_of_one_short_street(capsys, tmp_path):
    (tmp_path / "street.osm").write_text(
        '<osm version="0.6"><node id="1" lat="50" lon="8"/><node id="2" lat="50.0002" lon="8"/>'
        '<way id="1"><nd ref="1"/><nd ref="2"/><tag k="highway" v="residential"/></way></osm>'
    )
    summary = demo(capsys, tmp_path, map=tmp_path / "street.osm")
    assert (summary["vehicles"], summary["charges_completed"]) == (8, 1)


def test_its_cars_fit_the_plugs_of_an_american_export(capsys, tmp_path):
    (tmp_path / "list").write_text(
        "Fuel Type Code,Station Name,EV Level2 EVSE Num,Latitude,Longitude,EV Connector Types\n"
        "ELEC,Diner,4,40.6,-100.5,J1772\n"
    )
    summary = demo(capsys, tmp_path, stations=tmp_path / "list")
    assert summary["charges_completed"] > 0
    assert "diner: 4 x 7.2 kW type1" in summary["notes"]


def test_it_runs_on_an_opendss_model(capsys, tmp_path):
    summary = demo(capsys, tmp_path, feeder=BUILTIN / "unbalanced-street.dss")
    assert summary["charges_completed"] > 0
    assert summary["voltage_limit_pu"] <= summary["min_voltage_pu"] < summary["max_voltage_pu"]
