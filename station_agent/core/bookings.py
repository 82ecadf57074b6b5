"""The station's bookings: at most one for each vehicle, from its request to the end of its charge."""

import math

import msgspec

from roadwatt.core import Turn
from roadwatt.messages import BookingCancel, BookingRequest, BookingState, BookingUpdate, Stamp
from roadwatt.records import BookingChanged
from station_agent.config import StationPolicy
from station_agent.core.calendar import Booking, Calendar
from station_agent.core.control import Promise
from station_agent.core.ledger import Slot, SlotRequest, bookable_kw, phases_used
from station_agent.core.points import Point, Points

MAX_STAMP_AGE_S = 600.0
LATE_S = 180.0
SHORTEST_PAUSE_S = 60.0
HAS_COME_S = 30.0
MAX_INTERRUPTED = 200
CLOSED = "the station is closed"
NO_ROOM = "no fitting point has power free in time"


class Bookings:
    """Takes, changes and ends bookings, and tells their vehicles."""

    def __init__(
        self, policy: StationPolicy, points: Points, calendar: Calendar, interrupted: dict[str, Booking]
    ) -> None:
        self._policy, self._points, self._calendar, self._held = policy, points, calendar, calendar.held
        self._interrupted = interrupted
        """By vehicle: those that the station cancelled, or whose charge ended early. They hold nothing."""

    def booted(self, shift_s: float, turn: Turn) -> None:
        for booking in self._interrupted.values():
            booking.shift(shift_s)
        for booking in list(self._held.values()):
            booking.shift(shift_s)
            if booking.slot.point not in self._points.by_id:
                self.end(booking, "cancelled", "its charger was removed", turn)

    def promises(self, site_kw: float, now_s: float) -> dict[str, Promise]:
        """By charge. A car that came early is served from what is left until its slot begins."""
        promises = {}
        for booking in self._held.values():
            if booking.charge and (charge := self._calendar.point_of(booking).state.charge):
                slot, inlet = booking.slot_at(now_s), booking.request.inlet
                config = self._calendar.point_of(booking).config
                top_kw = inlet.max_kw_at(config.current, config.plug, config.kw) or config.kw
                power_kw = min(top_kw, max(config.min_kw, min(charge.appetite_kw, site_kw)))
                needs_s = 3600 * booking.left_kwh(charge) / power_kw
                limit_kw = slot.limit_kw(self._calendar.point_of(booking)) if slot else 0.0
                booked_kw = 0.0 if charge.has_enough else limit_kw
                can_pause = booking.leave_s - now_s - needs_s > SHORTEST_PAUSE_S
                promises[booking.charge] = Promise(booked_kw, booking.leave_s, can_pause, charge.has_enough)
        return promises

    def on_request(
        self, vehicle: str, stamp: Stamp, request: BookingRequest, boot: int, turn: Turn
    ) -> Booking | None:
        """Returns a new one, for admission to decide."""
        held = self._held.get(vehicle)
        if held and stamp.is_before(held.request_stamp):
            return None
        if not is_recent(request.answers, boot, turn):
            turn.send(vehicle, BookingUpdate(request.booking, "ask_again"))
            return None
        arrival_s = turn.mono_s + request.arrive_in_s
        leave_s = math.inf if request.leave_in_s is None else turn.mono_s + request.leave_in_s
        if held and held.request.booking == request.booking:
            held.request, held.request_stamp, held.arrival_s, held.leave_s = (
                request,
                stamp,
                arrival_s,
                leave_s,
            )
            held.came_s = min(held.came_s, arrival_s) if has_come(held) else math.inf
            self._refresh(held, turn)
            return None
        if held:
            self.end(held, "cancelled", "the vehicle asked for another booking", turn)
        booking = Booking(vehicle, request, stamp, Slot("", 0.0, 0.0, 0.0), arrival_s, arrival_s, leave_s)
        if request.energy_kwh <= 0 and not request.swap:
            self.end(booking, "refused", "it asks for no energy", turn)
            return None
        if self._calendar.is_closed:
            self.end(booking, "refused", CLOSED, turn)
            return None
        if request.is_dry_run:
            slot = self._calendar.best(booking, turn.mono_s)
            booking.slot = slot or booking.slot
            answer: tuple[BookingState, str] = ("confirmed", "") if slot else ("refused", NO_ROOM)
            turn.send(vehicle, self._update(booking, *answer, turn))
            return None
        return booking

    def on_cancel(self, vehicle: str, cancel: BookingCancel, boot: int, turn: Turn) -> None:
        held = self._held.get(vehicle)
        if held and held.request.booking == cancel.booking and is_recent(cancel.answers, boot, turn):
            self.end(held, "cancelled", "the vehicle cancelled it", turn)

    def swapping(self, id_tag: str) -> Booking | None:
        return next((b for b in self._held.values() if b.request.swap and b.has_tag(id_tag)), None)

    def follow_charges(self, turn: Turn) -> None:
        """Match bookings to the charges that have begun, and let go of those that are over."""
        if not (self._held or self._interrupted):
            return
        charges = [(point, point.state.charge) for point in self._points.all if point.state.charge]
        for booking in list(self._held.values()):
            if booking.charge:
                if running := [charge for _, charge in charges if charge.id == booking.charge]:
                    booking.charged_kwh = running[0].energy_kwh or 0.0
                else:
                    self._interrupt(self._held.pop(booking.vehicle))
            elif started := [point for point, charge in charges if booking.owns(charge)]:
                self._begin(booking, started[0], turn)
        for booking in list(self._interrupted.values()):
            if turn.mono_s >= booking.slot.end_s or booking.vehicle in self._held:
                del self._interrupted[booking.vehicle]
            elif started := [point for point, charge in charges if booking.owns(charge)]:
                self._resume(booking, started[0], turn)

    def place(self, booking: Booking, slot: Slot | None, reason: str, turn: Turn) -> None:
        """Without a slot, it is refused or cancelled."""
        if slot is None:
            state: BookingState = "cancelled" if booking.slot.point else "refused"
            self.end(booking, state, f"{reason}, and {NO_ROOM}" if reason else NO_ROOM, turn)
            self._interrupt(booking)  # Its car may have plugged in at a charger that is out of reach.
        else:
            booking.slot, self._held[booking.vehicle] = slot, booking
            self._announce(booking, _state_of(booking), reason, turn)

    def end(self, booking: Booking, state: BookingState, reason: str, turn: Turn) -> None:
        self._held.pop(booking.vehicle, None)
        self._announce(booking, state, reason, turn)

    def refit(self, booking: Booking, now_s: float) -> bool:
        """Size a running charge's slot to what it still needs, if that takes nothing from another.

        A car that has had its energy goes back to the power that it was promised, and shares the rest.
        """
        point = self._calendar.point_of(booking)
        if point.state.charge and point.state.charge.is_waiting:
            return False
        slot = self._slot_for_the_rest(booking, point, now_s)
        has_had_all = booking.charged_kwh >= self._calendar.padded_kwh(booking.request.energy_kwh)
        most_kw = booking.confirmed_kw if has_had_all else math.inf
        booking.slot = booking.slot._replace(power_kw=min(booking.slot.power_kw, most_kw))
        if slot is None or slot.power_kw < booking.slot.power_kw:
            return False
        booking.slot, booking.cheapest = slot._replace(power_kw=min(slot.power_kw, most_kw)), ()
        return True

    def _slot_for_the_rest(self, booking: Booking, point: Point, now_s: float) -> Slot | None:
        assert point.state.charge
        left_kwh = self._calendar.padded_kwh(booking.left_kwh(point.state.charge))
        ledger = self._calendar.ledger(self._calendar.taken(now_s, booking), now_s)
        return ledger.fit(point, SlotRequest(booking.request, left_kwh, now_s, now_s, booking.leave_s), now_s)

    def _interrupt(self, booking: Booking) -> None:
        is_open = booking.slot.point and not booking.is_nearly_done(booking.charged_kwh)
        if is_open and not booking.request.swap and len(self._interrupted) < MAX_INTERRUPTED:
            left_kwh = booking.request.energy_kwh - booking.charged_kwh
            booking.request = msgspec.structs.replace(booking.request, energy_kwh=left_kwh)
            booking.charge, booking.charged_kwh, booking.cheapest = None, 0.0, ()
            self._interrupted[booking.vehicle] = booking

    def _resume(self, booking: Booking, point: Point, turn: Turn) -> None:
        """Its car is charging after all, and its OBU may be off. It gets what nobody has booked meanwhile."""
        if slot := self._slot_for_the_rest(booking, point, turn.mono_s):
            booking.slot, self._held[booking.vehicle] = slot, self._interrupted.pop(booking.vehicle)
            self._begin(booking, point, turn)

    def _refresh(self, booking: Booking, turn: Turn) -> None:
        is_kept_waiting = has_come(booking) and self._calendar.point_of(booking).is_in_use
        if not (booking.charge or is_kept_waiting) and booking.arrival_s > booking.slot.start_s + LATE_S:
            if booking.arrival_s > booking.first_arrival_s + self._policy.max_delay_s:
                if not has_come(booking):
                    self.end(booking, "expired", "the vehicle is too late", turn)
                    return
            elif slot := self._calendar.best(booking, turn.mono_s):
                self.place(booking, slot, "the vehicle is late", turn)
                return
        turn.send(booking.vehicle, self._update(booking, _state_of(booking), "", turn))

    def _begin(self, booking: Booking, point: Point, turn: Turn) -> None:
        """The booking follows the car to whichever point it plugged into."""
        charge = point.state.charge
        assert charge
        booking.charge, charge.booking, charge.vehicle = charge.id, booking.request.booking, booking.vehicle
        booking.slot = booking.slot._replace(
            point=point.id,
            power_kw=min(booking.slot.power_kw, bookable_kw(point, booking.request) or point.config.kw),
            phases_used=phases_used(point, booking.request),
        )
        booking.confirmed_kw, config = booking.slot.power_kw, point.config
        if config.current == "dc" and (
            inlet_kw := booking.request.inlet.max_kw_at("dc", config.plug, config.kw)
        ):
            charge.inlet_kw = max(config.min_kw, inlet_kw)
        if booking.leave_s < math.inf:
            charge.enough_kwh = booking.request.energy_kwh
        self.refit(booking, turn.mono_s)
        self._announce(booking, "charging", "", turn)

    def _announce(self, booking: Booking, state: BookingState, reason: str, turn: Turn) -> None:
        update = self._update(booking, state, reason, turn)
        turn.log(
            BookingChanged(
                update.booking,
                booking.vehicle,
                state,
                update.point,
                update.start_in_s,
                update.duration_s,
                update.power_kw,
                reason,
            )
        )
        turn.save()
        turn.send(booking.vehicle, update)

    def _update(self, booking: Booking, state: BookingState, reason: str, turn: Turn) -> BookingUpdate:
        slot, request = booking.slot, booking.request
        start_in_s = min(1e9, round(max(0.0, slot.start_s - turn.mono_s))) if slot.point else 0.0
        duration_s = min(1e9, round(slot.end_s - slot.start_s))
        limit_s = self._policy.wait_limit_s if request.wait_limit_s is None else request.wait_limit_s
        is_long_wait = state == "confirmed" and slot.start_s - max(booking.arrival_s, turn.mono_s) > limit_s
        look_elsewhere = is_long_wait or reason.endswith(NO_ROOM)
        return BookingUpdate(
            request.booking, state, slot.point, start_in_s, duration_s, slot.power_kw, reason, look_elsewhere
        )


def has_come(booking: Booking) -> bool:
    return booking.request.arrive_in_s <= HAS_COME_S


def is_recent(stamp: Stamp | None, boot: int, turn: Turn) -> bool:
    return stamp is not None and stamp.age_s(boot, turn.mono_s) <= MAX_STAMP_AGE_S


def _state_of(booking: Booking) -> BookingState:
    return "charging" if booking.charge else "confirmed"
