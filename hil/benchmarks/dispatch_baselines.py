"""What the dispatch solvers are measured against: the textbook MILPs, and a greedy rule."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from msgspec.structs import replace
from ortools.linear_solver import pywraplp

from coordinator.solvers.dispatch.arrays import Fleet, Limits
from coordinator.solvers.dispatch.destinations import Destination, grid_rows, list_options
from coordinator.solvers.dispatch.pricing import Tariff
from coordinator.solvers.dispatch.problem import DispatchProblem
from coordinator.solvers.dispatch.seating import Seating
from coordinator.solvers.dispatch.shortlists import draw_up_shortlist
from roadwatt.errors import RunError

# An option, whether it is taken, and the energy given.
Pair = tuple[Destination, Any, Any]


def plain_milp_kwh(problem: DispatchProblem, gap: float = 1e-4) -> float:
    """A binary and an energy for each pair, in SCIP as it comes. `gap` is OR-Tools' default."""
    solver = pywraplp.Solver.CreateSolver("SCIP")
    pairs = _add_period(solver, problem, [list_options(problem, vehicle) for vehicle in problem.vehicles])
    return _maximise(
        solver, [kwh + option.worth_kwh * goes for own in pairs for option, goes, kwh in own], gap
    )


def multi_period_milp_kwh(periods: Sequence[DispatchProblem], charges_left: Mapping[str, int]) -> float:
    """The best score that `plan_ahead` could reach, for one fleet through all periods."""
    solver = pywraplp.Solver.CreateSolver("SCIP")
    energy: list[Any] = [vehicle.energy_kwh for vehicle in periods[0].vehicles]
    visits, score = defaultdict(list), []
    for period in periods:
        policy = period.policy
        # Reach and room depend on earlier choices, so they are constraints here and not filters.
        roomy = [replace(v, energy_kwh=v.battery_kwh, battery_kwh=3 * v.battery_kwh) for v in period.vehicles]
        pairs = _add_period(solver, period, [list_options(period, vehicle) for vehicle in roomy])
        for index, (vehicle, own) in enumerate(zip(period.vehicles, pairs, strict=True)):
            charges = solver.Sum(goes for _, goes, _ in own)
            travel = solver.Sum(option.travel_kwh * goes for option, goes, _ in own)
            given = solver.Sum(kwh for _, _, kwh in own)
            reserve_kwh = policy.reserve_kwh if vehicle.reserve_kwh is None else vehicle.reserve_kwh
            runs_empty, undriven = solver.BoolVar(""), solver.NumVar(0, vehicle.idle_kwh, "")
            after = solver.NumVar(0, vehicle.battery_kwh, "")
            solver.Add(travel + reserve_kwh * charges <= energy[index])
            solver.Add(after == energy[index] + given - travel - vehicle.idle_kwh * (1 - charges) + undriven)
            solver.Add(undriven <= vehicle.idle_kwh * runs_empty)
            solver.Add(after <= vehicle.battery_kwh * (1 - runs_empty))
            solver.Add(runs_empty + charges <= 1)
            energy[index] = after
            visits[vehicle.id].append(charges)
            score.append(given - policy.travel_weight * travel - policy.urgent_bonus_kwh * runs_empty)
    for name, limit in charges_left.items():
        solver.Add(solver.Sum(visits[name]) <= limit)
    return _maximise(solver, score, 1e-4)


def greedy_kwh(problem: DispatchProblem) -> float:
    """Urgent vehicles first, each to the best of its twelve best stations that still has room."""
    limits = Limits(problem)
    free = Tariff(np.ones(len(limits.points)), np.zeros(len(limits.points)))
    shortlist = draw_up_shortlist(Fleet(problem, limits), free, temperature_kwh=0)
    seating = Seating(shortlist, limits)
    seating.move_to_free_points(np.argsort(-(shortlist.worth_kwh + shortlist.max_kwh)[0], kind="stable"))
    return seating.objective_kwh()


def _add_period(solver: Any, problem: DispatchProblem, options: list[list[Destination]]) -> list[list[Pair]]:
    pairs = [
        [(option, solver.BoolVar(""), solver.NumVar(0, option.max_kwh, "")) for option in own]
        for own in options
    ]
    points, energies = defaultdict(list), defaultdict(list)
    for own in pairs:
        solver.Add(solver.Sum(goes for _, goes, _ in own) <= 1)
        for option, goes, kwh in own:
            solver.Add(kwh <= option.max_kwh * goes)
            solver.Add(kwh >= problem.policy.min_charge_kwh * goes)
            points[option.station].append(goes)
            energies[option.station].append(kwh)
    for index, station in enumerate(problem.stations):
        solver.Add(solver.Sum(points[index]) <= station.points)
        solver.Add(solver.Sum(energies[index]) <= problem.policy.period_h * station.max_kw)
    for row in grid_rows(problem):
        solver.Add(
            solver.Sum(weight * kwh for index, weight in row.weights for kwh in energies[index])
            <= row.max_kwh
        )
    return pairs


def _maximise(solver: Any, terms: list[Any], gap: float) -> float:
    solver.Maximize(solver.Sum(terms))
    parameters = pywraplp.MPSolverParameters()
    parameters.SetDoubleParam(parameters.RELATIVE_MIP_GAP, gap)
    if solver.Solve(parameters) != solver.OPTIMAL:
        raise RunError("SCIP did not solve the baseline")
    return float(solver.Objective().Value())
