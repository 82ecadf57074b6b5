"""Dispatch for a whole city: find prices, certify a bound with them, and round them to a plan."""

import msgspec
import numpy as np
from threadpoolctl import ThreadpoolController

from coordinator.solvers.budget import Budget, Iterations
from coordinator.solvers.dispatch.arrays import Fleet, Limits
from coordinator.solvers.dispatch.options import make_plan
from coordinator.solvers.dispatch.pricing import Prices, improve, survey
from coordinator.solvers.dispatch.problem import DispatchPlan, DispatchPrices, DispatchProblem
from coordinator.solvers.dispatch.rounding import round_prices
from coordinator.solvers.dispatch.seating import Seating

# Rounds of falling temperatures (kWh). After each, all pairs are surveyed.
COLDEST_KWH = 0.01
COLD_ROUNDS = ((2.0, 0.5), (0.3,), (0.15,), (0.1, 0.05), (0.03, COLDEST_KWH))
WARM_ROUNDS = COLD_ROUNDS[2:]
ITERATIONS = 80

# Made after numpy and scipy are loaded. Their idle threads spin, which doubles the CPU time.
_THREADS = ThreadpoolController()


def solve_by_prices(
    problem: DispatchProblem, budget: Budget, last: DispatchPrices | None = None
) -> DispatchPlan:
    with _THREADS.limit(limits=1):
        limits = Limits(problem)
        fleet = Fleet(problem, limits)
        prices, temperature_kwh = _starting_prices(problem, last), COLDEST_KWH
        bound_kwh, shortlist = survey(fleet, limits, prices, None)
        # Prices caught half way can give a worse plan than those they started from.
        first = (
            [round_prices(prices, shortlist, limits, COLDEST_KWH, Iterations(0))]
            if budget.is_limited()
            else []
        )
        for temperatures in COLD_ROUNDS if last is None else WARM_ROUNDS:
            if budget.is_spent():
                break
            for temperature_kwh in temperatures:
                prices = improve(prices, shortlist, limits, temperature_kwh, ITERATIONS, budget)
                if budget.is_spent():
                    break
            certified_kwh, shortlist = survey(fleet, limits, prices, shortlist)
            bound_kwh = min(bound_kwh, certified_kwh)
        final = round_prices(prices, shortlist, limits, temperature_kwh, budget)
        seating = max([final, *first], key=Seating.objective_kwh)
    plan = make_plan(problem, seating.chosen(), seating.station_kwh.tolist(), float(bound_kwh))
    return msgspec.structs.replace(plan, prices=_by_name(problem, prices))


def _starting_prices(problem: DispatchProblem, last: DispatchPrices | None) -> Prices:
    last = last or DispatchPrices({}, {}, [])
    rows = len(problem.grid_limits)
    given = (
        [last.per_kwh.get(station.id, 0.0) for station in problem.stations],
        [last.per_point.get(station.id, 0.0) for station in problem.stations],
        last.per_grid_kwh if len(last.per_grid_kwh) == rows else [0.0] * rows,
    )
    return Prices._make(np.fmax(np.array(values, float), 0.0) for values in given)


def _by_name(problem: DispatchProblem, prices: Prices) -> DispatchPrices:
    names = [station.id for station in problem.stations]
    return DispatchPrices(
        dict(zip(names, prices.per_kwh.tolist(), strict=True)),
        dict(zip(names, prices.per_point.tolist(), strict=True)),
        prices.per_grid_kwh.tolist(),
    )
