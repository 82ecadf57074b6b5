"""The journal as its agent uses it. Writes wait in memory for `flush`, which is one transaction."""

import contextlib
import logging
import math
import sqlite3
from collections.abc import Iterator

import msgspec

from roadwatt.agent_config import JournalConfig
from roadwatt.core import Now
from roadwatt.journal.layout import ENTRY_COLUMNS, Saved, merged, spans_of
from roadwatt.journal.replay_log import ReplayLog
from roadwatt.messages import Entry, Span, Stored
from roadwatt.records import Alarm, Record, RecordsDropped

MAX_UNFLUSHED = 5000
MAX_UNWRITTEN_SPANS = 5000
USED_BYTES_STEP = 5000
MAX_SPANS_PER_RECORD = 20
MAX_DOUBTED_RECORDS, MAX_DOUBTED_SPANS = 20_000, 200

_WAITING_BETWEEN = "NOT acknowledged AND (boot, sequence) > (?, ?) AND (boot, sequence) < (?, ?)"
_INSERT = f"INSERT INTO records ({ENTRY_COLUMNS}, routine) VALUES (?, ?, ?, ?, ?, ?, ?)"

_encode_json = msgspec.json.Encoder().encode
_log = logging.getLogger(__name__)


class Journal:
    """A device's SQLite file, which holds its log records and its saved state across power cuts."""

    def __init__(self, database: sqlite3.Connection, config: JournalConfig, boot: int) -> None:
        self.boot = boot
        self.has_lost_state = False
        """Whoever opens it says so, if it stands in for a file that is damaged or cannot be written."""
        self.replay = ReplayLog(database, int(config.replay_mb * 1e6))
        self._database = database
        self._max_records = config.max_records
        self._sequence = 0
        self._unflushed: list[tuple[int, int, float, float, str, str, bool]] = []
        self._unsaved: Saved | None = None
        self._unsaved_budget: bytes | None = None
        self._acknowledged: list[Span] = []
        """Since the last commit, by the store of `_generation`. A rollback does not undo these."""
        self._generation: int | None = None
        self._overflow: Span | None = None
        self.is_failing = False
        self.is_withdrawn = False
        self.recount()
        self.used_bytes: int = database.execute("SELECT used_bytes FROM device").fetchone()[0]
        """On the link to the broker. The runtime adds to it."""
        self._saved_used_bytes = self.used_bytes

    @property
    def database(self) -> sqlite3.Connection:
        """For `purge`. Flush before, and `recount` afterwards."""
        return self._database

    @property
    def is_empty(self) -> bool:
        return not self._count

    @property
    def has_file(self) -> bool:
        return bool(self._database.execute("PRAGMA database_list").fetchone()[2])

    @property
    def has_saved_state(self) -> bool:
        return bool(self._database.execute("SELECT saved IS NOT NULL FROM device").fetchone()[0])

    def recount(self) -> None:
        self._count: int = self._database.execute("SELECT count(*) FROM records").fetchone()[0]

    def withdraw(self) -> None:
        """Its vehicle has been erased, so it keeps nothing from now on."""
        self.is_withdrawn, self._unflushed, self._unsaved = True, [], None
        self.replay.stop()

    def saved(self) -> Saved | None:
        data = self._database.execute("SELECT saved FROM device").fetchone()[0]
        return None if data is None else msgspec.msgpack.decode(data, type=Saved)

    def save(self, saved: Saved) -> None:
        self._unsaved = None if self.is_withdrawn else saved

    def budget(self) -> bytes | None:
        """What was left of the cellular budget at the last flush."""
        data: bytes | None = self._database.execute("SELECT budget FROM device").fetchone()[0]
        return data

    def save_budget(self, data: bytes) -> None:
        self._unsaved_budget = data

    def append(self, record: Record, now: Now) -> None:
        if self.is_withdrawn:
            return
        self._sequence += 1
        if len(self._unflushed) >= MAX_UNFLUSHED and self.is_failing:
            first = self._overflow.first if self._overflow else self._sequence
            self._overflow = Span(self.boot, first, self._sequence)
            return
        body = _encode_json(record).decode()
        self._unflushed.append((self.boot, self._sequence, *now, record.kind, body, record.routine))

    def flush(self, now: Now) -> bool:
        """Whether it worked. On a full or broken disk the agent goes on, and the next flush tries again."""
        try:
            self._commit()
            if self.is_failing:
                _log.warning("the journal can be written again")
            self.is_failing = False
            if self._overflow:
                self._report_drop([self._overflow], "the journal could not be written", now)
                self._overflow = None
                self._commit()
            if self._count > self._max_records:
                self._make_room(now)
        except sqlite3.Error as error:
            self._database.rollback()
            self.replay.break_off()
            if not self.is_failing:
                alarm = Alarm("journal_unwritable", f"the journal cannot be written: {error}")
                _log.warning("%s: %s", alarm.name, alarm.text)
                self.append(alarm, now)
            self.is_failing = True
        return not self.is_failing

    @property
    def has_unflushed(self) -> bool:
        return bool(self._unflushed)

    def backlog(self) -> int:
        waiting = len(self._unflushed)
        with contextlib.suppress(sqlite3.Error):
            for gap in self._gaps():
                query = f"SELECT count(*) FROM records WHERE {_WAITING_BETWEEN}"
                waiting += self._database.execute(query, gap).fetchone()[0]
        return waiting

    def unacknowledged(self, limit: int) -> list[Entry]:
        query = (
            f"SELECT {ENTRY_COLUMNS} FROM records WHERE {_WAITING_BETWEEN} ORDER BY boot, sequence LIMIT ?"
        )
        entries: list[Entry] = []
        for gap in self._gaps():
            entries += [Entry(*row) for row in self._database.execute(query, (*gap, limit - len(entries)))]
            if len(entries) == limit:
                break
        if self.is_failing:
            # The link may be the only way out for these, the alarm among them.
            entries += [Entry(*row[:-1]) for row in self._unflushed[: limit - len(entries)]]
        return entries

    def doubted(self) -> tuple[Span, ...]:
        """Some of the records that the store has yet to confirm since it was restored or replaced."""
        keys = self._database.execute(
            "SELECT boot, sequence FROM records WHERE acknowledged = 2 ORDER BY boot, sequence LIMIT ?",
            (MAX_DOUBTED_RECORDS,),
        )
        return tuple(spans_of(keys)[:MAX_DOUBTED_SPANS])

    def reconcile(self, stored: Stored) -> bool:
        """Follow the store's generation. Returns whether that left something to ask or to send again."""
        changed = 0
        if stored.generation != self._generation:
            changed = len(self._acknowledged)
            self._generation, self._acknowledged = stored.generation, []
        try:
            changed += self._write_generation()
            for acknowledged, spans in enumerate((stored.lacking, stored.checked)):
                for span in spans:
                    changed += self._database.execute(
                        "UPDATE records SET acknowledged = ?"
                        " WHERE acknowledged = 2 AND boot = ? AND sequence BETWEEN ? AND ?",
                        (acknowledged, span.boot, span.first, span.last),
                    ).rowcount
        except sqlite3.Error:
            self._database.rollback()
            return False
        return changed > 0

    def acknowledge(self, spans: list[Span]) -> None:
        """It reaches the disk with the next flush; losing it only costs a repeated upload."""
        if self.is_failing:
            self._unflushed = [
                row
                for row in self._unflushed
                if not any(span.boot == row[0] and span.first <= row[1] <= span.last for span in spans)
            ]
        self._acknowledged = merged(self._acknowledged + spans)[:MAX_UNWRITTEN_SPANS]

    def _gaps(self) -> Iterator[tuple[float, ...]]:
        """The bounds for `_WAITING_BETWEEN` that leave out what is acknowledged in memory, in order."""
        after = (-math.inf, 0)
        for span in self._acknowledged:
            yield *after, span.boot, span.first
            after = span.boot, span.last
        yield *after, math.inf, 0

    def _write_generation(self) -> int:
        """Returns how many records that puts in doubt."""
        execute = self._database.execute
        if self._generation in (None, execute("SELECT store_generation FROM device").fetchone()[0]):
            return 0
        execute("UPDATE device SET store_generation = ?", (self._generation,))
        return execute("UPDATE records SET acknowledged = 2 WHERE acknowledged = 1").rowcount

    def _commit(self) -> None:
        # Before the new records go in, which the store cannot have meant.
        if self._acknowledged:
            self._write_generation()
            self._database.executemany(
                "UPDATE records SET acknowledged = 1"
                " WHERE NOT acknowledged AND boot = ? AND sequence BETWEEN ? AND ?",
                [(span.boot, span.first, span.last) for span in self._acknowledged],
            )
        if self._unflushed:
            self._database.executemany(_INSERT, self._unflushed)
        if self._unsaved:
            self._database.execute("UPDATE device SET saved = ?", (msgspec.msgpack.encode(self._unsaved),))
        if self._unsaved_budget:
            self._database.execute("UPDATE device SET budget = ?", (self._unsaved_budget,))
        if must_count := self.used_bytes >= self._saved_used_bytes + USED_BYTES_STEP:
            self._database.execute("UPDATE device SET used_bytes = ?", (self.used_bytes,))
        self.replay.write()
        self._database.commit()
        if must_count:
            self._saved_used_bytes = self.used_bytes
        self._count += len(self._unflushed)
        self._unflushed, self._unsaved, self._acknowledged = [], None, []

    def _make_room(self, now: Now) -> None:
        """Acknowledged records go first, then the oldest routine readings; reports of drops go last."""
        excess = self._count - int(self._max_records * 0.9)
        rows = self._database.execute(
            "SELECT id, boot, sequence, acknowledged = 1 AS is_safe, kind, body FROM records"
            " ORDER BY is_safe DESC, routine AND NOT is_safe DESC, kind = ?, id LIMIT ?",
            (RecordsDropped.kind, excess),
        ).fetchall()
        self._database.executemany("DELETE FROM records WHERE id = ?", [row[:1] for row in rows])
        spans: list[Span] = []
        for _, boot, sequence, is_safe, kind, body in rows:
            if not is_safe:
                spans.append(Span(boot, sequence, sequence))
                if kind == RecordsDropped.kind:  # The new report takes over what this one said.
                    with contextlib.suppress(msgspec.DecodeError):
                        spans += msgspec.json.decode(body, type=RecordsDropped).spans
        if spans:
            self._report_drop(merged(spans), "the journal was full", now)
        self._commit()
        self._count -= len(rows)

    def _report_drop(self, spans: list[Span], reason: str, now: Now) -> None:
        count = sum(span.last - span.first + 1 for span in spans)
        _log.warning("%s: %d records are lost, since %s", RecordsDropped.kind, count, reason)
        for start in range(0, len(spans), MAX_SPANS_PER_RECORD):
            self.append(RecordsDropped(spans[start : start + MAX_SPANS_PER_RECORD], reason), now)
