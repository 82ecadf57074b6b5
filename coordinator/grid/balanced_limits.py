"""What a balanced feeder allows its stations. Only their totals count."""

import math
from collections.abc import Sequence
from functools import lru_cache

from coordinator.config import StationSite
from coordinator.grid.background import Background
from coordinator.grid.draw import Draws, blend, total_kw
from coordinator.grid.feeder import Feeder
from coordinator.grid.power_flow import PowerFlow

MAX_TRIES = 12
CLOSE_ENOUGH_KW = 0.1
CACHED_CHECKS = 512


class BalancedLimits:
    """The AC check of stations' draws on a balanced feeder, at the peak of its background load."""

    def __init__(self, feeder: Feeder, sites: Sequence[StationSite]) -> None:
        self._flow = PowerFlow(feeder)
        self._buses = [int(str(site.bus)) for site in sites]
        self._margin_of_totals = lru_cache(CACHED_CHECKS)(self._find_margin)

    def holds(self, draws: Draws, background: Background) -> bool:
        return self._margin(draws, background.peak_factor) >= 0

    floors_hold = holds

    def alone_kw(self, background: Background) -> tuple[float, ...]:
        """The most that each station may draw if no other draws."""
        factor = background.peak_factor
        return tuple(self._flow.headroom_kw(bus, factor) for bus in self._buses)

    def fill(self, low: Draws, high: Draws, background: Background) -> Draws:
        """The furthest point from `low` towards `high` that holds; `low` if none does."""
        factor, safe, unsafe = background.peak_factor, 0.0, 1.0
        safe_margin, unsafe_margin = self._margin(low, factor), self._margin(high, factor)
        for _ in range(MAX_TRIES if safe_margin >= 0 else 0):
            # The margin is nearly straight and bends the safe way, so its chord is a good guess.
            part = 0.5 if math.isinf(unsafe_margin) else safe_margin / (safe_margin - unsafe_margin)
            step = part * (unsafe - safe)
            if step * (total_kw(high) - total_kw(low)) < CLOSE_ENOUGH_KW:
                break
            if (margin := self._margin(blend(low, high, safe + step), factor)) >= 0:
                safe, safe_margin = safe + step, margin
            else:
                unsafe, unsafe_margin = safe + step, margin
        return blend(low, high, safe)

    def _margin(self, draws: Draws, factor: float) -> float:
        """How far the feeder is from its nearest limit; below 0 it is past it."""
        return self._margin_of_totals(tuple([draw.total_kw for draw in draws]), factor)

    def _find_margin(self, totals_kw: tuple[float, ...], factor: float) -> float:
        by_bus: dict[int, float] = {}
        for bus, kw in zip(self._buses, totals_kw, strict=True):
            by_bus[bus] = by_bus.get(bus, 0.0) + kw
        flow = self._flow.solve(factor, by_bus)
        return min(flow.min_voltage_pu - self._flow.feeder.voltage_limit_pu, 1 - flow.max_loading)
