"""A square of the on-board map, thinned out for a phone to draw."""

import heapq
import math
from array import array
from collections.abc import Iterator
from typing import Annotated

import msgspec

from obu_agent.core.stations import NamedStation
from roadwatt.config import Latitude, Longitude
from roadwatt.geo import KM_PER_DEGREE
from roadwatt.roads.network import UNITS_PER_DEGREE, Network
from roadwatt.roads.places import unpack_places

SIDE = 300
MAX_SEGMENTS = 4000
MAX_LABELS = 40
STREET_NAMES_KM = 1.5
_FIELD = 2**32


class Window(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """A square about a position. Its points run from 0 to `SIDE`, east and south."""

    lat: Latitude
    lon: Longitude
    km: Annotated[float, msgspec.Meta(ge=0.1, le=2000)]

    def point(self, lat: float, lon: float) -> tuple[int, int]:
        per_degree = SIDE * KM_PER_DEGREE / self.km
        east = math.remainder(lon - self.lon, 360) * math.cos(math.radians(self.lat))
        return round(SIDE / 2 + east * per_degree), round(SIDE / 2 + (self.lat - lat) * per_degree)


class Drawing(msgspec.Struct, frozen=True):
    side: int
    roads: list[tuple[int, int, int, int, int]]
    """The km/h of each segment, and its two points. If there are too many, the slowest are left out."""
    labels: list[tuple[str, str, int, int]]
    """Kind, name and point."""


def draw(window: Window, stations: list[NamedStation], network: Network | None) -> Drawing:
    roads = _main_roads(window, network) if network else []
    labels = [("station", name, *window.point(*position)) for _, name, position in stations]
    labels = heapq.nsmallest(MAX_LABELS, filter(_is_inside, labels), key=_off_centre)
    if network:
        named = (
            (place.kind, place.name, *window.point(place.lat, place.lon))
            for place in unpack_places(network.places)
            if place.kind == "town" or window.km <= STREET_NAMES_KM
        )
        labels += heapq.nsmallest(MAX_LABELS, filter(_is_inside, named), key=_off_centre)
    return Drawing(SIDE, roads, labels)


def _main_roads(window: Window, network: Network) -> list[tuple[int, int, int, int, int]]:
    segments = array("I", (rank % _FIELD for rank in heapq.nsmallest(MAX_SEGMENTS, _ranks(window, network))))
    return [(round(network.forward_kmh[it]), *_ends(window, network, it)) for it in segments]


def _ranks(window: Window, network: Network) -> Iterator[int]:
    """Of each segment in the window: the fastest first, then the most central. Each ends in its index.

    One integer takes much less memory than a tuple with its key.
    """
    lats, half = network.lat, window.km / 2 / KM_PER_DEGREE
    south, north = (window.lat - half) * UNITS_PER_DEGREE, (window.lat + half) * UNITS_PER_DEGREE
    for segment, (tail, head) in enumerate(zip(network.tail, network.head, strict=True)):
        if (lats[tail] < south > lats[head]) or (lats[tail] > north < lats[head]):
            continue
        x, y, to_x, to_y = _ends(window, network, segment)
        if (x, y) != (to_x, to_y) and min(x, to_x) <= SIDE and max(x, to_x) >= 0:
            off_centre = abs(x - SIDE // 2) + abs(y - SIDE // 2)
            yield (-round(network.forward_kmh[segment]) * _FIELD + off_centre) * _FIELD + segment


def _ends(window: Window, network: Network, segment: int) -> tuple[int, int, int, int]:
    lats, lons, tail, head = network.lat, network.lon, network.tail[segment], network.head[segment]
    start = window.point(lats[tail] / UNITS_PER_DEGREE, lons[tail] / UNITS_PER_DEGREE)
    return *start, *window.point(lats[head] / UNITS_PER_DEGREE, lons[head] / UNITS_PER_DEGREE)


def _is_inside(label: tuple[str, str, int, int]) -> bool:
    return 0 <= label[2] <= SIDE and 0 <= label[3] <= SIDE


def _off_centre(label: tuple[str, str, int, int]) -> float:
    return math.hypot(label[2] - SIDE / 2, label[3] - SIDE / 2)
