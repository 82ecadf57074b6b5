"""The one reader of users' tables: CSV as people type it and as spreadsheets save it, and workbooks."""

import csv
import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice, zip_longest
from pathlib import Path

from coordinator.importers.tables import cells as written
from coordinator.importers.tables.headings import Layout, units_in
from coordinator.importers.tables.workbooks import Rows, is_workbook, sheet_heads, sheet_rows
from roadwatt.errors import InputError
from roadwatt.geo import Position
from roadwatt.limits import MAX_COLUMNS, MAX_TABLE_BYTES
from roadwatt.text import HEAD_BYTES, decode_text, lines_of, read_head, read_text, require_short_lines

MAX_TITLE_ROWS = 100
DELIMITERS = ",;\t|"

_DECIMAL = re.compile(r"[+-]?[0-9]+[.,][0-9]+")
_UNIT = re.compile(
    r"[(\[]?(-*|%|€|°|deg|degrees|[km]?w|kwh|kva|pu|m?s|min|h|hh:mm(:ss)?|utc|m|km|km/h|\S+/[km]wh)[)\]]?",
    re.I,
)
_TOTAL = re.compile(r"(grand )?(totals?|sum|summe|gesamt|insgesamt):?", re.IGNORECASE)
_ONE_QUOTED_CELL = re.compile(r'^"((?:[^"\r\n]|"")*+)"(?=\r?$)', re.MULTILINE)
_ROWS_THAT_SHOW_THE_WIDTH = 10

Lines = Iterable[tuple[int, list[str]]]


@dataclass(frozen=True, slots=True)
class Row:
    """One row of a user's table, whose cells are read by column name as text, numbers or a position."""

    table: "Table"
    line: int
    cells: list[str]

    def text(self, column: str) -> str:
        """Empty where the table has no such column."""
        place = self.table.places.get(column, len(self.cells))
        return self.cells[place] if place < len(self.cells) else ""

    def number(self, column: str, unit: str = "", part: str | None = None) -> float | None:
        """None for an empty cell. `unit`, in lower case, may follow. `part` is read in the cell's place."""
        text = written.tidy(self.text(column) if part is None else part, unit)
        if not text:
            return None
        if (mark := written.doubtful_mark(text)) and self.table.decimal_marks != {mark}:
            raise self.error(column, "may mean thousands or decimals; write it with no thousands mark")
        try:
            return written.number(text)
        except ValueError:
            raise self.error(column, "is not a number") from None

    def whole_number(self, column: str, low: int, high: int, part: str | None = None) -> int | None:
        value = self.number(column, part=part)
        if value is not None and not (value.is_integer() and low <= value <= high):
            raise self.error(column, f"must be a whole number from {low:,} to {high:,}")
        return None if value is None else int(value)

    def position(self) -> Position | None:
        """From `lat` and `lon`, or a pair in `position`. None if empty, or for the placeholder 0, 0."""
        if "lat" in self.table.places or not (pair := written.tidy(self.text("position")).strip("()")):
            lat = self._degrees("lat", self.text("lat"), "ns", 90)
            lon = self._degrees("lon", self.text("lon"), "ewo", 180)
        else:
            halves = next((two for mark in (";", ", ", ",", " ") if len(two := pair.split(mark)) == 2), None)
            if halves is None:
                raise self.error("position", "is not a pair such as 52.52, 13.40")
            lat = self._degrees("position", halves[0], "ns", 90)
            lon = self._degrees("position", halves[1], "ewo", 180)
        return None if lat is None or lon is None or lat == lon == 0 else Position(lat, lon)

    def error(self, column: str, cause: str) -> InputError:
        cause = f"{self.table.heading(column)} {self.text(column)[:40]!r} {cause}"
        return InputError(self.table.path, cause, self.table.place(self.line))

    def _degrees(self, column: str, cell: str, hemispheres: str, limit: int) -> float | None:
        if not (text := written.tidy(cell)):
            return None
        try:
            degrees = written.degrees(text, hemispheres)
        except ValueError:
            raise self.error(column, "is not a number of degrees") from None
        if abs(degrees) > limit:
            raise self.error(column, f"must be from -{limit} to {limit} degrees")
        return degrees


