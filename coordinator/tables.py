"""The one reader of users' tables: CSV as people type it and as spreadsheets save it."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from roadwatt.errors import InputError
from roadwatt.geo import Position
from roadwatt.text import decode_text, read_text

MAX_TABLE_BYTES = 250_000_000
MAX_TITLE_ROWS = 100
DELIMITERS = ",;\t|"

LATITUDE = "lat latitude latdeg gpslat gpslatitude breitengrad breite latitud"
LONGITUDE = "lon lng long longitude londeg gpslon gpslng gpslongitude langengrad laengengrad lange longitud"
TIME = "timestamp datetime time times timeutc utc timesec seconds gpstime epoch unixtime zeit uhrzeit t date"

_NO_VALUE = {"", "-", "?", "n/a", "na", "null", "none", "unknown"}
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_THOUSANDS_OR_DECIMALS = re.compile(r"[1-9][0-9]{0,2}([.,])[0-9]{3}")
_DECIMAL = re.compile(r"[+-]?[0-9]+[.,][0-9]+")
_DEGREES = "°"
_BRACKETS = re.compile(r"\([^()]*\)|\[[^\[\]]*\]")


@dataclass(frozen=True)
class Layout:
    """The columns of one kind of table. Each has its spellings, best first, as `plain` leaves them."""

    spellings: Mapping[str, str]
    required: tuple[str, ...]

    def match(self, cells: list[str]) -> dict[str, int]:
        """Where each known column stands in this row, if it is a header."""
        names = [(plain(cell), plain(_BRACKETS.sub("", cell))) for cell in cells]
        found: dict[str, int] = {}
        for column, spellings in self.spellings.items():
            places = (at for word in spellings.split() for at, name in enumerate(names) if word in name)
            if (place := next((at for at in places if at not in found.values()), None)) is not None:
                found[column] = place
        return found


@dataclass(frozen=True, slots=True)
class Row:
    table: "Table"
    line: int
    cells: list[str]

    def text(self, column: str) -> str:
        """Empty where the table has no such column."""
        place = self.table.places.get(column, len(self.cells))
        return self.cells[place] if place < len(self.cells) else ""

    def number(self, column: str, unit: str = "") -> float | None:
        """None for an empty cell. `unit`, in lower case, may follow the number."""
        text = self.text(column).lower().removesuffix(unit).strip().replace("\N{MINUS SIGN}", "-")
        if text in _NO_VALUE:
            return None
        mark = _THOUSANDS_OR_DECIMALS.fullmatch(text) if unit != _DEGREES else None
        if mark and any(mark[1] not in cell for cell in self.cells if _DECIMAL.fullmatch(cell)):
            raise self.error(column, "may mean thousands or decimals; write it with no thousands mark")
        text = text.replace(",", ".")
        if not _NUMBER.fullmatch(text) or not math.isfinite(float(text)):
            raise self.error(column, "is not a number")
        return float(text)

    def whole_number(self, column: str, low: int, high: int) -> int | None:
        value = self.number(column)
        if value is not None and not (value.is_integer() and low <= value <= high):
            raise self.error(column, f"must be a whole number from {low:,} to {high:,}")
        return None if value is None else int(value)

    def position(self) -> Position | None:
        """From the columns `lat` and `lon`. None if either is empty, or for the placeholder 0, 0."""
        lat, lon = self.number("lat", _DEGREES), self.number("lon", _DEGREES)
        if lat is None or lon is None or lat == lon == 0:
            return None
        for column, degrees, limit in (("lat", lat, 90), ("lon", lon, 180)):
            if abs(degrees) > limit:
                raise self.error(column, f"must be from -{limit} to {limit} degrees")
        return Position(lat, lon)

    def error(self, column: str, cause: str) -> InputError:
        heading = self.table.heading(column)
        return InputError(
            self.table.path, f"{heading} {self.text(column)[:40]!r} {cause}", f"line {self.line}"
        )


@dataclass(frozen=True)
class Table:
    path: Path
    header: list[str]
    places: dict[str, int]
    _text: str
    _delimiter: str
    _header_line: int

    def heading(self, column: str) -> str:
        """What the file calls a column."""
        return self.header[self.places[column]] if column in self.places else column

    def rows(self) -> Iterator[Row]:
        """Those below the header that are not blank."""
        line = 0
        try:
            for line, cells in _split(self._text, self._delimiter):
                if line <= self._header_line or cells == self.header:
                    continue
                if any(cells[len(self.header) :]):
                    cause = (
                        f"has more cells than the header; put quotes round any that holds {self._delimiter!r}"
                    )
                    raise InputError(self.path, cause, f"line {line}")
                yield Row(self, line, cells)
        except csv.Error:
            cause = "a quote is never closed, or a cell is too long"
            raise InputError(self.path, cause, f"after line {line}") from None


def read_table(path: Path, layout: Layout) -> Table:
    text = read_text(path, max_bytes=MAX_TABLE_BYTES)
    table = _likeliest_table(path, text, layout)
    if missing := [column for column in layout.required if column not in table.places]:
        cause = f"has no column for {', '.join(missing)}; the header must name {', '.join(layout.required)}"
        raise InputError(path, cause, f"line {table._header_line}" if table.places else None)
    return table


def columns_in(head: bytes, layout: Layout) -> set[str]:
    """Which of the layout's columns the start of a file names."""
    text = decode_text(head)
    return set() if "\0" in text else set(_likeliest_table(Path(), text, layout).places)


def plain(heading: str) -> str:
    """Without case, accents, spaces or punctuation."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", heading).casefold()))


def _likeliest_table(path: Path, text: str, layout: Layout) -> Table:
    """The header is the first row that has the most required columns, under any delimiter."""
    best, best_count = Table(path, [], {}, text, ",", 0), 0
    for delimiter in DELIMITERS:
        try:
            for line, cells in islice(_split(text[:65536], delimiter, strict=False), MAX_TITLE_ROWS):
                places = layout.match(cells)
                count = sum(column in places for column in layout.required)
                if count > best_count:
                    best, best_count = Table(path, cells, places, text, delimiter, line), count
                if count == len(layout.required):
                    return best
        except csv.Error:
            continue
    return best


def _split(text: str, delimiter: str, *, strict: bool = True) -> Iterator[tuple[int, list[str]]]:
    # Strict reading notices an unclosed quote, but would refuse a space after a closed one.
    text = re.sub(rf'" +(?={re.escape(delimiter)}|$)', '"', text, flags=re.MULTILINE)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=strict)
    line = 1
    for row in reader:
        cells = [cell.strip() for cell in row]
        if any(cells):
            yield line, cells
        line = reader.line_num + 1
