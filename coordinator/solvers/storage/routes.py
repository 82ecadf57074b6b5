"""The fastest route at a given hour, and of equally fast ones the shortest."""

import heapq
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from coordinator.solvers.quantities import Count, Name
from roadwatt.config import Settings


class Road(Settings, frozen=True):
    """A road in one direction. It has whole seconds and metres, so that equal times tie exactly."""

    id: Name
    """The road's name."""
    start: Name
    """The station or junction where it starts."""
    end: Name
    """The one where it ends."""
    length_m: Count
    """Its length."""
    time_s_by_hour: Sequence[Count]
    """Its driving times: 24 values, or one for the whole day."""


class Route(NamedTuple):
    time_s: int
    length_m: int
    roads: tuple[str, ...]


def fastest_routes(roads: Sequence[Road], start: str, hour: int) -> dict[str, Route]:
    """To every place that can be reached from `start`, with all roads as they are in `hour`."""
    leaving = defaultdict(list)
    for road in roads:
        leaving[road.start].append(road)
    best: dict[str, Route] = {}
    frontier = [(Route(0, 0, ()), start)]
    while frontier:
        route, place = heapq.heappop(frontier)
        if place in best:
            continue
        best[place] = route
        for road in leaving[place]:
            if road.end not in best:
                time_s = road.time_s_by_hour[hour % len(road.time_s_by_hour)]
                longer = Route(route.time_s + time_s, route.length_m + road.length_m, (*route.roads, road.id))
                heapq.heappush(frontier, (longer, road.end))
    return best
