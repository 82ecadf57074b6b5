"""The vehicle's side of a booking: it requests one, updates the arrival time, and cancels it."""

import msgspec

from obu_agent.core.planning import Choice
from obu_agent.core.preferences import Driver
from obu_agent.core.reach import Reach
from obu_agent.core.stations import Place
from roadwatt.core import Turn
from roadwatt.messages import BookingCancel, BookingRequest, BookingUpdate, Inlet, Stamp
from roadwatt.records import DecidedBy
from roadwatt.roads import Roads

BOOKING_TIMER = "booking"
ASK_AGAIN_S = 10.0
MAX_ASKS = 4
REFRESH_S = 120.0
BLIND_RETRY_S = 30.0
OVERDUE_S = 600.0
SERVED_PCT = 5.0


class OwnBooking(msgspec.Struct):
    """The vehicle's current booking of a charge point, requested or granted."""

    id: str
    choice: Choice
    decided_by: DecidedBy
    offered_kw: float | None
    station_stamp: Stamp | None
    lowest_pct: float
    unanswered: int = 0
    granted: BookingUpdate | None = None
    start_s: float = 0.0
    energy_kwh: float = 0.0
    has_arrived: bool = False
    may_be_spent: bool = False
    """The OBU was off at the station, where a charge may have begun and ended. The station has yet to say."""
    request: BookingRequest | None = None
    """The last that was sent."""
    wait_limit_s: float | None = None
    """The offer's."""

    @property
    def place(self) -> Place:
        return self.choice.place

    @property
    def is_charging(self) -> bool:
        """By the station's word."""
        return self.granted is not None and self.granted.state == "charging"

    def is_over(self, now_s: float) -> bool:
        return self.granted is not None and now_s > self.start_s + self.granted.duration_s + OVERDUE_S

    def was_served(self, soc_pct: float) -> bool:
        """Also by a charge that the OBU slept through."""
        return self.is_charging or soc_pct >= self.lowest_pct + SERVED_PCT


class BookerState(msgspec.Struct):
    booking: OwnBooking | None = None
    boot: int = 0
    asked: int = 0


