"""Turns one market of a price table into a series."""

import math
import re
from datetime import UTC, datetime
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from coordinator.importers.prices.columns import LAYOUT, choose, is_euro_or_alike, kwh_factor, markets_of
from coordinator.importers.prices.periods import Period, periods_of, timezone_in
from coordinator.importers.tables import Row, Table, cells, read_table
from roadwatt.errors import InputError
from roadwatt.limits import MAX_PRICE_BYTES, MAX_PRICE_DAYS, MB
from roadwatt.prices import PriceSeries
from roadwatt.text import read_head
from roadwatt.timezones import DAY_S

QUARTER_S, HOUR_S = 900, 3600
MOST_PER_KWH, MOST_WITHOUT_UNIT = 1e6, 2.0
MOST_EURO_PER_KWH = 5.0
"""Europe's day-ahead market ends at 4 euros, and no tariff comes near that."""

_NO_PRICE = {"n/e", "nan"}
_CURRENCY = re.compile(r"(-?)(?:€|eur|\$|£)? ?(.*?) ?(?:€|eur)?")


class PriceFile(NamedTuple):
    series: PriceSeries
    market: str
    notes: list[str]


def markets_in(path: Path) -> list[str]:
    return [market.name for market in markets_of(_table(path))]


def read_prices(path: Path, market: str | None = None, timezone: str = "UTC") -> PriceFile:
    """`timezone` is that of times for which the file itself tells none."""
    table = _table(path)
    name, own, rows = choose(markets_of(table), market)
    notes = table.notes
    rows = [Row(own, row.line, row.cells) for row in rows]
    periods = periods_of(rows, timezone_in(own) or timezone, notes)
    prices: dict[int, tuple[Period, float | None]] = {}
    for period in periods:
        price = _per_kwh(period.row)
        other, other_price = prices.setdefault(period.start_s, (period, price))
        if price != other_price:
            cause = f"has another price in {own.place(other.row.line)}; if clocks changed, name the time zone"
            raise period.row.error("start", cause)
    if not any(map(kwh_factor, (own.heading("price"), rows[0].text("unit")))):
        notes.append(f"'{own.heading('price')}' names no unit, and is read as whole currency for each kWh")
    series = _series(list(prices.values()))
    known = series.between(series.start_s, series.end_s)
    if not known:
        raise InputError(path, "has no price")
    if unknown := series.per_kwh.count(None):
        notes.append(
            f"{unknown:,} slots of {series.slot_s // 60} minutes have no price, and count as unknown"
        )
    return PriceFile(known, name, notes)


def prices_to_csv(series: PriceSeries) -> str:
    rows = (
        f"{utc_text(start_s)},{utc_text(end_s)},{'' if price is None else f'{price:.6f}'}\n"
        for start_s, end_s, price in series.slots(series.start_s, series.end_s)
    )
    return f"start,end,price_per_kwh\n{''.join(rows)}"


def utc_text(wall_s: float) -> str:
    return f"{datetime.fromtimestamp(wall_s, UTC):%FT%TZ}"


def _table(path: Path) -> Table:
    if read_head(path) and path.stat().st_size > MAX_PRICE_BYTES:
        raise InputError(path, f"is larger than the limit of {MAX_PRICE_BYTES // MB} MB for prices")
    return read_table(path, LAYOUT)


def _per_kwh(row: Row) -> float | None:
    text, heading = cells.tidy(row.text("price")), row.table.heading("price")
    bare = _CURRENCY.fullmatch(text)
    if text in _NO_PRICE or (price := row.number("price", part=bare[1] + bare[2] if bare else text)) is None:
        return None
    factor = kwh_factor(heading) or kwh_factor(row.text("unit"))
    if factor is None and abs(price) > MOST_WITHOUT_UNIT:
        raise row.error("price", f"has no unit; head the column '{heading} (EUR/MWh)', (ct/kWh) or (EUR/kWh)")
    if abs(per_kwh := round(price * (factor or 1.0), 8)) > MOST_PER_KWH:
        raise row.error("price", "is too large for a price")
    if abs(per_kwh) > MOST_EURO_PER_KWH and is_euro_or_alike(f"{heading} {row.text('unit')}"):
        cause = "is the unit wrong, or has a spreadsheet lost its decimal mark or taken it for a date?"
        raise row.error("price", f"would be {per_kwh:g} for each kWh; {cause}")
    return per_kwh


def _series(priced: list[tuple[Period, float | None]]) -> PriceSeries:
    """Where the resolution changes, the longer slots are cut to the shortest."""
    periods = [period for period, _ in priced]
    first_s, lengths_s = periods[0].start_s, _lengths_s(periods)
    slot_s = HOUR_S
    for period, length_s in zip(periods, lengths_s, strict=True):
        slot_s = math.gcd(slot_s, length_s, period.start_s - first_s)
        if slot_s < QUARTER_S or length_s > DAY_S:
            raise period.row.error("start", "does not begin a slot of 15, 30 or 60 minutes")
        if period.start_s - first_s > MAX_PRICE_DAYS * DAY_S:
            raise period.row.error("start", f"is more than {MAX_PRICE_DAYS:,} days after the first price")
    prices: list[float | None] = []
    for (period, price), length_s in zip(priced, lengths_s, strict=True):
        prices += [None] * ((period.start_s - first_s) // slot_s - len(prices))
        prices += [price] * (length_s // slot_s)
    return PriceSeries(first_s, slot_s, tuple(prices))


def _lengths_s(periods: list[Period]) -> list[int]:
    """A row without an end is as long as its neighbours, so that no price runs on over a missing row."""
    gaps_s = [later.start_s - earlier.start_s for earlier, later in pairwise(periods)]
    if min(gaps_s, default=0) > HOUR_S and not periods[0].stated_s:
        raise periods[1].row.error("start", "is more than an hour after the row before; give each its end")
    lengths_s = []
    for index, period in enumerate(periods):
        if period.stated_s:
            lengths_s.append(min([period.stated_s, *gaps_s[index : index + 1]]))
        elif gaps_s[index : index + 2] == [HOUR_S, HOUR_S]:
            lengths_s.append(HOUR_S)
        else:
            lengths_s.append(min([HOUR_S, *gaps_s[max(0, index - 1) : index + 1]]))
    return lengths_s
