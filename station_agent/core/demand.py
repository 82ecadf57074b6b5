"""Estimates how many drivers want a charge here, those who were turned away included, and how large."""

import math
from collections.abc import Sequence

import msgspec

from station_agent.config import SiteConfig

MEMORY_S = 7200.0
# With no expected rate, the first arrivals are taken to have come in no less than this.
LEAST_WATCHED_S = 900.0
SAME_V2G_BOOKING_S = 3600.0
REMEMBERED_TAGS = 512
CHARGE_WEIGHT = 0.1


class DemandState(msgspec.Struct):
    arrivals: float = 0.0
    watched_s: float = 0.0
    """Both fade with age."""
    at_s: float = 0.0
    mean_charge_kwh: float = 0.0
    seen: dict[str, tuple[float, bool]] = {}
    """By tag: when it last asked or plugged in, and whether that was for a V2G job."""


class Demand:
    """An estimate of how many drivers come, and of the energy that each takes."""

    def __init__(self, site: SiteConfig, state: DemandState) -> None:
        self._site, self._state = site, state

    def booted(self, now_s: float) -> None:
        state, expected_per_h = self._state, self._site.expected_arrivals_per_h
        state.at_s, state.seen = now_s, {}
        if not state.watched_s:
            state.watched_s = LEAST_WATCHED_S if expected_per_h is None else MEMORY_S
            state.arrivals = (expected_per_h or 0.0) * state.watched_s / 3600
            state.mean_charge_kwh = self._site.expected_charge_kwh

    @property
    def mean_charge_kwh(self) -> float:
        return self._state.mean_charge_kwh

    def arrivals_per_h(self, now_s: float) -> float:
        arrivals, watched_s = self._faded(now_s)
        return 3600 * arrivals / watched_s

    def arrive(self, id_tags: Sequence[str], now_s: float, *, is_v2g_job: bool = False) -> None:
        """A request, or the start of a charge. One driver counts once, however often they ask."""
        state, tags = self._state, [tag.upper() for tag in id_tags]
        known = [
            seen
            for tag in tags
            if (seen := state.seen.pop(tag, None)) and now_s - seen[0] < SAME_V2G_BOOKING_S
        ]
        is_v2g_job = is_v2g_job or any(was_v2g_job for _, was_v2g_job in known)
        state.seen |= dict.fromkeys(tags, (now_s, is_v2g_job))
        while len(state.seen) > REMEMBERED_TAGS:
            del state.seen[next(iter(state.seen))]
        if tags and not known and not is_v2g_job:
            arrivals, state.watched_s = self._faded(now_s)
            state.arrivals, state.at_s = arrivals + 1, now_s

    def leave(self, id_tag: str | None, energy_kwh: float | None) -> None:
        """The next charge on its tag is a new arrival."""
        _, is_v2g_job = self._state.seen.pop((id_tag or "").upper(), (0.0, False))
        if energy_kwh and energy_kwh > 0 and not is_v2g_job:
            self._state.mean_charge_kwh += CHARGE_WEIGHT * (min(energy_kwh, 1e6) - self.mean_charge_kwh)

    def _faded(self, now_s: float) -> tuple[float, float]:
        kept = math.exp(min(0.0, self._state.at_s - now_s) / MEMORY_S)
        return kept * self._state.arrivals, kept * self._state.watched_s + (1 - kept) * MEMORY_S
