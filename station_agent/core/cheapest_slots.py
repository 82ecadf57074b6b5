"""Lets a car that stated its departure wait for the cheapest slots that still meet it.

A waiting car's booking moves to the last stretch in which it could still have all that it needs. That holds
its point and its power against later bookings, as do the cheap slots that it waits for. Other cars may book
the rest. The car waits only while that stretch can be had, and while cheaper slots before it have room.
"""

import math
from typing import NamedTuple

from roadwatt.core import Turn
from roadwatt.floor import round_down_kw
from roadwatt.prices import PriceSlot
from station_agent.core import wear
from station_agent.core.appetite import least_kw
from station_agent.core.bookings import Bookings
from station_agent.core.calendar import Booking, Calendar
from station_agent.core.charge import NO_POWER_KW, Charge
from station_agent.core.lease import LeaseHolder
from station_agent.core.ledger import Ledger, Slot
from station_agent.core.points import Point, Points
from station_agent.core.prices import PriceBook
from station_agent.core.sharing import TINY_KW
from station_agent.core.site_load import SiteLoad

PRICES_TIMER = "prices"
REVIEW_S = 30.0
TRIAL_S = 90.0
"""A car first charges for so long, to show that it does, and how fast."""
SHORTEST_S = 300.0
"""No pause, and no rest of a charge, is worth less."""
SHORTEST_RUN_S = 600.0
"""After a wait. Some cars give up if they are switched on and off too often."""
RESERVE_S = 600.0
"""For a car that has fallen asleep, and a lease that comes late."""
TAPER_SHARE = {"ac": 0.25, "dc": 1.0}
"""Of the whole charge's time at full power, how much longer it may take for its slow end."""
UNSURE_POWER_SHARE = 0.25
"""The same, for power above the floor: a lease or a building may take it."""
CLOCK_DRIFT_S = 2.0
"""Prices go by the time of day, so a slot may move into a booking that was made to touch it."""
HYSTERESIS = 1.03
WAITS, CHARGES = "it waits for cheaper slots, and starts by then at the latest", "it charges now"


class Wait(NamedTuple):
    latest: Slot
    """The last stretch in which the car could have all that it needs, with the margins."""
    cheapest: list[Slot]

    def held(self) -> tuple[Slot, ...]:
        """The cheapest slots, as far as `latest` does not hold them already."""
        until_s = self.latest.start_s
        return tuple(
            it._replace(end_s=min(it.end_s, until_s)) for it in self.cheapest if it.start_s < until_s
        )


