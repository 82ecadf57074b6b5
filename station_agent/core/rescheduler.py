"""Keeps the bookings true as things change: no-shows, taken points, failed chargers, cuts, and new room."""

import math

import msgspec

from roadwatt.core import Turn
from station_agent.chargers.interface import StopCharge
from station_agent.config import StationPolicy
from station_agent.core.appetite import needs_more_than
from station_agent.core.bookings import CLOSED, LATE_S, Bookings, has_come
from station_agent.core.calendar import Booking, Calendar, is_better
from station_agent.core.ledger import Slot

RESCHEDULER_TIMER = "upkeep"
RESCHEDULER_INTERVAL_S = 30.0
MAKE_WAY_AFTER_S = 60.0
BOOKED_MAKE_WAY_AFTER_S = 300.0
NOTICE_S = 120.0
STALLED_ROUNDS = 20
TOLERANCE_KW = 0.05


class ReschedulerState(msgspec.Struct):
    due_s: float = math.inf
    doubted: list[str] = []
    """Vehicles whose slots did not hold last time. One more round lets a dropped link or lease return."""


class Rescheduler:
    """Moves or ends bookings that can no longer be kept, or can be bettered."""

    def __init__(
        self, policy: StationPolicy, calendar: Calendar, bookings: Bookings, state: ReschedulerState
    ) -> None:
        self._policy, self._calendar, self._bookings, self._state = policy, calendar, bookings, state

    def booted(self) -> None:
        self._state.due_s, self._state.doubted = math.inf, []

    def run(self, turn: Turn) -> None:
        state, calendar = self._state, self._calendar
        if turn.mono_s >= state.due_s:
            state.due_s = math.inf
            for booking in calendar.upcoming():
                if turn.mono_s > booking.slot.start_s + self._policy.no_show_s:
                    self._bookings.end(booking, "expired", "the vehicle did not come", turn)
                elif calendar.is_closed:
                    self._bookings.end(booking, "cancelled", CLOSED, turn)
            self._repair(turn)
            for booking in list(calendar.held.values()):
                if booking.charge:
                    self._bookings.refit(booking, turn.mono_s)
                    self._watch_for_stall(booking, turn)
                elif not self.improve(booking, turn):
                    self._clear_point(booking, turn)
        if calendar.held and state.due_s == math.inf:
            state.due_s = turn.mono_s + RESCHEDULER_INTERVAL_S
            turn.wake_at(RESCHEDULER_TIMER, state.due_s)

    def improve(self, booking: Booking, turn: Turn) -> bool:
        if turn.mono_s > max(booking.slot.start_s, booking.arrival_s) + LATE_S and not has_come(booking):
            return False  # A new slot would hold more for a car that may never come, and for longer.
        slot = self._calendar.best(booking, turn.mono_s, latest_s=booking.slot.start_s)
        if slot is None or not is_better(slot, booking.slot):
            return False
        self._bookings.place(booking, slot, "there is room sooner", turn)
        return True

    def _watch_for_stall(self, booking: Booking, turn: Turn) -> None:
        """Its driver believes that the car is charging, and only the operator can find it more power."""
        slot, point = booking.slot, self._calendar.point_of(booking)
        limit_kw, charge = slot.limit_kw(point), point.state.charge
        is_due = slot.power_kw > 0 and slot.start_s <= turn.mono_s
        is_stalled = is_due and charge and needs_more_than(limit_kw, point, charge)
        booking.stalled_rounds = booking.stalled_rounds + 1 if is_stalled else 0
        if booking.stalled_rounds == STALLED_ROUNDS:
            text = f"{booking.vehicle} draws nothing at {point.id}, and seems to need more than its booked"
            turn.alarm("car_needs_more_current", f"{text} {point.limit_text(limit_kw)}")

    def _repair(self, turn: Turn) -> None:
        """Running charges keep their power first, the smallest ahead, which a slight cut would halve.
        Then come the older bookings. One whose margin of time makes up for the cut keeps its turn."""
        calendar, now_s = self._calendar, turn.mono_s
        ledger = calendar.ledger([], now_s)
        broken: list[tuple[Booking, Slot | None, str]] = []
        for booking in sorted(calendar.held.values(), key=lambda it: _running_kw(it, now_s)):
            slot, point = calendar.promised(booking), calendar.point_of(booking)
            if not booking.charge and not point.is_working(now_s):
                broken.append((booking, None, "its charger has failed"))
                continue
            if not booking.charge:
                slot = _after_changeover(slot, ledger.taken)
            if slot.end_s > now_s and (spare_kw := ledger.spare_kw(slot)) < slot.power_kw - TOLERANCE_KW:
                left_kwh = spare_kw * (booking.slot.end_s - booking.slot.start_s) / 3600
                keeps_slot = booking.charge or left_kwh >= booking.request.energy_kwh
                slot = slot._replace(power_kw=spare_kw if spare_kw >= slot.min_kw(point) else 0.0)
                broken.append((booking, slot if keeps_slot else None, "the station's power was cut"))
                if not keeps_slot:
                    continue
            ledger.taken.append(slot)
        doubted, self._state.doubted = self._state.doubted, [booking.vehicle for booking, *_ in broken]
        broken = [entry for entry in broken if entry[0].vehicle in doubted]
        for booking, *_ in broken:
            del calendar.held[booking.vehicle]
        for booking, kept, reason in sorted(broken, key=lambda entry: entry[1] is None):
            self._state.doubted.remove(booking.vehicle)
            self._bookings.place(booking, kept or calendar.best(booking, now_s), reason, turn)

    def _clear_point(self, booking: Booking, turn: Turn) -> None:
        """Someone else is at its point. Another point will do, if it is as good; else they must make way."""
        calendar, now_s, old = self._calendar, turn.mono_s, booking.slot
        point = calendar.point_of(booking)
        if not point.is_in_use or point.config.swap:
            return
        ledger = calendar.ledger(calendar.taken(now_s, booking), now_s)
        if ledger.is_free(old):
            return
        start_s = max(old.start_s, now_s)
        slot_request = calendar.slot_request(booking, now_s)
        slot = ledger.find(slot_request._replace(earliest_s=start_s, latest_s=start_s))
        came_s = min(booking.came_s, booking.arrival_s)
        if slot and slot.power_kw >= old.power_kw:
            self._bookings.place(booking, slot, "its point is in use", turn)
        elif has_come(booking) and now_s >= max(old.start_s, came_s) + self._grace_s(booking):
            if self._policy.make_way and (charge := point.state.charge):
                turn.do(StopCharge(point.config.id, point.connector, charge.id))
            else:
                self._delay(booking, turn)

    def _delay(self, waiting: Booking, turn: Turn) -> None:
        """A car that is kept waiting keeps its turn, so the bookings after it move as far as they must."""
        calendar, now_s = self._calendar, turn.mono_s
        queue = [booking for booking in calendar.upcoming() if _is_behind(booking, waiting, now_s)]
        queue = [waiting, *sorted(queue, key=lambda booking: booking.slot.start_s)]
        while queue:
            booking = queue.pop(0)
            slot, behind = booking.slot, {other.slot for other in queue}
            ledger = calendar.ledger((it for it in calendar.taken(now_s, booking) if it not in behind), now_s)
            if not ledger.is_free(slot) or ledger.spare_kw(slot) < slot.power_kw - TOLERANCE_KW:
                reason = (
                    "its point is still in use" if booking is waiting else "an earlier booking is delayed"
                )
                moved = ledger.find(calendar.slot_request(booking, now_s), slot.point)
                self._bookings.place(booking, moved, reason, turn)

    def _grace_s(self, waiting: Booking) -> float:
        """A car that is only overrunning its own slot gets longer."""
        point, start_s = waiting.slot.point, waiting.slot.start_s
        is_overrun = any(
            b.charge and b.slot.point == point and b.slot.end_s <= start_s
            for b in self._calendar.held.values()
        )
        return BOOKED_MAKE_WAY_AFTER_S if is_overrun else MAKE_WAY_AFTER_S


def _after_changeover(slot: Slot, others: list[Slot]) -> Slot:
    """A car waits for one that overruns a little at its point, so the two do not need power at once."""
    ends_s = (it.end_s for it in others if it.point == slot.point)
    latest_s = min(slot.start_s + BOOKED_MAKE_WAY_AFTER_S, slot.end_s)
    return slot._replace(start_s=max([slot.start_s, *(end_s for end_s in ends_s if end_s < latest_s)]))


def _running_kw(booking: Booking, now_s: float) -> float:
    """Infinite until its slot has begun, even if its car has plugged in early."""
    return booking.slot.power_kw if booking.charge and booking.slot.start_s <= now_s else math.inf


def _is_behind(booking: Booking, waiting: Booking, now_s: float) -> bool:
    """One that is about to begin at another point is left alone."""
    is_same_point = booking.slot.point == waiting.slot.point
    return booking.slot.start_s > (waiting.slot.start_s if is_same_point else now_s + NOTICE_S)
