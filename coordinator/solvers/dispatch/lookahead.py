"""Dispatch under a daily limit on charges, which a vehicle should not waste on a top-up.

A heuristic, with no bound over the periods. Act on the first period, and ask again with fresh reports.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence

import msgspec
from msgspec.structs import replace

from coordinator.solvers.budget import Budget
from coordinator.solvers.dispatch.destinations import own_terms, travel_kwh_to
from coordinator.solvers.dispatch.problem import Assignment, DispatchPlan, DispatchProblem, DispatchVehicle
from coordinator.solvers.dispatch.solve import solve_dispatch


class Outlook(msgspec.Struct, frozen=True):
    """The assignments of several periods, and the plan to act on now."""

    plan: DispatchPlan  # its bound is that of the first period alone, so its gap includes what is put off
    assignments: list[list[Assignment]]  # by period
    score_kwh: float  # energy delivered, less weighted travel and a bonus for each urgent vehicle left out


def plan_ahead(
    periods: Sequence[DispatchProblem],
    charges_left: Mapping[str, int],
    budget: Budget | None = None,
    *,
    rounds: int = 12,
) -> Outlook:
    """The best run through `periods` in which no vehicle of `charges_left` charges more often than that.

    Later periods are forecasts of limits, positions and use; a vehicle's energy is read only where it first
    appears. The answer is never worse than taking each period alone, which is what `rounds=0` gives.
    """
    budget = budget or Budget()
    alone = _each_period_alone(periods, charges_left, budget)
    # A vehicle with a charge for every period has none to save, so it is not kept waiting.
    names = (vehicle.id for period in periods for vehicle in period.vehicles)
    saving = {name: charges_left[name] for name in names if 0 < charges_left.get(name, 0) < len(periods)}
    if not saving or not rounds or not all(period.stations for period in periods) or budget.is_spent():
        return alone
    from coordinator.solvers.dispatch.scheduling import schedule_charges

    kept = [[it for it in assignments if it.vehicle not in saving] for assignments in alone.assignments]
    scheduled = schedule_charges(list(map(_left_over, periods, kept)), saving, budget, rounds)
    if scheduled is None:
        return alone
    run = _Run(charges_left)
    for period, own, others in zip(periods, scheduled, kept, strict=True):
        run.carry_out(run.forecast(period), own + others)
    return max(alone, run.outlook(alone.plan.upper_bound_kwh), key=lambda outlook: outlook.score_kwh)


def _each_period_alone(
    periods: Sequence[DispatchProblem], charges_left: Mapping[str, int], budget: Budget
) -> Outlook:
    run = _Run(charges_left)
    plans: list[DispatchPlan] = []
    for period in map(run.forecast, periods):
        plans.append(solve_dispatch(period, budget, plans[-1].prices if plans else None))
        run.carry_out(period, plans[-1].assignments)
    return replace(run.outlook(plans[0].upper_bound_kwh), plan=plans[0])


def _left_over(period: DispatchProblem, assignments: Sequence[Assignment]) -> DispatchProblem:
    """The period with the points and the power that these assignments leave."""
    points, kw = Counter(it.station for it in assignments), defaultdict[str, float](float)
    for assignment in assignments:
        kw[assignment.station] += assignment.energy_kwh / period.policy.period_h
    stations = [
        replace(it, points=it.points - points[it.id], max_kw=max(0.0, it.max_kw - kw[it.id]))
        for it in period.stations
    ]
    limits = [
        replace(
            it, max_kw=max(0.0, it.max_kw - sum(weight * kw[name] for name, weight in it.weights.items()))
        )
        for it in period.grid_limits
    ]
    return replace(period, stations=stations, grid_limits=limits)


class _Run:
    """Goes through the periods, carrying each vehicle's energy and charges, and keeps the score."""

    def __init__(self, charges_left: Mapping[str, int]) -> None:
        self._charges_left = dict(charges_left)
        self._energy_kwh: dict[str, float] = {}
        self._plans: list[DispatchPlan] = []
        self._score_kwh = 0.0

    def forecast(self, period: DispatchProblem) -> DispatchProblem:
        """The next period, with the vehicles as the run has left them."""
        return replace(period, vehicles=[self._as_left(vehicle) for vehicle in period.vehicles])

    def carry_out(self, period: DispatchProblem, assignments: Sequence[Assignment]) -> None:
        policy, stations = period.policy, {station.id: station for station in period.stations}
        given = {assignment.vehicle: assignment for assignment in assignments}
        in_order, unserved, objective_kwh = [], [], 0.0
        for vehicle in period.vehicles:
            if assignment := given.get(vehicle.id):
                travel_kwh = travel_kwh_to(period, vehicle, stations[assignment.station])
                net_kwh = assignment.energy_kwh - policy.travel_weight * travel_kwh
                self._score_kwh += net_kwh
                objective_kwh += net_kwh + own_terms(policy, vehicle)[2]
                self._energy_kwh[vehicle.id] = vehicle.energy_kwh + assignment.energy_kwh - travel_kwh
                if vehicle.id in self._charges_left:
                    self._charges_left[vehicle.id] -= 1
                in_order.append(assignment)
            else:
                self._energy_kwh[vehicle.id] = max(0.0, vehicle.energy_kwh - vehicle.idle_kwh)
                if vehicle.urgent:
                    unserved.append(vehicle.id)
        self._score_kwh -= policy.urgent_bonus_kwh * len(unserved)
        self._plans.append(DispatchPlan(in_order, objective_kwh, math.inf, unserved))

    def outlook(self, first_bound_kwh: float) -> Outlook:
        plan = replace(self._plans[0], upper_bound_kwh=max(first_bound_kwh, self._plans[0].objective_kwh))
        return Outlook(plan, [it.assignments for it in self._plans], self._score_kwh)

    def _as_left(self, vehicle: DispatchVehicle) -> DispatchVehicle:
        return replace(
            vehicle,
            energy_kwh=self._energy_kwh.get(vehicle.id, vehicle.energy_kwh),
            distance_km=vehicle.distance_km if self._charges_left.get(vehicle.id, 1) > 0 else {},
        )