@dataclass(frozen=True)
class Table:
    """A user's table, with its header matched to the columns of a layout."""

    path: Path
    layout: Layout
    header: list[str]
    places: dict[str, int]
    header_line: int
    lines: Callable[[], Lines] = list
    unit: str = "line"
    """What `Row.line` counts."""
    sheet: str | None = None
    usual_mark: str = "."
    """For decimals, where no number shows which the file has. Tabs and bars give no hint of it."""
    notes: list[str] = field(default_factory=list)
    """What was left out; complete once the rows are read."""
    title: str = ""
    """All that stands above the header."""

    @property
    def missing(self) -> list[str]:
        return [column for column in self.layout.required if column not in self.places]

    @cached_property
    def decimal_marks(self) -> set[str]:
        """Those that the numbers of the known columns show beyond doubt."""
        degrees = [self.places[column] for column in ("lat", "lon") if column in self.places]
        return {
            "," if "," in cells[at] else "."
            for line, cells in self.lines()
            for at in self.places.values()
            if line > self.header_line and at < len(cells) and _DECIMAL.fullmatch(cells[at])
            if at in degrees or not written.doubtful_mark(cells[at])
        } or {self.usual_mark}

    def heading(self, column: str) -> str:
        """What the file calls a column."""
        return " ".join(self.header[self.places[column]].split()) if column in self.places else column

    def has_other_unit(self, column: str, *expected: str) -> bool:
        """A heading that names no unit has the expected one."""
        named = units_in(self.heading(column))
        return bool(named) and named.isdisjoint(expected)

    def place(self, line: int) -> str:
        return f"sheet '{self.sheet}', row {line}" if self.sheet else f"{self.unit} {line}"

    def rows(self) -> Iterator[Row]:
        """Those below the header, apart from blank ones and a last one of totals."""
        last = None
        for row in self._rows():
            if last:
                yield last
            last = row
        if last and self._is_total(last):
            self.notes.append(f"a row of totals is left out: {self.place(last.line)}")
        elif last:
            yield last

    def _rows(self) -> Iterator[Row]:
        below = ((line, cells) for line, cells in self.lines() if line > self.header_line)
        return (Row(self, line, cells) for line, cells in below if cells != self.header)

    def _is_total(self, last: Row) -> bool:
        """Total is also a chain of filling stations, so the label alone does not tell."""
        label = next(filter(None, last.cells), "")
        if not _TOTAL.fullmatch(label):
            return False
        values = [last.text(column) for column in self.layout.required if column != "name"]
        if label in values:
            return True
        above = [row for row in self._rows() if row.line < last.line]
        return any(
            len(above) > 1 and math.isclose(_sum([last], column), _sum(above, column), abs_tol=0.01)
            for column in self.layout.required
            if last.text(column)
        ) or not any(values)


def _sum(rows: list[Row], column: str) -> float:
    texts = (written.tidy(row.text(column)) for row in rows)
    numbers = [written.number(text) for text in texts if written.is_number(text)]
    return sum(numbers) if numbers else math.nan


def read_table(path: Path, *layouts: Layout) -> Table:
    """In the first of the layouts that fits. If none does, the error tells of the one that asks for least."""
    if not (head := read_head(path)):
        raise InputError(path, "is empty")
    table = (_workbook_table if is_workbook(head) else _text_table)(path, layouts)
    if table.missing:
        required = ", ".join(table.layout.required)
        cause = f"has no column for {', '.join(table.missing)}; the header must name {required}"
        raise InputError(path, cause, table.place(table.header_line) if table.header else None)
    for column, at in table.places.items():
        if table.header.count(table.header[at]) > 1:
            cause = f"has two columns named {table.heading(column)!r}; rename or remove one"
            raise InputError(path, cause, table.place(table.header_line))
    if len(table.header) > MAX_COLUMNS:
        raise InputError(path, f"has more than the limit of {MAX_COLUMNS:,} columns")
    return _with_units(table)


def _with_units(table: Table) -> Table:
    """A row of units below the header becomes part of it."""
    row = next(table._rows(), None)
    if row is None or not all(map(_UNIT.fullmatch, row.cells)):
        return table
    pairs = zip_longest(table.header, row.cells[: len(table.header)], fillvalue="")
    header = [f"{name} ({unit.strip('()[]')})" if unit.strip("()[]-") else name for name, unit in pairs]
    return replace(table, header=header, places=table.layout.match(header), header_line=row.line)


def table_heads(path: Path) -> list[bytes]:
    """The start of a file; or of each sheet of a workbook, as if it were saved as text."""
    if not is_workbook(head := read_head(path)):
        return [head]
    return [
        "\n".join("\t".join(" ".join(cell.split()) for cell in cells) for _, cells in rows).encode()
        for rows in sheet_heads(path, MAX_TITLE_ROWS).values()
    ]


