"""A feeder's load over the day, as factors on the loads of its file."""

import math
import re
from bisect import bisect_right
from pathlib import Path

from coordinator.importers.tables import cells, times
from coordinator.importers.tables.headings import Layout, units_in
from coordinator.importers.tables.reader import Row, read_table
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
_HOUR = re.compile(r"([0-9]{1,2}) ?(am|pm|h|uhr)")
_CLOCK_OR_HOURS = re.compile(r"[0-9]{1,2}[.,](?!00|25|50)[0-5][0-9]")
_SPAN_END = re.compile(r"(?<=[0-9]) ?[-\u2013] ?[0-9]{1,2}(:[0-9]{2})?$")


def read_daily_load(path: Path) -> list[float]:
    """Factors for equal steps from midnight. A row holds until the next, and the last past midnight."""
    factors: dict[int, float] = {}
    table = read_table(path, _LAYOUT)
    if table.has_other_unit("factor", "%", "pu"):
        cause = "must be a factor on the feeder's loads; measured load goes into a feeder's `readings`"
        raise InputError(path, cause, f"column '{table.heading('factor')}'")
    rows = list(table.rows())
    unit_min = time_unit_min(rows)
    for row in rows:
        minute, factor = minute_of_day(row, unit_min), row.number("factor", "%")
        if factor and ("%" in row.text("factor") or "%" in units_in(table.heading("factor"))):
            factor /= 100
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


def time_unit_min(rows: list[Row]) -> int:
    """Bare numbers are hours; but a spreadsheet that loses a time's format shows it as a part of a day."""
    texts = [cells.tidy(row.text("time")) for row in rows]
    numbers = [cells.number(text) for text in texts if cells.is_number(text)]
    are_days = len(numbers) == len(rows) and all(n <= 1 for n in numbers) and any(0 < n < 1 for n in numbers)
    return MINUTES_PER_DAY if are_days else 60


def minute_of_day(row: Row, unit_min: int) -> int:
    """From the column `time`, which has no date. Of a span such as 07:00-08:00, its start."""
    text = _SPAN_END.sub("", cells.tidy(row.text("time")))
    if unit_min == 60 and _CLOCK_OR_HOURS.fullmatch(text):
        raise row.error("time", "may be a time of day or decimal hours; write it as 07:30")
    if hour := _HOUR.fullmatch(text):
        text = f"{hour[1]}:00 {hour[2].removeprefix('h')}"
    try:
        is_clock = not times.has_date(text) and not times.has_zone(text)
        minute = times.seconds(text) // 60 if is_clock else cells.number(text) * unit_min
        if 0 <= minute <= MINUTES_PER_DAY:
            return round(minute)
    except ValueError:
        pass
    raise row.error("time", "must be a time of day such as 07:30, or an hour from 0 to 24")
