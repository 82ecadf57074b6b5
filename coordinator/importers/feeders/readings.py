"""A feeder's measured load from a file, for a feeder whose terminal unit is not on the network."""

import contextlib
import math
import re
import time
from collections.abc import Mapping, Sequence
from functools import lru_cache
from pathlib import Path

from coordinator.importers.feeders.daily_load import MINUTES_PER_DAY, minute_of_day, time_unit_min
from coordinator.importers.tables import cells, times
from coordinator.importers.tables.headings import TIME, Layout
from coordinator.importers.tables.reader import Row, read_table
from roadwatt.errors import InputError
from roadwatt.timezones import DAY_S, LocalClock, local_clock

MAX_HOLD_MIN = 60
_YEAR_2000_IN_S = 946_684_800

_LAYOUT = Layout(
    # Beside a column of dates, that of the hours counts.
    {
        "time": f"{TIME.removesuffix(' date')} timeofday hour stunde date",
        "kw": "loadkw kw powerkw otherloadkw load power leistung wirkleistung demand wertkw valuekw",
    },
    required=("time", "kw"),
)
_SPAN = re.compile(r"[0-9]{1,2}:[0-9]{2}-[0-9]{1,2}:[0-9]{2}")
_COMPACT = re.compile(
    r"20[0-9]{2}(?:0[1-9]|1[0-2])[0-3][0-9]t?([01][0-9]|2[0-4])([0-5][0-9])?(?:[0-5][0-9])?"
)


def read_load_readings(path: Path, timezone: str = "UTC") -> dict[int, float]:
    """The highest kW that was read at each minute of the day, on any day. Empty cells are skipped."""
    table = read_table(path, _LAYOUT)
    if table.has_other_unit("kw", "kw"):
        raise InputError(path, "the load must be in kW", f"column '{table.heading('kw')}'")
    highest_kw: dict[int, float] = {}
    rows = list(table.rows())
    unit_min = time_unit_min(rows)
    compact, clock, date_orders = _compact_minutes(rows), local_clock(timezone), _date_orders(rows)
    for row in rows:
        if (kw := row.number("kw", "kw")) is not None:
            for minute in {compact[row.line]} if compact else _minutes(row, unit_min, clock, date_orders):
                minute %= MINUTES_PER_DAY
                highest_kw[minute] = max(kw, highest_kw.get(minute, kw))
    if not highest_kw:
        raise InputError(path, "has no readings below its header")
    return highest_kw


def _compact_minutes(rows: list[Row]) -> dict[int, int]:
    """By line, if every time is like 202601050700. Unix time has that look only now and then."""
    minutes = {}
    for row in rows:
        if stamp := _COMPACT.fullmatch(cells.tidy(row.text("time"))):
            minutes[row.line] = 60 * int(stamp[1]) + int(stamp[2] or 0)
        elif cells.tidy(row.text("kw")):
            return {}
    return minutes


def _date_orders(rows: list[Row]) -> list[bool]:
    """Whether the day comes first: as all dates allow, and both ways if they leave it open or disagree."""
    stamps = [text for row in rows if "/" in (text := cells.tidy(row.text("time"))) or "-" in text[:3]]
    orders = [
        day_first
        for day_first in (True, False)
        if all(_unix_times_s(text, [day_first]) for text in stamps if times.has_zone(text))
    ]
    return orders or [True, False]


def _unix_times_s(text: str, date_orders: list[bool]) -> set[float]:
    found = set()
    for day_first in date_orders:
        with contextlib.suppress(ValueError):
            found.add(times.seconds(text, day_first=day_first))
    return found


def _minutes(row: Row, unit_min: int, clock: LocalClock, date_orders: list[bool]) -> set[int]:
    """On the feeder's clock, to which a time that names its zone is moved. Where it is open whether that
    was in summer time, the reading counts at both hours."""
    text = cells.tidy(row.text("time"))
    if _SPAN.fullmatch(text):  # Its end would pass for a zone.
        return {minute_of_day(row, unit_min)}
    if cells.is_number(text) and (number := cells.number(text)) >= times.YEAR_2000_IN_DAYS:
        if number < 2 * times.YEAR_2000_IN_DAYS:
            return {round(number * MINUTES_PER_DAY)}
        if number > _YEAR_2000_IN_S:
            unix_s = number / (1000 if number > times.EPOCH_IN_MS else 1)
            return {math.floor((unix_s + clock.offset_s(unix_s)) / 60)}
    if ":" not in text or not (
        times_s := _unix_times_s(text, date_orders) or _unix_times_s(text, [True, False])
    ):
        return {minute_of_day(row, unit_min)}
    if not times.has_zone(text):
        return {math.floor(min(times_s) / 60)}
    if not times.has_date(text):
        return {math.floor((min(times_s) + offset_s) / 60) for offset_s in _past_years_offsets_s(clock)}
    return {math.floor((unix_s + clock.offset_s(unix_s)) / 60) for unix_s in times_s}


@lru_cache(1)
def _past_years_offsets_s(clock: LocalClock) -> set[float]:
    return {span.offset_s for span in clock.spans(time.time() - 366 * DAY_S, time.time())}


def corrected(
    daily_load: Sequence[float], read_kw: Mapping[int, float], load_kw: Sequence[float]
) -> tuple[float, ...]:
    """The forecast, raised wherever more was read. A reading holds until the next, for an hour at most.

    `load_kw` is the feeder's load at a factor of 1, in values that are evenly spaced over the day.
    """
    minutes = sorted(read_kw)
    factors = [
        # A step of the forecast need not be a whole number of minutes.
        max(daily_load[minute * len(daily_load) // MINUTES_PER_DAY : _steps_until(minute + 1, daily_load)])
        for minute in range(MINUTES_PER_DAY)
    ]
    for start, end in zip(minutes, [*minutes[1:], minutes[0] + MINUTES_PER_DAY], strict=True):
        for minute in range(start, min(end, start + MAX_HOLD_MIN)):
            at = minute % MINUTES_PER_DAY
            if (stated_kw := load_kw[at * len(load_kw) // MINUTES_PER_DAY]) > 0:
                factors[at] = max(factors[at], read_kw[start] / stated_kw)
            elif read_kw[start] > 0:
                raise ValueError(f"has no loads at {at // 60:02}:{at % 60:02} to scale to them")
    changes = (minute for minute in range(1, MINUTES_PER_DAY) if factors[minute] != factors[minute - 1])
    return tuple(factors[:: math.gcd(MINUTES_PER_DAY, *changes)])


def _steps_until(minute: int, daily_load: Sequence[float]) -> int:
    return math.ceil(minute * len(daily_load) / MINUTES_PER_DAY)