class Booker:
    """Books a charge point at a station, and keeps the booking up to date."""

    def __init__(self, driver: Driver, roads: Roads, state: BookerState) -> None:
        self._driver, self._roads, self._state = driver, roads, state

    @property
    def booking(self) -> OwnBooking | None:
        return self._state.booking

    def booted(self, boot: int, shift_s: float, turn: Turn) -> None:
        self._state.boot = boot
        if booking := self.booking:
            booking.start_s += shift_s
            booking.may_be_spent, booking.unanswered = booking.has_arrived, 0
            turn.wake_in(BOOKING_TIMER, ASK_AGAIN_S)
            if booking.is_over(turn.mono_s):
                self.cancel(turn)

    def request(
        self,
        choice: Choice,
        decided_by: DecidedBy,
        offered_kw: float | None,
        station_stamp: Stamp | None,
        reach: Reach,
        turn: Turn,
        wait_limit_s: float | None = None,
    ) -> None:
        state = self._state
        state.asked += 1
        booking_id = f"{state.boot & 0xFFFFFFFF:08x}-{state.asked}"
        state.booking = OwnBooking(booking_id, choice, decided_by, offered_kw, station_stamp, reach.soc_pct)
        state.booking.wait_limit_s = wait_limit_s
        self._ask(state.booking, reach, turn)

    def follow(self, soc_pct: float, is_there: bool, turn: Turn) -> None:
        """The charge on arrival is saved, since the power may go at any moment now."""
        if booking := self.booking:
            booking.lowest_pct = min(booking.lowest_pct, soc_pct)
            if is_there and not booking.has_arrived:
                booking.has_arrived = True
                turn.save()

    def on_timer(self, reach: Reach | None, turn: Turn) -> None:
        """Without `reach`, nothing is asked for."""
        booking = self.booking
        if booking is None:
            return
        if booking.is_charging:
            if booking.unanswered:
                self._tell_departure(booking, turn)
        elif booking.granted is None:
            if reach and booking.unanswered < MAX_ASKS:
                self._ask(booking, reach, turn)
            else:
                self.cancel(turn)
        elif booking.is_over(turn.mono_s):
            self.cancel(turn)
        elif reach:
            booking.may_be_spent &= booking.unanswered < MAX_ASKS  # Then what was granted is the best guess.
            self._ask(booking, reach, turn)
        else:
            turn.wake_in(BOOKING_TIMER, BLIND_RETRY_S)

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
            if booking.is_charging and booking.unanswered < MAX_ASKS:
                self._tell_departure(booking, turn)
            elif reach and booking.unanswered < MAX_ASKS:
                self._ask(booking, reach, turn)
        elif update.state in ("confirmed", "charging"):
            if booking.granted is None or (booking.granted.state, booking.granted.point) != (
                update.state,
                update.point,
            ):
                turn.save()
            booking.granted, booking.start_s, booking.unanswered = update, turn.mono_s + update.start_in_s, 0
            booking.may_be_spent = False
            turn.wake_in(BOOKING_TIMER, REFRESH_S)
        elif update.state in ("refused", "cancelled", "expired"):
            self.drop(turn)

    def tell_station(self, reach: Reach | None, turn: Turn) -> None:
        """At once, of a new departure or a pause of logging. The car may be waiting for a lower price."""
        if (booking := self.booking) and booking.is_charging:
            self._tell_departure(booking, turn)
        elif booking and reach:
            self._ask(booking, reach, turn)

    def cancel(self, turn: Turn) -> None:
        if booking := self.booking:
            turn.send(booking.place.station, BookingCancel(booking.station_stamp, booking.id))
            self.drop(turn)

    def drop(self, turn: Turn) -> None:
        self._state.booking = None
        turn.wake_at(BOOKING_TIMER, None)
        turn.save()

    def _tell_departure(self, booking: OwnBooking, turn: Turn) -> None:
        """The amount stays, since the station counts it from the charge's start."""
        if booking.request:
            news = {"answers": booking.station_stamp, "leave_in_s": self._driver.leave_in_s(turn)}
            news["is_private"] = self._driver.is_logging_paused
            turn.send(
                booking.place.station, msgspec.structs.replace(booking.request, arrive_in_s=0.0, **news)
            )
            booking.unanswered = booking.unanswered % MAX_ASKS + 1
            turn.wake_in(BOOKING_TIMER, BLIND_RETRY_S)

    def _ask(self, booking: OwnBooking, reach: Reach, turn: Turn) -> None:
        car, kind, own_limit_s = reach.car, booking.choice.kind, reach.policy.wait_limit_s
        drive = self._roads.drive(reach.position, booking.place.position)
        booking.energy_kwh = reach.wanted_at_kwh(
            booking.choice.target_pct, self._roads, booking.place.position
        )
        request = booking.request = BookingRequest(
            answers=booking.station_stamp,
            booking=booking.id,
            arrive_in_s=reach.policy.traffic.duration_s(drive.duration_s, turn.wall_s),
            energy_kwh=booking.energy_kwh,
            inlet=Inlet(car.plugs, car.max_ac_kw * (kind != "dc"), car.max_dc_kw * (kind != "ac")),
            id_tags=car.id_tags,
            power_kw=booking.offered_kw,
            swap=kind == "swap",
            wait_limit_s=booking.wait_limit_s if own_limit_s is None else own_limit_s,
            leave_in_s=self._driver.leave_in_s(turn),
            is_private=self._driver.is_logging_paused,
        )
        turn.send(booking.place.station, request)
        booking.unanswered = booking.unanswered % MAX_ASKS + 1
        turn.wake_in(
            BOOKING_TIMER, REFRESH_S if booking.granted and not booking.may_be_spent else ASK_AGAIN_S
        )
