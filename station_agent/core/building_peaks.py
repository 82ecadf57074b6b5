"""The building's load on one of a site's limits: in steps, and held at its recent peak."""

import math

from station_agent.core.own_draw import OwnDraw

# Each profile wears a charger's flash, so the load is followed in steps of this share of the limit.
STEP = 0.02
# While changes are rationed, room is still given out if this share of the limit has been free for so long.
LARGE_GAIN, LARGE_GAIN_S = 0.09, 180.0
# A load that keeps falling stays ahead of such gains. After so long, all of the room is given out.
LONGEST_UNUSED_S = 255.0

Peaks = list[tuple[float, float]]
"""(until when, kW) of the building, in falling kW."""


def building_load_kw(peaks: Peaks, site_kw: float, own: OwnDraw, limit_kw: float) -> float:
    """Its load on one budget. What a car may have added since it reported is no reason for a cut."""
    building_kw = in_steps(site_kw - own.reported_kw, limit_kw)
    if peaks and own.rising_kw and site_kw <= limit_kw:
        at_least_kw = in_steps(site_kw - own.reported_kw - own.rising_kw, limit_kw)
        return min(building_kw, max(at_least_kw, peaks[0][1]))
    return building_kw


def rationed(
    peaks: Peaks, building_kw: float, recent_kw: float, limit_kw: float, overdue: int, now_s: float
) -> tuple[Peaks, float]:
    """While the ration on changes is `overdue`, the room grows only by large gains that have lasted. It
    shrinks by more than it must, so that it need not again soon."""
    if not (peaks and overdue):
        return peaks, building_kw
    held_kw, spare_kw = peaks[0][1], min(overdue, 4) * STEP * limit_kw
    if building_kw > held_kw:
        return peaks, min(limit_kw, building_kw + spare_kw)
    is_large_gain = held_kw - recent_kw > LARGE_GAIN * limit_kw
    return [(now_s + 1, recent_kw + 2 * STEP * limit_kw if is_large_gain else held_kw)], building_kw


def leaves_much_unused(peaks: Peaks, building_kw: float, limit_kw: float) -> bool:
    return bool(peaks) and peaks[0][1] - building_kw > LARGE_GAIN * limit_kw


def with_peak(peaks: Peaks, building_kw: float, hold_s: float, now_s: float) -> Peaks:
    higher = [(until_s, kw) for until_s, kw in peaks if until_s > now_s and kw > building_kw]
    return [*higher, (now_s + hold_s, building_kw)]


def in_steps(other_kw: float, limit_kw: float) -> float:
    step_kw = STEP * limit_kw
    return step_kw * min(max(0, math.ceil(other_kw / step_kw - 1e-6)), round(1 / STEP))
