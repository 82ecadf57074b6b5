"""Prices on the stations' energy, their points and the grid rows, under which each vehicle decides alone.

Any prices at or above zero give an upper bound. Those that give the lowest also show the best plan.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from coordinator.solvers.budget import Budget
from coordinator.solvers.dispatch.arrays import PAIRS_PER_BLOCK, Fleet, Limits, Pairs
from coordinator.solvers.dispatch.destinations import TIE_BREAK
from coordinator.solvers.vectors import Floats, Indices

SHORTLIST = 12  # stations that a vehicle weighs between two looks at all of them
NEWCOMERS = 4  # how many of those a look may replace
SETTLED_VEHICLES = 0.02  # prices stop moving when no limit is off by more than this
TYPICAL_CHARGE_KWH = 30.0  # brings prices per kWh to the scale of prices per point


class Prices(NamedTuple):
    """The shadow prices of the stations' energy, their points and the grid limits."""

    per_kwh: Floats
    per_point: Floats
    per_grid_kwh: Floats

    def margin(self, limits: Limits) -> Floats:
        """What is left of a delivered kWh, at each station."""
        margin: Floats = 1 - self.per_kwh - self.per_grid_kwh @ limits.weights
        return margin

    def income_kwh(self, limits: Limits) -> float:
        return float(
            self.per_kwh @ limits.station_kwh
            + self.per_point @ limits.points
            + self.per_grid_kwh @ limits.row_kwh
        )


class Tariff(NamedTuple):
    """The shadow prices as a vehicle meets them at each station.

    It takes all it can where a kWh pays, and elsewhere the minimum.
    """

    per_max_kwh: Floats
    per_visit: Floats

    @classmethod
    def of(cls, prices: Prices, limits: Limits) -> "Tariff":
        margin = prices.margin(limits)
        return cls(np.maximum(margin, 0), limits.min_charge_kwh * np.minimum(margin, 0) - prices.per_point)

    def gains_kwh(self, pairs: Pairs) -> Floats:
        gains: Floats = self.per_max_kwh.take(pairs.station) * pairs.max_kwh
        gains += pairs.worth_kwh
        gains += self.per_visit.take(pairs.station)
        return gains


def bound_over(pairs: Pairs, limits: Limits, prices: Prices) -> float:
    """No plan that uses only these pairs scores more."""
    gains = Tariff.of(prices, limits).gains_kwh(pairs)
    return prices.income_kwh(limits) + float(gains.max(axis=0, initial=0).sum())


def certify_bound(
    fleet: Fleet, limits: Limits, prices: Prices, shortlist: Pairs | None
) -> tuple[float, Pairs]:
    """The bound that these prices certify, over all pairs, and a better shortlist (options by vehicles)."""
    tariff, stations = Tariff.of(prices, limits), len(limits.points)
    bound_kwh = prices.income_kwh(limits)
    if shortlist is not None and stations <= SHORTLIST:
        return bound_over(shortlist, limits, prices), shortlist
    shape = (min(stations, SHORTLIST if shortlist is None else NEWCOMERS), fleet.size)
    best = Pairs(np.empty(shape, np.intp), np.empty(shape), np.empty(shape), np.empty(shape))
    for rows, block in fleet.blocks():
        gains = tariff.gains_kwh(block)
        bound_kwh += gains.max(axis=1, initial=0).sum()
        gains -= TIE_BREAK * block.travel_kwh
        each = np.arange(len(gains))
        for rank in range(shape[0]):
            station = gains.argmax(axis=1)
            best.station[rank, rows] = station
            best.worth_kwh[rank, rows] = gains[each, station]
            gains[each, station] = -np.inf
        at = each, best.station[:, rows]
        best.travel_kwh[:, rows], best.max_kwh[:, rows] = block.travel_kwh[at], block.max_kwh[at]
        # A vehicle with few options has run out of them, and named some station twice.
        best.worth_kwh[:, rows] = np.where(np.isinf(best.worth_kwh[:, rows]), -np.inf, block.worth_kwh[at])
    return bound_kwh, best if shortlist is None else _merge(best, shortlist, tariff)


