"""Finds the point of a road network that is nearest to a position, by a grid of square cells."""

import math
from array import array
from bisect import bisect_left
from collections.abc import Iterable, Iterator
from itertools import pairwise

from roadwatt.geo import KM_PER_DEGREE, Position
from roadwatt.roads.network import Network

CELL_KM = 0.06
FIRST_REACH_KM = 0.002  # most positions are on a road, and then one cell is enough
_ROW = 2**32


class SegmentIndex:
    """A spatial index that finds the nearest road segment.

    It works on a flat projection about the map's middle latitude, which suits a city or a region.
    """

    def __init__(self, network: Network) -> None:
        self._network = network
        nodes = range(len(network.lat))
        middle_lat = (min(map(network.position, nodes)).lat + max(map(network.position, nodes)).lat) / 2
        self._origin = Position(middle_lat, network.position(0).lon)
        self._km_per_degree_east = KM_PER_DEGREE * math.cos(math.radians(middle_lat))
        self._x, self._y = array("d"), array("d")
        for x, y in map(self._project, map(network.position, nodes)):
            self._x.append(x)
            self._y.append(y)
        self._bounds = min(self._x), min(self._y), max(self._x), max(self._y)
        # Long segments get large cells, so that the index grows with the count of segments alone.
        length_km = sum(math.dist(start, end) for start, end in self._segment_ends())
        self._cell_km = max(CELL_KM, length_km / len(network.tail) / 2)
        self._columns: dict[int, array[int]] = {}
        """For each column of cells, `row * _ROW + segment` in rising order."""
        for segment, (start, end) in enumerate(self._segment_ends()):
            for column, row in self._cells_along(start, end):
                if column not in self._columns:
                    self._columns[column] = array("q")
                self._columns[column].append(row * _ROW + segment)
        self._cell_count = 0
        for column, entries in self._columns.items():
            self._columns[column] = array("q", sorted(entries))
            self._cell_count += len({entry // _ROW for entry in entries})

    def nearest(self, position: Position, within_km: float = math.inf) -> tuple[int, float] | None:
        """The nearest segment and the fraction of it, from its tail, at which it comes nearest."""
        x, y = self._project(position)
        west, south, east, north = self._bounds
        reach_km = max(FIRST_REACH_KM, west - x, x - east, south - y, y - north)
        if not reach_km <= within_km or math.isnan(x + y):
            return None
        while True:
            km, segment, fraction = self._nearest_of(self._segments_near(x, y, reach_km), x, y)
            if km <= reach_km:
                return segment, fraction
            if reach_km >= within_km:
                return None
            reach_km = min(km, max(self._cell_km, 2 * reach_km), within_km)

    def _segment_ends(self) -> Iterator[tuple[tuple[float, float], tuple[float, float]]]:
        for tail, head in zip(self._network.tail, self._network.head, strict=True):
            yield (self._x[tail], self._y[tail]), (self._x[head], self._y[head])

    def _project(self, position: Position) -> tuple[float, float]:
        east = (position.lon - self._origin.lon + 180) % 360 - 180
        return east * self._km_per_degree_east, (position.lat - self._origin.lat) * KM_PER_DEGREE

    def _span(self, low_km: float, high_km: float) -> range:
        return range(math.floor(low_km / self._cell_km), math.floor(high_km / self._cell_km) + 1)

    def _cells_along(self, start: tuple[float, float], end: tuple[float, float]) -> set[tuple[int, int]]:
        pieces = int(math.dist(start, end) / self._cell_km) + 1
        step_x, step_y = (end[0] - start[0]) / pieces, (end[1] - start[1]) / pieces
        points = [(start[0] + step_x * piece, start[1] + step_y * piece) for piece in range(pieces + 1)]
        return {
            (column, row)
            for (x1, y1), (x2, y2) in pairwise(points)
            for column in self._span(min(x1, x2), max(x1, x2))
            for row in self._span(min(y1, y2), max(y1, y2))
        }

    def _segments_near(self, x: float, y: float, reach_km: float) -> Iterable[int]:
        columns, rows = self._span(x - reach_km, x + reach_km), self._span(y - reach_km, y + reach_km)
        if len(columns) * len(rows) > self._cell_count:
            return range(len(self._network.tail))
        low, high = rows.start * _ROW, rows.stop * _ROW
        return [
            entry % _ROW
            for column in columns
            if (entries := self._columns.get(column))
            for entry in entries[bisect_left(entries, low) : bisect_left(entries, high)]
        ]

    def _nearest_of(self, segments: Iterable[int], x: float, y: float) -> tuple[float, int, float]:
        xs, ys, tails, heads = self._x, self._y, self._network.tail, self._network.head
        best = math.inf, -1, 0.0
        for segment in segments:
            tail, head = tails[segment], heads[segment]
            along_x, along_y = xs[head] - xs[tail], ys[head] - ys[tail]
            to_x, to_y = x - xs[tail], y - ys[tail]
            fraction = (to_x * along_x + to_y * along_y) / (along_x * along_x + along_y * along_y or 1.0)
            fraction = 0.0 if fraction < 0 else 1.0 if fraction > 1 else fraction
            km = math.hypot(to_x - fraction * along_x, to_y - fraction * along_y)
            if km < best[0]:
                best = km, segment, fraction
        return best
