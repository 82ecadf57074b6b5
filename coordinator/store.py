"""The store of every device's records and of the leases. All of its SQL is here."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

import msgspec

from coordinator.core.lease_store import StoredLease
from roadwatt.database import Format, open_for_reading, open_for_writing
from roadwatt.errors import InputError
from roadwatt.messages import Entry
from roadwatt.records import Record

R = TypeVar("R", bound=Record)

STORE = Format(
    name="store",
    application_id=0x52575354,
    version=1,
    schema="""
        CREATE TABLE records (
            id INTEGER PRIMARY KEY, device TEXT NOT NULL, boot INTEGER NOT NULL, sequence INTEGER NOT NULL,
            mono_s REAL NOT NULL, wall_s REAL NOT NULL, kind TEXT NOT NULL, body TEXT NOT NULL,
            UNIQUE (device, boot, sequence)
        );
        CREATE TABLE zones (zone TEXT PRIMARY KEY, holder TEXT NOT NULL);
        CREATE TABLE leases (
            zone TEXT NOT NULL, station TEXT NOT NULL, number INTEGER NOT NULL,
            limit_kw REAL NOT NULL, floor_kw REAL NOT NULL, term_s REAL NOT NULL,
            PRIMARY KEY (zone, station)
        );
    """,
)


class StoreError(Exception):
    """The write did not happen."""


class Store:
    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database

    @classmethod
    def open(cls, path: Path | None) -> "Store":
        """Creates it if need be. With no path it lives in memory."""
        try:
            return cls(open_for_writing(path, STORE))
        except sqlite3.Error as error:
            raise InputError(path or "memory", f"cannot be used as the store: {error}") from None

    @classmethod
    def read_only(cls, path: Path) -> "Store":
        return cls(open_for_reading(path, STORE))

    def close(self) -> None:
        self._database.close()

    def add(self, device: str, entries: list[Entry]) -> None:
        """Durable on return. A record that is there already stays as it is."""
        with self._transaction():
            self._database.executemany(
                "INSERT OR IGNORE INTO records (device, boot, sequence, mono_s, wall_s, kind, body)"
                " VALUES (?, ?, ?, ?, ?, ?, ?)",
                [(device, *msgspec.structs.astuple(entry)) for entry in entries],
            )

    def take_zone(self, zone: str, holder: str) -> list[StoredLease]:
        """From now on only `holder` can write this zone's leases. Returns those written before."""
        with self._transaction():
            self._database.execute("INSERT OR REPLACE INTO zones VALUES (?, ?)", (zone, holder))
            rows = self._database.execute(
                "SELECT station, number, limit_kw, floor_kw, term_s FROM leases WHERE zone = ? ORDER BY 1",
                (zone,),
            )
            return [StoredLease(*row) for row in rows]

    def write_lease(self, zone: str, holder: str, lease: StoredLease) -> None:
        with self._transaction():
            written = self._database.execute(
                "INSERT OR REPLACE INTO leases"
                " SELECT zone, ?, ?, ?, ?, ? FROM zones WHERE zone = ? AND holder = ?",
                (*msgspec.structs.astuple(lease), zone, holder),
            ).rowcount
        if not written:
            raise StoreError(f"another coordinator has taken over the zone '{zone}'")

    def keys(self, device: str) -> set[tuple[int, int]]:
        """The (boot, sequence) of each of a device's records."""
        return set(self._database.execute("SELECT boot, sequence FROM records WHERE device = ?", (device,)))

    def records(self, kind: type[R]) -> Iterator[tuple[str, Entry, R]]:
        """(device, entry, record), in the order in which they were stored."""
        rows = self._database.execute(
            "SELECT device, boot, sequence, mono_s, wall_s, kind, body FROM records"
            " WHERE kind = ? ORDER BY id",
            (kind.kind,),
        )
        decode = msgspec.json.Decoder(kind).decode
        return ((device, Entry(*row), decode(row[-1])) for device, *row in rows)

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        try:
            with self._database:
                yield
        except sqlite3.Error as error:
            raise StoreError(f"the store cannot be written: {error}") from None
