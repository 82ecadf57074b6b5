"""The one-period MILP in OR-Tools.

SCIP takes 6 ms to start, and most small cases need only a few quick LPs. So a plain branch and bound
on GLOP goes first, and SCIP, with its cuts, gets the cases that this leaves open.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from ortools.linear_solver import pywraplp

from coordinator.solvers.budget import Budget
from coordinator.solvers.dispatch.destinations import TIE_BREAK, Destination, grid_rows, make_plan
from coordinator.solvers.dispatch.problem import DispatchPlan, DispatchProblem
from coordinator.solvers.programs import add_row, run_glop, run_scip

# Counted in nodes, not seconds, so that equal input gives an equal plan.
PLAIN_NODES = 40
SCIP_NODES_TIMES_OPTIONS = 120_000
TOLERANCE = 1e-7


class _Solution(NamedTuple):
    score_kwh: float
    chosen: list[Destination | None]
    station_kwh: list[float]


def solve_exactly(
    problem: DispatchProblem, options: Sequence[Sequence[Destination]], budget: Budget
) -> DispatchPlan:
    """The optimum; or, where the nodes or the budget run out first, the best plan found, with its bound."""
    nodes = 1 + SCIP_NODES_TIMES_OPTIONS // max(1, sum(map(len, options)))
    best, bound_kwh = _search(problem, options, [], nodes, budget)
    bound_kwh += TIE_BREAK * sum(max(option.travel_kwh for option in own) for own in options if own)
    return make_plan(problem, best.chosen, best.station_kwh, bound_kwh)


def choose_again(
    problem: DispatchProblem,
    chosen: Sequence[Destination | None],
    reopened: Mapping[int, Sequence[Destination]],
    bound_kwh: float,
    budget: Budget,
) -> DispatchPlan:
    """A brief search in which only the vehicles of `reopened` may change their choice."""
    staying = [option for vehicle, option in enumerate(chosen) if option and vehicle not in reopened]
    best, _ = _search(problem, list(reopened.values()), staying, 1, budget)
    changed = dict(zip(reopened, best.chosen, strict=True))
    chosen = [changed.get(vehicle, option) for vehicle, option in enumerate(chosen)]
    return make_plan(problem, chosen, best.station_kwh, bound_kwh)


def _search(
    problem: DispatchProblem,
    options: Sequence[Sequence[Destination]],
    staying: Sequence[Destination],
    nodes: int,
    budget: Budget,
) -> tuple[_Solution, float]:
    best, bound_kwh = _branch_and_bound(_Model("GLOP", problem, options, staying), budget)
    if bound_kwh <= best.score_kwh + TOLERANCE or budget.is_spent():
        return best, bound_kwh
    return _branch_and_cut(_Model("SCIP", problem, options, staying), best, bound_kwh, nodes, budget)


class _Model:
    """A choice per option and one energy per station: how a station shares it does not change the score."""

    def __init__(
        self,
        backend: str,
        problem: DispatchProblem,
        options: Sequence[Sequence[Destination]],
        staying: Sequence[Destination],
    ) -> None:
        self.options = options
        seated, self.staying_kwh = [0] * len(problem.stations), [0.0] * len(problem.stations)
        for option in staying:
            seated[option.station] += 1
            self.staying_kwh[option.station] += option.max_kwh
        self.solver = solver = pywraplp.Solver.CreateSolver(backend)
        policy, objective = problem.policy, solver.Objective()
        objective.SetMaximization()
        station_kwh, rows = (
            [policy.period_h * station.max_kw for station in problem.stations],
            grid_rows(problem),
        )
        for row in rows:
            for index, weight in row.weights:
                station_kwh[index] = min(station_kwh[index], row.max_kwh / weight)
        self.energies = [solver.NumVar(0, kwh, "") for kwh in station_kwh]
        self.counts = [solver.IntVar(0, station.points, "") for station in problem.stations]
        self.choices = [[solver.BoolVar("") for _ in own] for own in options]
        visitors: list[list[tuple[Any, float]]] = [[] for _ in problem.stations]
        for own, choices in zip(options, self.choices, strict=True):
            if len(choices) > 1:
                add_row(solver, [(choice, 1) for choice in choices], 1)
            for option, choice in zip(own, choices, strict=True):
                visitors[option.station].append((choice, option.max_kwh))
                objective.SetCoefficient(choice, option.worth_kwh - TIE_BREAK * option.travel_kwh)
        for index, (energy, count, takers) in enumerate(
            zip(self.energies, self.counts, visitors, strict=True)
        ):
            sure_kwh = self.staying_kwh[index]
            objective.SetCoefficient(energy, 1)
            add_row(
                solver, [(count, 1), *((choice, -1) for choice, _ in takers)], seated[index], seated[index]
            )
            add_row(solver, [(count, policy.min_charge_kwh), (energy, -1)], 0)
            add_row(solver, [(energy, 1), *((choice, -most) for choice, most in takers)], sure_kwh)
            # A cut: the energy left after the full charges takes a whole vehicle too, not a part of one.
            if (largest := max((most for _, most in takers), default=0)) > 0:
                full, rest = divmod(station_kwh[index] - sure_kwh, largest)
                if rest > 1e-6 and 0 <= full < count.ub():
                    terms = [(choice, -min(most, rest)) for choice, most in takers]
                    add_row(solver, [(energy, 1), *terms], sure_kwh + full * (largest - rest))
        for row in rows:
            add_row(solver, [(self.energies[index], weight) for index, weight in row.weights], row.max_kwh)

    def fractional(self) -> Any:
        """A variable to branch on. Settling a station's count first settles most of its choices too."""
        for variables in (self.counts, *self.choices):
            for variable in variables:
                if TOLERANCE < variable.solution_value() % 1 < 1 - TOLERANCE:
                    return variable
        return None

    def solution(self) -> _Solution:
        """What is whole in the solver's answer. Dropping the rest breaks no limit."""
        chosen = [
            next(
                (option for option, x in zip(own, choices, strict=True) if x.solution_value() > 1 - 1e-5),
                None,
            )
            for own, choices in zip(self.options, self.choices, strict=True)
        ]
        station_kwh, score_kwh = list(self.staying_kwh), 0.0
        for option in filter(None, chosen):
            station_kwh[option.station] += option.max_kwh
            score_kwh += option.worth_kwh - TIE_BREAK * option.travel_kwh
        station_kwh = [
            min(kwh, y.solution_value()) for kwh, y in zip(station_kwh, self.energies, strict=True)
        ]
        return _Solution(score_kwh + sum(station_kwh), chosen, station_kwh)


