"""Reads a problem from a JSON file, and prints an answer as JSON."""

import json
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TypeVar

import msgspec

from coordinator.importers import read_json
from coordinator.solvers import Fault
from roadwatt.config import convert
from roadwatt.errors import InputError
from roadwatt.limits import MAX_JSON_BYTES
from roadwatt.text import read_text

T = TypeVar("T")


def load_problem(path: Path, kind: type[T], find_faults: Callable[[T], Iterable[Fault]] | None = None) -> T:
    """`find_faults` checks what the types cannot, such as one part naming another."""
    text = read_text(path, max_bytes=MAX_JSON_BYTES)
    try:
        problem = msgspec.json.decode(text, type=kind)
    except (msgspec.DecodeError, RecursionError):
        # Many times slower, but it words the error.
        problem = convert(_whole_characters(read_json(path), path), kind, path)
    for place, cause in find_faults(problem) if find_faults else ():
        raise InputError(path, cause, place)
    return problem


def print_json(answer: object) -> None:
    print(json.dumps(msgspec.to_builtins(answer)))


def _whole_characters(data: object, path: Path) -> object:
    try:
        json.dumps(data, ensure_ascii=False).encode()
    except UnicodeEncodeError:
        raise InputError(path, "holds a \\u escape that is half a character") from None
    return data
