"""Sorts vehicles into bands by their drive to a station, and says when a deferred one should go elsewhere."""

import math

from roadwatt.messages import SLOT_S

BANDS = 8


def band_of(drive_s: float) -> int:
    """The slot in which it arrives, counted from 1. The last band takes all who are farther."""
    return min(BANDS, max(1, math.ceil(drive_s / SLOT_S)))


def is_worth_moving(
    drive_s: float, wait_s: float, wait_limit_s: float, other_drive_s: float, margin_s: float
) -> bool:
    """To an idle station within reach, which is `other_drive_s` away."""
    return wait_s > wait_limit_s and drive_s + wait_s > other_drive_s + margin_s
