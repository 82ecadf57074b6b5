"""A table of time and position, with optional columns for the vehicle and its state of charge."""

import re
from itertools import pairwise
from pathlib import Path
from statistics import median_low
from unicodedata import normalize

from coordinator.importers.tables import (
    LATITUDE,
    LONGITUDE,
    TIME,
    Layout,
    Row,
    Table,
    cells,
    plain,
    read_table,
    times,
)
from hil.inputs.traces.trace import Trace, TraceCollector
from roadwatt.errors import InputError
from roadwatt.geo import Position, great_circle_km

LAYOUT = Layout(
    {
        "time": f"{TIME} timems timestampms",
        "date": "date datum day",
        "lat": LATITUDE,
        "lon": LONGITUDE,
        "vehicle": "vehicle vehicleid vehicleref vehiclename car carid vin device deviceid fahrzeug",
        "soc": "soc socpct socpercent stateofcharge batterylevel batterypct battery charge chargepct",
    },
    required=("time", "lat", "lon"),
)

_FASTER_THAN_ANY_CAR_KMH = 500
_SECONDS_PER_UNIT = {"ms": 0.001, "min": 60.0, "h": 3600.0}


def read_trace_table(path: Path) -> list[Trace]:
    table = read_table(path, LAYOUT)
    rows = list(table.rows())
    collector = TraceCollector(path)
    collector.notes += table.notes
    positions = [row.position() for row in rows]
    levels = _levels_pct(table, rows, collector.notes)
    times_s = _times_s(table, rows)
    if _are_spreadsheet_days(rows, times_s, positions):
        collector.notes.append(f"column '{table.heading('time')}' is read as a spreadsheet's days since 1900")
        times_s = [days and round(days * times.SECONDS_PER_DAY, 3) for days in times_s]
    for row, time_s, position, soc_pct in zip(rows, times_s, positions, levels, strict=True):
        collector.add(normalize("NFC", row.text("vehicle")) or path.stem, time_s, position, soc_pct)
    return collector.traces()


def _levels_pct(table: Table, rows: list[Row], notes: list[str]) -> list[float | None]:
    levels = [row.number("soc", "%") for row in rows]
    known = [level for level in levels if level is not None]
    heading = table.heading("soc").lower()
    if re.search("wh|volt|\\bv\\b", heading):
        notes.append(f"column '{table.heading('soc')}' is not in %, and is ignored")
        return [None] * len(rows)
    says_percent = re.search("%|pct|percent", heading) or any("%" in row.text("soc") for row in rows)
    if known and max(known) <= 1 and not says_percent:
        notes.append(f"column '{table.heading('soc')}' never passes 1, so it is read as a fraction")
        return [None if level is None else 100 * level for level in levels]
    return levels


def _times_s(table: Table, rows: list[Row]) -> list[float | None]:
    """01/02/2026 may be either way round: the rest of the column decides, unless it makes no difference."""
    readings: list[list[float | None]] = []
    errors: list[InputError] = []
    for day_first in (True, False) if any(map(_may_be_month_first, rows)) else (True,):
        try:
            readings.append(_read_times_s(table, rows, day_first))
        except InputError as error:
            errors.append(error)
    if not readings:
        raise max(errors, key=lambda error: int(str(error.place).split()[-1]))
    shifts = [(row, a - b) for row, a, b in zip(rows, readings[0], readings[-1], strict=True) if a and b]
    for row, shift_s in shifts:
        if abs(shift_s - shifts[0][1]) > 1:
            column = "date" if row.text("date") else "time"
            raise row.error(column, "may have the day or the month first; write dates as 2026-12-31")
    return readings[0]


def _are_spreadsheet_days(
    rows: list[Row], numbers: list[float | None], positions: list[Position | None]
) -> bool:
    """Seconds since midnight look alike, but would mean hundreds of fixes a second, or a car that flies."""
    known = sorted({number for number in numbers if number is not None})
    if len(known) < 2 or known[0] < times.YEAR_2000_IN_DAYS or known[-1] > 2 * times.YEAR_2000_IN_DAYS:
        return False
    if all(number.is_integer() for number in known):
        return False
    fixes = sorted(
        (row.text("vehicle"), number, position)
        for row, number, position in zip(rows, numbers, positions, strict=True)
        if number and position
    )
    speeds_kmh = [
        3600 * great_circle_km(a[2], b[2]) / (b[1] - a[1])
        for a, b in pairwise(fixes)
        if a[0] == b[0] and a[1] < b[1]
    ]
    is_dense = median_low(later - earlier for earlier, later in pairwise(known)) < 0.005
    return is_dense or median_low(speeds_kmh or [0]) > _FASTER_THAN_ANY_CAR_KMH


def _may_be_month_first(row: Row) -> bool:
    return bool(re.match("[0-9]{1,2}[/-]", row.text("date") or row.text("time")))


def _read_times_s(table: Table, rows: list[Row], day_first: bool) -> list[float | None]:
    unit = re.search(r"[ _(\[](ms|min|h)[)\]]?$", table.heading("time").lower())
    unit_s = _SECONDS_PER_UNIT[unit[1]] if unit else 0.001 if plain(table.heading("time"))[-2:] == "ms" else 1
    last_s: dict[str, float] = {}
    found: list[float | None] = []
    for row in rows:
        text = row.text("time")
        if not cells.tidy(text) or (":" not in text and cells.is_number(cells.tidy(text))):
            number = row.number("time")
            found.append(number and number * (0.001 if number > times.EPOCH_IN_MS else unit_s))
            continue
        if not times.has_date(text):
            text = f"{row.text('date')} {text}".strip()
        try:
            time_s = times.seconds(text, day_first=day_first)
        except ValueError:
            raise row.error("time", "is not a time; write it as 2026-12-31 23:59:59, or in seconds") from None
        if not times.has_date(text):  # a clock alone runs on past midnight
            days = round((last_s.get(row.text("vehicle"), time_s) - time_s) / times.SECONDS_PER_DAY + 0.25)
            time_s = last_s[row.text("vehicle")] = time_s + days * times.SECONDS_PER_DAY
        found.append(time_s)
    return found
