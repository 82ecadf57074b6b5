"""The one reader of users' JSON files."""

import json
from pathlib import Path

from roadwatt.config import within_limits
from roadwatt.errors import InputError
from roadwatt.limits import MAX_JSON_BYTES
from roadwatt.text import read_text


def read_json(path: Path) -> object:
    def without_repeats(pairs: list[tuple[str, object]]) -> dict[str, object]:
        table = dict(pairs)
        for key, value in pairs if len(table) < len(pairs) else ():
            if table[key] != value:
                raise InputError(path, f"the key {key[:40]!r} stands twice in one object")
        return table

    text = read_text(path, max_bytes=MAX_JSON_BYTES)
    try:
        return within_limits(
            lambda: json.loads(text, object_pairs_hook=without_repeats, parse_float=_number), path
        )
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise InputError(path, f"is not valid JSON: {error.msg.lower()}", place) from None


def _number(text: str) -> float:
    """JSON has one kind of number, so 12.0 serves where a whole one is asked for."""
    value = float(text)
    return int(value) if value.is_integer() and abs(value) < 2**53 else value
