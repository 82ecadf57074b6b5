"""Brings configs, scenarios and journalled setups of earlier releases up to date as they are read."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import msgspec.inspect as types

from roadwatt.errors import InputError
from roadwatt.timezones import fixed_timezone

OFFSET_KEY = "utc_offset_h"


def migrate(data: dict[str, Any], kind: type, source: Path | str) -> None:
    """Changes parsed `data` in place: each `utc_offset_h` becomes the `timezone` with that fixed offset."""
    for table, struct, place in _tables(data, types.type_info(kind), ""):
        if OFFSET_KEY not in table or not getattr(struct, "had_utc_offset", False):
            continue
        offset_h, where = table.pop(OFFSET_KEY), f"{place}.{OFFSET_KEY}".lstrip(".")
        if "timezone" in table or "timezone" in data:
            raise InputError(source, "would override 'timezone', which replaces it; remove it", where)
        if type(offset_h) not in (int, float) or not -24 <= offset_h <= 24:
            raise InputError(source, "must be a number from -24 to 24; better, state a 'timezone'", where)
        if offset_h:
            table["timezone"] = fixed_timezone(round(3600 * offset_h, 6))


def _tables(data: object, expected: types.Type, place: str) -> Iterator[tuple[dict[str, Any], type, str]]:
    """Each table in `data`, with the class that it is read as, and its place."""
    match expected, data:
        case types.Metadata(), _:
            yield from _tables(data, expected.type, place)
        case types.UnionType(), _:
            for member in expected.types:
                yield from _tables(data, member, place)
        case types.StructType(), dict():
            yield data, expected.cls, place
            for field in expected.fields:
                if (name := field.encode_name) in data:
                    yield from _tables(data[name], field.type, f"{place}.{name}")
        case types.CollectionType(), list():
            for index, item in enumerate(data):
                yield from _tables(item, expected.item_type, f"{place}[{index}]")
