"""The one-period MILP in OR-Tools."""

from collections.abc import Sequence

from ortools.linear_solver import pywraplp

from coordinator.solvers.dispatch.options import Option, grid_rows, make_plan
from coordinator.solvers.dispatch.problem import DispatchPlan, DispatchProblem

# A battery that fills up scores the same at every station. This much extra travel weight picks the nearest.
TIE_BREAK = 1e-5
# Counted in nodes, not seconds, so that equal input gives an equal plan.
MAX_NODES = 2000
SCIP_SETTINGS = f"limits/totalnodes = {MAX_NODES}\nseparating/maxroundsroot = 5\nmisc/catchctrlc = FALSE"


def solve_exactly(problem: DispatchProblem, options: Sequence[Sequence[Option]]) -> DispatchPlan:
    relaxed = _Model("GLOP", problem, options)
    if relaxed.solver.Solve() == pywraplp.Solver.OPTIMAL and relaxed.is_whole():
        return relaxed.plan(relaxed.solver.Objective().Value())
    model = _Model("SCIP", problem, options)
    model.solver.SetSolverSpecificParametersAsString(SCIP_SETTINGS)
    parameters = pywraplp.MPSolverParameters()
    parameters.SetDoubleParam(parameters.RELATIVE_MIP_GAP, 1e-7)
    model.solver.Solve(parameters)
    return model.plan(model.solver.Objective().BestBound())


class _Model:
    """A choice per option and one energy per station: how a station shares it does not change the score."""

    def __init__(self, backend: str, problem: DispatchProblem, options: Sequence[Sequence[Option]]) -> None:
        self.problem, self.options = problem, options
        self.solver = solver = pywraplp.Solver.CreateSolver(backend)
        policy, infinity, objective = problem.policy, solver.infinity(), solver.Objective()
        objective.SetMaximization()
        self.energies, rows = [], []
        for station in problem.stations:
            energy = solver.NumVar(0, policy.period_h * station.max_kw, "")
            objective.SetCoefficient(energy, 1)
            at_most, at_least = solver.Constraint(0, infinity), solver.Constraint(-infinity, 0)
            at_most.SetCoefficient(energy, -1)
            at_least.SetCoefficient(energy, -1)
            self.energies.append(energy)
            rows.append((solver.Constraint(-infinity, station.points), at_most, at_least))
        for row in grid_rows(problem):
            limit = solver.Constraint(-infinity, row.max_kwh)
            for index, weight in row.weights:
                limit.SetCoefficient(self.energies[index], weight)
        self.choices = [[solver.BoolVar("") for _ in own] for own in options]
        for own, choices in zip(options, self.choices, strict=True):
            once = solver.Constraint(-infinity, 1)
            for option, choice in zip(own, choices, strict=True):
                points, at_most, at_least = rows[option.station]
                once.SetCoefficient(choice, 1)
                points.SetCoefficient(choice, 1)
                at_most.SetCoefficient(choice, option.max_kwh)
                at_least.SetCoefficient(choice, policy.min_charge_kwh)
                objective.SetCoefficient(choice, option.worth_kwh - TIE_BREAK * option.travel_kwh)

    def is_whole(self) -> bool:
        return not any(1e-9 < choice.solution_value() < 1 - 1e-9 for own in self.choices for choice in own)

    def plan(self, bound_kwh: float) -> DispatchPlan:
        chosen = [
            next((option for option, x in zip(own, choices, strict=True) if x.solution_value() > 0.5), None)
            for own, choices in zip(self.options, self.choices, strict=True)
        ]
        bound_kwh += TIE_BREAK * sum(max(option.travel_kwh for option in own) for own in self.options if own)
        return make_plan(self.problem, chosen, [y.solution_value() for y in self.energies], bound_kwh)
