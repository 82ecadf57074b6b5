"""Finds records in a journal that SQLite cannot read, where one lost page can hide all the others.

It looks at every page by itself, by sqlite.org/fileformat.html. A record that spills over its page is lost.
"""

import contextlib
import struct
from collections.abc import Iterator
from pathlib import Path

import msgspec

from roadwatt.journal.layout import JOURNAL
from roadwatt.messages import Entry

TABLE_LEAF = 0x0D
LEAF_HEADER_BYTES = 8
MOST_ON_A_PAGE = JOURNAL.page_bytes - 35
INTEGER_BYTES = {1: 1, 2: 2, 3: 3, 4: 4, 5: 6, 6: 8}
CONSTANTS = {0: None, 8: 0, 9: 1}
FLOAT = 7
RECORD_COLUMNS = 9


def salvage(path: Path) -> Iterator[Entry]:
    with path.open("rb") as file:
        while page := file.read(JOURNAL.page_bytes):
            cells = int.from_bytes(page[3:5]) if page[0] == TABLE_LEAF else 0
            for at in range(LEAF_HEADER_BYTES, min(len(page), LEAF_HEADER_BYTES + 2 * cells), 2):
                with contextlib.suppress(ValueError, IndexError, struct.error, msgspec.MsgspecError):
                    row = _row(page, int.from_bytes(page[at : at + 2]))
                    if len(row) == RECORD_COLUMNS:
                        entry = msgspec.convert(row[1:7], Entry)
                        msgspec.json.decode(entry.body)
                        yield entry


def _row(page: bytes, at: int) -> list[object]:
    size, at = _varint(page, at)
    _, start = _varint(page, at)
    header_bytes, at = _varint(page, start)
    row: list[object] = []
    end = start + header_bytes
    while at < start + header_bytes:
        kind, at = _varint(page, at)
        length = 0 if kind in CONSTANTS else 8 if kind == FLOAT else INTEGER_BYTES.get(kind, (kind - 12) // 2)
        row.append(_value(kind, page[end : end + length]))
        end += length
    if size > MOST_ON_A_PAGE or end != start + size or end > len(page):
        raise ValueError("not a whole row")
    return row


def _value(kind: int, data: bytes) -> object:
    if kind in CONSTANTS:
        return CONSTANTS[kind]
    if kind in INTEGER_BYTES:
        return int.from_bytes(data, signed=True)
    return struct.unpack(">d", data)[0] if kind == FLOAT else data.decode()


def _varint(page: bytes, at: int) -> tuple[int, int]:
    value = 0
    for end in range(at, at + 8):
        value = value << 7 | page[end] & 0x7F
        if page[end] < 0x80:
            return value, end + 1
    return value << 8 | page[at + 8], at + 9
