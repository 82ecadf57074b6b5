"""Dispatch for a whole city: find prices, certify a bound with them, and round them to a plan."""

from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace
from threadpoolctl import ThreadpoolController

from coordinator.solvers.budget import Budget, Iterations
from coordinator.solvers.dispatch.arrays import Fleet, Limits
from coordinator.solvers.dispatch.destinations import Destination, make_plan
from coordinator.solvers.dispatch.exact import choose_again
from coordinator.solvers.dispatch.pricing import Prices, Tariff, bound_over, certify_bound, improve
from coordinator.solvers.dispatch.problem import DispatchPlan, DispatchPrices, DispatchProblem
from coordinator.solvers.dispatch.rounding import round_prices
from coordinator.solvers.dispatch.seating import OUT, Seating

# Rounds of falling temperatures (kWh). After each, the bound is certified over all pairs.
COLDEST_KWH = 0.01
OPENING_ROUNDS = ((2.0, 0.5), (0.3,), (0.15,))
SETTLING_ROUND, LAST_ROUND = (0.1, 0.05), (0.03, COLDEST_KWH)
ITERATIONS = 80
# Cold prices move slowly, so they settle again while the shortlists miss this share of the bound.
UNSEEN_SHARE = 0.003
MAX_SETTLING_ROUNDS = 3
GOOD_GAP = 0.002  # a wider one is worth a second attempt, from the prices of the first
# In a small fleet, or with few stations, each rounded vehicle shows. There a MILP has the last word.
FINE_GAP = 0.0003
FEW_VEHICLES, FEW_STATIONS = 300, 12
REOPENED_PER_STATION = 25
BEST_OPTIONS, NEAR_BEST_KWH = 4, 3.0

# Made after numpy and scipy are loaded. Their idle threads spin, which doubles the CPU time.
_THREADS = ThreadpoolController()


def solve_by_prices(
    problem: DispatchProblem, budget: Budget, last: DispatchPrices | None = None
) -> DispatchPlan:
    with _THREADS.limit(limits=1):
        search = _Search(problem, _starting_prices(problem, last), budget)
        if budget.is_limited():
            # Prices caught half way can give a worse plan than those they started from.
            search.round_off(Iterations(0))
        for temperatures in OPENING_ROUNDS if last is None else OPENING_ROUNDS[-1:]:
            search.cool(temperatures)
        search.finish()
        vehicles, stations = len(problem.vehicles), len(problem.stations)
        is_small = vehicles <= FEW_VEHICLES or stations <= FEW_STATIONS
        if not is_small and search.may_improve(GOOD_GAP):
            search.finish()
    chosen, bound_kwh = search.best.chosen(), float(search.bound_kwh)
    plan = make_plan(problem, chosen, search.best.station_kwh.tolist(), bound_kwh)
    if is_small and search.may_improve(FINE_GAP):
        reopened = search.closest_calls(
            vehicles if vehicles <= FEW_VEHICLES else REOPENED_PER_STATION * stations
        )
        mended = choose_again(problem, chosen, reopened, bound_kwh, budget)
        plan = max(plan, mended, key=lambda one: one.objective_kwh)
    return replace(plan, prices=_by_name(problem, search.prices))


class _Search:
    """The prices so far, the lowest bound that any have certified, and the best plan that any gave."""

    def __init__(self, problem: DispatchProblem, prices: Prices, budget: Budget) -> None:
        self.prices, self._budget, self._temperature_kwh = prices, budget, COLDEST_KWH
        self._limits = Limits(problem)
        self._fleet = Fleet(problem, self._limits)
        self.bound_kwh, self._shortlist = certify_bound(self._fleet, self._limits, prices, None)
        self.best = Seating(self._shortlist, self._limits)

    def cool(self, temperatures: Sequence[float]) -> float:
        """Improve the prices, then certify them. Returns how much of the bound the shortlists had missed."""
        if self._budget.is_spent():
            return 0.0
        for temperature_kwh in temperatures:
            self._temperature_kwh = temperature_kwh
            self.prices = improve(
                self.prices, self._shortlist, self._limits, temperature_kwh, ITERATIONS, self._budget
            )
            if self._budget.is_spent():
                break
        seen_kwh = bound_over(self._shortlist, self._limits, self.prices)
        certified_kwh, self._shortlist = certify_bound(
            self._fleet, self._limits, self.prices, self._shortlist
        )
        self.bound_kwh = min(self.bound_kwh, certified_kwh)
        return certified_kwh - seen_kwh

    def finish(self) -> None:
        for _ in range(MAX_SETTLING_ROUNDS):
            if self.cool(SETTLING_ROUND) <= UNSEEN_SHARE * self.bound_kwh:
                break
        self.cool(LAST_ROUND)
        self.round_off(self._budget)

    def may_improve(self, gap: float) -> bool:
        return not self._budget.is_spent() and self.best.objective_kwh() < (1 - gap) * self.bound_kwh

    def closest_calls(self, count: int) -> dict[int, list[Destination]]:
        """The vehicles that would lose least by a change, each with its own option and its best ones."""
        pairs, slots = self.best.shortlist, self.best.slot
        gains = Tariff.of(self.prices, self._limits).gains_kwh(pairs)
        ranks = np.argsort(-gains, axis=0, kind="stable").argsort(axis=0)
        near = (ranks < BEST_OPTIONS) & (gains >= gains.max(axis=0, initial=0) - NEAR_BEST_KWH)
        near[slots[slots != OUT], slots != OUT] = True
        # Staying out is the last row, which is where OUT points.
        gains, own = np.vstack([gains, np.zeros(len(slots))]), (slots, np.arange(len(slots)))
        held_kwh = gains[own]
        gains[own] = -np.inf
        return {
            vehicle: [
                Destination._make(field.item(slot, vehicle) for field in pairs)
                for slot in near[:, vehicle].nonzero()[0]
            ]
            for vehicle in np.argsort(held_kwh - gains.max(axis=0), kind="stable")[:count].tolist()
        }

    def round_off(self, budget: Budget) -> None:
        seating = round_prices(self.prices, self._shortlist, self._limits, self._temperature_kwh, budget)
        self.best = max(seating, self.best, key=Seating.objective_kwh)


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
