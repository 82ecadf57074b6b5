"""How the hour of the day slows the roads."""

import math
from typing import Annotated

import msgspec

from roadwatt.config import Settings

DAY_S = 86400
SpeedFactor = Annotated[float, msgspec.Meta(ge=0.05, le=3)]
SpeedFactors = Annotated[tuple[SpeedFactor, ...], msgspec.Meta(min_length=1, max_length=288)]


class Traffic(Settings, frozen=True):
    speed_factors: SpeedFactors = (1.0,)
    """On the map's speeds, evenly spaced from midnight: 24 make one for each hour."""
    utc_offset_h: Annotated[float, msgspec.Meta(ge=-24, le=24)] = 0.0

    def speed_factor(self, wall_s: float) -> float:
        return self.speed_factors[self._step(wall_s) % len(self.speed_factors)]

    def duration_s(self, free_s: float, depart_wall_s: float) -> float:
        """Of a drive that takes `free_s` on empty roads. Setting off later never means arriving sooner."""
        factors = self.speed_factors
        if len(factors) == 1:
            return free_s / factors[0]
        step_s, step = DAY_S / len(factors), self._step(depart_wall_s)
        days, free_s = divmod(free_s, step_s * sum(factors))
        elapsed_s, left_s = days * DAY_S, (step + 1) * step_s - depart_wall_s - 3600 * self.utc_offset_h
        while free_s > left_s * (factor := factors[step % len(factors)]):
            free_s -= left_s * factor
            elapsed_s, left_s, step = elapsed_s + left_s, step_s, step + 1
        return elapsed_s + free_s / factor

    def _step(self, wall_s: float) -> int:
        return math.floor((wall_s + 3600 * self.utc_offset_h) * len(self.speed_factors) / DAY_S)
