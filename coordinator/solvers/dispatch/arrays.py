"""A dispatch problem as arrays. The pairs of a city would fill the memory, so they come in blocks."""

import copy
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from coordinator.solvers.dispatch.destinations import SLACK_KWH, grid_rows, own_terms, station_indices
from coordinator.solvers.dispatch.problem import DispatchProblem, DispatchStation, DispatchVehicle
from coordinator.solvers.vectors import Floats, Indices
from roadwatt.geo import EARTH_RADIUS_KM

PAIRS_PER_BLOCK = 32_768  # a few such arrays fit the processor's cache
SINGLE_PRECISION = 1e-6  # the relative error of a few steps in 32 bits


class Limits:
    """The limits that vehicles share, as arrays: the stations' points and energy, and the grid's."""

    def __init__(self, problem: DispatchProblem) -> None:
        self.min_charge_kwh = problem.policy.min_charge_kwh
        self.points: NDArray[Any] = np.array([station.points for station in problem.stations], dtype=np.intp)
        self.station_kwh = problem.policy.period_h * np.array(
            [site.max_kw for site in problem.stations], float
        )
        rows = grid_rows(problem)
        self.row_kwh = np.array([row.max_kwh for row in rows], float)
        self.weights = _sparse_rows([row.weights for row in rows], len(problem.stations))

    def scaled(self, share: float) -> "Limits":
        """The part of each limit that falls to this share of the fleet."""
        part = copy.copy(self)
        part.points, part.station_kwh = share * self.points, share * self.station_kwh
        part.row_kwh = share * self.row_kwh
        return part


class Pairs(NamedTuple):
    """Vehicle and station pairs: the fields of `Destination`, as arrays of one shape.

    A pair that is ruled out is worth minus infinity.
    """

    station: Indices
    travel_kwh: Floats
    max_kwh: Floats
    worth_kwh: Floats


class _Terms(NamedTuple):
    """What decides a vehicle's destinations, besides the distances. Each is a column over the vehicles."""

    kwh_per_km: Floats
    delay_km: Floats
    range_kwh: Floats
    room_kwh: Floats
    max_kwh: Floats
    bonus_kwh: Floats


