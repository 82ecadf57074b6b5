"""Opens our SQLite files: durable, versioned, and never one that belongs to something else."""

import os
import sqlite3
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from roadwatt.errors import InputError


@dataclass(frozen=True)
class Format:
    name: str
    application_id: int
    version: int
    schema: str
    page_bytes: int = 4096
    upgrades: Mapping[int, Sequence[str]] = field(default_factory=dict)
    """The statements that take a file from each version to the next. Only a writer runs them."""
    cache_kb: int = 2000
    """The most that a writer keeps in its own memory. The kernel caches the file too."""


def open_for_writing(path: Path | Literal[""] | None, layout: Format) -> sqlite3.Connection:
    """Creates the file if need be. With no path it lives in memory, and with "" in a temporary file."""
    connection = sqlite3.connect(":memory:" if path is None else path)
    try:
        is_new = not connection.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]
        if not is_new:
            _require_format(connection, path or "memory", layout)
        connection.execute(f"PRAGMA page_size = {layout.page_bytes}")
        connection.execute(f"PRAGMA cache_size = -{layout.cache_kb}")
        connection.execute("PRAGMA journal_mode = WAL")
        # In WAL mode, anything less can lose a committed transaction to a power cut.
        connection.execute("PRAGMA synchronous = FULL")
        connection.execute("PRAGMA secure_delete = ON")
        if is_new:
            connection.executescript(
                f"BEGIN; {layout.schema} PRAGMA application_id = {layout.application_id};"
                f"PRAGMA user_version = {layout.version}; COMMIT;"
            )
        elif _version(connection) < layout.version:
            _upgrade(connection, layout)
    except BaseException:
        connection.close()
        raise
    return connection


def open_for_reading(path: Path, layout: Format) -> sqlite3.Connection:
    if not path.is_file():
        raise InputError(path, f"cannot be read: {'it is a folder' if path.is_dir() else 'no such file'}")
    try:
        connection = sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True)
        try:
            _require_format(connection, path, layout)
        except BaseException:
            connection.close()
            raise
    except sqlite3.Error as error:
        cause = f"is not a readable Roadwatt {layout.name}: {error}"
        # In WAL mode even a reader must create files beside the database.
        if isinstance(error, sqlite3.OperationalError) and not os.access(path.resolve().parent, os.W_OK):
            cause = "lies in a read-only folder; copy it, with its -wal file if it has one, to another"
        raise InputError(path, cause) from None
    return connection


def leave_no_trace(connection: sqlite3.Connection, *, rebuild: bool) -> None:
    """Empties the write-ahead log. Deleting a row zeroes it, but only a rebuild is sure to miss no copy."""
    connection.commit()
    if rebuild:
        connection.execute("VACUUM")
    if connection.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()[0]:
        raise sqlite3.OperationalError("a reader keeps deleted data in the write-ahead log; try again later")


def _upgrade(connection: sqlite3.Connection, layout: Format) -> None:
    with connection:
        connection.execute("BEGIN IMMEDIATE")
        for version in range(_version(connection), layout.version):  # Another writer may have come first.
            for statement in layout.upgrades[version]:
                connection.execute(statement)
        connection.execute(f"PRAGMA user_version = {layout.version}")


def _version(connection: sqlite3.Connection) -> int:
    return int(connection.execute("PRAGMA user_version").fetchone()[0])


def _require_format(connection: sqlite3.Connection, source: Path | str, layout: Format) -> None:
    if connection.execute("PRAGMA application_id").fetchone()[0] != layout.application_id:
        raise InputError(source, f"is not a Roadwatt {layout.name}")
    if (version := _version(connection)) > layout.version:
        raise InputError(
            source, f"is a {layout.name} of format {version}, and this software reads up to {layout.version}"
        )
