"""The trip study, against trips that can be worked out by hand."""

import pytest

from hil.studies import corridor
from hil.studies.corridor import Corridor, CorridorStation, Layout, Traveller, draw_corridor
from hil.studies.corridor_agents import run_agents
from hil.studies.corridor_queues import run_queues
from hil.studies.suite import trip

# A car of 16 kWh sets off with 55 % to drive 105 miles, at 60 mph and 0.12 kWh a mile. The only station
# is at mile 40 and half a mile off the road. It has one DC point of 20 kW, and asks 10 % above the usual.
STATION = CorridorStation(40, detour_km=0.804672, dc_points=1, ac_points=1, swap_points=1, price_factor=1.1)
DRIVE_MIN, TO_STATION_KWH, ONWARD_KWH = 106, 40.5 * 0.12, 65.5 * 0.12
ON_PLUGGING_IN_KWH = 0.55 * 16 - TO_STATION_KWH
SPREAD = 0.05  # of a car's true consumption
STEPS_MIN = 1.0  # for the simulator's steps and for plugging in


def with_agents(road, policy):
    return run_agents(road, policy, max(car.depart_s for car in road.travellers) + 3 * 3600, seed=0)


def road_with(*departures_s):
    return Corridor(110, [STATION], [Traveller(0, 105, 16.0, 55.0, at_s) for at_s in departures_s])


# A partial charge ends at the lowest step of 10 % that covers the rest of the way (49 %) and the reserve
# (10 %). An OBU adds its margin (3 %) and its hysteresis (3 %).
PARTIAL_PCT = {run_queues: 60, with_agents: 70}
both_ways = pytest.mark.parametrize("run", PARTIAL_PCT)


@both_ways
@pytest.mark.parametrize("name", ["blind", "informed", "partial"])
def test_a_lone_cars_energy_time_and_cost_are_as_worked_out(run, name):
    result = run(road_with(60), trip.POLICIES[name])
    target_kwh = 16 * (PARTIAL_PCT[run] if name == "partial" else 90) / 100
    assert result.unfinished == 0
    assert result.kwh == pytest.approx(target_kwh - ON_PLUGGING_IN_KWH, abs=SPREAD * TO_STATION_KWH + 0.1)
    assert 16 * result.arrival_pct / 100 == pytest.approx(
        target_kwh - ONWARD_KWH, abs=SPREAD * ONWARD_KWH + 0.1
    )
    assert result.queue_min < STEPS_MIN
    assert result.wait_min == pytest.approx(60 * result.kwh / 20, abs=STEPS_MIN)
    assert result.trip_min == pytest.approx(DRIVE_MIN + result.wait_min, abs=STEPS_MIN)
    assert (result.cost, result.cost_per_kwh) == pytest.approx((result.kwh * 0.385, 0.385))


def test_a_swap_takes_three_minutes():
    result = run_queues(road_with(60), corridor.SWAPPING)
    assert (result.wait_min, result.kwh) == pytest.approx((3, 0.9 * 16 - ON_PLUGGING_IN_KWH))


@both_ways
def test_of_two_cars_at_one_point_the_second_queues_for_the_firsts_charge(run):
    result = run(road_with(60, 60), corridor.BLIND)
    charge_min = 60 * result.kwh / 20
    assert result.kwh == pytest.approx(0.9 * 16 - ON_PLUGGING_IN_KWH, abs=SPREAD * TO_STATION_KWH + 0.1)
    assert result.queue_min == result.worst_queue_min == pytest.approx(charge_min / 2, abs=STEPS_MIN)
    assert result.wait_min == pytest.approx(1.5 * charge_min, abs=STEPS_MIN)
    assert result.trip_min == pytest.approx(DRIVE_MIN + result.wait_min, abs=STEPS_MIN)


@both_ways
@pytest.mark.parametrize(("policy", "peak_price"), [(corridor.PARTIAL, 0.385), (corridor.PEAK_PRICED, 0.616)])
def test_only_a_charge_that_begins_in_the_peak_pays_the_peak_price(run, policy, peak_price):
    result = run(road_with(60, 3.5 * 3600), policy)  # The second plugs in after 4 h 10 min.
    peak_kwh = result.peak_cost / peak_price
    expected_kwh = 16 * PARTIAL_PCT[run] / 100 - ON_PLUGGING_IN_KWH
    assert peak_kwh == pytest.approx(expected_kwh, abs=SPREAD * TO_STATION_KWH + 0.1)
    assert 2 * result.cost == pytest.approx(0.385 * (2 * result.kwh - peak_kwh) + result.peak_cost)
    assert result.peak_wait_min == pytest.approx(60 * peak_kwh / 20, abs=STEPS_MIN)


@pytest.mark.long
def test_on_a_drawn_corridor_partial_charges_save_time_and_money_and_everyone_arrives():
    road = draw_corridor(Layout(160, 5, 2, vehicles=4, departures_h=1 / 6), seed=0)
    ours, *baselines = (
        run_agents(road, trip.POLICIES[it], 18000, 0) for it in ("partial", "blind", "informed")
    )
    assert ours.unfinished == 0
    for baseline in baselines:
        assert baseline.unfinished == 0
        assert 10 < ours.arrival_pct < baseline.arrival_pct
        for figure in ("wait_min", "trip_min", "kwh", "cost"):
            assert getattr(ours, figure) < getattr(baseline, figure), figure


def test_the_gains_go_when_cars_plan_as_the_baseline_does(monkeypatch):
    def verdicts():
        runs = [trip.measure_queues(trip.QUICK.layout, seed) for seed in range(3)]
        found = {claim.subject: claim.verdict for claim in trip.queue_claims(runs)}
        return [found[subject] for subject in ("Hot spots", "Less waiting", "Lower cost")]

    assert verdicts() == ["holds", "holds only if", "holds only if"]
    monkeypatch.setattr(trip, "POLICIES", dict.fromkeys(trip.POLICIES, corridor.BLIND))
    assert verdicts() == ["fails"] * 3
