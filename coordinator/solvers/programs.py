"""What the linear and integer programs share: their rows, and how SCIP is run."""

import math
from collections.abc import Iterable
from typing import Any

from ortools.linear_solver import pywraplp

from coordinator.solvers.budget import Budget

# Our programs are small and already tight, so these trade SCIP's preparation for search.
SCIP_SETTINGS = """
branching/relpscost/maxreliable = 1
branching/relpscost/sbiterofs = 500
misc/catchctrlc = FALSE
presolving/maxrestarts = 0
presolving/maxrounds = 0
separating/maxrounds = 0
separating/maxroundsroot = 5
"""
MAX_SECONDS = 86_400


def add_row(solver: Any, terms: Iterable[tuple[Any, float]], upper: float, lower: float = -math.inf) -> None:
    """Several times faster than building an expression."""
    constraint = solver.Constraint(lower, upper)
    for variable, coefficient in terms:
        constraint.SetCoefficient(variable, coefficient)


def run_glop(solver: Any, *, primal: bool = False) -> int:
    """Solve from the last basis, which presolve would discard. Returns the status.

    The dual simplex suits changed bounds, and the primal one added variables.
    """
    parameters = pywraplp.MPSolverParameters()
    parameters.SetIntegerParam(parameters.PRESOLVE, parameters.PRESOLVE_OFF)
    parameters.SetIntegerParam(parameters.LP_ALGORITHM, parameters.PRIMAL if primal else parameters.DUAL)
    return int(solver.Solve(parameters))


def run_scip(solver: Any, max_nodes: int, gap: float, budget: Budget) -> bool:
    """Whether it found a solution. It stops by nodes, not seconds, unless the budget is a clock."""
    parameters = pywraplp.MPSolverParameters()
    parameters.SetDoubleParam(parameters.RELATIVE_MIP_GAP, gap)
    if (left := budget.iterations_left()) is not None:
        max_nodes = min(max_nodes, max(1, left))
    solver.SetSolverSpecificParametersAsString(f"{SCIP_SETTINGS}limits/totalnodes = {max_nodes}")
    if (seconds := budget.seconds_left()) is not None:
        solver.SetTimeLimit(1 + int(1000 * min(seconds, MAX_SECONDS)))
    if solver.Solve(parameters) not in (solver.OPTIMAL, solver.FEASIBLE):
        return False
    budget.spend(max(1, solver.nodes()))
    return True