def _merge(newcomers: Pairs, shortlist: Pairs, tariff: Tariff) -> Pairs:
    shortlist = shortlist._replace(worth_kwh=shortlist.worth_kwh.copy())
    for station in newcomers.station:
        shortlist.worth_kwh[shortlist.station == station] = -np.inf
    kept = np.argsort(-tariff.gains_kwh(shortlist), axis=0, kind="stable")[: SHORTLIST - NEWCOMERS]
    return Pairs._make(
        np.vstack([new, np.take_along_axis(old, kept, axis=0)])
        for new, old in zip(newcomers, shortlist, strict=True)
    )


def soften(gains_kwh: Floats, temperature_kwh: float) -> tuple[float, Floats]:
    """Log-sum-exp over each vehicle's options and staying out: its total, and the chance of each option."""
    top = gains_kwh.max(axis=0, initial=0)
    gains_kwh -= top
    gains_kwh *= 1 / temperature_kwh
    # exp() is many times slower where it underflows.
    chances = np.exp(np.maximum(gains_kwh, -60.0, out=gains_kwh), out=gains_kwh)
    total = chances.sum(axis=0) + np.exp(np.maximum(-top / temperature_kwh, -60.0))
    chances *= 1 / total
    return float(top.sum() + temperature_kwh * np.log(total).sum()), chances


def improve(
    prices: Prices, shortlist: Pairs, limits: Limits, temperature_kwh: float, iterations: int, budget: Budget
) -> Prices:
    """Lower the bound over the shortlist, with its kinks rounded off by the temperature."""
    stations, min_kwh = len(limits.points), limits.min_charge_kwh
    width = temperature_kwh / TYPICAL_CHARGE_KWH
    scale = _variable_scale(limits)
    step = PAIRS_PER_BLOCK // len(shortlist.station)
    blocks = [
        Pairs._make(np.ascontiguousarray(field[:, start : start + step]) for field in shortlist)
        for start in range(0, shortlist.station.shape[1], step)
    ]
    transposed = limits.weights.T.tocsr()

    def unpack(scaled: Floats) -> Prices:
        flat = scaled * scale
        return Prices(flat[:stations], flat[stations : 2 * stations], flat[2 * stations :])

    def smooth_bound(scaled: Floats) -> tuple[float, Floats]:
        trial = unpack(scaled)
        margin = 1 - trial.per_kwh - transposed @ trial.per_grid_kwh
        paying = width * np.logaddexp(0, margin / width)
        tariff = Tariff(paying, min_kwh * (margin - paying) - trial.per_point)
        bound_kwh, visits, max_kwh = trial.income_kwh(limits), np.zeros(stations), np.zeros(stations)
        for block in blocks:
            gain_kwh, chances = soften(tariff.gains_kwh(block), temperature_kwh)
            bound_kwh += gain_kwh
            visits += _sum_by(block.station, chances, stations)
            chances *= block.max_kwh
            max_kwh += _sum_by(block.station, chances, stations)
        drawn_kwh = min_kwh * visits + special.expit(margin / width) * (max_kwh - min_kwh * visits)
        unused = (
            limits.station_kwh - drawn_kwh,
            limits.points - visits,
            limits.row_kwh - limits.weights @ drawn_kwh,
        )
        return bound_kwh, np.concatenate(unused) * scale

    def stop_when_spent(_: Floats) -> None:
        budget.spend()
        if budget.is_spent():
            raise StopIteration

    result = optimize.minimize(
        smooth_bound,
        np.concatenate(prices) / scale,
        jac=True,
        method="L-BFGS-B",
        bounds=optimize.Bounds(0, np.inf),
        callback=stop_when_spent,
        options={"maxiter": iterations, "maxfun": 2 * iterations, "ftol": 1e-9, "gtol": SETTLED_VEHICLES},
    )
    return unpack(np.maximum(result.x, 0))


def _variable_scale(limits: Limits) -> Floats:
    """So that a step in any variable moves about as many vehicles, whatever the unit of a grid row."""
    size = np.clip(limits.points, 1, None) / max(1.0, limits.points.mean())
    row_size = limits.weights.power(2) @ size
    row_size[row_size == 0] = 1
    scale: Floats = np.concatenate([size * TYPICAL_CHARGE_KWH**2, size, row_size * TYPICAL_CHARGE_KWH**2])
    return scale**-0.5


def _sum_by(station: Indices, values: Floats, stations: int) -> Floats:
    return np.bincount(station.ravel(), values.ravel(), stations).astype(float, copy=False)
