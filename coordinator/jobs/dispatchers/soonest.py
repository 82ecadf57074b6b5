"""The default dispatcher. It sends each vehicle where it and the others will be charged soonest."""

from collections.abc import Iterator
from itertools import islice

from coordinator.jobs.dispatchers.outlook import Estimate, Outlook
from coordinator.solvers.budget import Budget
from roadwatt.plugins import Assignment, Round

NEAREST_STATIONS, NEAREST_PAST_DEADLINE = 30, 3
LONGEST_QUEUE_S = 3600.0
"""By default, a station refuses a booking that would start later."""
MAX_SACRIFICE_S = 1800.0
"""No driver is sent where they would be done so much later than elsewhere, whatever the others gain."""
LEAST_WAIT_LIMIT_S, WAIT_DOUBT_FACTOR = 1200.0, 2.0
"""Bookings have a margin, so only a much longer wait than was expected speaks against the choice."""
WORTH_SAYING_S = 60.0


def soonest(round_: Round, budget: Budget) -> Iterator[Assignment]:
    """Urgent vehicles choose first, and then short charges, since those hold the others up least."""
    outlook = Outlook(round_)
    for vehicle in sorted(round_.vehicles, key=lambda vehicle: (not vehicle.is_urgent, vehicle.wanted_kwh)):
        count = NEAREST_PAST_DEADLINE if budget.seconds_left() == 0 else NEAREST_STATIONS
        if estimates := list(islice(outlook.estimates(vehicle), count)):
            best = _best(estimates)
            outlook.add(best)
            limit_s = LEAST_WAIT_LIMIT_S + WAIT_DOUBT_FACTOR * min(LONGEST_QUEUE_S, best.wait_s)
            yield Assignment(
                vehicle.id, best.station, reason=_reason(best, estimates[0]), wait_limit_s=limit_s
            )


def _best(estimates: list[Estimate]) -> Estimate:
    latest_s = min(it.done_s for it in estimates) + MAX_SACRIFICE_S
    fair = [it for it in estimates if it.done_s <= latest_s]
    return min(fair, key=lambda it: (it.queue_s > LONGEST_QUEUE_S, it.done_s + it.others_s))


def _reason(best: Estimate, nearest: Estimate) -> str:
    if best is nearest:
        return "it is the nearest station, and the best once queues and power are counted"
    if (gain_s := nearest.done_s - best.done_s) >= WORTH_SAYING_S:
        return f"the charge is done about {gain_s / 60:.0f} min sooner than at the nearest station"
    return "it holds other drivers up less than the nearest station would"
