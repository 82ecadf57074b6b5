"""Takes data out of a journal for good. Long jobs are generators, so that an agent can work between steps."""

import contextlib
import sqlite3
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path

import msgspec

from roadwatt.journal.layout import Step
from roadwatt.privacy.erasure import Eraser

ROWS_PER_STEP = 1000


def rewrite_records(database: sqlite3.Connection, edit: Callable[[str, str], str]) -> Iterator[None]:
    """`edit` takes a kind and a body, and returns the body to keep. Routine readings name nobody."""
    for first in _steps(database):
        rows = database.execute(
            "SELECT id, kind, body FROM records WHERE id BETWEEN ? AND ? AND NOT routine",
            (first, first + ROWS_PER_STEP - 1),
        ).fetchall()
        changed = [(new, row) for row, kind, body in rows if (new := edit(kind, body)) != body]
        with database:
            database.executemany("UPDATE records SET body = ? WHERE id = ?", changed)
        yield


def blank_records(database: sqlite3.Connection, device: str, eraser: Eraser) -> Iterator[None]:
    def note(kind: str, body: str) -> str:
        eraser.note(device, kind, body)
        return body

    yield from rewrite_records(database, note)
    yield from rewrite_records(database, lambda kind, body: eraser.blank(device, kind, body))


def prune(database: sqlite3.Connection, before_s: float) -> Iterator[None]:
    """By the device's clock, which may be wrong. So records that the store has yet to take stay."""
    for first in _steps(database):
        with database:
            database.execute(
                "DELETE FROM records WHERE id BETWEEN ? AND ? AND acknowledged AND wall_s < ?",
                (first, first + ROWS_PER_STEP - 1, before_s),
            )
        yield
    with database:
        database.execute("DELETE FROM replay WHERE id < ?", (_first_young_checkpoint(database, before_s),))
        database.execute("DELETE FROM setups WHERE digest NOT IN (SELECT coalesce(setup, '') FROM replay)")


def delete_replay_log(database: sqlite3.Connection) -> None:
    """It goes whole: with a step left out or edited, the rest would replay to other decisions."""
    with database:
        database.execute("DELETE FROM replay")
        database.execute("DELETE FROM setups")


def delete_everything(database: sqlite3.Connection) -> None:
    with database:
        database.execute("DELETE FROM records")
        database.execute("UPDATE device SET saved = NULL")
    delete_replay_log(database)


def delete_damaged_copies(file: Path, before_s: float = float("inf")) -> None:
    """Those that were set aside beside a journal or a backend's file. They cannot be edited."""
    for copy in file.parent.iterdir():
        if copy.name.startswith(file.name) and ".damaged-" in copy.name and copy.stat().st_mtime < before_s:
            copy.unlink()


def _steps(database: sqlite3.Connection) -> Iterator[int]:
    """The first id of each, up to the end of a table that grows meanwhile."""
    first = 0
    while first := database.execute("SELECT min(id) FROM records WHERE id >= ?", (first,)).fetchone()[0]:
        yield first
        first += ROWS_PER_STEP


def _first_young_checkpoint(database: sqlite3.Connection, before_s: float) -> float:
    for (row,) in database.execute("SELECT id FROM replay WHERE setup IS NOT NULL ORDER BY id").fetchall():
        query = "SELECT data FROM replay WHERE id > ? AND setup IS NULL ORDER BY id LIMIT 1"
        for (data,) in database.execute(query, (row,)).fetchall():
            with contextlib.suppress(zlib.error, msgspec.DecodeError):
                if msgspec.msgpack.decode(zlib.decompress(data), type=list[Step])[0].wall_s >= before_s:
                    return int(row)
    return float("inf")
