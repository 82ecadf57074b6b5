"""Dispatch for a whole city: find prices, certify a bound with them, and round them to a plan."""

import math
import random
from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from coordinator.solvers.budget import Budget, Iterations
from coordinator.solvers.dispatch.arrays import Fleet, Limits, Pairs
from coordinator.solvers.dispatch.destinations import Destination, make_plan
from coordinator.solvers.dispatch.exact import choose_again
from coordinator.solvers.dispatch.pricing import (
    Prices,
    Tariff,
    bound_over,
    certify_bound,
    improve,
    one_thread,
)
from coordinator.solvers.dispatch.problem import DispatchPlan, DispatchPrices, DispatchProblem
from coordinator.solvers.dispatch.rounding import round_prices
from coordinator.solvers.dispatch.seating import OUT, Seating
from coordinator.solvers.dispatch.shortlists import draw_up_shortlist, revise_shortlist

# Rounds of falling temperatures (kWh). Between them, every vehicle looks at all stations again.
COLDEST_KWH = 0.01
OPENING_ROUNDS = ((2.0, 0.5), (0.3,), (0.15,))
SETTLING_ROUND, LAST_ROUND = (0.1,), (0.04, COLDEST_KWH)
ITERATIONS = 80
# A sample of a large fleet is enough for the opening rounds.
SAMPLE_PER_STATION, SAMPLE_AT_LEAST = 20, 2000
# Cold prices move slowly, so they settle again while the shortlists miss this share of the bound.
UNSEEN_SHARE = 0.003
MAX_SETTLING_ROUNDS = 3
GOOD_GAP = 0.002  # a wider one is worth a second attempt, from the prices of the first
# In a small fleet, or with few stations, each rounded vehicle shows. There a MILP has the last word.
FINE_GAP = 0.0003
FEW_VEHICLES, FEW_STATIONS = 300, 12
REOPENED_PER_STATION = 25
BEST_OPTIONS, NEAR_BEST_KWH = 4, 3.0


def solve_by_prices(
    problem: DispatchProblem, budget: Budget, last: DispatchPrices | None = None
) -> DispatchPlan:
    with one_thread():
        search = _open_search(problem, budget, last)
        search.finish()
        vehicles, stations = len(problem.vehicles), len(problem.stations)
        is_small = vehicles <= FEW_VEHICLES or stations <= FEW_STATIONS
        if not is_small and search.may_improve(GOOD_GAP):
            search.finish()
    chosen, bound_kwh = search.best.chosen(), search.bound_kwh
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

    prices: Prices
    _shortlist: Pairs
    _bounding_prices: Prices  # those with the lowest bound over their shortlists, which is `_estimate_kwh`

    def __init__(self, fleet: Fleet, limits: Limits, budget: Budget) -> None:
        self._fleet, self._limits, self._budget = fleet, limits, budget
        self.bound_kwh = self._estimate_kwh = math.inf
        self._temperature_kwh = COLDEST_KWH
        self._seatings: list[Seating] = []

    @property
    def best(self) -> Seating:
        return max(self._seatings, key=Seating.objective_kwh)

    def start_from(self, prices: Prices, temperature_kwh: float = COLDEST_KWH) -> None:
        self.prices, self._temperature_kwh = prices, temperature_kwh
        self._shortlist = draw_up_shortlist(self._fleet, Tariff.of(prices, self._limits), temperature_kwh)
        self._estimate_bound()

    def cool(self, temperatures: Sequence[float]) -> float:
        """Improve the prices, then the shortlists. Returns how much of the bound the old ones had missed."""
        if self._budget.is_spent():
            return 0.0
        self._improve(temperatures)
        seen_kwh = bound_over(self._shortlist, self._limits, self.prices)
        tariff = Tariff.of(self.prices, self._limits)
        self._shortlist = revise_shortlist(self._fleet, tariff, self._shortlist, self._temperature_kwh)
        return self._estimate_bound() - seen_kwh

    def settle(self, temperatures: Sequence[float]) -> None:
        for _ in range(MAX_SETTLING_ROUNDS):
            if self.cool(temperatures) <= UNSEEN_SHARE * self._estimate_kwh:
                break

    def finish(self) -> None:
        """The shortlists stay as they are after the last round: its prices balance the load over these."""
        self.settle(SETTLING_ROUND)
        self._improve(LAST_ROUND)
        self._estimate_bound()
        self.round_off(self._budget)
        self.bound_kwh = min(self.bound_kwh, certify_bound(self._fleet, self._limits, self._bounding_prices))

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
        self._seatings.append(seating)

    def _improve(self, temperatures: Sequence[float]) -> None:
        for temperature_kwh in temperatures:
            if self._budget.is_spent():
                break
            self._temperature_kwh = temperature_kwh
            self.prices = improve(
                self.prices, self._shortlist, self._limits, temperature_kwh, ITERATIONS, self._budget
            )

    def _estimate_bound(self) -> float:
        bound_kwh = bound_over(self._shortlist, self._limits, self.prices)
        if bound_kwh < self._estimate_kwh:
            self._estimate_kwh, self._bounding_prices = bound_kwh, self.prices
        return bound_kwh


def _open_search(problem: DispatchProblem, budget: Budget, last: DispatchPrices | None) -> _Search:
    """A search that has had its opening rounds."""
    limits, start = Limits(problem), _starting_prices(problem, last)
    search = _Search(Fleet(problem, limits), limits, budget)
    sample_size = max(SAMPLE_AT_LEAST, SAMPLE_PER_STATION * len(problem.stations))
    by_sample = last is None and len(problem.vehicles) >= 2 * sample_size and not budget.is_spent()
    if budget.is_limited() or not by_sample:
        search.start_from(start)
    if budget.is_limited():
        # Prices caught half way can give a worse plan than those they started from.
        search.round_off(Iterations(0))
    if by_sample:
        search.start_from(_prices_of_sample(problem, sample_size, start, budget), OPENING_ROUNDS[-1][-1])
    else:
        for temperatures in OPENING_ROUNDS if last is None else OPENING_ROUNDS[-1:]:
            search.cool(temperatures)
    return search


def _prices_of_sample(problem: DispatchProblem, size: int, start: Prices, budget: Budget) -> Prices:
    """The opening rounds for a seeded sample of the fleet, which has its share of each limit."""
    sample = replace(problem, vehicles=random.Random(0).sample(problem.vehicles, size))
    limits = Limits(problem)
    search = _Search(Fleet(sample, limits), limits.scaled(size / len(problem.vehicles)), budget)
    search.start_from(start)
    for temperatures in OPENING_ROUNDS[:-1]:
        search.cool(temperatures)
    search.settle(OPENING_ROUNDS[-1])
    return search.prices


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
