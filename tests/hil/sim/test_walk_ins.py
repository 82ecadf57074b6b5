"""Drivers without an OBU, drawn from the seed or taken from a table of recorded charges."""

import pytest

from roadwatt.errors import InputError

HUB = """
duration_s = {duration_s}
map = {{ width_km = 1, height_km = 1 }}
[[stations]]
id = "hub"
chargers = [{chargers}]
{station}
"""
TABLE = """Arrival,Departure,Energy (kWh)
2026-03-02 08:10,2026-03-02 08:30,5
2026-03-02 08:00,2026-03-02 08:20,10
2026-03-02 08:12,2026-03-02 08:15,3
2026-03-02 08:14,2026-03-02 08:50,40
2026-03-03 08:00,2026-03-03 08:20,10
"""


def hub(station, chargers="{ kw = 50, count = 2 }", duration_s=3300):
    return HUB.format(station=station, chargers=chargers, duration_s=duration_s)


def test_recorded_charges_come_at_their_times_and_get_what_the_station_can_give(tmp_path, run_scenario):
    (tmp_path / "week.csv").write_text(TABLE)
    run = run_scenario(hub('arrivals = "week.csv"'))
    stays = [(row["arrival_s"], row["plugged_in_s"], row["departure_s"]) for row in run["charges"]]
    assert stays == [(0, 5, 1200), (600, 600, 1800), (840, 1215, 3000)]
    assert [row["energy_kwh"] for row in run["charges"]] == pytest.approx([10, 5, 50 * 1785 / 3600], rel=0.02)
    assert (run["walk_ins"], run["walk_ins_turned_away"], run["charges_completed"]) == (4, 1, 2)
    assert "week.csv: 1 of its 5 charges come after the run's end" in run["notes"]


def test_the_first_recorded_car_finds_its_charger_set_up(tmp_path, run_scenario):
    (tmp_path / "week.csv").write_text(TABLE)
    assert run_scenario(hub('arrivals = "week.csv"\nlimit_kw = 40', duration_s=120))["peak_kw"] == 40


def test_a_missing_table_is_named(run_scenario):
    with pytest.raises(InputError, match=r"absent\.csv"):
        run_scenario(hub('arrivals = "absent.csv"'))


def test_drawn_walk_ins_share_the_connection(run_scenario):
    station = "limit_kw = 14\nwalk_ins = { per_h = 12, energy_kwh = 0.5, stay_s = 1200 }"
    run = run_scenario(hub(station, "{ kw = 22, count = 6 }", 3600))
    assert 4 <= run["walk_ins"] <= 24
    assert run["charges_completed"] >= run["walk_ins"] / 3
    assert all(row["energy_kwh"] <= 0.5001 for row in run["charges"])
    assert not run_scenario(hub(station, "{ kw = 22, count = 6 }"), policy="uncoordinated", check=False)[
        "passed"
    ]


def test_a_walk_in_tries_again_after_a_power_cut(tmp_path, run_scenario):
    (tmp_path / "one.csv").write_text("Arrival,Departure,Energy (kWh)\n2026-03-02 08:00,2026-03-02 08:30,8\n")
    fault = '[[faults]]\nkind = "charger_power_cut"\nat_s = 200\nfor_s = 60'
    charges = run_scenario(hub(f'arrivals = "one.csv"\n{fault}', "{ kw = 50 }", 1900))["charges"]
    assert len(charges) == 2
    assert sum(row["energy_kwh"] for row in charges) == pytest.approx(8, abs=0.01)


def test_too_many_walk_ins_are_refused_at_once(run_scenario):
    with pytest.raises(InputError, match="more than 200,000 walk-ins"):
        run_scenario(hub("walk_ins = { per_h = 1000 }", duration_s=1e6))
