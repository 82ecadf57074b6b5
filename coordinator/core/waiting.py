"""The vehicles that wait for a charging offer, and how far they drive before one reaches them."""

import statistics

import msgspec

from coordinator.config import CoordinatorPolicy
from coordinator.core.quota import DailyQuota
from coordinator.jobs.dispatch import ASSUMED_SPEED_KMH, WaitingVehicle
from roadwatt.core import Turn
from roadwatt.geo import Position, great_circle_km
from roadwatt.messages import Need, Stamp

REPORT_STALE_S = 75.0
# A vehicle that was passed over is worth another look once it is this far from where it was.
MOVED_KM = 2.0
MAX_SPEED_KMH = 150.0
DELAY_SAMPLES = 9


class Needy(msgspec.Struct):
    position: Position
    need: Need
    stamp: Stamp
    heard_s: float
    speed_kmh: float | None = None
    tried_at: Position | None = None
    """Where it was in the last round that considered it."""
    offered_s: float | None = None
    by_radio: bool = False
    round_trip_s: float | None = None
    """Its own, where the radio has measured it."""


class WaitingState(msgspec.Struct):
    needy: dict[str, Needy] = {}
    round_trips_s: list[float] = []
    charges: dict[str, list[float]] = {}


class Waiting:
    """The vehicles that have asked for a charge, with their positions, needs and link delays."""

    def __init__(self, policy: CoordinatorPolicy, state: WaitingState) -> None:
        self._policy, self._state, self.needy = policy, state, state.needy
        self._charges = DailyQuota(policy.max_charges_per_day, state.charges)

    @property
    def round_trip_s(self) -> float:
        """To a vehicle and back. The median, since an offer may also be answered late or not at all."""
        return statistics.median(self._state.round_trips_s or [0.0])

    def hear(self, vehicle: str, stamp: Stamp, position: Position, need: Need, now_s: float) -> Needy:
        known = self.needy.get(vehicle)
        if known is None:
            needy = self.needy[vehicle] = Needy(position, need, stamp, now_s)
            return needy
        if stamp.boot == known.stamp.boot and stamp.mono_s > known.stamp.mono_s:
            km = self._policy.detour_factor * great_circle_km(known.position, position)
            known.speed_kmh = min(MAX_SPEED_KMH, 3600 * km / (stamp.mono_s - known.stamp.mono_s))
        if known.tried_at and (
            great_circle_km(known.tried_at, position) > MOVED_KM
            or self._policy.is_urgent(need) > self._policy.is_urgent(known.need)
        ):
            known.tried_at = None
        known.position, known.need, known.stamp, known.heard_s = position, need, stamp, now_s
        return known

    def note_link(self, vehicle: str, by_radio: bool, round_trip_s: float | None) -> None:
        if needy := self.needy.get(vehicle):
            needy.by_radio, needy.round_trip_s = by_radio, round_trip_s

    def is_newly_urgent(self, vehicle: str) -> bool:
        needy = self.needy[vehicle]
        return needy.tried_at is None and self._policy.is_urgent(needy.need)

    def leave(self, vehicle: str, now_s: float) -> None:
        needy = self.needy.pop(vehicle, None)
        if needy and needy.offered_s is not None:
            # The offer, the request, the confirmation and this report make two round trips.
            samples = self._state.round_trips_s
            samples[:] = [*samples[1 - DELAY_SAMPLES :], (now_s - needy.offered_s) / 2]
            self._charges.use(vehicle, now_s)

    def forget(self, vehicle: str) -> None:
        self.needy.pop(vehicle, None)

    def forget_silent(self, now_s: float) -> None:
        for vehicle in [name for name, needy in self.needy.items() if now_s - needy.heard_s > REPORT_STALE_S]:
            del self.needy[vehicle]

    def for_round(self, names: list[str], solve_s: float, turn: Turn) -> list[WaitingVehicle]:
        """Those that have a charge left today. The report's way here and the offer's way back are one
        round trip."""
        assumed_kmh = ASSUMED_SPEED_KMH * self._policy.traffic.speed_factor(turn.wall_s)
        usual_s = self.round_trip_s
        vehicles = []
        for name in names:
            needy = self.needy[name]
            needy.tried_at = needy.position
            speed_kmh = assumed_kmh if needy.speed_kmh is None else needy.speed_kmh
            answered_s = turn.mono_s + solve_s + (needy.round_trip_s or usual_s)
            delay_km = speed_kmh * (answered_s - needy.heard_s) / 3600
            if (left := self._charges.left(name, turn.mono_s)) != 0:
                vehicles.append(
                    WaitingVehicle(name, needy.position, needy.need, delay_km, left, needy.by_radio)
                )
        return vehicles
