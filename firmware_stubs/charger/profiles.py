"""Charging profiles, stacked as OCPP says."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

TRANSACTION, DEFAULT, MAXIMUM = "TxProfile", "TxDefaultProfile", "Maximum"


@dataclass(frozen=True, slots=True)
class Profile:
    """A charging profile as the simulated charger stores it."""

    id: int
    connector: int
    purpose: str
    level: int
    periods: tuple[tuple[float, float], ...]
    """Seconds from the start, and kW from then on."""
    duration_s: float
    start_clock_s: float | None
    """On the charger's clock. None is Relative, which runs on a timer that no clock step moves."""
    valid_clock_s: tuple[float, float]
    timer_from_s: float | None = None
    """Where a Relative profile's timer starts, if not at the start of the transaction."""
    is_locked: bool = False

    def at(self, now_s: float, started_s: float, clock_offset_s: float) -> tuple[float | None, float]:
        """Its limit, if it has one now, and when that may next change."""
        if self.start_clock_s is not None:
            start_s = self.start_clock_s - clock_offset_s
        else:
            start_s = started_s if self.timer_from_s is None else self.timer_from_s
        from_s = max(start_s, self.valid_clock_s[0] - clock_offset_s)
        end_s = min(start_s + self.duration_s, self.valid_clock_s[1] - clock_offset_s)
        if now_s >= end_s:
            return None, math.inf
        if now_s < from_s:
            return None, from_s
        limit_kw = None
        for offset_s, period_kw in self.periods:
            if now_s < start_s + offset_s:
                return limit_kw, min(start_s + offset_s, end_s)
            limit_kw = period_kw
        return limit_kw, end_s


def stack(
    profiles: Iterable[Profile],
    connector: int,
    now_s: float,
    started_s: float,
    clock_offset_s: float,
    in_use: int,
) -> tuple[float, float]:
    """A connector's limit in kW, infinite if it has none, and when that may next change.

    The connectors that are `in_use` have equal parts of a limit on the whole charger.
    """
    winners: dict[str, float] = {}
    change_s = math.inf
    for profile in sorted(profiles, key=lambda profile: (profile.connector, profile.level)):
        if profile.connector in (0, connector):
            limit_kw, until_s = profile.at(now_s, started_s, clock_offset_s)
            change_s = min(change_s, until_s)
            if limit_kw is not None:
                winners[profile.purpose] = limit_kw
    limit_kw = winners.get(TRANSACTION, winners.get(DEFAULT, math.inf))
    return min(limit_kw, winners.get(MAXIMUM, math.inf) / in_use), change_s
