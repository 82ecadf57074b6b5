"""The OBU's core."""

import math

import msgspec

from obu_agent.config import Car, KnownStation, ObuPolicy
from obu_agent.core.booker import BOOKING_TIMER, Booker, BookerState
from obu_agent.core.guide import Guide, GuideState
from obu_agent.core.need import SAME_PLACE_KM, NeedState, NeedWatch
from obu_agent.core.reach import Reach
from obu_agent.core.readings import SAMPLE_TIMER, Readings, ReadingsState
from obu_agent.core.stations import Directory, Heard, Place
from obu_agent.sensors import PositionRead, SocRead
from roadwatt.core import Action, Booted, Event, LinkUp, Listen, Now, Received, TimerFired, Turn
from roadwatt.geo import Position, great_circle_km
from roadwatt.messages import COORDINATOR, Advert, BookingUpdate, Offer, Receipt, VehicleReport
from roadwatt.records import OfferDeclined
from roadwatt.roads import Roads

OFFER_TIMER = "offer"
SAVE_TIMER = "save"
# Adverts come in bursts, and one write does for them all.
SAVE_ADVERTS_AFTER_S = 10.0
REPORT_INTERVAL_S = 120.0
NEEDY_REPORT_INTERVAL_S = 30.0


class ObuSetup(msgspec.Struct, frozen=True):
    car: Car
    policy: ObuPolicy
    stations: tuple[KnownStation, ...]
    road_map: bytes | None


class VehicleState(msgspec.Struct):
    boot: int = 0
    readings: ReadingsState = msgspec.field(default_factory=ReadingsState)
    need: NeedState = msgspec.field(default_factory=NeedState)
    booker: BookerState = msgspec.field(default_factory=BookerState)
    guide: GuideState = msgspec.field(default_factory=GuideState)
    adverts: dict[str, Heard] = {}
    is_listening: bool = False
    decide_alone_at_s: float | None = None
    """Set while the vehicle wants a charge and holds no booking."""
    reported_at_s: float = -math.inf
    reported_need: bool = False


