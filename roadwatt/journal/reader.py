"""Reads a journal without changing it."""

import sqlite3
import zlib
from collections.abc import Iterator
from typing import NamedTuple

import msgspec

from roadwatt.journal.layout import ENTRY_COLUMNS, Step
from roadwatt.messages import Entry


class Checkpoint(NamedTuple):
    setup_digest: str
    state: bytes


class JournalReader:
    """Read-only access to a device's journal: its records and its replay log."""

    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database
        owner: tuple[str, str] = database.execute("SELECT id, role FROM device").fetchone() or ("", "")
        self.device, self.role = owner

    def entries(self) -> Iterator[Entry]:
        return (
            Entry(*row) for row in self._database.execute(f"SELECT {ENTRY_COLUMNS} FROM records ORDER BY id")
        )

    def last_sequences(self) -> list[tuple[int, int]]:
        """(boot, the highest sequence of its records)"""
        return self._database.execute("SELECT boot, max(sequence) FROM records GROUP BY boot").fetchall()

    def setup(self, digest: str) -> bytes:
        row = self._database.execute("SELECT data FROM setups WHERE digest = ?", (digest,)).fetchone()
        return zlib.decompress(row[0])

    def replay_log(self) -> Iterator[Checkpoint | Step]:
        """It begins with a checkpoint."""
        for setup_digest, data in self._database.execute("SELECT setup, data FROM replay ORDER BY id"):
            if setup_digest:
                yield Checkpoint(setup_digest, zlib.decompress(data))
            else:
                yield from msgspec.msgpack.decode(zlib.decompress(data), type=list[Step])
