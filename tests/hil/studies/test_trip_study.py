"""The trip study, against trips that can be worked out by hand."""

from dataclasses import replace

import pytest

from hil.studies.corridor import Corridor, CorridorStation, Result, Traveller
from hil.studies.suite.trip import compare

# A car of 16 kWh sets off with 55 % to drive 105 miles, at 60 mph and 0.12 kWh a mile. The only station
# is at mile 40 and half a mile off the road. It has one DC point of 20 kW, and asks 10 % above the usual.
STATION = CorridorStation(mile=40, detour_km=0.804672, dc_points=1, ac_points=1, price_factor=1.1)
DRIVE_MIN, TO_STATION_KWH, ONWARD_KWH = 106, 40.5 * 0.12, 65.5 * 0.12
ON_PLUGGING_IN_KWH = 0.55 * 16 - TO_STATION_KWH
# The baselines fill to 90 %. Roadwatt takes the lowest step of 10 % that covers the rest of the way with its
# margin (52 %), the reserve (10 %) and the hysteresis (3 %).
TARGET_PCT = {"blind": 90, "informed": 90, "roadwatt": 70}
SPREAD = 0.05  # of a car's true consumption
STEPS_MIN = 1.0  # for the simulator's steps and for plugging in


@pytest.fixture
def corridor_of(monkeypatch):
    def make(*departures_s):
        corridor = Corridor(vehicles=0, seed=0)
        corridor._sites = {"mile-40": STATION}
        corridor._travellers = [Traveller(0, 105, 16.0, 55.0, at_s) for at_s in departures_s]
        for name in ("DURATION_S", "BLIND_DURATION_S"):
            monkeypatch.setattr(f"hil.studies.corridor.{name}", max(departures_s) + 3 * 3600)
        return corridor

    return make


@pytest.mark.parametrize("variant", ["blind", "informed", "roadwatt"])
def test_a_lone_cars_energy_time_and_cost_are_as_worked_out(corridor_of, variant):
    result, target_kwh = corridor_of(60).run(variant), 16 * TARGET_PCT[variant] / 100
    assert (result.unfinished, result.stranded) == (0, 0)
    assert result.kwh == pytest.approx(target_kwh - ON_PLUGGING_IN_KWH, abs=SPREAD * TO_STATION_KWH + 0.1)
    assert 16 * result.arrival_pct / 100 == pytest.approx(
        target_kwh - ONWARD_KWH, abs=SPREAD * ONWARD_KWH + 0.1
    )
    assert result.queue_min < STEPS_MIN
    assert result.wait_min == pytest.approx(60 * result.kwh / 20, abs=STEPS_MIN)
    assert result.trip_min == pytest.approx(DRIVE_MIN + result.wait_min, abs=STEPS_MIN)
    assert (result.cost, result.cost_per_kwh) == pytest.approx((result.kwh * 0.385, 0.385))


def test_of_two_cars_at_one_point_the_second_queues_for_the_firsts_charge(corridor_of):
    result = corridor_of(60, 60).run("blind")
    charge_min = 60 * result.kwh / 20
    assert result.kwh == pytest.approx(0.9 * 16 - ON_PLUGGING_IN_KWH, abs=SPREAD * TO_STATION_KWH + 0.1)
    assert result.queue_min == pytest.approx(charge_min / 2, abs=STEPS_MIN)
    assert result.wait_min == pytest.approx(1.5 * charge_min, abs=STEPS_MIN)
    assert result.trip_min == pytest.approx(DRIVE_MIN + result.wait_min, abs=STEPS_MIN)


@pytest.mark.parametrize(("variant", "peak_price"), [("roadwatt", 0.385), ("peak", 0.616)])
def test_only_a_charge_that_begins_in_the_peak_pays_the_peak_price(corridor_of, variant, peak_price):
    result = corridor_of(60, 3.5 * 3600).run(variant)  # The second plugs in after 4 h 10 min.
    off_peak_kwh = 2 * result.kwh - result.peak_kwh
    assert result.peak_kwh == pytest.approx(0.7 * 16 - ON_PLUGGING_IN_KWH, abs=SPREAD * TO_STATION_KWH + 0.1)
    assert result.peak_cost_per_kwh == pytest.approx(peak_price)
    assert 2 * result.cost == pytest.approx(0.385 * off_peak_kwh + peak_price * result.peak_kwh)
    first_min, second_min = (
        pytest.approx(60 * kwh / 20, abs=STEPS_MIN) for kwh in (off_peak_kwh, result.peak_kwh)
    )
    assert result.peak_wait_min == second_min
    assert result.wait_by_hour_min == (first_min, None, None, second_min, None, None, None, None)


def test_on_a_drawn_corridor_partial_charges_save_time_and_money_and_everyone_arrives(monkeypatch):
    small = {"STATIONS": 5, "MILES": 160, "DEPARTURES_S": 600, "DURATION_S": 14400, "BLIND_DURATION_S": 14400}
    for name, value in small.items():
        monkeypatch.setattr(f"hil.studies.corridor.{name}", value)
    corridor = Corridor(vehicles=4, seed=0)
    ours, *baselines = (corridor.run(variant) for variant in ("roadwatt", "blind", "informed"))
    assert (ours.unfinished, ours.stranded) == (0, 0)
    for baseline in baselines:
        assert (baseline.unfinished, baseline.stranded) == (0, 0)
        assert 10 < ours.arrival_pct < baseline.arrival_pct
        for figure in ("wait_min", "trip_min", "kwh", "cost"):
            assert getattr(ours, figure) < getattr(baseline, figure), figure


def test_each_claim_sets_its_own_figure_against_both_baselines():
    ours = Result(
        queue_min=5,
        wait_min=30,
        trip_min=120,
        cost=3,
        kwh=10,
        cost_per_kwh=0.3,
        arrival_pct=15,
        unfinished=0,
        stranded=0,
        wait_by_hour_min=(20, 40),
        peak_kwh=2000,
        peak_wait_min=35,
        peak_cost_per_kwh=0.3,
    )
    results = {
        "blind": replace(
            ours, wait_min=60, trip_min=150, cost=5, cost_per_kwh=0.25, wait_by_hour_min=(50, 70)
        ),
        "informed": replace(ours, wait_min=40, trip_min=125, cost=6, cost_per_kwh=0.4),
        "roadwatt": ours,
        "peak": replace(ours, peak_kwh=1500, peak_wait_min=28, peak_cost_per_kwh=0.56),
    }
    findings = compare(results)
    assert {claim.subject: claim.ours for claim in findings.claims} == {
        "Waiting and charging": "30.0 min: -50% against the blind 60.0, -25% against the informed 40.0",
        "Trip time": "120.0 min: -20% against the blind 150.0, -4% against the informed 125.0",
        "Cost": "3.00 $: -40% against the blind 5.00, -50% against the informed 6.00",
        "Cost of a kWh": "0.300 $/kWh: +20% against the blind 0.250, -25% against the informed 0.400",
        "A peak price": "in the peak: 35.0 to 28.0 min a stop, 2,000 to 1,500 kWh, 0.30 to 0.56 $/kWh",
    }
    (chart,) = findings.charts.values()
    lines = {line["name"]: line["y"] for line in chart["data"]}
    assert (lines["Blind baseline"], lines["Roadwatt"]) == ([50, 70], [20, 40])
