"""What the parts of the store share: the engine, and statements with many parameters."""

from collections.abc import Collection, Iterator, Sequence
from typing import TypeVar

from coordinator.store.engine import Engine, NewRecord

T = TypeVar("T")

MAX_PARAMETERS = 900


class Tables:
    """The base class of the store's parts, which holds their database engine."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._waiting: list[NewRecord] | None = None
        """The records of the `together` that is under way."""

    def _write_rows(self, query: str, rows: Sequence[Sequence[object]]) -> None:
        """The query has `{}` in the place of its rows."""
        for part in in_parts(rows, MAX_PARAMETERS // len(rows[0])) if rows else ():
            marks = ", ".join(f"({marks_for(row)})" for row in part)
            self._engine.write(query.format(marks), *(value for row in part for value in row))


def marks_for(values: Collection[object]) -> str:
    return ", ".join("?" * len(values))


def in_parts(values: Sequence[T], size: int) -> Iterator[Sequence[T]]:
    return (values[start : start + size] for start in range(0, len(values), size))
