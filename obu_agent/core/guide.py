"""Chooses what the driver is told: the booking, else the nearest reachable station, else a warning."""

import msgspec

from obu_agent.core.booker import OwnBooking
from obu_agent.core.reach import Reach
from obu_agent.core.stations import Directory, Place
from roadwatt.core import Action, Turn
from roadwatt.records import Guidance
from roadwatt.roads import Roads

# With less range than this to spare, driving on in the hope of an offer is not worth the risk.
SPARE_RANGE_KM = 3.0


class Show(Action, frozen=True):
    guidance: Guidance


class GuideState(msgspec.Struct):
    shown: Guidance | None = None
    unbooked: Place | None = None
    """Where the driver was sent without a booking. It stays while it is in reach."""


class Guide:
    def __init__(self, directory: Directory, roads: Roads, state: GuideState) -> None:
        self._directory, self._roads, self._state = directory, roads, state

    @property
    def unbooked(self) -> Place | None:
        return self._state.unbooked

    def forget_shown(self) -> None:
        self._state.shown = None

    def clear(self, reason: str, turn: Turn) -> None:
        self._state.unbooked = None
        if self._state.shown:
            self._show(Guidance("none", reason), turn)

    def to_booking(self, booking: OwnBooking, distance_km: float, turn: Turn) -> None:
        assert booking.granted
        self._state.unbooked = None
        guidance = Guidance(
            "go",
            booking.reason,
            booking.decided_by,
            booking.place.station,
            *booking.place.position,
            distance_km=round(distance_km, 2),
            point=booking.granted.point,
            start_in_s=round(max(0.0, booking.start_s - turn.mono_s)),
            energy_kwh=round(booking.energy_kwh, 1),
            power_kw=round(booking.granted.power_kw, 1),
        )
        self._show(guidance, turn)

    def without_booking(self, reach: Reach, may_wait: bool, turn: Turn) -> None:
        """`may_wait` says that a booking may still come."""
        state = self._state
        if (place := state.unbooked) and place in self._directory.usable():
            distance_km = self._roads.drive(reach.position, place.position).km
            if distance_km <= reach.range_under_way_km:
                self._to_unbooked(place, distance_km, reach, turn)
                return
        state.unbooked = None
        nearest = self._directory.nearest(reach.position, self._roads)
        if may_wait and (nearest is None or nearest[1] + SPARE_RANGE_KM <= reach.range_km):
            self.clear("looking for a charge", turn)
        elif nearest is None:
            self._show(Guidance("warning", "no station with a plug for this car is known"), turn)
        elif nearest[1] <= reach.range_km:
            self._to_unbooked(*nearest, reach, turn)
        else:
            place, distance_km = nearest
            reason = (
                f"the nearest station is {distance_km:.1f} km away, the safe range {reach.range_km:.1f} km"
            )
            self._show(
                Guidance("warning", reason, None, place.station, *place.position, round(distance_km, 2)), turn
            )

    def _to_unbooked(self, place: Place, distance_km: float, reach: Reach, turn: Turn) -> None:
        self._state.unbooked = place
        guidance = Guidance(
            "go",
            "no booking was to be had, and this is the nearest station in reach",
            "nearest",
            place.station,
            *place.position,
            distance_km=round(distance_km, 2),
            energy_kwh=round(reach.wanted_kwh(distance_km), 1),
        )
        self._show(guidance, turn)

    def _show(self, guidance: Guidance, turn: Turn) -> None:
        if self._state.shown is None or _gist(guidance) != _gist(self._state.shown):
            self._state.shown = guidance
            turn.log(guidance)
            turn.do(Show(guidance))


def _gist(guidance: Guidance) -> tuple[str | None, ...]:
    """A change in these is worth the driver's attention."""
    return guidance.advice, guidance.decided_by, guidance.station, guidance.point
