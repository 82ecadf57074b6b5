"""Prices on the stations' energy, their points and the grid rows, under which each vehicle decides alone.

Any prices at or above zero give an upper bound. Those that give the lowest also show the best plan.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import optimize, special
from threadpoolctl import ThreadpoolController

from coordinator.solvers.budget import Budget
from coordinator.solvers.dispatch.arrays import PAIRS_PER_BLOCK, Fleet, Limits, Pairs
from coordinator.solvers.vectors import Floats, Indices

SETTLED_VEHICLES = 0.02  # prices stop moving when no limit is off by more than this
SETTLED_SHARE = 1e-8  # or when a step gains less than this share of the bound
TYPICAL_CHARGE_KWH = 30.0  # brings prices per kWh to the scale of prices per point

# Made after numpy and scipy are loaded. Their idle threads spin, which doubles the CPU time.
one_thread = partial(ThreadpoolController().limit, limits=1)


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

    def in_single_precision(self) -> "Tariff":
        return Tariff._make(field.astype(np.float32) for field in self)

    def gains_kwh(self, pairs: Pairs) -> Floats:
        # No index is out of range; "wrap" only skips the check.
        gains: Floats = self.per_max_kwh.take(pairs.station, mode="wrap") * pairs.max_kwh
        gains += pairs.worth_kwh
        gains += self.per_visit.take(pairs.station, mode="wrap")
        return gains


def bound_over(pairs: Pairs, limits: Limits, prices: Prices) -> float:
    """No plan that uses only these pairs scores more."""
    gains = Tariff.of(prices, limits).gains_kwh(pairs)
    return prices.income_kwh(limits) + float(gains.max(axis=0, initial=0).sum())


def certify_bound(fleet: Fleet, limits: Limits, prices: Prices) -> float:
    """No plan scores more: this is the bound over all pairs, in full precision."""
    tariff = Tariff.of(prices, limits)
    gains_kwh = (tariff.gains_kwh(block).max(axis=1, initial=0).sum() for _, block in fleet.blocks())
    return prices.income_kwh(limits) + float(sum(gains_kwh))


def soften(gains_kwh: Floats, temperature_kwh: float) -> tuple[float, Floats]:
    """Log-sum-exp over each vehicle's options and staying out: its total, and the chance of each option."""
    top = gains_kwh.max(axis=0, initial=0)
    gains_kwh -= top
    gains_kwh *= 1 / temperature_kwh
    # exp() is many times slower where it underflows.
    chances = np.exp(np.maximum(gains_kwh, -60.0, out=gains_kwh), out=gains_kwh)
    total = chances.sum(axis=0) + np.exp(np.maximum(-top / temperature_kwh, -60.0))
    chances *= 1 / total
    return float(top.sum(dtype=float) + temperature_kwh * np.log(total).sum(dtype=float)), chances


def improve(
    prices: Prices, shortlist: Pairs, limits: Limits, temperature_kwh: float, iterations: int, budget: Budget
) -> Prices:
    """Lower the bound over the shortlist, with its kinks rounded off by the temperature."""
    stations, min_kwh = len(limits.points), limits.min_charge_kwh
    width = temperature_kwh / TYPICAL_CHARGE_KWH
    scale = _variable_scale(limits)
    blocks = _in_blocks(shortlist)
    transposed = limits.weights.T.tocsr()

    def unpack(scaled: Floats) -> Prices:
        flat = scaled * scale
        return Prices(flat[:stations], flat[stations : 2 * stations], flat[2 * stations :])

    def smooth_bound(scaled: Floats) -> tuple[float, Floats]:
        trial = unpack(scaled)
        margin = 1 - trial.per_kwh - transposed @ trial.per_grid_kwh
        paying = width * np.logaddexp(0, margin / width)
        tariff = Tariff(paying, min_kwh * (margin - paying) - trial.per_point).in_single_precision()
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
        options={
            "maxiter": iterations,
            "maxfun": 2 * iterations,
            "ftol": SETTLED_SHARE,
            "gtol": SETTLED_VEHICLES,
        },
    )
    return unpack(np.maximum(result.x, 0))


def _in_blocks(shortlist: Pairs) -> list[Pairs]:
    """In single precision, which is enough to find prices and twice as fast."""
    step = PAIRS_PER_BLOCK // len(shortlist.station)
    single = Pairs(shortlist.station, *(field.astype(np.float32) for field in shortlist[1:]))
    return [
        Pairs._make(np.ascontiguousarray(field[:, start : start + step]) for field in single)
        for start in range(0, shortlist.station.shape[1], step)
    ]


def _variable_scale(limits: Limits) -> Floats:
    """So that a step in any variable moves about as many vehicles, whatever the unit of a grid row."""
    size = np.clip(limits.points, 1, None) / max(1.0, limits.points.mean())
    row_size = limits.weights.power(2) @ size
    row_size[row_size == 0] = 1
    scale: Floats = np.concatenate([size * TYPICAL_CHARGE_KWH**2, size, row_size * TYPICAL_CHARGE_KWH**2])
    return scale**-0.5


def _sum_by(station: Indices, values: Floats, stations: int) -> Floats:
    return np.bincount(station.ravel(), values.ravel(), stations).astype(float, copy=False)
