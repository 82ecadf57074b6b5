"""Reads a journal without changing it."""

import sqlite3
import zlib
from collections.abc import Iterator
from typing import NamedTuple

import msgspec

from roadwatt.journal.layout import ENTRY_COLUMNS, Step
from roadwatt.messages import Entry

SALVAGE_BATCH = 1024
MAX_FAILURES_IN_A_ROW = 20_000


class Checkpoint(NamedTuple):
    setup_digest: str
    state: bytes


class JournalReader:
    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database
        owner: tuple[str, str] = database.execute("SELECT id, role FROM device").fetchone() or ("", "")
        self.device, self.role = owner

    def entries(self) -> Iterator[Entry]:
        return (
            Entry(*row) for row in self._database.execute(f"SELECT {ENTRY_COLUMNS} FROM records ORDER BY id")
        )

    def salvage(self) -> Iterator[tuple[object, ...] | None]:
        """The fields of each entry that can be read, unchecked, and None for each stretch that cannot."""
        query = f"SELECT id, {ENTRY_COLUMNS} FROM records WHERE id > ? ORDER BY id LIMIT ?"
        after, batch, failures = 0, SALVAGE_BATCH, 0
        while failures < MAX_FAILURES_IN_A_ROW:
            try:
                if not (rows := self._database.execute(query, (after, batch)).fetchall()):
                    return
                yield from (row[1:] for row in rows)
                after, batch, failures = max(after + 1, rows[-1][0]), min(SALVAGE_BATCH, 2 * batch), 0
            except sqlite3.DatabaseError:
                failures += 1
                if batch == 1:
                    yield None
                    after += 1 + failures // 200  # Wide damage is crossed in ever longer steps.
                batch = 1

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
