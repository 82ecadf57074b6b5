"""Decide which vehicles charge in one period, where, and how much."""

import argparse
from collections.abc import Iterator

from coordinator.solvers import (
    DispatchPlan,
    DispatchProblem,
    Fault,
    repeated_ids,
    solve_dispatch,
    unknown_ids,
)
from hil.problems.files import load_problem, print_json


def configure(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(run=_run)


def _run(arguments: argparse.Namespace) -> int:
    problem = load_problem(arguments.file, DispatchProblem, _find_faults)
    plan = solve_dispatch(problem)
    if arguments.json:
        print_json(plan)
    else:
        _describe(problem, plan)
    return 0


def _find_faults(problem: DispatchProblem) -> Iterator[Fault]:
    yield from repeated_ids("stations", (station.id for station in problem.stations))
    yield from repeated_ids("vehicles", (vehicle.id for vehicle in problem.vehicles))
    known = {station.id for station in problem.stations}
    for index, limit in enumerate(problem.grid_limits):
        yield from unknown_ids(f"grid_limits[{index}].weights", limit.weights, known, "station")
    unplaced = [index for index, site in enumerate(problem.stations) if site.lat is None or site.lon is None]
    for index, vehicle in enumerate(problem.vehicles):
        place = f"vehicles[{index}]"
        if vehicle.energy_kwh > vehicle.battery_kwh:
            yield f"{place}.energy_kwh", f"is more than the battery's {vehicle.battery_kwh:g} kWh"
        if vehicle.max_kw_at:
            yield from unknown_ids(f"{place}.max_kw_at", vehicle.max_kw_at, known, "station")
        if vehicle.distance_km is not None:
            yield from unknown_ids(f"{place}.distance_km", vehicle.distance_km, known, "station")
        elif vehicle.lat is None or vehicle.lon is None:
            yield place, "needs either 'distance_km', or 'lat' and 'lon'"
        elif unplaced:
            yield f"stations[{unplaced[0]}]", f"needs 'lat' and 'lon', because {place} has no 'distance_km'"


def _describe(problem: DispatchProblem, plan: DispatchPlan) -> None:
    for assignment in plan.assignments:
        print(f"{assignment.vehicle} -> {assignment.station}  {assignment.energy_kwh:.2f} kWh")
    energy_kwh = sum(assignment.energy_kwh for assignment in plan.assignments)
    print(f"{len(plan.assignments):,} of {len(problem.vehicles):,} vehicles charge {energy_kwh:,.2f} kWh")
    print(f"objective {plan.objective_kwh:,.2f} kWh, bound {plan.upper_bound_kwh:,.2f}, gap {plan.gap:.3%}")
    if plan.unserved_urgent:
        print(f"urgent but not served: {', '.join(plan.unserved_urgent)}")
