"""A feeder's load over the day, as factors on the loads of its file."""

import math
import re
from bisect import bisect_right
from pathlib import Path

from coordinator.tables import Layout, Row, read_table
from roadwatt.errors import InputError

MINUTES_PER_DAY = 24 * 60
MAX_FACTOR = 20

_LAYOUT = Layout(
    {
        "time": "time timeofday hour hourofday hours hr h start uhrzeit zeit stunde",
        "factor": "factor loadfactor multiplier load loadpu pu scale faktor",
    },
    required=("time", "factor"),
)
_CLOCK = re.compile(r"([0-9]{1,2})(?::([0-5][0-9])(?::00)?)? ?(am|pm)?")


def read_daily_load(path: Path) -> list[float]:
    """Factors for equal steps from midnight. A row holds until the next, and the last past midnight."""
    factors: dict[int, float] = {}
    for row in read_table(path, _LAYOUT).rows():
        minute, factor = minute_of_day(row), row.number("factor")
        if factor is None or not 0 <= factor <= MAX_FACTOR:
            raise row.error("factor", f"must be from 0 to {MAX_FACTOR}; it multiplies the feeder's loads")
        if minute in factors:
            raise row.error("time", "is listed twice")
        factors[minute] = factor
    if not factors:
        raise InputError(path, "has no rows below its header")
    if MINUTES_PER_DAY in factors and 0 not in factors:  # hours 1 to 24: each row names the end of its step
        ends = sorted(factors)
        factors = {start: factors[end] for start, end in zip([0, *ends], ends, strict=False)}
    starts = sorted(minute for minute in factors if minute < MINUTES_PER_DAY)
    step = math.gcd(MINUTES_PER_DAY, *starts)
    return [factors[starts[bisect_right(starts, minute) - 1]] for minute in range(0, MINUTES_PER_DAY, step)]


def minute_of_day(row: Row, text: str | None = None) -> int:
    """From the column `time`, or from `text` where that is a part of it."""
    if clock := _CLOCK.fullmatch((text or row.text("time")).lower()):
        hour = int(clock[1])
        if clock[3] and hour <= 12:
            hour = hour % 12 + (12 if clock[3] == "pm" else 0)
        minute: float | None = 60 * hour + int(clock[2] or 0)
    else:
        hours = row.number("time") if ":" not in row.text("time") else None
        minute = None if hours is None else 60 * hours
    if minute is None or not 0 <= minute <= MINUTES_PER_DAY:
        raise row.error("time", "must be a time of day such as 07:30, or an hour from 0 to 24")
    return round(minute)
