"""Tells the chargers of the bookings: whose tag may charge, and for whom a point is kept."""

import math

import msgspec

from roadwatt.core import Turn
from station_agent.chargers.interface import AllowBookedTags, CancelReservation, Reserve, SwapBattery
from station_agent.config import StationPolicy
from station_agent.core.calendar import Booking, Calendar
from station_agent.core.points import Points


class ReservationsState(msgspec.Struct):
    sent: dict[str, tuple[str, float]] = {}
    """By point: the booking, and until when."""
    tags: tuple[str, ...] = ()


class Reservations:
    """Reserves points on the chargers for bookings that are near."""

    def __init__(
        self,
        policy: StationPolicy,
        checks_tags: bool,
        points: Points,
        calendar: Calendar,
        state: ReservationsState,
    ) -> None:
        self._policy, self._checks_tags, self._state = policy, checks_tags, state
        self._points, self._calendar = points, calendar

    def booted(self) -> None:
        state = self._state
        state.tags = ()
        state.sent = {point: sent for point, sent in state.sent.items() if point in self._points.by_id}

    def charger_ready(self, charger: str) -> None:
        """It may have lost them."""
        for point in self._points.by_charger[charger]:
            if sent := self._state.sent.get(point.id):
                self._state.sent[point.id] = sent[0], -math.inf

    def update(self, turn: Turn, *, keeps_points: bool) -> None:
        state = self._state
        if self._calendar.held or state.sent or state.tags:
            self._allow_tags(turn)
            due = self._due(turn.mono_s)
            if not keeps_points:  # A swap is no restriction: without its command, the cabinet stays shut.
                due = {point: booking for point, booking in due.items() if booking.request.swap}
            self._cancel_stale(due, turn)
            for booking in due.values():
                self._reserve(booking, turn)

    def _allow_tags(self, turn: Turn) -> None:
        tags = tuple(tag for booking in self._calendar.held.values() for tag in booking.request.id_tags)
        if self._checks_tags and tags != self._state.tags:
            self._state.tags = tags
            for charger in self._points.by_charger:
                turn.do(AllowBookedTags(charger, tags))

    def _due(self, now_s: float) -> dict[str, Booking]:
        """By point, the next booking, if it is near."""
        near = [
            booking
            for booking in self._calendar.upcoming()
            if booking.request.id_tags and booking.slot.start_s <= now_s + self._policy.reserve_ahead_s
        ]
        return {b.slot.point: b for b in sorted(near, key=lambda booking: -booking.slot.start_s)}

    def _cancel_stale(self, due: dict[str, Booking], turn: Turn) -> None:
        for point_id, (name, _) in list(self._state.sent.items()):
            point = self._points.by_id[point_id]
            is_used = point.state.charge is not None and not point.config.swap
            if point.charger.is_ready and (is_used or point_id not in due or _name(due[point_id]) != name):
                del self._state.sent[point_id]
                if not is_used and not point.config.swap:
                    turn.do(CancelReservation(point.config.id, name))

    def _reserve(self, booking: Booking, turn: Turn) -> None:
        point, name, tag = self._calendar.point_of(booking), _name(booking), booking.request.id_tags[0]
        until_s = booking.slot.start_s + self._policy.no_show_s
        is_taken = point.is_in_use and not point.config.swap
        if is_taken or not point.is_working(turn.mono_s) or self._state.sent.get(point.id) == (name, until_s):
            return
        self._state.sent[point.id] = name, until_s
        if point.config.swap:
            turn.do(SwapBattery(point.config.id, name, tag))
        else:
            turn.do(Reserve(point.config.id, point.connector, name, tag, until_s))


def _name(booking: Booking) -> str:
    """Vehicles choose their bookings' ids, so two may choose alike."""
    return f"{booking.vehicle}/{booking.request.booking}"
