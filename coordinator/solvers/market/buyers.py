"""Places buyers at aggregators. Wear grows with the square of a charge, so this is a convex MINLP.

Outer approximation: tangents stand in for the square, and are added until the bound meets the true value.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import msgspec
from ortools.linear_solver import pywraplp

from coordinator.solvers.budget import Budget
from coordinator.solvers.dispatch.problem import Assignment
from coordinator.solvers.market.parties import Buyer, PurchaseStop, TradeProblem
from coordinator.solvers.programs import add_row, run_glop, run_scip

WEAR_ERROR_CENTS = 1e-4  # for one buyer
MAX_ROUNDS = 30
EXACT_STOPS = 120  # beyond this, rounding the relaxation loses too little to be worth a MILP
SCIP_NODES = 500
WHOLE = 1e-6


class Placement(msgspec.Struct, frozen=True):
    purchases: list[Assignment]
    welfare_cents: float  # the buyers' benefit, less the cost of grid energy
    upper_bound_cents: float


def place_buyers(
    problem: TradeProblem, sales: Sequence[Assignment], budget: Budget | None = None
) -> Placement:
    """The best use of `sales`, each of which takes a point and is already paid for, and of the grid."""
    budget = budget or Budget()
    relaxed = _Model("GLOP", problem, sales)
    bound_cents = relaxed.refine({})
    if bound_cents is None:
        return Placement([], 0.0, math.inf)
    best = max(Placement([], 0.0, 0.0), _dive(relaxed, budget), key=_welfare)
    tolerance = WEAR_ERROR_CENTS * (1 + len(problem.buyers))
    tried: list[dict[int, int]] = []
    while len(relaxed.pairs) <= EXACT_STOPS and len(tried) < MAX_ROUNDS:
        if bound_cents - best.welfare_cents <= tolerance or budget.is_spent():
            break
        master = _Model("SCIP", problem, sales, relaxed.tangents)
        if not run_scip(master.solver, SCIP_NODES, 1e-8, budget):
            break
        bound_cents = min(bound_cents, master.solver.Objective().BestBound())
        choice = {index: round(share) for index, share in enumerate(master.shares())}
        if choice in tried:
            break
        tried.append(choice)
        if relaxed.refine(choice) is not None:
            best = max(best, relaxed.placement(), key=_welfare)
    return Placement(best.purchases, best.welfare_cents, max(bound_cents, best.welfare_cents))


def _welfare(placement: Placement) -> float:
    return placement.welfare_cents


class _Pair(NamedTuple):
    buyer: Buyer
    stop: PurchaseStop
    goes: Any
    kwh: Any
    square: Any


class _Model:
    def __init__(
        self,
        backend: str,
        problem: TradeProblem,
        sales: Sequence[Assignment],
        tangents: Sequence[tuple[int, float]] = (),
    ) -> None:
        self.solver = solver = pywraplp.Solver.CreateSolver(backend)
        self.policy = policy = problem.policy
        objective = solver.Objective()
        objective.SetMaximization()
        self.pairs: list[_Pair] = []
        for buyer in problem.buyers:
            first = len(self.pairs)
            for stop in filter(None, (buyer.stop_at(site.id, policy) for site in problem.aggregators)):
                goes, kwh, square = (
                    solver.BoolVar(""),
                    solver.NumVar(0, stop.max_kwh, ""),
                    solver.NumVar(0, math.inf, ""),
                )
                add_row(solver, [(kwh, 1), (goes, -stop.max_kwh)], 0)
                add_row(solver, [(kwh, -1), (goes, stop.min_kwh)], 0)
                objective.SetCoefficient(goes, -stop.fixed_cost_cents)
                objective.SetCoefficient(kwh, buyer.value_cents_per_kwh - buyer.wear.cents_per_kwh)
                objective.SetCoefficient(square, -buyer.wear.cents_per_kwh2)
                self.pairs.append(_Pair(buyer, stop, goes, kwh, square))
            add_row(solver, [(pair.goes, 1) for pair in self.pairs[first:]], 1)
        self.supply_kwh, grid_kwh = {}, {}
        for site in problem.aggregators:
            brought = [sale.energy_kwh for sale in sales if sale.station == site.id]
            here = [pair for pair in self.pairs if pair.stop.aggregator == site.id]
            self.supply_kwh[site.id] = sum(brought)
            grid_kwh[site.id] = solver.NumVar(0, policy.swap_h * site.grid_kw, "")
            objective.SetCoefficient(grid_kwh[site.id], -policy.grid_price_cents_per_kwh)
            add_row(solver, [(grid_kwh[site.id], -1), *((pair.kwh, 1) for pair in here)], sum(brought))
            add_row(solver, [(pair.goes, 1) for pair in here], max(0, site.points - len(brought)))
        for limit in problem.grid_limits:
            terms = [(grid_kwh[name], weight) for name, weight in sorted(limit.weights.items())]
            add_row(solver, terms, policy.swap_h * limit.max_kw)
        self.tangents: list[tuple[int, float]] = []
        for index, at_kwh in tangents or [
            (index, pair.stop.max_kwh) for index, pair in enumerate(self.pairs)
        ]:
            self._add_tangent(index, at_kwh)

    def _add_tangent(self, index: int, at_kwh: float) -> None:
        # Scaled by `goes`, so that half a stop does not get off with a quarter of the wear.
        pair = self.pairs[index]
        add_row(self.solver, [(pair.kwh, 2 * at_kwh), (pair.goes, -(at_kwh**2)), (pair.square, -1)], 0)
        self.tangents.append((index, at_kwh))

    def shares(self) -> list[float]:
        return [pair.goes.solution_value() for pair in self.pairs]

    def refine(self, fixed: Mapping[int, int]) -> float | None:
        """With these stops decided, add tangents until the wear is right. None if infeasible."""
        for index, pair in enumerate(self.pairs):
            pair.goes.SetBounds(fixed.get(index, 0), fixed.get(index, 1))
        missing: list[tuple[int, float]] = []
        for _ in range(MAX_ROUNDS):
            for tangent in missing:
                self._add_tangent(*tangent)
            if run_glop(self.solver) != self.solver.OPTIMAL:
                return None
            missing = []
            for index, (pair, share) in enumerate(zip(self.pairs, self.shares(), strict=True)):
                if share > WHOLE:
                    kwh = pair.kwh.solution_value()
                    error = kwh**2 / share - pair.square.solution_value()
                    if pair.buyer.wear.cents_per_kwh2 * error > WEAR_ERROR_CENTS:
                        missing.append((index, kwh / share))
            if not missing:
                break
        return float(self.solver.Objective().Value())

    def placement(self) -> Placement:
        """The whole stops of the last solution, at their true value. Dropping the rest breaks no limit."""
        purchases, welfare_cents, left_kwh = [], 0.0, dict(self.supply_kwh)
        for pair, share in zip(self.pairs, self.shares(), strict=True):
            if share > 1 - WHOLE:
                kwh = min(max(pair.kwh.solution_value(), pair.stop.min_kwh), pair.stop.max_kwh)
                purchases.append(Assignment(pair.buyer.id, pair.stop.aggregator, kwh))
                welfare_cents += pair.buyer.benefit_cents(pair.stop, kwh)
                left_kwh[pair.stop.aggregator] -= kwh
        grid_kwh = sum(max(0.0, -kwh) for kwh in left_kwh.values())
        return Placement(purchases, welfare_cents - self.policy.grid_price_cents_per_kwh * grid_kwh, math.inf)


def _dive(model: _Model, budget: Budget) -> Placement:
    """Round the relaxation: keep its whole stops, and decide the split ones in turn, the largest first."""
    fixed: dict[int, int] = {}
    best = model.placement()
    while not budget.is_spent():
        budget.spend()
        shares = model.shares()
        fixed |= {index: 1 for index, share in enumerate(shares) if share > 1 - WHOLE}
        split = [index for index, share in enumerate(shares) if WHOLE < share <= 1 - WHOLE]
        if not split:
            break
        index = max(split, key=shares.__getitem__)
        without, going = model.refine(fixed | {index: 0}), model.refine(fixed | {index: 1})
        fixed[index] = int(going is not None and (without is None or going >= without))
        if not fixed[index] and model.refine(fixed) is None:
            break
        best = max(best, model.placement(), key=_welfare)
    return best
