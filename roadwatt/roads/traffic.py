"""How the hour of the day slows the roads."""

import math
from typing import Annotated, ClassVar, Self

import msgspec

from roadwatt.config import Settings
from roadwatt.timezones import DAY_S, Timezone, local_clock

MAX_DRIVE_S = 7 * DAY_S
"""A change of the clocks later in a drive than this is ignored."""
SpeedFactor = Annotated[float, msgspec.Meta(ge=0.05, le=3)]
SpeedFactors = Annotated[tuple[SpeedFactor, ...], msgspec.Meta(min_length=1, max_length=288)]


class Traffic(Settings, frozen=True):
    """A daily traffic profile: the factor on driving speeds at each local time of day."""

    had_utc_offset: ClassVar[bool] = True
    speed_factors: SpeedFactors = (1.0,)
    """Factors on the map's speeds, evenly spaced from midnight."""
    timezone: Timezone | None = None
    """Their time zone, if it is not the agent's."""

    def or_in(self, timezone: str | None) -> Self:
        """In that time zone, unless it names its own."""
        return msgspec.structs.replace(self, timezone=self.timezone or timezone)

    def local_s(self, wall_s: float) -> float:
        return wall_s + local_clock(self.timezone or "UTC").offset_s(wall_s)

    def speed_factor(self, wall_s: float) -> float:
        return self.speed_factors[self._step(self.local_s(wall_s)) % len(self.speed_factors)]

    def duration_s(self, free_s: float, depart_wall_s: float) -> float:
        """Of a drive that takes `free_s` on empty roads. Setting off later never means arriving sooner."""
        if len(self.speed_factors) == 1:
            return free_s / self.speed_factors[0]
        latest_s = depart_wall_s + min(MAX_DRIVE_S, free_s / min(self.speed_factors))
        for from_s, to_s, offset_s in local_clock(self.timezone or "UTC").spans(depart_wall_s, latest_s):
            rest_s = self._steady_duration_s(free_s, from_s, offset_s)
            if from_s + rest_s <= to_s:
                break
            free_s -= self._progress_s(to_s + offset_s) - self._progress_s(from_s + offset_s)
        return from_s - depart_wall_s + rest_s

    def _steady_duration_s(self, free_s: float, depart_wall_s: float, offset_s: float) -> float:
        """If the clocks are not changed on the way."""
        factors = self.speed_factors
        step_s, step = DAY_S / len(factors), self._step(depart_wall_s + offset_s)
        days, free_s = divmod(free_s, step_s * sum(factors))
        elapsed_s, left_s = days * DAY_S, (step + 1) * step_s - depart_wall_s - offset_s
        while free_s > left_s * (factor := factors[step % len(factors)]):
            free_s -= left_s * factor
            elapsed_s, left_s, step = elapsed_s + left_s, step_s, step + 1
        return elapsed_s + free_s / factor

    def _progress_s(self, local_s: float) -> float:
        """The time on empty roads that driving from 1970 until then makes good."""
        factors, step_s = self.speed_factors, DAY_S / len(self.speed_factors)
        days, step = divmod(self._step(local_s), len(factors))
        into_step_s = local_s - days * DAY_S - step * step_s
        return step_s * (days * sum(factors) + sum(factors[:step])) + into_step_s * factors[step]

    def _step(self, local_s: float) -> int:
        return math.floor(local_s * len(self.speed_factors) / DAY_S)
