import itertools

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from coordinator.solvers.budget import Budget, Deadline, Iterations
from coordinator.solvers.dispatch.priced import solve_by_prices
from coordinator.solvers.dispatch.problem import DispatchPrices
from coordinator.solvers.dispatch.solve import solve_dispatch
from hil.benchmarks.regions import make_region
from tests.coordinator.solvers.dispatch.oracle import assert_feasible, optimum_kwh, small_problems


@settings(max_examples=150)
@given(small_problems())
def test_small_cases_equal_brute_force(problem):
    plan, best_kwh = solve_dispatch(problem), optimum_kwh(problem)
    assert_feasible(problem, plan)
    assert plan.objective_kwh == pytest.approx(best_kwh, abs=1e-3)
    assert plan.upper_bound_kwh == pytest.approx(best_kwh, abs=1e-3)


@settings(max_examples=60)
@given(small_problems(), st.sampled_from([None, 0, 3]), st.sampled_from([solve_by_prices, solve_dispatch]))
def test_any_method_and_budget_gives_a_feasible_plan_and_a_true_bound(problem, iterations, solve):
    plan = solve(problem, Budget() if iterations is None else Iterations(iterations))
    assert_feasible(problem, plan)
    assert plan.upper_bound_kwh >= optimum_kwh(problem) - 1e-6


@pytest.mark.parametrize("points_per_vehicle", [0.25, 1.2])
@pytest.mark.parametrize(
    ("vehicles", "stations", "gap"), [(1200, 2, 0.0005), (3000, 30, 0.0025), (4000, 16, 0.0025)]
)
def test_large_cases_come_close_to_their_bound(vehicles, stations, gap, points_per_vehicle):
    problem = make_region(vehicles, stations, points_per_vehicle, seed=1)
    plan = solve_dispatch(problem)
    assert_feasible(problem, plan)
    assert plan.gap <= gap


@pytest.mark.parametrize(("points_per_vehicle", "seed"), [(0.25, 8), (0.25, 27), (0.25, 68), (1.2, 45)])
def test_a_vehicle_rounded_the_wrong_way_is_mended(points_per_vehicle, seed):
    """Rounding alone leaves these up to 0.16 % short."""
    problem = make_region(1200, 2, points_per_vehicle, seed)
    plan = solve_dispatch(problem)
    assert_feasible(problem, plan)
    assert plan.gap <= 0.0005


@pytest.mark.parametrize("seed", range(3))
def test_a_town_comes_within_half_a_percent_of_its_bound(seed):
    problem = make_region(150, 10, 1.2, 10 + seed)
    plan = solve_dispatch(problem)
    assert_feasible(problem, plan)
    assert plan.gap <= 0.005


def test_the_bound_covers_stations_that_are_on_no_shortlist():
    problem = make_region(40, 30, 1.2, seed=2)
    best_kwh = solve_dispatch(problem).objective_kwh
    for iterations in (0, 5, 50):
        assert solve_by_prices(problem, Iterations(iterations)).upper_bound_kwh >= best_kwh


def test_a_budget_of_iterations_gives_the_same_plan_every_time():
    problem = make_region(600, 20, 1.2, seed=3)
    assert solve_dispatch(problem, Iterations(40)) == solve_dispatch(problem, Iterations(40))


def test_a_deadline_stops_the_search_with_a_feasible_plan():
    problem, ticks = make_region(600, 20, 1.2, seed=3), itertools.count()
    plan = solve_dispatch(problem, Deadline(lambda: next(ticks), 5))
    assert_feasible(problem, plan)
    assert next(ticks) < 15
    assert 0 < plan.objective_kwh < solve_dispatch(problem).objective_kwh


def test_the_last_prices_save_iterations():
    problem = make_region(1500, 20, 1.2, seed=4)
    later = replace(problem, vehicles=problem.vehicles[100:])
    warm = solve_dispatch(later, Iterations(5), solve_dispatch(problem).prices)
    assert warm.gap < solve_dispatch(later, Iterations(5)).gap / 2


def test_prices_of_other_stations_and_rows_do_no_harm():
    problem = make_region(600, 8, 0.25, seed=5)
    plan = solve_dispatch(problem, None, DispatchPrices({"s0": 50, "gone": 1}, {"s1": -3}, [7.0] * 9))
    assert_feasible(problem, plan)
    assert plan.gap < 0.0025


@pytest.mark.parametrize("missing", ["vehicles", "stations", "points", "power", "reach"])
def test_with_nothing_to_give_or_nobody_to_take_it_the_plan_is_empty(missing):
    problem = make_region(300, 16, 1.2, seed=6)
    change = {
        "vehicles": {"vehicles": []},
        "stations": {"stations": [], "grid_limits": []},
        "points": {"stations": [replace(site, points=0) for site in problem.stations]},
        "power": {"grid_limits": [replace(limit, max_kw=0) for limit in problem.grid_limits]},
        "reach": {"vehicles": [replace(car, distance_km={}) for car in problem.vehicles]},
    }
    plan = solve_dispatch(replace(problem, **change[missing]))
    assert plan.assignments == []
    assert plan.gap == 0
