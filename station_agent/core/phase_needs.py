"""What a station needs of each phase of its feeder, as its status tells the coordinator."""

import math

from roadwatt.messages import PhaseKw, PhaseNeeds
from roadwatt.phases import ANY_CAR, NO_LINES, NOTHING, UNLIMITED_LINES, Phases
from station_agent.core import appetite
from station_agent.core.charge import Charge
from station_agent.core.defaults import kept_kw
from station_agent.core.points import Point, Points

STARTED_WITHIN_S = 30.0


def phase_needs(
    points: Points,
    booked_kw: Phases,
    solar_kw: Phases,
    room_kw: Phases,
    now_s: float,
    *,
    taken_kw: float,
    leased_kw: Phases,
) -> PhaseNeeds:
    """Each is the smallest lease under which the station would grant that need, and the one before it.

    `booked_kw` is the bookings' peak, `solar_kw` the steady surplus, and `room_kw` what the site allows.
    `taken_kw` of that goes first to balanced charges that are booked, and so to no unbalanced car.
    """
    standing_kw = stuck_kw = wanted_kw = usable_kw = starts_kw = offered_kw = NOTHING
    for point in points.all:
        standing_kw = standing_kw.plus(point.idle_loads.times(point.default_kw(now_s, math.inf)))
        own_kw = wants_kw = uses_kw = point.idle_loads.times(kept_kw(point, now_s))
        if (charge := point.state.charge) and not charge.supplies and point.can_charge:
            wants_kw = own_kw.at_least(_need_kw(point, charge, charge.wanted_kw, now_s))
            uses_kw = own_kw.at_least(_need_kw(point, charge, appetite.usable_kw(point, charge), now_s))
            starts_kw = starts_kw.plus(point.loads.times(min(charge.wanted_kw, _start_kw(point, charge))))
            if not point.may_prove_balanced:
                has_kw = min(charge.wanted_kw, point.offered_kw(now_s, 0.0))
                offered_kw = offered_kw.plus(point.loads.times(has_kw))
        stuck_kw, wanted_kw, usable_kw = (
            stuck_kw.plus(own_kw),
            wanted_kw.plus(wants_kw),
            usable_kw.plus(uses_kw),
        )
    wanted_kw = wanted_kw.less(solar_kw).at_least(NOTHING)
    booked_kw = _open_to(_on_all_phases(offered_kw, leased_kw), _open_to(starts_kw, booked_kw), taken_kw)
    booked_kw, high = booked_kw.at_least(stuck_kw), points.mains.range()[1]
    left_kw = (high * max(0.0, room_kw.total - taken_kw),) * 3
    room_kw = room_kw.at_most(Phases.of(math.inf, UNLIMITED_LINES, UNLIMITED_LINES, left_kw))
    wanted_kw, usable_kw = (_within(kw, room_kw, high).at_least(booked_kw) for kw in (wanted_kw, usable_kw))
    return PhaseNeeds(*map(_as_lease, (standing_kw, booked_kw, wanted_kw, usable_kw)))


def _need_kw(point: Point, charge: Charge, limit_kw: float, now_s: float) -> Phases:
    """A car that is yet to be seen needs only its start as unbalanced; or what it has, lest that be cut."""
    need_kw = point.loads.times(limit_kw)
    if not point.may_prove_balanced:
        return need_kw
    if not point.offered_kw(now_s, 0.0) and now_s > charge.started_s + STARTED_WITHIN_S:
        # Balanced power is no use to it until it can start, and would be leased in place of its start.
        return point.loads.times(min(limit_kw, _start_kw(point, charge)))
    unbalanced_kw = point.loads.times(
        min(limit_kw, max(_start_kw(point, charge), point.offered_kw(now_s, 0.0)))
    )
    return Phases.of(need_kw.total, need_kw.lines, need_kw.grid, unbalanced_kw.unbalanced)


def _start_kw(point: Point, charge: Charge) -> float:
    return max(appetite.least_kw(point, charge), appetite.start_kw(point, charge))


def _on_all_phases(offered_kw: Phases, leased_kw: Phases) -> Phases:
    """The unbalanced power that the cars hold on all three phases. Only that lowers the balanced figure.

    A lease that is alike on all three, as where the wiring is unknown, holds the heaviest phase's on each.
    """
    is_alike = min(leased_kw.unbalanced) == max(leased_kw.unbalanced)
    held_kw = max(offered_kw.unbalanced) if is_alike else min(offered_kw.unbalanced)
    return ANY_CAR.times(3 * min(held_kw, *leased_kw.unbalanced))


def _open_to(cars_kw: Phases, booked_kw: Phases, but_for_kw: float = 0.0) -> Phases:
    """Power that is booked as balanced is asked for as unbalanced, as far as the cars that are here need it
    to start, or have it already. Otherwise it would lie idle beside them until its own car comes."""
    idle_kw = (kw - but_for_kw / 3 for kw in booked_kw.grid)
    unbalanced_kw = map(max, booked_kw.unbalanced, map(min, cars_kw.unbalanced, idle_kw))
    return Phases.of(booked_kw.total, booked_kw.lines, booked_kw.grid, unbalanced_kw)


def _within(need_kw: Phases, room_kw: Phases, high: float) -> Phases:
    """It asks for nothing that the site could not take."""
    fuses_kw = [high * kw for kw in room_kw.lines]
    unbalanced_kw = list(map(min, need_kw.unbalanced, room_kw.unbalanced, fuses_kw))
    even_kw = min(_balanced_kw(need_kw), room_kw.total) / 3
    grid_kw = map(min, need_kw.grid, (kw + even_kw for kw in unbalanced_kw), fuses_kw)
    return Phases.of(0.0, NO_LINES, grid_kw, unbalanced_kw)


def _balanced_kw(need_kw: Phases) -> float:
    return 3 * max(0.0, *(kw - part_kw for kw, part_kw in zip(need_kw.grid, need_kw.unbalanced, strict=True)))


def _as_lease(need_kw: Phases) -> PhaseKw:
    return PhaseKw(
        *(math.ceil(1000 * kw - 1e-7) / 1000 for kw in (*need_kw.unbalanced, _balanced_kw(need_kw)))
    )
