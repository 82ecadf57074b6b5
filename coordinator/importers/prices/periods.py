"""The time that each row of a price table is for, across both changes of summer time."""

import re
from collections import Counter
from datetime import UTC, datetime, tzinfo
from typing import NamedTuple

from coordinator.importers.tables import Row, Table, cells, plain, times
from roadwatt.errors import InputError
from roadwatt.timezones import local_clock

_OFFSETS_H = {"utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "mez": 1, "mesz": 2}
_OFFSETS_H |= {"eet": 2, "eest": 3}
_LABEL = re.compile(rf" ?\(?\b({'|'.join(_OFFSETS_H)})\)?$", re.IGNORECASE)
_HEADING_ZONES = {
    "cet|cest|mez|mesz": "Europe/Berlin",
    "eet|eest": "Europe/Helsinki",
    "wet|west": "Europe/Lisbon",
    "utc|gmt": "UTC",
}
_FIXED_OFFSET = re.compile(r"(?:utc|gmt) ?([+-][0-9]{1,2})[:.,]?([0-9]*)", re.IGNORECASE)
_IN_TITLE = re.compile(r"\b(UTC|GMT|CES?T|MES?Z|EES?T)\b( ?[+-][0-9][0-9:]*)?")
_TIME_STAMP = re.compile(r"[0-9]:[0-9]{2} *\(?[A-Z]+")
"""Of when the file was made, which may be in another zone than its rows."""
_SMARD = re.compile("aufl(o|oe)sung|resolutions|^(deutschland|germany)luxemb")
_RANGE = re.compile(
    r"(.*?:[0-9]{2}.*?)(?: +(?:-|\N{EN DASH}|to|bis) +|[-\N{EN DASH}](?=1[5-9]:|2[0-4]:))(.+)"
)
_EITHER_ORDER = re.compile(r"[0-9]{1,2}[/-][0-9]{1,2}[/-][0-9]{2}")
_YEAR_2000_S, _YEAR_2200_S = 946_684_800, 7_258_118_400
_DAYS_BEFORE_1970 = 25_569
"""As a spreadsheet counts them."""


class Period(NamedTuple):
    row: Row
    start_s: int
    stated_s: int | None
    """Its length, where the row has an end that lies after its start."""


class _Time(NamedTuple):
    seconds: int
    is_local: bool


def timezone_in(table: Table) -> str | None:
    """The time zone that a table's headings or its title state or imply."""
    return _stated_in(table.heading("start")) or _implied(table)


def _implied(table: Table) -> str | None:
    if any(_SMARD.search(plain(heading)) for heading in table.header):
        return "Europe/Berlin"
    named = _IN_TITLE.search(_TIME_STAMP.sub("", table.title))
    return _stated_in(named[0]) if named else None


def _stated_in(text: str) -> str | None:
    if offset := _FIXED_OFFSET.search(text):
        # IANA has only whole hours, and counts them westwards.
        is_named = abs(int(offset[1])) <= 12 and not offset[2].strip("0")
        return f"Etc/GMT{-int(offset[1]):+}" if is_named else None
    words = re.findall("[a-z]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", text).lower())
    for labels, timezone in _HEADING_ZONES.items():
        if set(labels.split("|")) & set(words):
            return timezone
    return None


def periods_of(rows: list[Row], timezone: str, notes: list[str]) -> list[Period]:
    """In rising time. Of a local time that comes twice, the first row is summer time."""
    read = _in_the_right_order(rows)
    if read[0][1].seconds > read[-1][1].seconds:
        read.reverse()
    if any(start.is_local for _, start, _ in read):
        notes.append(f"its times are read as those of {timezone}")
    zone, repeated, periods = local_clock(timezone).zone, Counter[int](), []
    for row, start, end in read:
        start_s = start.seconds
        if start.is_local:
            first_s, second_s = (_unix_s(start.seconds, zone, fold) for fold in (0, 1))
            if first_s > second_s:
                if cells.tidy(row.text("price")):
                    raise row.error(
                        "start", f"is a time that the clocks of {timezone} skip; is that its zone?"
                    )
                continue
            start_s = second_s if repeated[first_s] else first_s
            repeated[first_s] += first_s < second_s
        is_stated = end and end.is_local == start.is_local and end.seconds > start.seconds
        periods.append(Period(row, start_s, end.seconds - start.seconds if end and is_stated else None))
    if 1 in repeated.values():
        notes.append("it has an hour only once that came twice; that is taken for the first")
    return sorted(periods, key=lambda period: period.start_s)


def _unix_s(local_s: int, zone: tzinfo, fold: int) -> int:
    return round(datetime.fromtimestamp(local_s, UTC).replace(tzinfo=zone, fold=fold).timestamp())


def _in_the_right_order(rows: list[Row]) -> list[tuple[Row, _Time, _Time | None]]:
    """01/02/2026 is read in the order of day and month that puts the rows closest together."""
    table, first = rows[0].table, f"{rows[0].text('day')} {rows[0].text('start')}".strip()
    is_in_doubt = _EITHER_ORDER.match(first) and not plain(table.heading("start")).startswith("mtu")
    by_span: dict[int, list[tuple[Row, _Time, _Time | None]]] = {}
    errors = []
    for day_first in (True, False) if is_in_doubt else (True,):
        try:
            read = [(row, *_times(row, day_first)) for row in rows]
        except InputError as error:
            errors.append(error)
            continue
        starts_s = [start.seconds for _, start, _ in read]
        if by_span.setdefault(max(starts_s) - min(starts_s), read)[0][1] != read[0][1]:
            raise rows[0].error("start", "may have the day or the month first; write it as 2026-01-31")
    if not by_span:
        raise errors[0]
    return by_span[min(by_span)]


def _times(row: Row, day_first: bool) -> tuple[_Time, _Time | None]:
    start, end = cells.from_text(row.text("start")), cells.from_text(row.text("end"))
    if both := _RANGE.fullmatch(start):
        start, end = both.groups()
    try:
        began = _time(start, row.text("day"), day_first)
    except (ValueError, OverflowError):
        raise row.error("start", "is not a date with a time of day, such as 2026-01-31 18:00") from None
    try:
        return began, _time(
            end, f"{datetime.fromtimestamp(began.seconds, UTC):%F}", day_first
        ) if end else None
    except (ValueError, OverflowError):
        return began, None  # The next row tells as much.


def _time(text: str, day: str, day_first: bool) -> _Time:
    if ":" not in text and cells.is_number(text):
        number = cells.number(text)
        is_local = number < 1e6  # a spreadsheet's days, and otherwise Unix time
        seconds = number / 1000 if number > times.EPOCH_IN_MS else number
        if is_local:
            seconds = 60 * round((number - _DAYS_BEFORE_1970) * 1440)
    else:
        label = _LABEL.search(text)
        text = _LABEL.sub("", text)
        if not times.has_date(text):
            text = f"{re.sub('[ T]00:00.*', '', day)} {text}"
        elif ":" not in text and "T" not in text:
            text += " 00:00"  # A spreadsheet leaves out midnight.
        is_local = not (label or times.has_zone(text))
        seconds = times.seconds(text, day_first=day_first) - 3600 * (
            _OFFSETS_H[label[1].lower()] if label else 0
        )
    if not _YEAR_2000_S <= seconds < _YEAR_2200_S:
        raise ValueError(text)
    return _Time(round(seconds), is_local)
