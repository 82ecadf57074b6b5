"""The offers that are open. Each holds a point and its power, until the station's own figures count it."""

from functools import reduce

import msgspec

from coordinator.config import CoordinatorPolicy
from coordinator.core.waiting import Waiting
from coordinator.grid.draw import Draw
from coordinator.jobs.dispatch import Match
from roadwatt.core import Turn
from roadwatt.geo import Position
from roadwatt.messages import Inlet, Offer, PhaseKw, Stamp
from roadwatt.records import OfferMade, StationsWeighed

# Between a booking and the station's next status, the power would otherwise seem free.
HANDOVER_S = 5.0


class OpenOffer(msgspec.Struct):
    match: Match
    extra_kw: float
    """What it adds to its station's power."""
    until_s: float
    is_sent: bool = False
    phases: PhaseKw | None = None
    wanted_kwh: float = 0.0

    @property
    def draw(self) -> Draw:
        return Draw.of(self.extra_kw, self.phases)


class OffersState(msgspec.Struct):
    by_station: dict[str, dict[str, OpenOffer]] = {}
    station_of: dict[str, str] = {}
    held_kw: dict[str, float] = {}


class Offers:
    """The open charging offers to vehicles, and the points and power that they reserve."""

    def __init__(self, policy: CoordinatorPolicy, waiting: Waiting, state: OffersState) -> None:
        self._policy, self._waiting, self._state = policy, waiting, state
        self.held_kw = state.held_kw

    def __contains__(self, vehicle: str) -> bool:
        return vehicle in self._state.station_of

    def held_points(self, station: str) -> int:
        return len(self._state.by_station.get(station, ()))

    def held_kwh(self, station: str) -> float:
        return sum(offer.wanted_kwh for offer in self._state.by_station.get(station, {}).values())

    @property
    def held(self) -> dict[str, Draw]:
        """By station."""
        by_station = self._state.by_station.items()
        return {name: reduce(Draw.plus, (it.draw for it in offers.values())) for name, offers in by_station}

    def inlet(self, vehicle: str) -> Inlet:
        return self._waiting.needy[vehicle].need.inlet

    def open(self, match: Match, draw: Draw, now_s: float) -> None:
        state, until_s = self._state, now_s + self._policy.offer_valid_s
        wanted_kwh = self._waiting.needy[match.vehicle].need.wanted_kwh
        offer = OpenOffer(match, draw.total_kw, until_s, phases=draw.phases, wanted_kwh=wanted_kwh)
        state.by_station.setdefault(match.station, {})[match.vehicle] = offer
        state.station_of[match.vehicle] = match.station
        self.held_kw[match.station] = self.held_kw.get(match.station, 0.0) + offer.extra_kw

    def hand_over(self, vehicle: str, now_s: float) -> None:
        if station := self._state.station_of.get(vehicle):
            offer = self._state.by_station[station][vehicle]
            offer.until_s = min(offer.until_s, now_s + HANDOVER_S)

    def close_lapsed(self, now_s: float) -> None:
        for station in list(self._state.by_station):
            self.close_at(station, now_s)

    def close_at(self, station: str, now_s: float, *, booked_more: bool = False) -> None:
        """`booked_more` says that the station now counts the bookings that offers became."""
        state, needy = self._state, self._waiting.needy
        if not (offers := state.by_station.get(station)):
            return
        for vehicle, offer in list(offers.items()):
            if offer.until_s <= now_s or (booked_more and vehicle not in needy):
                del offers[vehicle], state.station_of[vehicle]
                if vehicle in needy:
                    needy[vehicle].tried_at = needy[vehicle].offered_s = None
        self.held_kw[station] = sum(offer.extra_kw for offer in offers.values())
        if not offers:
            del state.by_station[station], self.held_kw[station]

    def station_leased(self, station: str, position: Position, station_stamp: Stamp, turn: Turn) -> None:
        """An offer follows its station's lease, so that the station can already book what was offered."""
        for vehicle, offer in self._state.by_station.get(station, {}).items():
            needy, match = self._waiting.needy.get(vehicle), offer.match
            if needy is None or offer.is_sent or offer.until_s <= turn.mono_s:
                continue
            offer.is_sent, needy.offered_s = True, turn.mono_s
            valid_for_s = turn.mono_s - needy.heard_s + self._policy.offer_valid_s
            km, kw, reason = match.distance_km, match.queue_kw or match.power_kw, match.reason
            sent = Offer(
                needy.stamp,
                valid_for_s,
                station,
                station_stamp,
                *position,
                km,
                kw,
                reason,
                match.wait_limit_s,
            )
            turn.send(vehicle, sent)
            turn.log(OfferMade(vehicle, station, round(km, 2), round(kw, 1), reason))
            if match.weighed:
                offered = match.weighed[0]._replace(power_kw=round(kw, 1))
                turn.log(StationsWeighed("coordinator", (offered, *match.weighed[1:]), vehicle))
