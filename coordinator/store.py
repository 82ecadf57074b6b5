"""The store of every device's records and of the leases. All of its SQL is here."""

import hashlib
import secrets
import sqlite3
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import NamedTuple, TypeVar

import msgspec

from coordinator.core.lease_store import StoredLease
from roadwatt.database import Format, open_for_reading, open_for_writing
from roadwatt.errors import InputError
from roadwatt.messages import Entry, Span
from roadwatt.records import Record

R = TypeVar("R", bound=Record)

Row = tuple[int, float, float, str, str]
"""A record's sequence, mono_s, wall_s, kind and body. A plain tuple, since a report reads millions."""

# Short transactions, so that a running coordinator never waits long to store a lease.
DELETE_BATCH = 5000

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
        -- What was deleted on purpose, so that it is neither missed nor taken in again. It names no device.
        CREATE TABLE forgotten (boot_digest BLOB PRIMARY KEY, last INTEGER NOT NULL);
        CREATE TABLE generation (id INTEGER NOT NULL);
        INSERT INTO generation VALUES (random() & 0x7FFFFFFF | 0x80000000);
        CREATE TABLE zones (zone TEXT PRIMARY KEY, holder TEXT NOT NULL);
        CREATE TABLE leases (
            zone TEXT NOT NULL, station TEXT NOT NULL, number INTEGER NOT NULL,
            limit_kw REAL NOT NULL, floor_kw REAL NOT NULL, term_s REAL NOT NULL,
            PRIMARY KEY (zone, station)
        );
        -- The operator's orders that still stand or wait.
        CREATE TABLE orders (
            zone TEXT NOT NULL, kind TEXT NOT NULL, device TEXT NOT NULL, body TEXT NOT NULL,
            PRIMARY KEY (zone, kind, device)
        );
    """,
)
_ROW = "sequence, mono_s, wall_s, kind, body"


class StoreError(Exception):
    """The write did not happen."""


class StoredBoot(NamedTuple):
    device: str
    boot: int
    first: Row
    last: Row
    forgotten: int
    """The records up to this sequence were deleted on purpose."""


class Store:
    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database
        self._is_together = False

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

    def add(self, device: str, entries: list[Entry]) -> int:
        """Durable on return. A record that is there already stays as it is. Returns how many were new."""
        with self._transaction():
            forgotten = {boot: self._forgotten(device, boot) for boot in {entry.boot for entry in entries}}
            return self._database.executemany(
                f"INSERT OR IGNORE INTO records (device, boot, {_ROW}) VALUES (?, ?, ?, ?, ?, ?, ?)",
                [(device, *msgspec.structs.astuple(e)) for e in entries if e.sequence > forgotten[e.boot]],
            ).rowcount

    def generation(self) -> int:
        """It differs whenever the store may lack what was once acknowledged."""
        with self._transaction():
            return int(self._database.execute("SELECT id FROM generation").fetchone()[0])

    def begin_generation(self) -> None:
        with self._transaction():
            self._database.execute("UPDATE generation SET id = ?", (2**31 + secrets.randbits(31),))

    def lacking(self, device: str, span: Span) -> Span | None:
        """A part of the span that holds all that is lacking from it."""
        with self._transaction():
            first = max(span.first, self._forgotten(device, span.boot) + 1)
            count, last = self._database.execute(
                "SELECT count(*), max(sequence) FROM records"
                " WHERE device = ? AND boot = ? AND sequence BETWEEN ? AND ?",
                (device, span.boot, first, span.last),
            ).fetchone()
        if count and last == first + count - 1:
            first = last + 1
        return Span(span.boot, first, span.last) if first <= span.last else None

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

    def orders(self, zone: str, kind: str) -> dict[str, str]:
        """By device."""
        with self._transaction():
            query = "SELECT device, body FROM orders WHERE zone = ? AND kind = ? ORDER BY 1"
            return dict(self._database.execute(query, (zone, kind)))

    def write_orders(self, zone: str, kind: str, bodies: Mapping[str, str | None]) -> None:
        """By device. None removes the order."""
        with self._transaction():
            for device, body in bodies.items():
                key = (zone, kind, device)
                self._database.execute("DELETE FROM orders WHERE zone = ? AND kind = ? AND device = ?", key)
                if body is not None:
                    self._database.execute("INSERT INTO orders VALUES (?, ?, ?, ?)", (*key, body))

    def forget_orders(self, device: str) -> None:
        with self._transaction():
            self._database.execute("DELETE FROM orders WHERE device = ?", (device,))

    def newest_id(self) -> int:
        with self._transaction():
            return int(self._database.execute("SELECT coalesce(max(id), 0) FROM records").fetchone()[0])

    def between(self, first_id: int, last_id: int, kinds: Collection[str]) -> list[tuple[int, str, Entry]]:
        """(id, device, entry), in the order in which they were stored. With no `kinds`, of every kind."""
        of_kinds = f"AND kind IN ({', '.join('?' * len(kinds))})" if kinds else ""
        query = (
            f"SELECT id, device, boot, {_ROW} FROM records WHERE id BETWEEN ? AND ? {of_kinds} ORDER BY id"
        )
        with self._transaction():
            rows = self._database.execute(query, (first_id, last_id, *kinds)).fetchall()
        return [(row[0], row[1], Entry(*row[2:])) for row in rows]

    def keys(self, device: str) -> set[tuple[int, int]]:
        """The (boot, sequence) of each of a device's records."""
        return set(self._database.execute("SELECT boot, sequence FROM records WHERE device = ?", (device,)))

    def records(self, kind: type[R]) -> Iterator[tuple[str, Entry, R]]:
        """(device, entry, record), in the order in which they were stored."""
        rows = self._database.execute(
            f"SELECT device, boot, {_ROW} FROM records WHERE kind = ? ORDER BY id", (kind.kind,)
        )
        decode = msgspec.json.Decoder(kind).decode
        return ((device, Entry(*row), decode(row[-1])) for device, *row in rows)

    def boots(self) -> Iterator[StoredBoot]:
        """Of every device, in the order of their ids."""
        one = f"SELECT {_ROW} FROM records WHERE device = ? AND boot = ? ORDER BY sequence {{}} LIMIT 1"
        for key in self._database.execute(
            "SELECT DISTINCT device, boot FROM records ORDER BY 1, 2"
        ).fetchall():
            first, last = (self._database.execute(one.format(way), key).fetchone() for way in ("ASC", "DESC"))
            if first and last:
                yield StoredBoot(key[0], key[1], first, last, self._forgotten(*key))

    def rows(self, device: str, span: Span, kinds: Collection[str] = ()) -> Iterable[Row]:
        """In sequence, as a stream. With no `kinds`, of every kind."""
        of_kinds = f"AND kind IN ({', '.join('?' * len(kinds))})" if kinds else ""
        return self._database.execute(
            f"SELECT {_ROW} FROM records WHERE device = ? AND boot = ? AND sequence BETWEEN ? AND ?"
            f" {of_kinds} ORDER BY sequence",
            (device, span.boot, span.first, span.last, *kinds),
        )

    def forget(self, device: str, span: Span, spared_kinds: Collection[str] = ()) -> int:
        """Delete for good a boot's records, from its first to the span's last. Returns how many."""
        self._database.execute("PRAGMA secure_delete = ON")
        deleted = 0
        with self._transaction():
            last = max(span.last, self._forgotten(device, span.boot))
            self._database.execute(
                "INSERT OR REPLACE INTO forgotten VALUES (?, ?)", (_digest(device, span.boot), last)
            )
        while True:
            with self._transaction():
                count = self._database.execute(
                    "DELETE FROM records WHERE id IN (SELECT id FROM records WHERE device = ? AND boot = ?"
                    f" AND sequence <= ? AND kind NOT IN ({', '.join('?' * len(spared_kinds))}) LIMIT ?)",
                    (device, span.boot, span.last, *spared_kinds, DELETE_BATCH),
                ).rowcount
            deleted += count
            if count < DELETE_BATCH:
                return deleted

    def rewrite(self, device: str, boot: int, bodies: dict[int, str]) -> None:
        """Replace the bodies of these sequences."""
        self._database.execute("PRAGMA secure_delete = ON")
        with self._transaction():
            self._database.executemany(
                "UPDATE records SET body = ? WHERE device = ? AND boot = ? AND sequence = ?",
                [(body, device, boot, sequence) for sequence, body in bodies.items()],
            )

    def scrub(self) -> None:
        """Leave no trace in the files of what was deleted. Writers wait meanwhile."""
        with self._transaction():
            self._database.execute("VACUUM")
            self._database.execute("PRAGMA wal_checkpoint(TRUNCATE)")

    def _forgotten(self, device: str, boot: int) -> int:
        query = "SELECT last FROM forgotten WHERE boot_digest = ?"
        row = self._database.execute(query, (_digest(device, boot),)).fetchone()
        return row[0] if row else 0

    @contextmanager
    def together(self) -> Iterator[None]:
        """The writes inside are one commit: they are durable only when it ends, and fail together."""
        with self._transaction():
            self._is_together = True
            try:
                yield
            finally:
                self._is_together = False

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        try:
            with nullcontext() if self._is_together else self._database:
                yield
        except sqlite3.Error as error:
            raise StoreError(f"the store cannot be written: {error}") from None


def _digest(device: str, boot: int) -> bytes:
    return hashlib.blake2b(f"{device}/{boot}".encode(), digest_size=16).digest()
