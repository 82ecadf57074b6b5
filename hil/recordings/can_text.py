"""The text logs that python-can does not read, or stops reading at their first damaged line."""

import re
from collections.abc import Callable, Iterator

from hil.recordings.can_rows import DAMAGED, ERROR_FRAME, NO_FRAME, REMOTE_FRAME, Row, row_of

_HEX = "[0-9A-Fa-f]"
# (12.5) can0 123#1122 from `candump -l`, or (12.5) can0 123 [2] 11 22 from its screen.
CANDUMP_LINE = re.compile(
    rf"^[ \t]*(?:\((?P<time>[\d.]+)\)[ \t]+)?[\w.:/-]{{1,64}}[ \t]+(?P<id>{_HEX}{{1,8}})"
    rf"(?:#(?:#{_HEX})?(?P<packed>\w*)(?: [RT])?|[ \t]+\[(?P<length>\d\d?)\](?P<spaced>.*))[ \t]*$",
    re.MULTILINE,
)
CRTD_LINE = re.compile(rf"^[ \t]*([\d.]+) +\d*[RT](11|29) +({_HEX}+)\b(.*)$", re.MULTILINE)
GVRET_HEADER = re.compile(r"^\W{0,9}time ?stamp[^,;\t\n]*\W{1,9}id\W{1,9}extended\b.*$", re.MULTILINE | re.I)
CANDO_HEADER = re.compile(r"^\W{0,9}type\W{1,9}time\W{1,9}id\W{1,9}d1\b.*$", re.MULTILINE | re.I)
_DIRECTIONS = {"rx", "tx"}


def candump_rows(text: str) -> Iterator[Row]:
    def parse(line: str) -> Row:
        if not (match := CANDUMP_LINE.match(line)):
            return DAMAGED if line.startswith("(") else NO_FRAME
        if (match["packed"] or match["spaced"] or "").strip().lower().startswith("r"):
            return REMOTE_FRAME
        if match["length"]:
            data = _bytes(match["spaced"].split(), int(match["length"]))
        else:
            data = bytes.fromhex(match["packed"].partition("_")[0])
        return row_of(float(match["time"] or 0), int(match["id"], 16), data, len(match["id"]) > 3)

    return _rows(text, parse)


def crtd_rows(text: str) -> Iterator[Row]:
    def parse(line: str) -> Row:
        if not (match := CRTD_LINE.match(line)):
            return ERROR_FRAME if re.match(r"[\d.]+ +\d*CER\b", line) else NO_FRAME
        return row_of(float(match[1]), int(match[3], 16), _bytes(match[4].split()), match[2] == "29")

    return _rows(text, parse)


def gvret_rows(text: str) -> Iterator[Row]:
    header, delimiter = _header(GVRET_HEADER, text)
    names = [name for name in _cells(header.lower(), delimiter) if not name.startswith("dir")]
    length_at = next((at for at, name in enumerate(names) if name in ("len", "length", "dlc")), 4)

    def parse(line: str) -> Row:
        # Some versions write a direction that their header does not name.
        cells = [cell for cell in _cells(line, delimiter) if cell.lower() not in _DIRECTIONS]
        if not re.match(r"-?\d", cells[0]) or len(cells) == 1:
            return NO_FRAME
        stamp = cells[0].replace(",", ".")
        time_s = float(stamp) if "." in stamp else int(stamp) / 1e6
        data = _bytes(cells[length_at + 1 :], int(cells[length_at]))
        return row_of(time_s, int(cells[1], 16), data, cells[2].lower() in ("true", "1"))

    return _rows(text, parse)


def cando_rows(text: str) -> Iterator[Row]:
    """The Netronics CANdo logger. Its transmit rows are how people marked events, so they are left out."""
    header, delimiter = _header(CANDO_HEADER, text)
    base = 10 if re.search(r" - Decimal\b", text[: text.index(header)]) else 16

    def parse(line: str) -> Row:
        kind, *cells = _cells(line if delimiter == ";" else line.partition(";")[0], delimiter)
        kind = kind.upper()
        if kind not in ("RD11", "RD29"):
            others = {"RR11": REMOTE_FRAME, "RR29": REMOTE_FRAME, "EF": ERROR_FRAME}
            return others.get(kind, NO_FRAME)
        data = _bytes(cells[2:], base=base)
        return row_of(float(cells[0].replace(",", ".")), int(cells[1], base), data, kind == "RD29")

    return _rows(text, parse)


def _rows(text: str, parse: Callable[[str], Row]) -> Iterator[Row]:
    for line in filter(None, map(str.strip, text.split("\n"))):
        try:
            yield parse(line)
        except (ValueError, IndexError, OverflowError):
            yield DAMAGED


def _header(pattern: re.Pattern[str], text: str) -> tuple[str, str]:
    """The header row, and its delimiter."""
    header = next(pattern.finditer(text))[0]
    return header, max(",;\t|", key=header.count)


def _cells(line: str, delimiter: str) -> list[str]:
    """No cell of a frame holds a delimiter, so quotes are mere wrapping."""
    cells = [cell.strip(' \t\xa0"') for cell in line.split(delimiter)]
    while len(cells) > 1 and not cells[-1]:
        cells.pop()
    return cells


def _bytes(cells: list[str], length: int | None = None, base: int = 16) -> bytes:
    if length is not None and not 0 <= length <= len(cells):
        raise ValueError("the row is cut short")
    return bytes(int(cell, base) for cell in cells[:length])
