"""Stations of every kind, through the real agents."""

import pytest

MIXED_SITE = """
duration_s = 900
map = { width_km = 1, height_km = 1 }

[[stations]]
id = "yard"
limit_kw = 70
phase_limit_a = 110
floor_kw = 10
building = { kw = [5, 45], every_s = 100 }
prices = [{ per_kwh = 0.3 }]
chargers = [
    { kw = 50, protocol = "ocpp2.0.1", quirks = { boot_delay_s = 5, only_unit = "W" } },
    { kw = 22, quirks = { only_stack_level_zero = true, meter_format = "kilo" } },
    { kw = 7.4, protocol = "ocpp2.1" },
]

[[fleet]]
count = 3
soc_pct = 20
start_at = "yard"
depart_s = 0

[[faults]]
kind = "meter_failure"
at_s = 600
for_s = 150

[expect]
min_energy_kwh = 3
alarms = ["meter_silent"]
window = [{ from_s = 630, to_s = 750, within_floor = true }]
"""

SWAP = """
duration_s = 900
map = { width_km = 1, height_km = 1 }
stations = [{ chargers = [{ protocol = "ocpp2.1", swap = { pack_kwh = 50 } }] }]
fleet = [{ count = 2, soc_pct = 20, can_swap = true, depart_s = 0 }]
expect = { min_charges = 2, max_alarms = 0 }
"""


@pytest.mark.long
@pytest.mark.parametrize("sim", [True, False])
def test_a_metered_building_with_quirky_chargers(run_scenario, sim):
    assert run_scenario(MIXED_SITE, sim=sim)["limit_violations"] == 0


def test_without_coordination_the_same_site_is_overloaded(run_scenario):
    assert run_scenario(MIXED_SITE, policy="uncoordinated", check=False)["limit_violations"] > 0


def test_cars_book_and_swap_their_batteries(run_scenario):
    assert run_scenario(SWAP)["charges_completed"] == 2


@pytest.mark.long
def test_rush_hour_waits_far_less_than_without_coordination(run_scenario):
    alone = run_scenario("rush-hour", policy="uncoordinated", check=False)
    assert run_scenario("rush-hour")["mean_wait_min"] <= 0.7 * alone["mean_wait_min"]
