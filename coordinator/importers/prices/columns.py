"""The columns of a price table: which hold the times, which markets it has, and in what unit."""

import re
from dataclasses import replace
from typing import NamedTuple

from coordinator.importers.tables import LATITUDE, TIME, Layout, Row, Table, columns_in, plain
from roadwatt.config import suggest
from roadwatt.errors import InputError
from roadwatt.text import decode_text

_PRICE = (
    "price preis prix prijs precio tariff unitrate *price* *preis* *perkwh* *permwh* *ctkwh* "
    "*eurkwh* *eurmwh*"
)
_COLUMNS = {
    "start": f"mtu start from von datumvon startdate starttime validfrom beginn begin anfang {TIME} datum "
    "periodfrom periodstart deliverystart mtu* start* datetime* timestamp* time* zeit*",
    "day": "date datum day tag",
    "end": "end to until bis datumbis enddate endtime validto ende periodto periodend deliveryend end*",
    "area": "area market markt biddingzone zone mapcode areadisplayname pricearea",
    "sequence": "sequence",
    "unit": "unit einheit",
    "price": f"{_PRICE} *mwh* kwh",  # Of "€/kWh", a heading keeps only the letters.
}
LAYOUT = Layout(_COLUMNS, required=("start", "price"))
_TELLTALES = Layout({**_COLUMNS, "price": _PRICE, "lat": f"{LATITUDE} position"}, required=("start", "price"))

_PER_ENERGY = re.compile(r"(?:/|per|pro|je|eur|ct|cents?|gbp|usd|chf)[ _-]*([km])wh")
_CENTS = re.compile(r"(?<![a-z])(ct|c|p|rp|(euro)?cents?|pence|øre|öre|ore)(?![a-z])|¢")
_EURO_OR_ALIKE = re.compile(r"€|£|(?<![a-z])(eur|gbp|chf|ct)")
_BESIDE_THE_NAME = re.compile(r"\s*[(\[][^()\[\]]*wh[)\]].*", re.IGNORECASE)


class Market(NamedTuple):
    """One series of a table: a column of prices, in all rows or in those of one area."""

    name: str
    table: Table
    rows: list[Row]


def is_price_table(head: bytes) -> bool:
    """A list of stations or of charges may have a time and a price too."""
    found, text = columns_in(head, _TELLTALES), decode_text(head).lstrip()
    has_price = "price" in found or kwh_factor(text) is not None
    return has_price and "start" in found and "lat" not in found and not text.startswith(("{", "[", "<"))


def kwh_factor(unit: str) -> float | None:
    """What turns a price in that unit into whole currency for each kWh. None if it names no unit."""
    if not (energy := _PER_ENERGY.search(unit.lower())):
        return None
    return (0.001 if energy[1] == "m" else 1.0) * (0.01 if _CENTS.search(unit.lower()) else 1.0)


def is_euro_or_alike(unit: str) -> bool:
    """Whether it names a currency of about the euro's worth, in which it is known what a kWh can cost."""
    return bool(_EURO_OR_ALIKE.search(unit.lower()))


def markets_of(table: Table) -> list[Market]:
    """SMARD gives each market a column, and ENTSO-E gives each its rows. Empty ones are left out."""
    places = [at for at, heading in enumerate(table.header) if kwh_factor(heading)] or [table.places["price"]]
    areas: dict[str, list[Row]] = {}
    for row in table.rows():
        areas.setdefault(f"{row.text('area')} {row.text('sequence')}".strip(), []).append(row)
    markets, names = [], [_BESIDE_THE_NAME.sub("", " ".join(table.header[at].split())) for at in places]
    for at, short in zip(places, names, strict=True):
        own = replace(table, places=table.places | {"price": at})
        column = short if short and names.count(short) == 1 else own.heading("price")
        for area, rows in areas.items():
            if any(at < len(row.cells) and re.search("[0-9]", row.cells[at]) for row in rows):
                name = f"{area} {column}" if len(places) > 1 and len(areas) > 1 else None
                name = name or (area if len(areas) > 1 or (area and len(places) == 1) else column)
                markets.append(Market(name, own, rows))
    if not markets:
        raise InputError(table.path, "has no price")
    return markets


def choose(markets: list[Market], wanted: str | None) -> Market:
    """By its name, or by a part that no other name has."""
    fitting = [it for it in markets if plain(it.name) == plain(wanted or "")]
    fitting = fitting or [it for it in markets if plain(wanted or "") in plain(it.name)]
    if len(fitting) == 1:
        return fitting[0]
    table = markets[0].table
    if len(markets) == 1 and any(plain(wanted or "") in plain(heading) for heading in table.header):
        return markets[0]  # ENTSO-E's older export names its area in a heading of its own.
    names = ", ".join(repr(it.name) for it in fitting[:30])
    if not fitting:
        cause = (
            f"has no prices of the market {wanted!r}; {suggest(wanted or '', [it.name for it in markets])}"
        )
    elif wanted:
        cause = f"has several markets that {wanted!r} could mean: {names}"
    else:
        cause = f"has the prices of {len(fitting)} markets; choose one of {names} as the market"
    raise InputError(table.path, cause, table.place(table.header_line))
