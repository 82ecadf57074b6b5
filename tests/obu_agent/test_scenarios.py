"""The real agents, together."""

import json
import re
import subprocess
import sys

import pytest

from hil.results.outcome import Watcher
from hil.scenario.source import load_scenario
from hil.scenario.stage import set_stage
from hil.sim import simulate
from obu_agent.core.need import SAME_PLACE_KM

pytestmark = pytest.mark.long

DAY_OF_STOPS = """
duration_s = 86400
step_s = 10
stations = [{ count = 2, chargers = [{ kw = 50, count = 3 }] }]

[[fleet]]
count = 4
battery_kwh = 20
pause_s = [600, 3600]
obu_power = "ignition"
driver = { late = 1, late_s = [60, 300], navigates = true }

[expect]
min_charges = 8
max_needless_guidance = 0
"""

POLLED_COMMUTER = """
duration_s = 900
step_s = 10
map = { width_km = 2.4, height_km = 1.6 }
stations = [{ id = "mill", floor_kw = 150, chargers = [{ kw = 150 }] }]
faults = [{ kind = "kill", target = "coordinator", at_s = 0 }]
settings.obu = { offer_wait_s = 10, target_pct = 50, arrival_pct = 30 }

[[fleet]]
profile = "hyundai-ioniq-5"
battery_kwh = 20
soc_pct = 28
depart_s = 0
pause_s = 60
obu_power = "ignition"
driver = { navigates = true }

[expect]
min_charges = 1
min_guidance = { own_plan = 1 }
"""


def test_without_a_coordinator_every_car_charges_by_its_own_plan(run_scenario):
    guidance = run_scenario("off-grid")["guidance"]
    assert (guidance["coordinator"], guidance["nearest"]) == (0, 0)


def test_a_day_of_ignition_cycles_loses_no_booking(tmp_path):
    """Each driver parks once more after being guided. The OBU then names the same place at once."""
    (tmp_path / "day.toml").write_text(DAY_OF_STOPS)
    truth = simulate(set_stage(load_scenario(str(tmp_path / "day.toml")), seed=0), Watcher()).truth
    assert truth.charges_completed >= 8
    assert not truth.incident_counts
    began_s = {}
    for charge in truth.charges:
        told = [
            moment.text
            for moment in truth.moments
            if (moment.device, moment.kind) == (charge.vehicle, "guidance")
            and began_s.get(charge.vehicle, 0) <= moment.time_s <= charge.plugged_in_s
        ]
        began_s[charge.vehicle] = charge.left_s
        # An OBU that wakes at its station first asks about the booking, and the driver may not wait.
        was_there = float(re.search(r"([0-9.]+) km", told[0])[1]) <= SAME_PLACE_KM
        assert len(told) >= (1 if was_there else 2)
        assert all(f"to {charge.station}," in text and "booked on" in text for text in told[-2:])


def test_a_home_charger_spares_a_car_the_stations(run_scenario):
    days = """
        duration_s = 259200
        step_s = 10
        stations = [{}]
        expect.max_needless_guidance = 0
        [[fleet]]
        battery_kwh = 16
        soc_pct = 80
        pause_s = 7200
        home.kw = KW
        driver.navigates = true
    """
    with_charger, without = (run_scenario(days.replace("KW", kw)) for kw in ("7", "0"))
    assert (with_charger["charges_completed"], without["home_kwh"]) == (0, 0)
    assert with_charger["home_kwh"] > 5
    assert without["charges_completed"] >= 1


def test_on_the_bench_a_polled_car_on_its_ignition_plans_for_its_destination(run_scenario):
    summary = run_scenario(POLLED_COMMUTER, sim=False)
    journal = summary["out"] / "journals" / "car.sqlite"
    command = [sys.executable, "-m", "roadwatt", "hil", "replay", journal, "--json"]
    replay = json.loads(subprocess.check_output(command))
    assert replay["decisions"] > 0
    assert replay["differences"] == 0
    # A car that counts as low waits for an offer, and so plans where the log has no plan.
    config = summary["out"] / "configs" / "car" / "config.toml"
    text = config.read_text().replace("threshold_pct = 25", "threshold_pct = 40")
    config.write_text(text.replace("offer_wait_s = 10", "offer_wait_s = 35"))
    listed = json.loads(subprocess.check_output([*command, "--config", config]))["listed"]
    unlogged = [str(it["today"]) for it in listed if "PlanWork" not in str(it["logged"])]
    assert any("PlanWork" in today and "BookingRequest" in today for today in unlogged)


def test_a_car_books_a_swap_and_leaves_with_a_full_pack(tmp_path):
    (tmp_path / "swap.toml").write_text(
        """
        duration_s = 1500
        stations = [{ floor_kw = 57, chargers = [{ kw = 7 }, { protocol = "ocpp2.1", swap = {} }] }]
        fleet = [{ soc_pct = 20, can_swap = true }]
        faults = [{ kind = "kill", target = "coordinator", at_s = 0 }]
        """
    )
    truth = simulate(set_stage(load_scenario(str(tmp_path / "swap.toml")), seed=0), Watcher()).truth
    (swap,) = truth.charges
    assert (swap.left_s - swap.plugged_in_s, truth.guidance, truth.incident_counts) == (
        180,
        {"own_plan": 1},
        {},
    )
    assert swap.energy_kwh > 35
