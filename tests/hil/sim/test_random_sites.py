"""Sites that the seed draws whole hold the four promises, and keep no car waiting for power that is free."""

import json

import pytest

from hil.scenario.model import AgentSettings
from hil.scenario.source import load_scenario
from hil.scenario.stage import set_stage
from hil.scenario.station_spec import ChargerSpec
from roadwatt.cli import main
from roadwatt.errors import InputError
from station_agent.core import control

LONE_CAR = """
duration_s = 900
map = { width_km = 1, height_km = 1 }
expect = { power_within_s = 300 }
[[stations]]
id = "yard"
limit_kw = 22
chargers = [{ kw = 22, count = 2 }]
[[fleet]]
start_at = "yard"
max_ac_kw = 22
soc_pct = 20
depart_s = 0
"""


@pytest.mark.long
@pytest.mark.parametrize("first_seed", range(0, 36, 12))
def test_a_short_sweep_passes(capsys, first_seed):
    arguments = ["--first-seed", str(first_seed), "--seeds", "12", "--jobs", "1", "--json"]
    status = main(["hil", "sweep", "random-sites", *arguments])
    result = json.loads(capsys.readouterr().out)
    assert (status, result["failed"]) == (0, [])
    assert result["charges_completed"] >= 6, "the sites are all but idle"


def test_the_seeds_draw_every_kind_of_site_and_tune_no_agent():
    scenarios = [set_stage(load_scenario("random-sites"), seed).scenario for seed in range(40)]
    stations = [station for scenario in scenarios for station in scenario.stations]
    chargers = [charger for station in stations for charger in station.chargers]
    assert all(scenario.settings == AgentSettings() for scenario in scenarios)
    assert all(station.floor_kw is None for station in stations)
    assert all(charger.overrides == ChargerSpec().overrides for charger in chargers)
    assert len({(bool(s.limit_kw), bool(s.phase_limit_a), bool(s.building)) for s in stations}) == 7
    assert len({(bool(s.feeder), bool(s.shared_cap_kw), bool(s.zones)) for s in scenarios}) == 4
    assert {str(station.bus).count(".") for station in stations if isinstance(station.bus, str)} >= {0, 3}
    assert len({(bool(station.pv), bool(station.unbalance_limit_a)) for station in stations}) == 4
    assert len({scenario.timezone for scenario in scenarios}) > 5
    assert len({charger.quirks for charger in chargers}) > 40


def test_a_file_may_set_what_is_not_a_site(tmp_path):
    (file := tmp_path / "cold.toml").write_text(
        "duration_s = 60\nrandom_sites = true\nconsumption_factor = 2"
    )
    assert set_stage(load_scenario(str(file)), 0).scenario.consumption_factor == 2
    file.write_text("duration_s = 60\nrandom_sites = true\n[[stations]]")
    with pytest.raises(InputError, match="draws the stations"):
        set_stage(load_scenario(str(file)), 0)


@pytest.mark.parametrize(("share", "is_served"), [(0, False), (0.3, False), (0.6, True)])
def test_a_car_that_is_kept_from_free_power_fails_the_run(monkeypatch, run_scenario, share, is_served):
    share_power = control.share_power
    monkeypatch.setattr(control, "share_power", lambda *args: [share * kw for kw in share_power(*args)])
    failed = [failure["expectation"] for failure in run_scenario(LONE_CAR, check=False)["failures"]]
    assert ("power_within_s = 300" not in failed) == is_served


@pytest.mark.long
def test_a_trip_has_its_energy_although_the_obu_first_wakes_too_briefly_to_read_the_charge(run_scenario):
    assert run_scenario("random-sites", seed=374)["log_errors"] == 0


def test_a_run_ends_without_loss_although_its_devices_never_stop_logging(run_scenario):
    assert run_scenario("random-sites", seed=373)["records_lost"] == 0


@pytest.mark.long
@pytest.mark.parametrize("seed", [287, 414, 630])
def test_a_car_gets_the_room_that_the_linear_estimate_misses(run_scenario, seed):
    assert run_scenario("random-sites", seed=seed, check=False)["failures"] == []


ONE_PHASE_CARS = """
duration_s = 420
ideal = true
map = {{ width_km = 1, height_km = 1 }}
expect = {{ power_within_s = 300 }}
[[stations]]
id = "yard"
phase_limit_a = 32
building = {{ kw = 1.5 }}
chargers = [{{ kw = 11, count = 2, quirks = {{ leaves_out = {leaves_out} }} }}]
[[fleet]]
count = 2
start_at = "yard"
max_ac_kw = 3.68
ac_phases = 1
soc_pct = 20
depart_s = 0
"""


@pytest.mark.parametrize(("leaves_out", "is_served"), [(["current"], True), ([], False)])
def test_only_currents_tell_a_one_phase_car_from_the_building(
    monkeypatch, run_scenario, leaves_out, is_served
):
    share_power = control.share_power

    def first_only(budgets_kw, claims, steps):
        return share_power(budgets_kw, claims[:1], steps) + [0.0] * len(claims[1:])

    monkeypatch.setattr(control, "share_power", first_only)
    result = run_scenario(ONE_PHASE_CARS.format(leaves_out=leaves_out), check=False)
    assert ("power_within_s = 300" not in [it["expectation"] for it in result["failures"]]) == is_served
