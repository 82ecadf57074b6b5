"""What callers may ask of roads, and the answer when there is no map."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

from roadwatt.geo import Position, great_circle_km

DETOUR_FACTOR = 1.3


class Drive(NamedTuple):
    km: float
    duration_s: float


class Waypoint(NamedTuple):
    """A point of a route, with the distance and the time from the route's start."""

    position: Position
    km: float
    duration_s: float


class Roads(Protocol):
    """The interface that gives the distance and time of a drive between two positions."""

    def drive(self, start: Position, end: Position) -> Drive: ...


@dataclass(frozen=True)
class StraightRoads:
    """Estimates drives without a map: the great circle, lengthened by what roads usually add."""

    detour_factor: float = DETOUR_FACTOR
    speed_kmh: float = 40.0

    def drive(self, start: Position, end: Position) -> Drive:
        km = great_circle_km(start, end) * self.detour_factor
        return Drive(km, km * 3600 / self.speed_kmh)