def _branch_and_bound(model: _Model, budget: Budget) -> tuple[_Solution, float]:
    """Depth first. Returns the best solution, and the highest bound of the branches left open."""
    solver = model.solver
    best = _Solution(0.0, [None] * len(model.options), [0.0] * len(model.energies))
    nodes = 0

    def explore(bound_kwh: float) -> float:
        nonlocal best, nodes
        if bound_kwh <= best.score_kwh + TOLERANCE:
            return 0.0
        if nodes >= PLAIN_NODES or (nodes > 0 and budget.is_spent()):
            return bound_kwh
        nodes += 1
        budget.spend()
        status = run_glop(solver)
        if status != solver.OPTIMAL:
            return 0.0 if status == solver.INFEASIBLE and nodes > 1 else bound_kwh
        bound_kwh, variable = solver.Objective().Value(), model.fractional()
        if bound_kwh > best.score_kwh and (variable is None or nodes == 1):
            best = model.solution()
        if variable is None:
            return 0.0
        lower, upper, below = variable.lb(), variable.ub(), math.floor(variable.solution_value())
        open_kwh = 0.0
        for branch in ((below + 1, upper), (lower, below)):
            variable.SetBounds(*branch)
            open_kwh = max(open_kwh, explore(bound_kwh))
        variable.SetBounds(lower, upper)
        return open_kwh

    favourites_kwh = sum(max([0.0, *(o.max_kwh + o.worth_kwh for o in own)]) for own in model.options)
    open_kwh = explore(favourites_kwh + sum(model.staying_kwh))
    return best, max(open_kwh, best.score_kwh)


def _branch_and_cut(
    model: _Model, best: _Solution, bound_kwh: float, nodes: int, budget: Budget
) -> tuple[_Solution, float]:
    if not run_scip(model.solver, nodes, TOLERANCE, budget):
        return best, bound_kwh
    best = max(best, model.solution(), key=lambda solution: solution.score_kwh)
    return best, min(bound_kwh, model.solver.Objective().BestBound())
