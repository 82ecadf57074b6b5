"""An evening of mixed cars on unbalanced streets. `test_sabotage` runs the built-in one under the product."""

import pytest
from msgspec.structs import replace

from hil.scenario.source import BUILTIN
from roadwatt.messages import PhaseKw
from station_agent.core.lease import LeaseHolder
from tests.hil.sim.sabotages import ignore_the_phases_of_leases, wrap

pytestmark = pytest.mark.long

LONE_CAR = f"""
duration_s = 420
start = 2026-06-15T18:00:00
map = {{ width_km = 0.4, height_km = 0.4 }}
feeder = {{ file = "{BUILTIN / "unbalanced-street.dss"}", voltage_limit_pu = 0.93 }}
expect = {{ power_within_s = 300 }}
stations = [{{ id = "green", bus = "green.PHASES", floor_kw = 0, chargers = [{{ kw = 7.4, phase = 1 }}] }}]
fleet = [{{ start_at = "green", soc_pct = 20, depart_s = 0, driver = {{ ignores = 1 }} }}]
"""
EUROPEAN_BUSES = {"crossing.1.2.3": "614.1.2.3", "green.2.3.1": "898.2", "mill": "899"}


@pytest.fixture
def on_european_feeder(shared):
    """The same stations and cars, within the United Kingdom's 0.94 pu. This feeder is far stronger, so one
    station has all its chargers on the weakest phase."""
    master = shared / "field-data/networks/ieee-european-lv/Master.dss"
    text = (BUILTIN / "unbalanced-street.toml").read_text()
    for own, european in EUROPEAN_BUSES.items():
        text = text.replace(f'bus = "{own}"', f'bus = "{european}"')
    return text.replace('file = "unbalanced-street.dss"', f'file = "{master}"\nvoltage_limit_pu = 0.94')


def assert_breaks_the_feeder(summary):
    assert summary["limit_violations"] > 0
    assert summary["min_voltage_pu"] < summary["voltage_limit_pu"]


def test_the_control_breaks_the_voltage_limit(run_scenario):
    assert_breaks_the_feeder(run_scenario("unbalanced-street", policy="uncoordinated", check=False))


def test_the_evening_passes_on_the_european_feeder(run_scenario, on_european_feeder):
    summary = run_scenario(on_european_feeder)
    assert summary["min_voltage_pu"] >= 0.94
    assert summary["solar_kwh"] > 0


def test_the_control_breaks_the_european_feeder(run_scenario, on_european_feeder):
    assert_breaks_the_feeder(run_scenario(on_european_feeder, policy="uncoordinated", check=False))


@pytest.mark.parametrize(("phases", "has_room"), [("3.1.2", True), ("2.3.1", False)])
def test_a_car_may_be_kept_waiting_only_if_its_own_phase_is_full(run_scenario, monkeypatch, phases, has_room):
    def take(true, holder, lease, *rest):
        return true(holder, replace(lease, phases=PhaseKw()), *rest)

    wrap(monkeypatch, LeaseHolder, "take", take)
    failures = run_scenario(LONE_CAR.replace("PHASES", phases), check=False)["failures"]
    assert [failure["expectation"] for failure in failures] == ["power_within_s = 300"] * has_room


def test_a_station_that_ignores_the_phases_of_its_lease_breaks_the_weak_one(run_scenario, monkeypatch):
    cars = LONE_CAR.replace("PHASES", "2.3.1").replace("phase = 1", "count = 3")
    cars = cars.replace("start_at", "count = 3, start_at")
    assert run_scenario(cars)["energy_delivered_kwh"] > 0
    ignore_the_phases_of_leases(monkeypatch)
    failures = run_scenario(cars, check=False)["failures"]
    assert any("phase 2 of bus" in failure["text"] for failure in failures), failures
