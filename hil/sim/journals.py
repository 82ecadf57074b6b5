"""The agents' disks in the simulator: their journals, in memory."""

import sqlite3
import zlib
from collections import OrderedDict
from collections.abc import Sequence
from typing import Any, cast

from roadwatt.journal.opening import journal_database

MAX_OPEN = 1500
"""An open journal takes 100 to 150 kB, and a packed one a tenth of that. Most of a large fleet is parked."""


class Journals:
    """The journals of one run. Beyond `MAX_OPEN`, the one that has lain unused longest is packed away."""

    def __init__(self) -> None:
        self.open: OrderedDict[_Journal, sqlite3.Connection] = OrderedDict()
        """The most recently used last."""

    def create(self, device: str, role: str) -> sqlite3.Connection:
        journal = _Journal(self)
        self.add(journal, journal_database(None, device, role))
        return cast(sqlite3.Connection, journal)

    def add(self, journal: "_Journal", database: sqlite3.Connection) -> None:
        if len(self.open) >= MAX_OPEN:
            oldest, unused = self.open.popitem(last=False)
            oldest.pack(unused)
        self.open[journal] = database

    def close(self) -> None:
        while self.open:
            self.open.popitem()[1].close()


class _Journal:
    """Acts as one journal's connection, which it opens again when it is used."""

    def __init__(self, journals: Journals) -> None:
        self._journals, self._packed = journals, b""
        self._uncommitted: list[tuple[str, Sequence[Any]]] = []
        """Statements with their rows. Only what is committed is packed, so these are run again."""

    def execute(self, statement: str, parameters: Sequence[Any] = ()) -> sqlite3.Cursor:
        cursor = self._database().execute(statement, parameters)
        if cursor.rowcount > 0:
            self._uncommitted.append((statement, [parameters]))
        return cursor

    def executemany(self, statement: str, rows: Sequence[Any]) -> sqlite3.Cursor:
        cursor = self._database().executemany(statement, rows)
        self._uncommitted.append((statement, rows))
        return cursor

    def commit(self) -> None:
        self._database().commit()
        self._uncommitted.clear()

    def rollback(self) -> None:
        self._database().rollback()
        self._uncommitted.clear()

    def pack(self, database: sqlite3.Connection) -> None:
        database.rollback()
        self._packed = zlib.compress(database.serialize(), 1)
        database.close()

    def _database(self) -> sqlite3.Connection:
        journals = self._journals
        if self._packed:
            database = sqlite3.connect(":memory:")
            database.deserialize(zlib.decompress(self._packed))
            for statement, rows in self._uncommitted:
                database.executemany(statement, rows)
            self._packed = b""
            journals.add(self, database)
        journals.open.move_to_end(self)
        return journals.open[self]
