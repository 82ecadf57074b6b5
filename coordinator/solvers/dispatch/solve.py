"""Picks the cheapest method that suits a dispatch problem. Solvers are imported only when needed."""

from collections.abc import Sequence

from coordinator.solvers.budget import Budget
from coordinator.solvers.dispatch.destinations import Destination, grid_rows, list_options, make_plan
from coordinator.solvers.dispatch.problem import DispatchPlan, DispatchPrices, DispatchProblem

# Up to here the MILP is worth its time; beyond, rounding a few vehicles loses little.
EXACT_VEHICLES = 200
EXACT_PAIRS = 1200


def solve_dispatch(
    problem: DispatchProblem, budget: Budget | None = None, last_prices: DispatchPrices | None = None
) -> DispatchPlan:
    """A plan within every limit, with a bound on the best possible. Equal input gives an equal plan.

    When `budget` runs out, the answer is the best plan so far. `last_prices` are those of the last plan.
    """
    budget = budget or Budget()
    pairs = len(problem.vehicles) * len(problem.stations)
    if pairs > EXACT_PAIRS or (pairs and len(problem.vehicles) > EXACT_VEHICLES):
        from coordinator.solvers.dispatch.priced import solve_by_prices

        return solve_by_prices(problem, budget, last_prices)
    options = [list_options(problem, vehicle) for vehicle in problem.vehicles]
    if plan := _plan_if_favourites_fit(problem, options):
        return plan
    from coordinator.solvers.dispatch.exact import solve_exactly

    return solve_exactly(problem, options, budget)


def _plan_if_favourites_fit(
    problem: DispatchProblem, options: Sequence[Sequence[Destination]]
) -> DispatchPlan | None:
    """If no limit binds when everyone takes their best option in full, that is the optimum."""
    chosen = [_favourite(own) for own in options]
    taken, station_kwh = [0] * len(problem.stations), [0.0] * len(problem.stations)
    for option in chosen:
        if option is not None:
            taken[option.station] += 1
            station_kwh[option.station] += option.max_kwh
    for station, count, kwh in zip(problem.stations, taken, station_kwh, strict=True):
        if count > station.points or kwh > station.max_kw * problem.policy.period_h:
            return None
    for row in grid_rows(problem):
        if sum(weight * station_kwh[index] for index, weight in row.weights) > row.max_kwh:
            return None
    return make_plan(problem, chosen, station_kwh, 0.0)


def _favourite(options: Sequence[Destination]) -> Destination | None:
    """The best option, and of equals the nearest."""
    return max(
        (option for option in options if option.max_kwh + option.worth_kwh > 0),
        key=lambda option: (round(option.max_kwh + option.worth_kwh, 9), -option.travel_kwh),
        default=None,
    )
