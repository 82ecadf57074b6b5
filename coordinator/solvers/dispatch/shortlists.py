"""The few stations that each vehicle weighs while prices move. A shortlist is options by vehicles."""

import numpy as np

from coordinator.solvers.dispatch.arrays import Fleet, Pairs
from coordinator.solvers.dispatch.pricing import Tariff
from coordinator.solvers.vectors import Indices

SHORTLIST = 12  # stations that a vehicle weighs between two looks at all of them
NEWCOMERS = 4  # how many of those a look may replace
BLUR = 3.0  # stations count as nearly equal within so many temperatures
# Extra travel weight that picks the nearest of equal stations, large enough to show in single precision.
ROUGH_TIE_BREAK = 1e-4


def draw_up_shortlist(fleet: Fleet, tariff: Tariff, temperature_kwh: float) -> Pairs:
    """Each vehicle's best stations under this tariff, in order if the temperature is zero."""
    return _pairs_with(
        fleet, _best_stations(fleet, tariff, min(SHORTLIST, len(fleet.stations)), temperature_kwh)
    )


def revise_shortlist(fleet: Fleet, tariff: Tariff, shortlist: Pairs, temperature_kwh: float) -> Pairs:
    """Each vehicle's few best stations under this tariff, and the best of those that it had."""
    if len(fleet.stations) <= SHORTLIST:
        return shortlist
    newcomers = _pairs_with(fleet, _best_stations(fleet, tariff, NEWCOMERS, temperature_kwh))
    shortlist = shortlist._replace(worth_kwh=shortlist.worth_kwh.copy())
    for station in newcomers.station:
        shortlist.worth_kwh[shortlist.station == station] = -np.inf
    kept = np.argsort(-tariff.gains_kwh(shortlist), axis=0, kind="stable")[: SHORTLIST - NEWCOMERS]
    return Pairs._make(
        np.vstack([new, np.take_along_axis(old, kept, axis=0)])
        for new, old in zip(newcomers, shortlist, strict=True)
    )


def _best_stations(fleet: Fleet, tariff: Tariff, count: int, temperature_kwh: float) -> Indices:
    """The best station, and the runners-up after a seeded blur of their gains.

    Without it, neighbours would all list the same few of many nearly equal stations. The rest would seem
    unwanted, and their prices would collapse.
    """
    random = np.random.default_rng(0)
    best, tariff = np.empty((count, fleet.size), np.intp), tariff.in_single_precision()
    for rows, block in fleet.blocks(rough=True):
        gains = tariff.gains_kwh(block)
        gains -= ROUGH_TIE_BREAK * block.travel_kwh
        each = np.arange(len(gains))
        for rank in range(count):
            best[rank, rows] = station = gains.argmax(axis=1)
            gains[each, station] = -np.inf
            if rank == 0:
                gains += BLUR * temperature_kwh * random.standard_normal(len(fleet.stations), np.float32)
    return best


def _pairs_with(fleet: Fleet, station: Indices) -> Pairs:
    """A vehicle that has run out of options names some station again. That pair is ruled out."""
    pairs = fleet.pairs(station)
    for rank in range(1, len(station)):
        pairs.worth_kwh[rank, (station[:rank] == station[rank]).any(axis=0)] = -np.inf
    return pairs