class VehicleCore:
    def __init__(self, setup: ObuSetup, roads: Roads, state: VehicleState) -> None:
        self.state = state
        self._car, self._policy, self._roads = setup.car, setup.policy, roads
        self._readings = Readings(setup.policy, state.readings)
        self._need = NeedWatch(setup.policy, state.need)
        self._directory = Directory(setup.stations, setup.car.inlet, state.adverts)
        self._booker = Booker(setup.car, roads, state.booker)
        self._guide = Guide(self._directory, roads, state.guide)

    def handle(self, event: Event, now: Now) -> list[Action]:
        turn = Turn(now)
        match event:
            case PositionRead() | SocRead():
                self._readings.take(event, turn)
                self._need.update(self._readings.soc_pct(turn), self._readings.position(turn))
            case TimerFired(name) if name == SAMPLE_TIMER:
                self._readings.sample(turn)
            case TimerFired(name) if name == BOOKING_TIMER:
                self._booker.on_timer(self._reach(turn), turn)
            case TimerFired(name) if name == SAVE_TIMER:
                turn.save()
            case Received():
                self._receive(event, turn)
            case LinkUp():
                self.state.reported_at_s = -math.inf
            case Booted():
                self._boot(event, turn)
        self._advise(turn)
        self._report(turn)
        self._listen(turn)
        return turn.actions

    def _boot(self, event: Booted, turn: Turn) -> None:
        state = self.state
        state.boot, state.is_listening = event.boot, False
        state.decide_alone_at_s, state.reported_at_s = None, -math.inf
        self._readings.forget()
        self._guide.forget_shown()
        self._booker.booted(event.boot, event.shift_s, turn)

    def _receive(self, event: Received, turn: Turn) -> None:
        booking = self._booker.booking
        match event.message:
            case Advert() as advert:
                if self._directory.hear(event.sender, event.stamp, advert):
                    turn.wake_in(SAVE_TIMER, SAVE_ADVERTS_AFTER_S)
            case Offer() as offer if event.sender == COORDINATOR:
                self._consider(offer, turn)
            case BookingUpdate() as update:
                self._booker.on_update(event.sender, event.stamp, update, self._reach(turn), turn)
                if booking and booking.granted is update and update.state == "charging":
                    self._need.set_charging(True)
            case Receipt() as receipt if booking and (booking.place.station, booking.id) == (
                event.sender,
                receipt.booking,
            ):
                self._need.set_charging(False)
                self._booker.drop(turn)

    def _consider(self, offer: Offer, turn: Turn) -> None:
        reach = self._reach(turn)
        if self._booker.booking or not self._need.wants_charge:
            return
        if offer.answers.age_s(self.state.boot, turn.mono_s) > offer.valid_for_s:
            turn.log(OfferDeclined(offer.station, "it came too late"))
            return
        if reach is None:
            turn.log(OfferDeclined(offer.station, "the charge or the position is unknown"))
            return
        place = Place(offer.station, Position(offer.lat, offer.lon))
        distance_km = max(offer.distance_km, self._roads.drive(reach.position, place.position).km)
        if distance_km > reach.range_km:
            reason = f"it is {distance_km:.1f} km away, and the safe range is {reach.range_km:.1f} km"
            turn.log(OfferDeclined(offer.station, reason))
            return
        self._booker.request(
            place, "coordinator", offer.reason, offer.power_kw, offer.station_stamp, reach, turn
        )

    def _advise(self, turn: Turn) -> None:
        state, booking = self.state, self._booker.booking
        if not self._need.wants_charge:
            state.decide_alone_at_s = None
            if booking and not self._is_at(booking.place) and self._reach(turn):
                self._booker.cancel(turn)
            self._guide.clear("charging" if self._need.is_charging else "no charge is needed", turn)
            return
        reach = self._reach(turn)
        if reach is None:
            return  # What the driver was last told stands, and nothing new is decided on stale readings.
        if booking and booking.granted:
            distance_km = self._roads.drive(reach.position, booking.place.position).km
            if distance_km <= reach.range_under_way_km or self._is_at(booking.place):
                self._guide.to_booking(booking, distance_km, turn)
                return
            self._booker.cancel(turn)
            state.decide_alone_at_s = turn.mono_s
        if state.decide_alone_at_s is None:
            state.decide_alone_at_s = turn.mono_s + self._policy.offer_wait_s
            turn.wake_at(OFFER_TIMER, state.decide_alone_at_s)
        may_wait = turn.mono_s < state.decide_alone_at_s or self._booker.booking is not None
        self._guide.without_booking(reach, may_wait, turn)

    def _report(self, turn: Turn) -> None:
        state = self.state
        reach = self._reach(turn) if self._is_in_need() else None
        interval_s = NEEDY_REPORT_INTERVAL_S if reach else REPORT_INTERVAL_S
        is_due = state.readings.is_awake and turn.mono_s - state.reported_at_s >= interval_s
        if is_due or state.reported_need != bool(reach):
            state.reported_at_s, state.reported_need = turn.mono_s, bool(reach)
            lat, lon = self._readings.position(turn) or (None, None)
            need = reach.need() if reach else None
            turn.send(COORDINATOR, VehicleReport(lat, lon, self._readings.soc_pct(turn), need))

    def _listen(self, turn: Turn) -> None:
        """Adverts cost cellular data, so they are fetched only when they can matter."""
        wanted = self._need.wants_charge or self._directory.is_empty
        if wanted != self.state.is_listening:
            self.state.is_listening = wanted
            turn.do(Listen(wanted))

    def _is_in_need(self) -> bool:
        booking, unbooked = self._booker.booking, self._guide.unbooked
        # Waiting at a station, it may be plugged in already without the charge having risen yet.
        is_waiting = unbooked is not None and self._is_at(unbooked)
        return self._need.wants_charge and not (booking and booking.granted) and not is_waiting

    def _is_at(self, place: Place) -> bool:
        fix = self.state.readings.fix
        return (
            fix is not None and great_circle_km(Position(fix.lat, fix.lon), place.position) <= SAME_PLACE_KM
        )

    def _reach(self, turn: Turn) -> Reach | None:
        soc_pct, position = self._readings.soc_pct(turn), self._readings.position(turn)
        return (
            None if soc_pct is None or position is None else Reach(self._car, self._policy, soc_pct, position)
        )