def columns_in(head: bytes, layout: Layout) -> set[str]:
    """Which of the layout's columns the start of a file names."""
    text = decode_text(head)
    is_binary = text.count("\0") > len(text) / 300 + 2
    return set() if is_binary else set(find_header(Path(), _splittings(text), [layout])[0].places)


def find_header(path: Path, candidates: Mapping[str, Rows], layouts: Sequence[Layout]) -> tuple[Table, str]:
    """Of several readings of a file's start, the row that names the most columns, and its reading's key."""
    misses = []
    for layout in layouts:
        best, best_key, best_score = Table(path, layout, [], {}, 0), "", (0, 0)
        for key, rows in candidates.items():
            for line, cells in rows:
                places = layout.match(cells)
                score = (sum(column in places for column in layout.required), len(places))
                if score[0] and score > best_score:
                    title = " ".join(cell for number, above in rows if number < line for cell in above)
                    best = Table(path, layout, cells, places, line, title=title)
                    best_key, best_score = key, score
                if score[0] == len(layout.required) and not any(map(_DECIMAL.fullmatch, cells)):
                    break
        if not best.missing:
            return best, best_key
        misses.append((best, best_key))
    return min(misses, key=lambda miss: len(miss[0].layout.required))


def _workbook_table(path: Path, layouts: Sequence[Layout]) -> Table:
    heads = sheet_heads(path, MAX_TITLE_ROWS)
    table, title = find_header(path, heads, layouts)
    rows = [] if table.missing else sheet_rows(path, title)
    fitting = [name for name in heads if not find_header(path, {name: heads[name]}, layouts)[0].missing]
    notes = [f"sheet '{name}' is not read, only '{title}'" for name in fitting if name != title]
    return replace(table, lines=lambda: rows, unit="row", sheet=title, notes=notes)


def _text_table(path: Path, layouts: Sequence[Layout]) -> Table:
    text = read_text(path, max_bytes=MAX_TABLE_BYTES)
    require_short_lines(path, text)
    table, delimiter = find_header(path, _splittings(text), layouts)
    if table.missing:  # A spreadsheet that expects semicolons keeps a line of commas in one cell.
        text = _ONE_QUOTED_CELL.sub(lambda cell: cell[1].replace('""', '"'), text)
        table, delimiter = find_header(path, _splittings(text), layouts)
    return replace(
        table,
        lines=lambda: _checked_lines(table, text, delimiter),
        usual_mark={";": ",", ",": "."}.get(delimiter, ""),
    )


def _splittings(text: str) -> dict[str, Rows]:
    start = text[:HEAD_BYTES]
    marks = [mark for mark in DELIMITERS if mark in start] or [","]
    return {mark: list(islice(_split(start, mark, strict=False), MAX_TITLE_ROWS)) for mark in marks}


def _checked_lines(table: Table, text: str, delimiter: str) -> Lines:
    line, width, full_rows, short_lines = 0, len(table.header), 0, []
    try:
        for line, cells in _split(text, delimiter, skip=table.header_line - 1):
            if any(cells[width:]):
                cause = f"has more cells than the header; put quotes round any that holds {delimiter!r}"
                raise InputError(table.path, cause, f"line {line}")
            if len(cells) < width:
                short_lines.append(line)
            else:
                full_rows += 1
            yield line, cells
    except csv.Error:
        cause = "a quote is never closed or closes within its cell, or a cell is too long"
        raise InputError(table.path, cause, f"after line {line}") from None
    if short_lines == [line] and full_rows > _ROWS_THAT_SHOW_THE_WIDTH and not text.endswith("\n"):
        raise InputError(table.path, "ends in the middle of a row, so it is cut short", f"line {line}")


def _split(text: str, delimiter: str, *, strict: bool = True, skip: int = 0) -> Lines:
    # Strict reading notices an unclosed quote, but would refuse a space after a closed one.
    padding = re.compile(rf'" +(?={re.escape(delimiter)}|$)')
    lines = (padding.sub('"', line.replace("\0", "")) for line in islice(lines_of(text), skip, None))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)
    line = skip + 1
    for row in reader:
        cells = [cell.strip() for cell in row]
        if any(cells):
            yield line, cells
        line = skip + reader.line_num + 1
