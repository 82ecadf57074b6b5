"""Schedules whole trucks: a MILP gives each one run at most, and again from there, until none helps.

Act on each truck's next stop, and ask again every hour and whenever a truck is late or fails.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from ortools.linear_solver import pywraplp

from coordinator.solvers.budget import Budget
from coordinator.solvers.programs import add_row, run_scip
from coordinator.solvers.storage.fleet import Stop, TruckProblem, TruckSchedule, in_slot
from coordinator.solvers.storage.runs import SLACK, Run, RunFinder, Unclaimed

SCIP_NODES = 20
GAP = 0.002
# The same need met sooner is worth a little more: a later plan can still mend a later slot.
DISCOUNT_PER_SLOT = 0.01
# A kWh still on board where the need outlasts the horizon, as a share of the shortfall's cost.
CARRY_OVER = 0.2


def schedule_trucks(problem: TruckProblem, budget: Budget | None = None) -> TruckSchedule:
    budget, slots = budget or Budget(), range(problem.policy.slots)
    spare_kw = {source.id: [in_slot(source.spare_kw, slot) for slot in slots] for source in problem.sources}
    lacking_kw = {sink.id: [in_slot(sink.truck_kw, slot) for slot in slots] for sink in problem.sinks}
    finder = RunFinder(problem, spare_kw, lacking_kw)
    trucks = {truck.id: truck for truck in problem.trucks}
    stops: dict[str, list[Stop]] = {name: [] for name in trucks}
    cost = 0.0
    for _ in slots:  # a run takes at least one
        runs = [run for truck in trucks.values() for run in finder.runs(truck)]
        chosen = _choose(problem, runs, spare_kw, lacking_kw, budget) if runs else []
        for run in chosen:
            trucks[run.after.id] = run.after
            cost += run.cost
            for stop, unclaimed_kw in ((run.load, spare_kw), (run.supply, lacking_kw)):
                if stop is not None:
                    stops[stop.truck].append(stop)
                    for slot, kw in enumerate(stop.kw, stop.first_slot):
                        left_kw = unclaimed_kw[stop.place][slot] - abs(kw)
                        unclaimed_kw[stop.place][slot] = left_kw if left_kw > SLACK else 0.0
        if not chosen or budget.is_spent():
            break
    return TruckSchedule([stop for own in stops.values() for stop in own], cost, lacking_kw)


def _choose(
    problem: TruckProblem, runs: Sequence[Run], spare_kw: Unclaimed, lacking_kw: Unclaimed, budget: Budget
) -> list[Run]:
    policy, solver = problem.policy, pywraplp.Solver.CreateSolver("SCIP")
    objective = solver.Objective()
    objective.SetMaximization()
    of_truck: dict[str, list[tuple[Any, float]]] = defaultdict(list)
    drawing: dict[tuple[str, int], list[tuple[Any, float]]] = defaultdict(list)
    supplying: dict[tuple[str, int], list[tuple[Any, float]]] = defaultdict(list)
    choices = [solver.BoolVar("") for _ in runs]
    for run, choice in zip(runs, choices, strict=True):
        of_truck[run.after.id].append((choice, 1))
        for stop, terms in ((run.load, drawing), (run.supply, supplying)):
            if stop is not None:
                for slot, kw in enumerate(stop.kw, stop.first_slot):
                    terms[stop.place, slot].append((choice, kw))
        objective.SetCoefficient(choice, -run.cost)
    for own in of_truck.values():
        add_row(solver, own, 1)
    for (source, slot), loads in drawing.items():
        add_row(solver, loads, spare_kw[source][slot])
    for (place, slot), supplies in supplying.items():
        covered_kw = solver.NumVar(0, lacking_kw[place][slot], "")
        add_row(solver, [(covered_kw, 1), *supplies], 0)
        worth = policy.shortfall_cost_per_kw_h * policy.slot_min / 60 * (1 - DISCOUNT_PER_SLOT) ** slot
        objective.SetCoefficient(covered_kw, worth)
    for sink in problem.sinks:
        # Beyond the horizon, the last slot's need is taken to go on for as long again.
        last = policy.slots - 1
        if lacking_kw[sink.id][last] > SLACK:
            carried_kwh = solver.NumVar(
                0, in_slot(sink.truck_kwh_per_h, last) * policy.slots * policy.slot_min / 60, ""
            )
            staying = [
                (choice, -run.after.energy_kwh)
                for run, choice in zip(runs, choices, strict=True)
                if run.supply.place == sink.id and run.supply.first_slot + len(run.supply.kw) == policy.slots
            ]
            add_row(solver, [(carried_kwh, 1), *staying], 0)
            objective.SetCoefficient(carried_kwh, CARRY_OVER * policy.shortfall_cost_per_kw_h)
    if not run_scip(solver, SCIP_NODES, GAP, budget) or objective.Value() <= SLACK:
        return []
    return [run for run, choice in zip(runs, choices, strict=True) if choice.solution_value() > 0.5]
