"""A dispatch problem as arrays. The pairs of a city would fill the memory, so they come in blocks."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from coordinator.solvers.dispatch.destinations import SLACK_KWH, grid_rows, own_terms, station_indices
from coordinator.solvers.dispatch.problem import DispatchProblem, DispatchStation, DispatchVehicle
from coordinator.solvers.vectors import Floats, Indices
from roadwatt.geo import EARTH_RADIUS_KM

PAIRS_PER_BLOCK = 32_768  # a few such arrays fit the processor's cache


class Limits:
    """The limits that vehicles share, as arrays: the stations' points and energy, and the grid's."""

    def __init__(self, problem: DispatchProblem) -> None:
        self.min_charge_kwh = problem.policy.min_charge_kwh
        self.points = np.array([station.points for station in problem.stations], dtype=np.intp)
        self.station_kwh = problem.policy.period_h * np.array(
            [site.max_kw for site in problem.stations], float
        )
        rows = grid_rows(problem)
        self.row_kwh = np.array([row.max_kwh for row in rows], float)
        self.weights = _sparse_rows([row.weights for row in rows], len(problem.stations))


class Pairs(NamedTuple):
    """Vehicle and station pairs: the fields of `Destination`, as arrays of one shape.

    A pair that is ruled out is worth minus infinity.
    """

    station: Indices
    travel_kwh: Floats
    max_kwh: Floats
    worth_kwh: Floats


class Fleet:
    """The vehicles of a dispatch problem as arrays.

    It gives every vehicle's destinations, in blocks of vehicles by stations.
    """

    def __init__(self, problem: DispatchProblem, limits: Limits) -> None:
        self._policy = policy = problem.policy
        vehicles, stations = problem.vehicles, problem.stations
        self.size = len(vehicles)
        self._station_kwh = np.where(limits.points > 0, limits.station_kwh, -1.0)
        table = np.array(
            [(v.energy_kwh, v.battery_kwh, v.max_kw, v.kwh_per_km, *own_terms(policy, v)) for v in vehicles],
            float,
        )
        energy, battery, max_kw, self._kwh_per_km, reserve, self._delay_km, self._bonus_kwh = table.T[
            ..., None
        ]
        self._room_kwh, self._range_kwh = battery - energy, energy - reserve + SLACK_KWH
        self._max_kwh = policy.period_h * max_kw
        index_of = station_indices(problem)
        self._has_roads = np.array([vehicle.distance_km is not None for vehicle in vehicles])
        self._road_km = _by_station([vehicle.distance_km for vehicle in vehicles], index_of)
        self._slower_kw = _by_station([vehicle.max_kw_at for vehicle in vehicles], index_of)
        self._from, self._to = _half_chord_factors(vehicles, stations)
        self._has_unknown = self._has_roads.any() or np.isnan(self._from.sum() + self._to.sum())

    def blocks(self) -> Iterator[tuple[slice, Pairs]]:
        step = max(1, PAIRS_PER_BLOCK // len(self._station_kwh))
        for start in range(0, self.size, step):
            rows = slice(start, min(start + step, self.size))
            yield rows, self._block(rows)

    def _block(self, rows: slice) -> Pairs:
        policy = self._policy
        travel_kwh = self._distance_km(rows)
        # An unknown distance is NaN, which fails this comparison.
        allowed = travel_kwh <= (np.inf if policy.max_trip_km is None else policy.max_trip_km)
        if self._has_unknown:
            travel_kwh[~allowed] = 0.0
        travel_kwh += self._delay_km[rows]
        travel_kwh *= self._kwh_per_km[rows]
        max_kwh = travel_kwh + self._room_kwh[rows]
        np.minimum(max_kwh, self._max_kwh[rows], out=max_kwh)
        np.minimum(max_kwh, self._station_kwh, out=max_kwh)
        if self._slower_kw.nnz:
            at, slower_kw = _entries(self._slower_kw, rows)
            max_kwh[at] = np.minimum(max_kwh[at], policy.period_h * slower_kw)
        allowed &= (travel_kwh <= self._range_kwh[rows]) & (max_kwh >= policy.min_charge_kwh - SLACK_KWH)
        worth_kwh = travel_kwh * -policy.travel_weight
        worth_kwh += self._bonus_kwh[rows]
        np.putmask(worth_kwh, ~allowed, -np.inf)
        return Pairs(np.arange(len(self._station_kwh)), travel_kwh, max_kwh, worth_kwh)

    def _distance_km(self, rows: slice) -> Floats:
        km: Floats = self._from[rows] @ self._to
        np.arcsin(np.sqrt(km.clip(0.0, 1.0, out=km), out=km), out=km)
        km *= 2 * EARTH_RADIUS_KM * self._policy.detour_factor
        km[self._has_roads[rows]] = np.nan
        if self._road_km.nnz:
            at, road_km = _entries(self._road_km, rows)
            km[at] = road_km
        return km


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


def _by_station(
    tables: Sequence[Mapping[str, float] | None], index_of: Mapping[str, int]
) -> sparse.csr_array:
    rows = [
        [(index_of[name], value) for name, value in table.items() if name in index_of] if table else ()
        for table in tables
    ]
    return _sparse_rows(rows, len(index_of))


def _sparse_rows(rows: Sequence[Sequence[tuple[int, float]]], columns: int) -> sparse.csr_array:
    """Zeros that are given stay in the matrix."""
    values = np.array([value for row in rows for _, value in row], float)
    indices = np.array([index for row in rows for index, _ in row], np.intp)
    starts = np.cumsum([0, *map(len, rows)])
    return sparse.csr_array((values, indices, starts), shape=(len(rows), columns))


def _entries(matrix: sparse.csr_array, rows: slice) -> tuple[tuple[Indices, Indices], Floats]:
    starts = matrix.indptr[rows.start : rows.stop + 1]
    span = slice(starts[0], starts[-1])
    return (np.repeat(np.arange(len(starts) - 1), np.diff(starts)), matrix.indices[span]), matrix.data[span]
