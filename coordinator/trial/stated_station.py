"""The chargers and limits that a station's config states.

The station's own types are out of reach here, so these hold the few keys that matter.
"""

import math
from collections.abc import Iterator
from typing import Literal

import msgspec

from roadwatt.config import Positive
from roadwatt.floor import MAINS_TOLERANCE, MIN_CURRENT_A, MIN_DC_KW, FloorClaim
from roadwatt.messages import Current
from roadwatt.phases import BALANCED, ON_PHASE


class Charger(msgspec.Struct, frozen=True):
    """A charger in a station's config, with only the keys that bear on what it may draw."""

    id: str
    kw: Positive
    current: Current = "ac"
    plug: str = "type2"
    phases: Literal[1, 3] = 3
    phase: Literal[1, 2, 3] = 1
    volts: Positive = 230.0
    connectors: int = 1
    two_way: bool = False
    in_service: bool = True

    def amps_on(self, phase: int) -> float:
        """With every connector at its rating."""
        is_on_it = self.phases == 3 or phase == self.phase
        return 1000 * self.kw * self.connectors / (self.phases * self.volts) if is_on_it else 0.0

    @property
    def claim(self) -> FloorClaim:
        """Amps must fit the floor at the highest mains voltage, and watts a fuse at the lowest."""
        is_ac = self.current == "ac"
        min_kw = MIN_CURRENT_A * self.volts * self.phases / 1000 if is_ac else MIN_DC_KW
        total = 1 + MAINS_TOLERANCE if is_ac else 1.0
        nominal = BALANCED if self.phases == 3 else ON_PHASE[self.phase]
        loads = nominal.times(1 / (1 - MAINS_TOLERANCE)).with_total(total)
        return FloorClaim(self.kw, min(min_kw, self.kw), self.connectors, loads)


class StatedLimits(msgspec.Struct, frozen=True):
    floor_kw: float | None = None
    limit_kw: float = math.inf
    phase_limit_a: float = math.inf
    volts: Positive = 230.0


class StatedStation(msgspec.Struct, frozen=True):
    chargers: tuple[Charger, ...]
    site: StatedLimits
    meter: dict[str, object] | None = None

    @property
    def has_building(self) -> bool:
        """Whether a meter watches other load behind a limit of the site."""
        return self.meter is not None and min(self.site.limit_kw, self.site.phase_limit_a) < math.inf

    def overloads(self) -> Iterator[str]:
        """What its chargers would overload if each ran at its rating."""
        site, working = self.site, [charger for charger in self.chargers if charger.in_service]
        total_kw = sum(charger.kw * charger.connectors for charger in working)
        if total_kw > site.limit_kw:
            yield f"has {total_kw:g} kW of chargers on a connection of {site.limit_kw:g} kW"
        phase_a = max(sum(charger.amps_on(phase) for charger in working) for phase in (1, 2, 3))
        if round(phase_a) > site.phase_limit_a:
            yield f"has {phase_a:.0f} A of chargers on a fuse of {site.phase_limit_a:g} A"
        if self.has_building and total_kw > (site.floor_kw or 0):
            left = f"may leave only {site.floor_kw:g} kW" if site.floor_kw else "may take all that there is"
            yield f"has {total_kw:g} kW of chargers beside a building that {left}"
