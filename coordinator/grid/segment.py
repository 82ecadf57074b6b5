"""A group of stations and what limits them together: a feeder, a shared cap, both or nothing."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache

from coordinator.config import StationSite
from coordinator.grid.background import Background
from coordinator.grid.balanced_limits import BalancedLimits
from coordinator.grid.connection import Connection, buses_by_name, connect
from coordinator.grid.draw import NO_DRAW, Draw, Draws, blend, total_kw
from coordinator.grid.network_limits import NetworkLimits
from coordinator.grid.segment_setup import SegmentSetup
from roadwatt.phases import MAX_ONE_PHASE_KW

CACHED_ALLOCATIONS = 512
FLOOR_STEP_KW = 0.002

# A start-up plans the floors more than once, and a network's worst cases take seconds to find.
_network_limits = lru_cache(4)(NetworkLimits)


class GridSegment:
    """A group of stations behind one grid limit, with the checks of what they may draw together."""

    def __init__(self, setup: SegmentSetup, floor_share: float) -> None:
        self.setup, self.sites, self.daily_peak = setup, setup.sites, setup.background()
        self.no_draws = (NO_DRAW,) * len(self.sites)
        self._cap_kw = setup.cap_kw or math.inf
        self._connections: tuple[Connection, ...] = ()
        self._feeder: BalancedLimits | NetworkLimits | None = None
        if setup.feeder:
            self._feeder = BalancedLimits(setup.feeder, self.sites)
        elif setup.network:
            buses = buses_by_name(setup.network)
            self._connections = tuple(connect(buses, str(site.bus)) for site in self.sites)
            self._feeder = _network_limits(setup.network, self._connections, self.daily_peak)
        self.is_by_phase = tuple(it.is_by_phase for it in self._connections) or (False,) * len(self.sites)
        """For each station, whether its leases and its floor name the phases."""
        self.allocate = lru_cache(CACHED_ALLOCATIONS)(self._allocate)
        self.floors, self._floors_share = self._plan_floors(floor_share)
        self.floors_kw = tuple(floor.total_kw for floor in self.floors)
        pairs = zip(self.floors, self.is_by_phase, strict=True)
        self.floors_phase_kw = tuple(floor.l1_kw if is_by_phase else None for floor, is_by_phase in pairs)

    def normalised(self, index: int, draw: Draw) -> Draw:
        """With all that the grid counts it at anyway, and no total that its phases cannot carry."""
        if self._connections:
            return self._connections[index].normalised(draw)
        return draw if draw.l1_kw == draw.total_kw and not draw.balanced_kw else Draw.of(draw.total_kw)

    def holds(self, draws: Draws, background: Background) -> bool:
        is_in_cap = total_kw(draws) <= self._cap_kw + 1e-9
        return is_in_cap and (self._feeder is None or self._feeder.holds(draws, background))

    def alone_kw(self, background: Background) -> tuple[float, ...]:
        """The most that each station may draw if no other draws."""
        return self.headroom(self.no_draws, background)[1]

    def headroom(self, draws: Draws, background: Background) -> tuple[float, tuple[float, ...]]:
        """A linear limit on what may come on top: a share, and each station's kW for a whole one."""
        feeder = self._feeder
        if isinstance(feeder, NetworkLimits):
            left_kw = max(0.0, self._cap_kw - total_kw(draws))
            return 1.0, tuple(min(left_kw, kw) for kw in feeder.headroom_kw(draws, background))
        alone_kw = feeder.alone_kw(background) if feeder else (math.inf,) * len(draws)
        alone_kw = tuple(min(self._cap_kw, kw) for kw in alone_kw)
        used = _share_used([draw.total_kw for draw in draws], alone_kw)
        # Stations on different branches hardly hinder each other, which a sum of shares does not know.
        above_kw = [max(0.0, it.total_kw - kw) for it, kw in zip(draws, self.floors_kw, strict=True)]
        return max(0.0, 1 - min(used, self._floors_share + _share_used(above_kw, alone_kw))), alone_kw

    def fill(self, low: Draws, high: Draws, background: Background, *, is_plan: bool = False) -> Draws:
        """As much of `high` as holds, and at least `low`. A plan allows no draw, so an estimate may serve."""
        feeder = self._feeder
        if high == low:
            return low
        if is_plan and isinstance(feeder, NetworkLimits):
            high = feeder.estimate(low, high, background)
        elif feeder and not feeder.holds(high, background):
            high = feeder.fill(low, high, background)
        if total_kw(high) <= self._cap_kw + 1e-9:
            return high
        share = max(0.0, self._cap_kw + 1e-9 - total_kw(low)) / max(1e-9, total_kw(high) - total_kw(low))
        totals = blend(low, high, share)
        return tuple(a.at_least(b.capped(it.total_kw)) for a, b, it in zip(low, high, totals, strict=True))

    def _allocate(self, tiers: Sequence[Draws], background: Background, *, is_plan: bool = False) -> Draws:
        """The first tier is given whatever happens. Each further one is given as far as it fits."""
        given = tiers[0]
        for tier in tiers[1:]:
            wanted = tuple(map(Draw.at_least, given, tier))
            given = self.fill(given, wanted, background, is_plan=is_plan)
            # On a network, a limit that is reached leaves room on other phases and branches.
            if given != wanted and not self._connections:
                break
        return given

    def _plan_floors(self, floor_share: float) -> tuple[Draws, float]:
        """Stated floors stand; the others share what is left of `floor_share`, by their size.

        Also returns a share of the headroom that the floors are known to stay within.
        """
        stated_kw = [min(site.floor_kw or 0.0, site.max_kw) for site in self.sites]
        rest_kw = [site.max_kw if site.floor_kw is None else 0.0 for site in self.sites]

        def floors(part: float) -> Draws:
            totals_kw = (a + b * part for a, b in zip(stated_kw, rest_kw, strict=True))
            return tuple(map(_floor, self.sites, totals_kw, self.is_by_phase))

        def fit(part: float, share: float = floor_share) -> bool:
            if not (feeder := self._feeder) or not share:
                return feeder is None
            return feeder.floors_hold(tuple(it.times(1 / share) for it in floors(part)), self.daily_peak)

        if any(stated_kw) and (sum(stated_kw) > self._cap_kw + 1e-9 or not fit(0.0, 1.0)):
            raise ValueError(f"the stated floors are more than '{self.setup.id}' can carry at its daily peak")
        room_kw = floor_share * self._cap_kw - sum(stated_kw) if self.setup.cap_kw else math.inf
        if room_kw < 0 or not fit(0.0):
            return floors(0.0), math.inf
        most = min(1.0, room_kw / sum(rest_kw)) if any(rest_kw) else 0.0
        part = _highest(fit, most, FLOOR_STEP_KW / max([1.0, *rest_kw]))
        if part < 1:
            rest_kw, part = [math.floor(100 * part * kw) / 100 for kw in rest_kw], 1.0
        return floors(part), floor_share


def _floor(site: StationSite, floor_kw: float, is_by_phase: bool) -> Draw:
    """A site that one phase could serve may well have only one."""
    is_spread = is_by_phase and site.max_kw > MAX_ONE_PHASE_KW
    return Draw.of_floor(floor_kw, floor_kw / 3 if is_spread else floor_kw)


def _highest(holds: Callable[[float], bool], most: float, step: float) -> float:
    """From 0, which holds, up to `most`."""
    safe, unsafe = (most, most) if holds(most) else (0.0, most)
    while unsafe - safe > step:
        middle = (safe + unsafe) / 2
        safe, unsafe = (middle, unsafe) if holds(middle) else (safe, middle)
    return safe


def _share_used(loads_kw: Sequence[float], alone_kw: Sequence[float]) -> float:
    return sum(kw / alone if alone else math.inf for kw, alone in zip(loads_kw, alone_kw, strict=True) if kw)