class CheapestSlots:
    """Decides which charges wait for a lower price, and sets their `price_limit_kw`."""

    def __init__(
        self,
        points: Points,
        prices: PriceBook,
        lease: LeaseHolder,
        site_load: SiteLoad,
        calendar: Calendar,
        bookings: Bookings,
    ) -> None:
        self._prices, self._lease, self._site_load = prices, lease, site_load
        self._points, self._calendar, self._bookings = points, calendar, bookings

    def booted(self, turn: Turn) -> None:
        """The cars that wait go on doing so for a moment, in which the lease and the time may come."""
        self._prices.state.review_s = math.inf
        if any(charge.is_waiting for charge in self._charges()):
            self._review_in(REVIEW_S, turn)

    def clock_told(self) -> None:
        """Departures were carried over a reboot by the station's own clock, which may have stood still."""
        lost_s = self._prices.take_lost_s()
        for booking in self._calendar.held.values():
            if booking.charge:
                booking.leave_s -= lost_s

    def review(self, surplus_kw: float, turn: Turn, *, may_wait: bool) -> None:
        """Whoever leaves first chooses first. `surplus_kw` is what the site generates beyond its building."""
        state, now_s = self._prices.state, turn.mono_s
        if now_s < state.review_s < math.inf:
            return
        leaving = [it for it in self._calendar.held.values() if it.charge and self._is_concerned(it)]
        for charge in self._charges():
            if charge.is_waiting and all(it.charge != charge.id for it in leaving):
                charge.price_limit_kw = math.inf  # Its booking has ended, and its departure with that.
        if not leaving:
            state.review_s = math.inf
            return
        wall_s = self._prices.wall_s(turn)
        may_wait = may_wait and self._prices.is_time_sure and not self._lease.state.is_contended
        chosen: list[Slot] = []
        surplus_kw -= sum(max(0.0, it.power_kw or 0.0) for it in self._charges() if not it.is_waiting)
        for booking in sorted(leaving, key=lambda booking: booking.leave_s):
            point = self._calendar.point_of(booking)
            assert point.state.charge
            charge = point.state.charge
            _watch_speed(charge, now_s)
            wait = self._plan(booking, point, charge, chosen, now_s, wall_s) if may_wait and wall_s else None
            if wait:
                booking.cheapest = wait.held()
                chosen += wait.cheapest
                surplus_kw -= self._wait(booking, point, charge, wait.latest, surplus_kw, turn)
                continue
            if charge.is_waiting:
                self._resume(booking, charge, turn)
            chosen += booking.cheapest
        slot_ends_in_s = self._prices.series.slot_at(wall_s).end_s - wall_s if wall_s else math.inf
        self._review_in(min(REVIEW_S, slot_ends_in_s + 0.01), turn)

    def _review_in(self, delay_s: float, turn: Turn) -> None:
        self._prices.state.review_s = turn.mono_s + delay_s
        turn.wake_in(PRICES_TIMER, delay_s)

    def _charges(self) -> list[Charge]:
        return [point.state.charge for point in self._points.all if point.state.charge]

    def _is_concerned(self, booking: Booking) -> bool:
        point = self._calendar.point_of(booking)
        is_priced = booking.leave_s < math.inf and self._prices.applies_to(point.config.current)
        return point.state.charge is not None and (is_priced or point.state.charge.is_waiting)

    def _plan(
        self, booking: Booking, point: Point, charge: Charge, chosen: list[Slot], now_s: float, wall_s: float
    ) -> Wait | None:
        """None if it should charge now."""
        can_pause = point.charger.holds_zero is not False and charge.energy_kwh is not None
        has_power = charge.shown_kw and booking.slot.power_kw
        if not (can_pause and has_power and booking.leave_s < math.inf) or charge.has_enough:
            return None
        if now_s < charge.resumed_s + SHORTEST_RUN_S:
            return None
        taken, left_kwh = self._calendar.taken(now_s, booking, with_cheapest=False), booking.left_kwh(charge)
        ledger = self._calendar.ledger(taken, now_s)
        # An offer may have booked it less than it can take.
        for power_kw in (max(round_down_kw(charge.shown_kw), booking.slot.power_kw), booking.slot.power_kw):
            s_per_kwh = 3600 / min(power_kw, charge.shown_kw)
            margin_s = RESERVE_S + self._margin(point, power_kw) * booking.request.energy_kwh * s_per_kwh
            if latest := _latest(booking, ledger, power_kw, left_kwh * s_per_kwh + margin_s, now_s):
                break
        else:
            return None
        if not charge.is_waiting:
            if min(latest.start_s - now_s, 3600 * left_kwh / charge.shown_kw) < SHORTEST_S:
                return None
            left_kwh *= HYSTERESIS
        ledger = self._calendar.ledger([*taken, *chosen], now_s)
        cheapest = []
        for start_s, end_s, _ in self._cheaper_slots(wall_s, latest.end_s - margin_s - now_s):
            slot = latest._replace(start_s=start_s - wall_s + now_s, end_s=end_s - wall_s + now_s)
            inside = slot._replace(start_s=slot.start_s + CLOCK_DRIFT_S, end_s=slot.end_s - CLOCK_DRIFT_S)
            if (spare_kw := ledger.spare_kw(inside)) < slot.min_kw(point) - TINY_KW:
                continue
            power_kw = min(charge.shown_kw, spare_kw)
            cheapest.append(slot._replace(power_kw=power_kw))
            if (left_kwh := left_kwh - power_kw * (end_s - start_s) / 3600) <= 0:
                return Wait(latest, cheapest)
        return None

    def _margin(self, point: Point, power_kw: float) -> float:
        is_sure = power_kw <= self._lease.floor_kw and not self._site_load.follows_building
        return TAPER_SHARE[point.config.current] + (0.0 if is_sure else UNSURE_POWER_SHARE)

    def _cheaper_slots(self, wall_s: float, within_s: float) -> list[PriceSlot]:
        """Than the present one, the cheapest first. A slot without a price is dearer than any."""
        series = self._prices.series
        present = math.inf if (price := series.at(wall_s)) is None else price
        slots = series.slots(wall_s, min(wall_s + within_s, series.end_s))
        cheaper = [slot for slot in slots if slot.per_kwh is not None and slot.per_kwh < present]
        return sorted(cheaper, key=lambda slot: (slot.per_kwh, slot.start_s))

    def _resume(self, booking: Booking, charge: Charge, turn: Turn) -> None:
        """Its booking begins now, if there is room. Until then it has its cheap slots, and what is left."""
        charge.price_limit_kw = math.inf
        charge.unlimited_since_s = charge.resumed_s = turn.mono_s
        power_kw = min(booking.slot.power_kw, booking.request.power_kw or math.inf)
        booking.slot = booking.slot._replace(power_kw=power_kw)
        self._bookings.refit(booking, turn.mono_s)
        self._bookings.place(booking, booking.slot, CHARGES, turn)

    def _wait(
        self, booking: Booking, point: Point, charge: Charge, latest: Slot, surplus_kw: float, turn: Turn
    ) -> float:
        """What the site generates beyond its own needs is free, so the car has that. Returns how much."""
        load = point.loads.total
        limit_kw = round_down_kw(min(point.config.kw, charge.appetite_kw, max(0.0, surplus_kw) / load))
        if limit_kw < least_kw(point, charge):
            limit_kw = 0.0
        if charge.is_waiting:
            booking.slot = latest
        else:
            self._bookings.place(booking, latest, WAITS, turn)
        if not wear.is_slight_raise(charge.price_limit_kw, limit_kw):
            charge.price_limit_kw = limit_kw
        return charge.price_limit_kw * load


def _watch_speed(charge: Charge, now_s: float) -> None:
    """A charger that reports no power shows it by its register."""
    charge.unlimited_since_s = min(charge.unlimited_since_s, now_s)
    power_kw = charge.register.most_kw if charge.power_kw is None else charge.power_kw
    if charge.is_waiting:
        return
    if not NO_POWER_KW < power_kw < math.inf:
        charge.unlimited_since_s = now_s
    elif now_s >= charge.unlimited_since_s + TRIAL_S:
        charge.shown_kw = power_kw


def _latest(
    booking: Booking, ledger: Ledger, power_kw: float, duration_s: float, now_s: float
) -> Slot | None:
    """The car stands at its point until it leaves, so nobody else may have booked that."""
    if not ledger.is_free(booking.slot._replace(start_s=now_s, end_s=booking.leave_s)):
        return None
    ends_s = {booking.leave_s, *(at_s for at_s in ledger.changes_s() if at_s < booking.leave_s)}
    for end_s in sorted(ends_s, reverse=True):
        slot = booking.slot._replace(start_s=end_s - duration_s, end_s=end_s, power_kw=power_kw)
        if slot.start_s <= now_s:
            break
        if ledger.spare_kw(slot) >= slot.power_kw - TINY_KW:
            return slot
    return None
