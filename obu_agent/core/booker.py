"""The vehicle's side of a booking: it asks, keeps the station told of its arrival, and lets go."""

import msgspec

from obu_agent.config import Car
from obu_agent.core.reach import Reach
from obu_agent.core.stations import Place
from roadwatt.core import Turn
from roadwatt.messages import BookingCancel, BookingRequest, BookingUpdate, Stamp
from roadwatt.records import DecidedBy
from roadwatt.roads import Roads

BOOKING_TIMER = "booking"
ASK_AGAIN_S = 10.0
MAX_ASKS = 4
REFRESH_S = 120.0


class OwnBooking(msgspec.Struct):
    id: str
    place: Place
    decided_by: DecidedBy
    reason: str
    offered_kw: float | None
    station_stamp: Stamp | None
    unanswered: int = 0
    granted: BookingUpdate | None = None
    start_s: float = 0.0
    energy_kwh: float = 0.0


class BookerState(msgspec.Struct):
    booking: OwnBooking | None = None
    boot: int = 0
    asked: int = 0


class Booker:
    def __init__(self, car: Car, roads: Roads, state: BookerState) -> None:
        self._car, self._roads, self._state = car, roads, state

    @property
    def booking(self) -> OwnBooking | None:
        return self._state.booking

    def booted(self, boot: int, shift_s: float, turn: Turn) -> None:
        self._state.boot = boot
        if booking := self.booking:
            booking.start_s += shift_s
            turn.wake_in(BOOKING_TIMER, ASK_AGAIN_S)

    def request(
        self,
        place: Place,
        decided_by: DecidedBy,
        reason: str,
        offered_kw: float | None,
        station_stamp: Stamp | None,
        reach: Reach,
        turn: Turn,
    ) -> None:
        state = self._state
        state.asked += 1
        booking_id = f"{state.boot & 0xFFFFFFFF:08x}-{state.asked}"
        state.booking = OwnBooking(booking_id, place, decided_by, reason, offered_kw, station_stamp)
        self._ask(state.booking, reach, turn)

    def on_timer(self, reach: Reach | None, turn: Turn) -> None:
        booking = self.booking
        if booking is None or (booking.granted and booking.granted.state == "charging"):
            return
        if booking.granted is None:
            if reach and booking.unanswered < MAX_ASKS:
                self._ask(booking, reach, turn)
            else:
                self.cancel(turn)
        elif turn.mono_s > booking.start_s + booking.granted.duration_s:
            self.cancel(turn)
        elif reach:
            self._ask(booking, reach, turn)
        else:
            turn.wake_in(BOOKING_TIMER, REFRESH_S)

    def on_update(
        self, station: str, stamp: Stamp, update: BookingUpdate, reach: Reach | None, turn: Turn
    ) -> None:
        booking = self.booking
        if not booking or (booking.place.station, booking.id) != (station, update.booking):
            if update.state == "confirmed":
                turn.send(station, BookingCancel(stamp, update.booking))
            return
        if stamp.is_before(booking.station_stamp):
            return
        booking.station_stamp = stamp
        if update.state == "ask_again":
            if reach and booking.unanswered < MAX_ASKS:
                self._ask(booking, reach, turn)
        elif update.state in ("confirmed", "charging"):
            if booking.granted is None or (booking.granted.state, booking.granted.point) != (
                update.state,
                update.point,
            ):
                turn.save()
            booking.granted, booking.start_s, booking.unanswered = update, turn.mono_s + update.start_in_s, 0
            turn.wake_in(BOOKING_TIMER, REFRESH_S)
        else:
            self.drop(turn)

    def cancel(self, turn: Turn) -> None:
        if booking := self.booking:
            turn.send(booking.place.station, BookingCancel(booking.station_stamp, booking.id))
            self.drop(turn)

    def drop(self, turn: Turn) -> None:
        self._state.booking = None
        turn.wake_at(BOOKING_TIMER, None)
        turn.save()

    def _ask(self, booking: OwnBooking, reach: Reach, turn: Turn) -> None:
        drive = self._roads.drive(reach.position, booking.place.position)
        booking.energy_kwh = reach.wanted_kwh(drive.km)
        request = BookingRequest(
            answers=booking.station_stamp,
            booking=booking.id,
            arrive_in_s=drive.duration_s,
            energy_kwh=booking.energy_kwh,
            inlet=self._car.inlet,
            id_tags=self._car.id_tags,
            power_kw=booking.offered_kw,
        )
        turn.send(booking.place.station, request)
        booking.unanswered = booking.unanswered % MAX_ASKS + 1
        turn.wake_in(BOOKING_TIMER, REFRESH_S if booking.granted else ASK_AGAIN_S)
