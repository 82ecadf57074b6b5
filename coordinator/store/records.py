"""The devices' records: taking them in, reading them, and forgetting them."""

import hashlib
import secrets
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from typing import NamedTuple, Self, TypeVar

import msgspec

from coordinator.store.engine import NewRecord
from coordinator.store.tables import MAX_PARAMETERS, Tables, in_parts, marks_for
from roadwatt.messages import Entry, Span
from roadwatt.records import Record

R = TypeVar("R", bound=Record)

Row = tuple[int, float, float, str, str]
"""A record's sequence, mono_s, wall_s, kind and body. A plain tuple, since a report reads millions."""

# Short transactions, so that a running coordinator never waits long to store a lease.
DELETE_BATCH = 5000
MAX_INTEGER = 2**63 - 1

_ROW = "sequence, mono_s, wall_s, kind, body"
_FORGET = (
    "INSERT INTO forgotten VALUES {} ON CONFLICT (boot_digest)"
    " DO UPDATE SET last = excluded.last WHERE excluded.last > forgotten.last"
)


class StoredBoot(NamedTuple):
    device: str
    boot: int
    first: Row
    last: Row
    forgotten: int
    """The records up to this sequence were deleted on purpose."""


class RecordTables(Tables):
    """The store's part for the log records that devices upload."""

    @contextmanager
    def together(self) -> Iterator[None]:
        """The writes inside are one commit: they are durable only when it ends, and fail together.

        Records go in at its end, all at once. Until then no read sees them, and `add` counts none as new.
        """
        assert self._waiting is None
        self._waiting = []
        try:
            with self._engine.transaction():
                yield
                self._insert(self._waiting)
        finally:
            self._waiting = None

    def add(self, device: str, entries: list[Entry]) -> int:
        """Durable on return. A record that is there already stays as it is. Returns how many were new."""
        return self.add_all((device, entry) for entry in entries)

    def add_all(self, entries: Iterable[tuple[str, Entry]]) -> int:
        """As `add`, each with its device."""
        records = [(device, e.boot, e.sequence, e.mono_s, e.wall_s, e.kind, e.body) for device, e in entries]
        if self._waiting is None:
            return self._insert(records)
        self._waiting += records
        return 0

    def generation(self) -> int:
        """It differs whenever the store may lack what was once acknowledged."""
        return int(self._engine.read("SELECT id FROM generation")[0][0])

    def begin_generation(self) -> None:
        self._engine.write("UPDATE generation SET id = ?", 2**31 + secrets.randbits(31))

    def lacking(self, device: str, span: Span) -> Span | None:
        """A part of the span that holds all that is lacking from it."""
        first = max(span.first, self._forgotten(device, span.boot) + 1)
        count, last = self._count(device, span.boot, first, span.last)
        if count and last == first + count - 1:
            first = last + 1
        return Span(span.boot, first, span.last) if first <= span.last else None

    def newest_id(self) -> int:
        """No record will yet appear with an id up to this one."""
        return self._engine.newest_id()

    def between(self, first_id: int, last_id: int, kinds: Collection[str]) -> list[tuple[int, str, Entry]]:
        """(id, device, entry), in the order in which they were stored. With no `kinds`, of every kind."""
        return list(self._by_id(first_id, last_id, kinds))

    def everything(self) -> Iterator[tuple[str, Entry]]:
        """(device, entry), as a stream, in the order in which they were stored."""
        return ((device, entry) for _, device, entry in self._by_id(0, MAX_INTEGER, ()))

    def keys(self, device: str) -> set[tuple[int, int]]:
        """The (boot, sequence) of each of a device's records."""
        return set(self._engine.read("SELECT boot, sequence FROM records WHERE device = ?", device))

    def records(self, kind: type[R]) -> Iterator[tuple[str, Entry, R]]:
        """(device, entry, record), in the order in which they were stored. An unreadable one is left out."""
        decode = msgspec.json.Decoder(kind).decode
        for _, device, entry in self._by_id(0, MAX_INTEGER, [kind.kind]):
            try:
                record = decode(entry.body)
            except msgspec.DecodeError:
                continue
            yield device, entry, record

    def boots(self) -> Iterator[StoredBoot]:
        """Of every device, in the order of their ids. It leaps through the index, from boot to boot."""
        after = ("", 0, 0)
        while found := self._engine.read(
            f"SELECT device, boot, {_ROW} FROM records WHERE (device, boot, sequence) > (?, ?, ?)"
            " ORDER BY device, boot, sequence LIMIT 1",
            *after,
        ):
            (device, boot), first = found[0][:2], found[0][2:]
            query = f"SELECT {_ROW} FROM records WHERE device = ? AND boot = ? ORDER BY sequence DESC LIMIT 1"
            for last in self._engine.read(query, device, boot):
                yield StoredBoot(device, boot, first, last, self._forgotten(device, boot))
            after = (device, boot, MAX_INTEGER)

    def rows(self, device: str, span: Span, kinds: Collection[str] = ()) -> Iterator[Row]:
        """In sequence, as a stream. With no `kinds`, of every kind."""
        return self._engine.scan(
            f"SELECT {_ROW} FROM records WHERE sequence BETWEEN ? AND ? AND device = ? AND boot = ?"
            f" {_of_kinds('IN', kinds)} ORDER BY sequence",
            span.first,
            span.last,
            device,
            span.boot,
            *kinds,
        )

    def forget(self, device: str, span: Span, spared_kinds: Collection[str] = ()) -> int:
        """Delete for good a boot's records, from its first to the span's last. Returns how many."""
        self._write_rows(_FORGET, [(_digest(device, span.boot), span.last)])
        deleted = 0
        while True:
            count = self._engine.write(
                "DELETE FROM records WHERE id IN (SELECT id FROM records WHERE device = ? AND boot = ?"
                f" AND sequence <= ? {_of_kinds('NOT IN', spared_kinds)} LIMIT ?)",
                *(device, span.boot, span.last, *spared_kinds, DELETE_BATCH),
            )
            deleted += count
            if count < DELETE_BATCH:
                return deleted

    def forget_as(self, source: Self) -> None:
        """Count as forgotten what `source` has forgotten, apart from boots of which more is kept here."""
        marks = dict(source._engine.read("SELECT boot_digest, last FROM forgotten"))
        for boot in self.boots() if marks else ():
            if last := marks.get(digest := _digest(boot.device, boot.boot)):
                here, there = (store._count(boot.device, boot.boot, 0, last)[0] for store in (self, source))
                if here > there:
                    del marks[digest]
        self._write_rows(_FORGET, list(marks.items()))

    def rewrite(self, device: str, boot: int, bodies: dict[int, str]) -> None:
        """Replace the bodies of these sequences."""
        query = "UPDATE records SET body = ? WHERE device = ? AND boot = ? AND sequence = ?"
        with self._engine.transaction():
            for sequence, body in bodies.items():
                self._engine.write(query, body, device, boot, sequence)

    def _count(self, device: str, boot: int, first: int, last: int) -> tuple[int, int]:
        """How many of these sequences are stored, and the highest of them."""
        [(count, highest)] = self._engine.read(
            "SELECT count(*), coalesce(max(sequence), 0) FROM records"
            " WHERE device = ? AND boot = ? AND sequence BETWEEN ? AND ?",
            *(device, boot, first, last),
        )
        return count, highest

    def _insert(self, records: list[NewRecord]) -> int:
        digests = {key: _digest(*key) for key in {record[:2] for record in records}}
        forgotten: dict[bytes, int] = {}
        for part in in_parts(list(digests.values()), MAX_PARAMETERS):
            query = f"SELECT boot_digest, last FROM forgotten WHERE boot_digest IN ({marks_for(part)})"
            forgotten.update(self._engine.read(query, *part))
        wanted = [record for record in records if record[2] > forgotten.get(digests[record[:2]], 0)]
        return self._engine.insert(wanted) if wanted else 0

    def _by_id(self, first_id: int, last_id: int, kinds: Collection[str]) -> Iterator[tuple[int, str, Entry]]:
        rows = self._engine.scan(
            f"SELECT id, device, boot, {_ROW} FROM records WHERE id BETWEEN ? AND ?"
            f" {_of_kinds('IN', kinds)} ORDER BY id",
            first_id,
            last_id,
            *kinds,
        )
        return ((row[0], row[1], Entry(*row[2:])) for row in rows)

    def _forgotten(self, device: str, boot: int) -> int:
        rows = self._engine.read("SELECT last FROM forgotten WHERE boot_digest = ?", _digest(device, boot))
        return int(rows[0][0]) if rows else 0


def _digest(device: str, boot: int) -> bytes:
    return hashlib.blake2b(f"{device}/{boot}".encode(), digest_size=16).digest()


def _of_kinds(operator: str, kinds: Collection[str]) -> str:
    return f"AND kind {operator} ({marks_for(kinds)})" if kinds else ""
