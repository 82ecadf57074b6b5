"""How a station's floor is spread over its points, as the defaults that hold when its agent has died.

The station sends these shares, and the coordinator tells its operator of the points that get none.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from roadwatt.phases import Phases

MIN_CURRENT_A = 6.0
MIN_DC_KW = 1.0
MAINS_TOLERANCE = 0.1
"""EN 50160 lets the mains be this far from its nominal voltage: 207 to 253 V."""


class FloorClaim(NamedTuple):
    """One charger's claim on its station's floor. All of its connectors have the same default."""

    kw: float
    min_kw: float
    connectors: int
    loads: Phases
    """What each kW of its limit takes of the floor."""


def round_down_kw(kw: float) -> float:
    return math.floor(kw * 100 + 1e-6) / 100


def share_floor(budgets_kw: Phases, claims: Sequence[FloorClaim]) -> list[float]:
    """As many points as fit get their minimum, and the rest goes to those in proportion to their ratings."""

    def shares_kw(served: set[int], part: float) -> list[float]:
        return [
            max(claim.min_kw, part * claim.kw) if index in served else 0.0
            for index, claim in enumerate(claims)
        ]

    def fits(served: set[int], part: float) -> bool:
        pairs = zip(claims, shares_kw(served, part), strict=True)
        return (
            min(budgets_kw.less(*(claim.loads.times(kw * claim.connectors) for claim, kw in pairs))) >= -1e-9
        )

    served: set[int] = set()
    for index in sorted(range(len(claims)), key=lambda i: claims[i].min_kw * claims[i].loads.total):
        if fits(served | {index}, 0.0):
            served.add(index)
    low, high = (1.0, 1.0) if fits(served, 1.0) else (0.0, 1.0)
    while high - low > 1e-12:
        middle = (low + high) / 2
        low, high = (middle, high) if fits(served, middle) else (low, middle)
    return [
        max(claim.min_kw, round_down_kw(kw)) if kw else 0.0
        for claim, kw in zip(claims, shares_kw(served, low), strict=True)
    ]