class Fleet:
    """The vehicles of a dispatch problem as arrays.

    It gives every vehicle's destinations, in blocks of vehicles by stations.
    """

    def __init__(self, problem: DispatchProblem, limits: Limits) -> None:
        self._policy = policy = problem.policy
        vehicles, stations = problem.vehicles, problem.stations
        self.size, self.stations = len(vehicles), np.arange(len(stations))
        self._station_kwh = np.where(limits.points > 0, limits.station_kwh, -1.0)
        table = np.array(
            [(v.energy_kwh, v.battery_kwh, v.max_kw, v.kwh_per_km, *own_terms(policy, v)) for v in vehicles],
            float,
        )
        energy, battery, max_kw, kwh_per_km, reserve, delay_km, bonus = table.T[..., None]
        self._terms = _Terms(
            kwh_per_km,
            delay_km,
            energy - reserve + SLACK_KWH,
            battery - energy,
            policy.period_h * max_kw,
            bonus,
        )
        index_of = station_indices(problem)
        self._has_roads = np.array([vehicle.distance_km is not None for vehicle in vehicles], bool)
        self._road_km = _ByStation([vehicle.distance_km for vehicle in vehicles], index_of)
        self._slower_kw = _ByStation([vehicle.max_kw_at for vehicle in vehicles], index_of)
        self._from, self._to = _half_chord_factors(vehicles, stations)
        self._has_unknown = self._has_roads.any() or np.isnan(self._from.sum() + self._to.sum())

    def blocks(self, *, rough: bool = False) -> Iterator[tuple[slice, Pairs]]:
        """All pairs, as vehicles by stations.

        Rough ones are several times faster, and good for ranking only. They have single precision, take the
        chord for the arc, and give a pair at the edge of a limit the benefit of the doubt.
        """
        step = max(1, PAIRS_PER_BLOCK * (2 if rough else 1) // len(self.stations))
        for start in range(0, self.size, step):
            rows = slice(start, min(start + step, self.size))
            squares = self._from[rows] @ self._to
            yield rows, self._pairs(rows, None, squares.astype(np.float32) if rough else squares)

    def pairs(self, station: Indices) -> Pairs:
        """The pairs of each vehicle with the stations in its column."""
        squares = sum(start * end[station] for start, end in zip(self._from.T, self._to, strict=True))
        pairs = self._pairs(slice(0, self.size), station.T, np.transpose(squares))
        return Pairs._make(field.T for field in pairs)

    def _pairs(self, rows: slice, named: Indices | None, half_chords_squared: Floats) -> Pairs:
        """These vehicles by the stations named for each, or by all."""
        policy, precision = self._policy, half_chords_squared.dtype
        is_rough = precision == np.float32
        doubt = 1 + SINGLE_PRECISION * is_rough
        own = _Terms._make(column[rows].astype(precision) for column in self._terms)
        station = self.stations if named is None else named

        km = np.sqrt(np.abs(half_chords_squared, out=half_chords_squared), out=half_chords_squared)
        if not is_rough:
            np.arcsin(np.minimum(km, 1.0, out=km), out=km)
        km *= 2 * EARTH_RADIUS_KM * policy.detour_factor
        if self._has_unknown:
            km[self._has_roads[rows]] = np.nan
            at, road_km = self._road_km.entries(rows, named)
            km[at] = road_km
        # An unknown distance is NaN, which fails this comparison.
        allowed = km <= (np.inf if policy.max_trip_km is None else doubt * policy.max_trip_km)
        if self._has_unknown:
            km[~allowed] = 0.0

        travel_kwh = np.multiply(np.add(km, own.delay_km, out=km), own.kwh_per_km, out=km)
        max_kwh = travel_kwh + own.room_kwh
        np.minimum(max_kwh, own.max_kwh, out=max_kwh)
        np.minimum(max_kwh, self._station_kwh[station].astype(precision), out=max_kwh)
        if self._slower_kw.has_any:
            at, slower_kw = self._slower_kw.entries(rows, named)
            max_kwh[at] = np.minimum(max_kwh[at], policy.period_h * slower_kw)
        allowed &= travel_kwh <= doubt * own.range_kwh
        allowed &= max_kwh >= policy.min_charge_kwh / doubt - SLACK_KWH
        worth_kwh = travel_kwh * -policy.travel_weight
        worth_kwh += own.bonus_kwh
        np.copyto(worth_kwh, -np.inf, where=~allowed)
        return Pairs(station, travel_kwh, max_kwh, worth_kwh)


class _ByStation:
    """Values that some vehicles give for some stations."""

    def __init__(self, tables: Sequence[Mapping[str, float] | None], index_of: Mapping[str, int]) -> None:
        rows = [
            [(index_of[name], value) for name, value in table.items() if name in index_of] if table else ()
            for table in tables
        ]
        self._matrix = _sparse_rows(rows, len(index_of))
        self.has_any = self._matrix.nnz > 0

    def entries(self, rows: slice, named: Indices | None) -> tuple[tuple[Indices, Indices], Floats]:
        """The places and values of those given, among these vehicles by the stations named, or by all."""
        starts = self._matrix.indptr[rows.start : rows.stop + 1]
        span = slice(starts[0], starts[-1])
        vehicle = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
        station, values = self._matrix.indices[span], self._matrix.data[span]
        if named is None:
            return (vehicle, station), values
        column, entry = np.nonzero([own[vehicle] == station for own in named.T])
        return (vehicle[entry], column), values[entry]


def _half_chord_factors(
    vehicles: Sequence[DispatchVehicle], stations: Sequence[DispatchStation]
) -> tuple[Floats, Floats]:
    """Two matrices whose product is the squared half chord of every pair, on the unit sphere."""

    def on_sphere(places: Sequence[DispatchVehicle | DispatchStation]) -> Floats:
        lat, lon = np.radians(np.array([(place.lat, place.lon) for place in places], float)).T
        return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])

    starts, ends = on_sphere(vehicles) / 2, on_sphere(stations) / 2
    # Measured from a station, the squares are small, and their difference keeps its digits.
    origin = np.nan_to_num(ends[np.isnan(ends[:, 0]).argmin()])
    starts, ends = starts - origin, ends - origin
    return (
        np.column_stack([starts, (starts**2).sum(axis=1), np.ones(len(starts))]),
        np.vstack([-2 * ends.T, np.ones(len(ends)), (ends**2).sum(axis=1)]),
    )


def _sparse_rows(rows: Sequence[Sequence[tuple[int, float]]], columns: int) -> sparse.csr_array:
    """Zeros that are given stay in the matrix."""
    values = np.array([value for row in rows for _, value in row], float)
    indices = np.array([index for row in rows for index, _ in row], np.intp)
    starts = np.cumsum([0, *map(len, rows)])
    return sparse.csr_array((values, indices, starts), shape=(len(rows), columns))
