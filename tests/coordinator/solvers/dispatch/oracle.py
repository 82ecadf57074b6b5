"""Small dispatch problems, and their optimum by enumeration. Shares no arithmetic with the solvers."""

import itertools
from collections import Counter

import pytest
from hypothesis import strategies as st
from scipy.optimize import linprog

from coordinator.solvers.dispatch.problem import (
    DispatchPolicy,
    DispatchProblem,
    DispatchStation,
    DispatchVehicle,
    GridLimit,
)
from roadwatt.geo import Position, great_circle_km

EPSILON = 1e-6


def tenths(low, high):
    return st.integers(10 * low, 10 * high).map(lambda count: count / 10)


@st.composite
def small_problems(draw):
    names = ["a", "b", "c"][: draw(st.integers(1, 3))]

    def by_station(values):
        return st.dictionaries(st.sampled_from(names), values, min_size=len(names) - 1)

    policy = DispatchPolicy(
        min_charge_kwh=draw(st.sampled_from([5, 0, 12])),
        travel_weight=draw(st.sampled_from([1, 0, 4])),
        urgent_bonus_kwh=draw(st.sampled_from([30, 0])),
        max_trip_km=draw(st.sampled_from([None, 8])),
    )
    stations = [
        DispatchStation(name, draw(tenths(5, 150)), draw(st.sampled_from([2, 1, 3, 0]))) for name in names
    ]
    limits = draw(st.lists(st.builds(GridLimit, by_station(tenths(0, 2)), tenths(0, 120)), max_size=2))
    vehicles = [
        DispatchVehicle(
            f"v{index}",
            energy_kwh=draw(tenths(2, 8) | tenths(0, 60)),
            battery_kwh=60,
            max_kw=draw(st.sampled_from([60, 22, 11, 7])),
            kwh_per_km=0.2,
            idle_kwh=draw(tenths(0, 10)),
            distance_km=draw(by_station(tenths(0, 20))),
            max_kw_at=draw(st.none() | by_station(tenths(0, 50))),
            reserve_kwh=draw(st.sampled_from([None, 3])),
            delay_km=draw(st.sampled_from([None, 5])),
            charge_price_kwh=draw(st.sampled_from([0, 0, 9])),
        )
        for index in range(draw(st.integers(2, 6)))
    ]
    return DispatchProblem(policy, stations, limits, vehicles)


def terms(problem, vehicle, station):
    """The most that it can take there, and what going is worth. None if it may not go."""
    policy = problem.policy
    if vehicle.distance_km is None:
        ends = Position(vehicle.lat, vehicle.lon), Position(station.lat, station.lon)
        km = policy.detour_factor * great_circle_km(*ends)
    else:
        km = vehicle.distance_km.get(station.id)
    if km is None or (policy.max_trip_km is not None and km > policy.max_trip_km):
        return None
    travel = vehicle.kwh_per_km * (km + (policy.delay_km if vehicle.delay_km is None else vehicle.delay_km))
    reserve = policy.reserve_kwh if vehicle.reserve_kwh is None else vehicle.reserve_kwh
    kw = min(vehicle.max_kw, (vehicle.max_kw_at or {}).get(station.id, vehicle.max_kw))
    most = min(policy.period_h * kw, vehicle.battery_kwh - vehicle.energy_kwh + travel)
    if travel + reserve > vehicle.energy_kwh + EPSILON or most < policy.min_charge_kwh - EPSILON:
        return None
    bonus = policy.urgent_bonus_kwh if vehicle.energy_kwh < vehicle.idle_kwh else 0
    return most, bonus - vehicle.charge_price_kwh - policy.travel_weight * travel


def optimum_kwh(problem):
    policy, stations = problem.policy, problem.stations
    choices = [
        [None, *((index, *own) for index, site in enumerate(stations) if (own := terms(problem, car, site)))]
        for car in problem.vehicles
    ]
    candidates = []
    for choice in itertools.product(*choices):
        going = list(filter(None, choice))
        bounds = []
        for index, site in enumerate(stations):
            here = [most for at, most, _ in going if at == index]
            least, most = policy.min_charge_kwh * len(here), min(sum(here), policy.period_h * site.max_kw)
            if len(here) > site.points or least > most + EPSILON:
                break
            bounds.append((least, max(least, most)))
        else:
            candidates.append((sum(worth for *_, worth in going), bounds))
    rows = [[limit.weights.get(site.id, 0) for site in stations] for limit in problem.grid_limits]
    row_kwh = [policy.period_h * limit.max_kw for limit in problem.grid_limits]
    best, solved = 0.0, {}
    for worth, bounds in sorted(candidates, key=lambda c: -c[0] - sum(most for _, most in c[1])):
        if worth + sum(most for _, most in bounds) <= best:
            break
        if (key := tuple(bounds)) not in solved:
            solved[key] = linprog([-1] * len(stations), rows or None, row_kwh or None, bounds=bounds)
        if solved[key].success:
            best = max(best, worth - solved[key].fun)
    return best


def assert_feasible(problem, plan):
    policy, score = problem.policy, 0.0
    vehicles, stations = ({part.id: part for part in own} for own in (problem.vehicles, problem.stations))
    visits, kwh = Counter(), Counter()
    for row in plan.assignments:
        most, worth = terms(problem, vehicles.pop(row.vehicle), stations[row.station])
        assert policy.min_charge_kwh - EPSILON <= row.energy_kwh <= most + EPSILON
        visits[row.station] += 1
        kwh[row.station] += row.energy_kwh
        score += row.energy_kwh + worth
    for site in problem.stations:
        assert visits[site.id] <= site.points
        assert kwh[site.id] <= policy.period_h * site.max_kw + EPSILON
    for limit in problem.grid_limits:
        drawn = sum(weight * kwh[name] for name, weight in limit.weights.items())
        assert drawn <= policy.period_h * limit.max_kw + EPSILON
    assert plan.objective_kwh == pytest.approx(score, abs=1e-3)
    assert plan.unserved_urgent == [car.id for car in vehicles.values() if car.energy_kwh < car.idle_kwh]
