"""The station's bookings: at most one for each vehicle, from its request to the end of its charge."""

import math

import msgspec

from roadwatt.core import Turn
from roadwatt.messages import BookingCancel, BookingRequest, BookingState, BookingUpdate, Stamp
from roadwatt.records import BookingChanged
from station_agent.config import StationPolicy
from station_agent.core.lease import LeaseHolder
from station_agent.core.ledger import Ledger, Slot
from station_agent.core.points import Point, Points

MAX_STAMP_AGE_S = 600.0
LATE_S = 180.0
# Guesses at how long a point stays taken, where no booking says or the charge has outlasted it.
UNBOOKED_STAY_S = 1800.0
OVERSTAY_S = 300.0


class Booking(msgspec.Struct):
    vehicle: str
    request: BookingRequest
    request_stamp: Stamp
    slot: Slot
    charge: str | None = None


class Bookings:
    def __init__(
        self, policy: StationPolicy, points: Points, lease: LeaseHolder, held: dict[str, Booking]
    ) -> None:
        self._policy, self._points, self._lease, self._held = policy, points, lease, held

    def booted(self, shift_s: float) -> None:
        for vehicle, booking in list(self._held.items()):
            slot = booking.slot
            booking.slot = slot._replace(start_s=slot.start_s + shift_s, end_s=slot.end_s + shift_s)
            if slot.point not in self._points.by_id:
                del self._held[vehicle]

    @property
    def kw_by_charge(self) -> dict[str, float]:
        return {booking.charge: booking.slot.power_kw for booking in self._held.values() if booking.charge}

    def upcoming_kw(self) -> dict[str, float]:
        """By point: the most that a vehicle which has yet to start there has booked."""
        upcoming: dict[str, float] = {}
        for booking in self._held.values():
            if booking.charge is None:
                upcoming[booking.slot.point] = max(
                    booking.slot.power_kw, upcoming.get(booking.slot.point, 0.0)
                )
        return upcoming

    def on_request(self, vehicle: str, stamp: Stamp, request: BookingRequest, boot: int, turn: Turn) -> None:
        held = self._held.get(vehicle)
        if held and stamp.is_before(held.request_stamp):
            return
        if not _is_recent(request.answers, boot, turn):
            turn.send(vehicle, BookingUpdate(request.booking, "ask_again"))
            return
        arrival_s = turn.mono_s + request.arrive_in_s
        if held and held.request.booking == request.booking:
            held.request, held.request_stamp = request, stamp
            if held.charge or arrival_s <= held.slot.start_s + LATE_S:
                turn.send(vehicle, self._update(held, "charging" if held.charge else "confirmed", "", turn))
                return
        elif held:
            self._end(held, "cancelled", "the vehicle asked for another booking", turn)
        unplaced = Slot("", arrival_s, arrival_s, 0.0)
        self._place(Booking(vehicle, request, stamp, unplaced), "refused", turn)

    def on_cancel(self, vehicle: str, cancel: BookingCancel, boot: int, turn: Turn) -> None:
        held = self._held.get(vehicle)
        if held and held.request.booking == cancel.booking and _is_recent(cancel.answers, boot, turn):
            self._end(held, "cancelled", "the vehicle cancelled it", turn)

    def review(self, turn: Turn) -> None:
        """Match bookings to the charges that have begun, and let go of those that are over."""
        if not self._held:
            return
        charges = [(point, point.state.charge) for point in self._points.all if point.state.charge]
        for booking in list(self._held.values()):
            if booking.charge:
                if all(charge.id != booking.charge for _, charge in charges):
                    del self._held[booking.vehicle]
            elif started := [point for point, charge in charges if charge.id_tag in booking.request.id_tags]:
                self._begin(booking, started[0], turn)
            elif turn.mono_s > booking.slot.start_s + self._policy.no_show_s:
                self._end(booking, "expired", "the vehicle did not come", turn)

    def point_taken(self, point: Point, turn: Turn) -> None:
        """Someone has plugged in where another vehicle is expected: find that one a new place."""
        taken_until_s = max(
            (slot.end_s for slot in self._in_use(turn) if slot.point == point.id), default=-math.inf
        )
        for booking in list(self._held.values()):
            if not booking.charge and booking.slot.point == point.id and booking.slot.start_s < taken_until_s:
                self._place(booking, "cancelled", turn)

    def _place(self, booking: Booking, failure: BookingState, turn: Turn) -> None:
        self._held.pop(booking.vehicle, None)
        request, earliest_s = booking.request, max(turn.mono_s, booking.slot.start_s)
        taken = self._in_use(turn) + [other.slot for other in self._held.values() if not other.charge]
        ledger = Ledger(self._points.all, taken, self._lease.bookable_kw(turn.mono_s), turn.mono_s)
        most_kw, latest_s = request.power_kw or math.inf, earliest_s + self._policy.max_wait_s
        slot = ledger.find(request.inlet, request.energy_kwh, most_kw, earliest_s, latest_s)
        if slot is None or request.energy_kwh <= 0:
            self._announce(booking, failure, "no fitting point has power free in time", turn)
            return
        booking.slot, self._held[booking.vehicle] = slot, booking
        self._announce(booking, "confirmed", "", turn)

    def _in_use(self, turn: Turn) -> list[Slot]:
        booked = {booking.charge: booking.slot for booking in self._held.values() if booking.charge}
        slots = []
        for point in self._points.all:
            if charge := point.state.charge:
                slot = booked.get(charge.id) or Slot(
                    point.id, charge.started_s, charge.started_s + UNBOOKED_STAY_S, 0.0
                )
                slots.append(slot._replace(end_s=max(slot.end_s, turn.mono_s + OVERSTAY_S)))
        return slots

    def _begin(self, booking: Booking, point: Point, turn: Turn) -> None:
        """The booking follows the car to whichever point it plugged into."""
        charge, slot = point.state.charge, booking.slot
        assert charge
        booking.charge, charge.booking, charge.vehicle = charge.id, booking.request.booking, booking.vehicle
        power_kw = min(slot.power_kw, point.config.kw)
        booking.slot = Slot(point.id, turn.mono_s, turn.mono_s + slot.end_s - slot.start_s, power_kw)
        self._announce(booking, "charging", "", turn)

    def _end(self, booking: Booking, state: BookingState, reason: str, turn: Turn) -> None:
        del self._held[booking.vehicle]
        self._announce(booking, state, reason, turn)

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
        slot = booking.slot
        start_in_s = round(max(0.0, slot.start_s - turn.mono_s))
        duration_s = min(1e9, round(slot.end_s - slot.start_s))
        return BookingUpdate(
            booking.request.booking, state, slot.point, start_in_s, duration_s, slot.power_kw, reason
        )


def _is_recent(stamp: Stamp | None, boot: int, turn: Turn) -> bool:
    return stamp is not None and stamp.age_s(boot, turn.mono_s) <= MAX_STAMP_AGE_S
