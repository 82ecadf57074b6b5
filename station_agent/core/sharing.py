"""How a floor and a lease are divided among the points."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from station_agent.chargers.interface import ChargerConfig


class Claim(NamedTuple):
    default_kw: float
    """It is counted at this anyway, so giving it less frees nothing."""
    booked_kw: float
    wanted_kw: float
    min_kw: float


def round_down_kw(kw: float) -> float:
    return math.floor(kw * 100 + 1e-6) / 100


def share_floor(floor_kw: float, chargers: Sequence[ChargerConfig]) -> dict[str, float]:
    """Each charger's default per connector: in proportion to its rating, and 0 or at least its minimum."""
    served = list(chargers)
    while served:
        share = min(1.0, floor_kw / sum(charger.kw * charger.connectors for charger in served))
        short = [charger for charger in served if round_down_kw(share * charger.kw) < charger.min_kw - 1e-9]
        if not short:
            break
        served.remove(short[-1])
    return {
        charger.id: round_down_kw(share * charger.kw) if charger in served else 0.0 for charger in chargers
    }


def share_power(budget_kw: float, claims: Sequence[Claim]) -> list[float]:
    """Bookings first, then evenly. Where the minimums do not all fit, the later claims wait."""
    given = [claim.default_kw for claim in claims]
    for goals in ([min(c.booked_kw, c.wanted_kw) for c in claims], [claim.wanted_kw for claim in claims]):
        for index, claim in enumerate(claims):
            if goals[index] > given[index] < claim.min_kw <= given[index] + budget_kw - sum(given) + 1e-9:
                given[index] = claim.min_kw
        rising = [i for i, claim in enumerate(claims) if goals[i] > given[i] >= claim.min_kw - 1e-9]
        level_kw = _water_level(budget_kw - sum(given), [(given[i], goals[i]) for i in rising])
        for index in rising:
            given[index] = max(given[index], min(goals[index], level_kw))
    return [round_down_kw(kw) for kw in given]


def _water_level(spare_kw: float, ranges: list[tuple[float, float]]) -> float:
    """The level to which every (has, wants) can be raised with what is spare."""
    level_kw, rising = 0.0, 0
    for edge_kw, change in sorted([(low, 1) for low, _ in ranges] + [(high, -1) for _, high in ranges]):
        cost_kw = rising * (edge_kw - level_kw)
        if cost_kw > spare_kw:
            return level_kw + spare_kw / rising if rising else 0.0
        spare_kw, level_kw, rising = spare_kw - cost_kw, edge_kw, rising + change
    return level_kw
