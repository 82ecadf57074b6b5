"""Dispatch under a daily limit on charges: a price on each keeps a vehicle from wasting it on a top-up.

A heuristic, with no bound. Act on the first period of the answer, and ask again with fresh reports.
"""

import math
from collections.abc import Mapping, Sequence

import msgspec
from msgspec.structs import replace

from coordinator.solvers.budget import Budget
from coordinator.solvers.dispatch.destinations import travel_kwh_to
from coordinator.solvers.dispatch.problem import DispatchPlan, DispatchProblem
from coordinator.solvers.dispatch.solve import solve_dispatch

# The steps stop at the lowest price that keeps the limit, though waiting longer may fill a battery further.
# So these shares of a full charge are tried as prices too.
PATIENCE = (0.5, 0.7, 0.85)


class Outlook(msgspec.Struct, frozen=True):
    plans: list[DispatchPlan]  # one a period; their objectives and bounds are net of the charge prices
    score_kwh: float  # energy delivered, less weighted travel and a bonus for each urgent vehicle left out
    charge_price_kwh: dict[str, float]
    charges: dict[str, int]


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
    prices = dict.fromkeys(charges_left, 0.0)
    best = _run(periods, prices, charges_left, budget)
    full_kwh = {
        vehicle.id: min(vehicle.battery_kwh, vehicle.max_kw * period.policy.period_h)
        for period in periods
        for vehicle in period.vehicles
    }
    for share in PATIENCE[:rounds]:
        if not budget.is_spent():
            patient = {name: share * full_kwh.get(name, 0) for name in prices}
            best = max(best, _run(periods, patient, charges_left, budget), key=_score)
    for done in range(rounds):
        if budget.is_spent():
            break
        budget.spend()
        wanted = _run(periods, prices, {}, budget).charges
        # At first, one charge too many in every period would raise the price by two full charges.
        step = 2 / (max(1, len(periods)) * math.sqrt(1 + done))
        moved = {
            name: max(0.0, price + step * full_kwh.get(name, 0) * (wanted.get(name, 0) - charges_left[name]))
            for name, price in prices.items()
        }
        if moved == prices or budget.is_spent():
            break
        prices = moved
        best = max(best, _run(periods, prices, charges_left, budget), key=_score)
    return best


def _score(outlook: Outlook) -> float:
    return outlook.score_kwh


def _run(
    periods: Sequence[DispatchProblem], prices: dict[str, float], limits: Mapping[str, int], budget: Budget
) -> Outlook:
    """Period by period, carrying each vehicle's energy."""
    energy_kwh: dict[str, float] = {}
    charges: dict[str, int] = {}
    plans: list[DispatchPlan] = []
    score_kwh = 0.0
    for index, period in enumerate(periods):
        vehicles = []
        for forecast in period.vehicles:
            name = forecast.id
            left = limits[name] - charges.get(name, 0) if name in limits else None
            # A charge that cannot be saved for later is free.
            free = left is not None and left >= len(periods) - index
            vehicles.append(
                replace(
                    forecast,
                    energy_kwh=energy_kwh.get(name, forecast.energy_kwh),
                    charge_price_kwh=0.0 if free else prices.get(name, 0.0),
                    distance_km={} if left is not None and left <= 0 else forecast.distance_km,
                )
            )
        plan = solve_dispatch(replace(period, vehicles=vehicles), budget, plans[-1].prices if plans else None)
        plans.append(plan)
        score_kwh -= period.policy.urgent_bonus_kwh * len(plan.unserved_urgent)
        given = {assignment.vehicle: assignment for assignment in plan.assignments}
        stations = {station.id: station for station in period.stations}
        for vehicle in vehicles:
            if assignment := given.get(vehicle.id):
                travel_kwh = travel_kwh_to(period, vehicle, stations[assignment.station])
                score_kwh += assignment.energy_kwh - period.policy.travel_weight * travel_kwh
                energy_kwh[vehicle.id] = vehicle.energy_kwh + assignment.energy_kwh - travel_kwh
                charges[vehicle.id] = charges.get(vehicle.id, 0) + 1
            else:
                energy_kwh[vehicle.id] = max(0.0, vehicle.energy_kwh - vehicle.idle_kwh)
    return Outlook(plans, score_kwh, prices, charges)
