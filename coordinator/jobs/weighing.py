"""Says, for the log, which stations a round of dispatch weighed for a vehicle, and why each lost."""

import heapq
from collections import Counter
from collections.abc import Sequence
from typing import Protocol

from roadwatt.geo import Position, great_circle_km
from roadwatt.messages import Inlet, Need, Part
from roadwatt.records import OTHERS_WEIGHED, Verdict, WeighedStation
from roadwatt.roads import Roads

MAX_PAIRS = 20_000
"""Of vehicles and stations that one round looks through. The cars left out log their own view."""
MAX_VEHICLES = 50
SAME_KW = 0.5


class UnavailableStation(Part, frozen=True):
    """A station that could not be offered to anyone."""

    id: str
    position: Position
    cause: Verdict


class _Open(Protocol):
    @property
    def id(self) -> str: ...
    @property
    def position(self) -> Position: ...
    @property
    def spare_kw(self) -> float: ...
    @property
    def free_points(self) -> int: ...
    def max_kw_for(self, inlet: Inlet, *, is_free: bool = True) -> float: ...
    def wait_s_for(self, inlet: Inlet) -> float: ...


class Weighing:
    """Explains the matches of one round, once it is solved. It changes none of them."""

    def __init__(
        self,
        stations: Sequence[_Open],
        unavailable: Sequence[UnavailableStation],
        given_kw: Sequence[tuple[str, float]],
        roads: Roads,
        max_trip_km: float | None,
    ) -> None:
        """`given_kw` has the station and the power of each match."""
        self._stations: dict[str, _Open | UnavailableStation] = {it.id: it for it in stations}
        self._stations |= {it.id: it for it in unavailable}
        self._roads, self._max_trip_km = roads, max_trip_km
        self._given_points = Counter(station for station, _ in given_kw)
        self._given_kw: dict[str, float] = {}
        for station, kw in given_kw:
            self._given_kw[station] = self._given_kw.get(station, 0.0) + kw
        self.room = min(MAX_VEHICLES, MAX_PAIRS // max(1, len(self._stations)))
        """How many vehicles it may be asked about."""

    def weigh(
        self, position: Position, need: Need, station: str, power_kw: float
    ) -> tuple[WeighedStation, ...]:
        """The chosen station, and then the nearest others."""
        goal = self._stations[station]
        drive = self._roads.drive(position, goal.position)
        free_in_s = 0.0 if isinstance(goal, UnavailableStation) else goal.wait_s_for(need.inlet)
        wait_s = round(max(0.0, free_in_s - drive.duration_s))
        chosen = WeighedStation(
            station, "chosen", round(drive.km, 1), round(drive.duration_s), wait_s, round(power_kw, 1)
        )
        others = (it for it in self._stations.values() if it.id != station)
        nearest = heapq.nsmallest(
            OTHERS_WEIGHED, others, key=lambda it: great_circle_km(position, it.position)
        )
        return chosen, *(self._loser(it, position, need, chosen) for it in nearest)

    def _loser(
        self, station: _Open | UnavailableStation, position: Position, need: Need, chosen: WeighedStation
    ) -> WeighedStation:
        drive = self._roads.drive(position, station.position)
        km, drive_s = round(drive.km, 1), round(drive.duration_s)
        if isinstance(station, UnavailableStation):
            return WeighedStation(station.id, station.cause, km, drive_s)
        if not station.max_kw_for(need.inlet, is_free=False):
            return WeighedStation(station.id, "no_plug", km, drive_s)
        if not (station.free_points and (most_kw := station.max_kw_for(need.inlet))):
            return WeighedStation(station.id, "no_free_point", km, drive_s)
        if station.spare_kw <= 0:
            return WeighedStation(station.id, "no_power", km, drive_s)
        if self._given_points[station.id] >= station.free_points:
            return WeighedStation(station.id, "given_to_others", km, drive_s)
        power_kw = max(0.0, min(most_kw, station.spare_kw - self._given_kw.get(station.id, 0.0)))
        verdict: Verdict = "better_for_all"
        if drive.km * need.kwh_per_km > need.stored_kwh - need.reserve_kwh:
            verdict = "out_of_range"
        elif power_kw < (chosen.power_kw or 0.0) - SAME_KW:
            verdict = "less_power"
        elif km > chosen.km or drive.km > (self._max_trip_km or drive.km):
            verdict = "longer_drive"
        return WeighedStation(station.id, verdict, km, drive_s, 0, round(power_kw, 1))
