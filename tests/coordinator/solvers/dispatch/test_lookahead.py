import itertools
from collections import Counter

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from coordinator.solvers.budget import Deadline, Iterations
from coordinator.solvers.dispatch.lookahead import plan_ahead
from coordinator.solvers.dispatch.problem import (
    DispatchPlan,
    DispatchPolicy,
    DispatchProblem,
    DispatchStation,
    DispatchVehicle,
)
from hil.benchmarks.dispatch_baselines import multi_period_milp_kwh
from hil.benchmarks.regions import make_region
from tests.coordinator.solvers.dispatch.oracle import assert_feasible, small_problems, terms


def make_day(vehicles, stations, points, periods, seed):
    regions = [make_region(vehicles, stations, points, periods * seed + period) for period in range(periods)]
    return [replace(regions[0], vehicles=region.vehicles) for region in regions]


def mill_day(cars, points=1):
    return [DispatchProblem(DispatchPolicy(delay_km=0), [DispatchStation("mill", 60, points)], [], cars)] * 4


def assert_holds(day, limits, outlook):
    """Drives the day by the oracle's arithmetic."""
    energy_kwh, score_kwh, charges = {}, 0.0, Counter()
    for period, rows in zip(day, outlook.assignments, strict=True):
        cars = {
            car.id: replace(car, energy_kwh=energy_kwh.get(car.id, car.energy_kwh)) for car in period.vehicles
        }
        period = replace(period, vehicles=list(cars.values()))
        sites, objective_kwh = {site.id: site for site in period.stations}, 0.0
        plain = replace(period, policy=replace(period.policy, travel_weight=1, urgent_bonus_kwh=0))
        for row in rows:
            car = cars.pop(row.vehicle)
            travel_kwh = -terms(plain, car, sites[row.station])[1] - car.charge_price_kwh
            objective_kwh += row.energy_kwh + terms(period, car, sites[row.station])[1]
            score_kwh += row.energy_kwh - period.policy.travel_weight * travel_kwh
            energy_kwh[car.id] = car.energy_kwh - travel_kwh + row.energy_kwh
            charges[car.id] += 1
        energy_kwh |= {car.id: max(0, car.energy_kwh - car.idle_kwh) for car in cars.values()}
        stranded = [car.id for car in cars.values() if car.energy_kwh < car.idle_kwh]
        score_kwh -= period.policy.urgent_bonus_kwh * len(stranded)
        is_first = rows is outlook.assignments[0]
        assert_feasible(period, outlook.plan if is_first else DispatchPlan(rows, objective_kwh, 0, stranded))
    assert outlook.score_kwh == pytest.approx(score_kwh, abs=1e-3)
    assert all(charges[name] <= limit for name, limit in limits.items())


def test_the_only_charge_is_not_spent_on_a_top_up():
    car = DispatchVehicle("car", 54, 60, 60, 0.2, idle_kwh=10, distance_km={"mill": 0})
    day = mill_day([car])
    assert plan_ahead(day, {"car": 1}, rounds=0).score_kwh == pytest.approx(6)
    outlook = plan_ahead(day, {"car": 1})
    assert outlook.plan.assignments == []
    assert outlook.score_kwh == pytest.approx(30)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("iterations", [None, 6])
def test_it_keeps_the_limit_and_lies_between_no_look_ahead_and_the_optimum(seed, iterations):
    day = make_day(3, 2, 1.2, 4, seed)
    limits = {"v0": 0, "v1": 1, "v2": 2}
    outlook, alone = (
        plan_ahead(day, limits, Iterations(iterations) if iterations else None, rounds=rounds)
        for rounds in (12, 0)
    )
    assert Counter(row.vehicle for rows in outlook.assignments for row in rows) <= Counter(limits)
    assert alone.score_kwh <= outlook.score_kwh <= multi_period_milp_kwh(day, limits) + 0.05


def test_it_comes_within_two_percent_of_the_optimum():
    days, limits = (
        [make_day(3, 2, 0.25, 4, seed) for seed in range(5)],
        {f"v{index}": 2 for index in range(3)},
    )
    best_kwh = sum(multi_period_milp_kwh(day, limits) for day in days)
    assert sum(plan_ahead(day, limits).score_kwh for day in days) >= 0.98 * best_kwh


def test_a_charge_that_gains_nothing_by_waiting_is_not_put_off():
    car = DispatchVehicle("car", 25, 60, 60, 0.2, idle_kwh=1, distance_km={"mill": 0})
    top_up = replace(car, id="top-up", energy_kwh=54, idle_kwh=10)
    outlook = plan_ahead(mill_day([car, top_up], points=2), {"car": 1, "top-up": 1})
    assert [row.vehicle for row in outlook.plan.assignments] == ["car"]


@pytest.mark.parametrize("limits", [{"saver": 1}, {"saver": 1, "free": 4}])
def test_a_vehicle_with_a_charge_for_every_period_is_not_kept_waiting(limits):
    free = DispatchVehicle("free", 54, 60, 60, 0.2, idle_kwh=10, distance_km={"mill": 0})
    outlook = plan_ahead(mill_day([free, replace(free, id="saver")], points=2), limits)
    assert [row.vehicle for row in outlook.plan.assignments] == ["free"]


@settings(max_examples=60)
@given(small_problems(), st.data())
def test_every_period_keeps_its_limits_though_vehicles_come_and_go(problem, data):
    cars = problem.vehicles
    day = [problem, replace(problem, vehicles=cars[1:]), problem, replace(problem, vehicles=cars[:-1])]
    day = data.draw(st.permutations(day))
    limits = data.draw(st.fixed_dictionaries({car.id: st.sampled_from([1, 2, 0, 9]) for car in cars}))
    outlook, alone = plan_ahead(day, limits), plan_ahead(day, limits, rounds=0)
    assert_holds(day, limits, outlook)
    assert outlook.score_kwh >= alone.score_kwh
    assert outlook.plan.upper_bound_kwh >= alone.plan.objective_kwh


def test_a_town_gains_and_gets_the_same_answer_every_time():
    day, limits = make_day(60, 14, 0.4, 3, seed=1), {f"v{index}": 1 for index in range(60)}
    outlook = plan_ahead(day, limits)
    assert_holds(day, limits, outlook)
    assert outlook.score_kwh > plan_ahead(day, limits, rounds=0).score_kwh
    assert outlook == plan_ahead(day, limits)


@pytest.mark.parametrize("seconds", range(0, 100, 11))
def test_a_deadline_at_any_stage_leaves_a_plan_that_holds(seconds):
    day, limits, ticks = make_day(4, 2, 0.25, 3, seed=1), {"v0": 1, "v1": 2, "v2": 1}, itertools.count()
    assert_holds(day, limits, plan_ahead(day, limits, Deadline(lambda: next(ticks), seconds)))


def test_the_schedules_that_are_whole_survive_a_milp_that_finds_nothing(monkeypatch):
    monkeypatch.setattr("coordinator.solvers.dispatch.scheduling.run_scip", lambda *_: False)
    day, limits = make_day(200, 2, 0.25, 3, seed=0), {f"v{index}": 1 for index in range(200)}
    outlook = plan_ahead(day, limits)
    assert_holds(day, limits, outlook)
    assert outlook.score_kwh > plan_ahead(day, limits, rounds=0).score_kwh
