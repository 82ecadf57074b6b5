"""What a local controller keeps on disk: the messages that wait for the backend, and what it has learnt."""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import msgspec

from roadwatt.database import Format, leave_no_trace, open_for_writing
from roadwatt.journal.opening import DAMAGE_CODES, set_aside
from roadwatt.journal.wal_index import committed_frames, has_lost_frames
from roadwatt.privacy.cards import CardKey
from station_agent.chargers.values import Payload

MAX_QUEUED_MESSAGES = 20_000
MAX_QUEUED_BYTES = 16_000_000
MAX_IDLE_TRANSACTIONS = 32
MAX_UNCOMMITTED = 64

BACKEND_FILE = Format(
    name="backend queue",
    application_id=0x52574251,
    version=1,
    page_bytes=1024,
    schema="""
        CREATE TABLE chargers (charger TEXT PRIMARY KEY, body TEXT NOT NULL);
        CREATE TABLE queue (row INTEGER PRIMARY KEY, charger TEXT NOT NULL, body TEXT NOT NULL);
        CREATE INDEX queue_of_charger ON queue (charger);
        CREATE TABLE set_aside (row INTEGER PRIMARY KEY, charger TEXT NOT NULL, body TEXT NOT NULL);
        CREATE TABLE transactions (charger TEXT, id TEXT, body TEXT NOT NULL, UNIQUE (charger, id));
        -- A card of the backend's local list has no `accepted_s`.
        CREATE TABLE cards (
            charger TEXT, digest TEXT, accepted_s REAL, expiry_s REAL NOT NULL, UNIQUE (charger, digest)
        );
    """,
)

_TRIM_SET_ASIDE = """
    DELETE FROM set_aside WHERE row IN (
        SELECT row FROM (
            SELECT row, total(length(body)) OVER (ORDER BY row DESC) - length(body) AS newer_bytes
            FROM set_aside WHERE charger = ?
        ) WHERE newer_bytes > ?
    )
"""

T = TypeVar("T")


class Message(NamedTuple):
    """A call to the backend. It keeps its id however often it is sent."""

    id: str
    protocol: str
    action: str
    payload: Payload
    transaction: str | None = None
    """The `own_id` of the transaction that it is about."""


class Transaction(msgspec.Struct):
    """One transaction, under each of its names. In OCPP 2 they are all the charger's."""

    own_id: str
    """As the driver and the core know it. Two backends may well give out the same number."""
    connector: int | None
    id_tag: str | None
    """As `BackendFile.hash_card` gives it."""
    started_s: float
    """On the backend's clock."""
    charger_id: int | str | None = None
    """The backend's id if that came in time, and otherwise a provisional one."""
    backend_id: int | str | None = None
    verdict: Payload | None = None
    """What the backend said of its card."""
    must_stop: bool = False
    has_ended: bool = False
    next_seq_no: int | None = None
    charging_state: str = ""
    """As the backend was last told."""

    @property
    def needs_translating(self) -> bool:
        """Without the station, its stop would name an id that the backend never gave."""
        return not self.has_ended and self.charger_id != self.backend_id


class HeldProfile(msgspec.Struct):
    """One of the backend's charging profiles, as it was sent."""

    connector: int
    body: Payload
    transaction: str | None = None
    awaited_tag: str | None = None
    """It came with a remote start, and waits for that card's transaction."""
    received_s: float = 0.0


class Kept(msgspec.Struct):
    """What outlasts a restart, beside the queue, the transactions and the cards."""

    protocol: str | None = None
    """The version that the backend last agreed to."""
    boot: Message | None = None
    """Until the backend has accepted it."""
    heartbeat_s: int | None = None
    taken: list[str] = []
    """The ids of the last transaction messages, by which a repeat is known."""
    settings: dict[str, str] = {}
    """The backend's values of the settings that we override."""
    profiles: list[HeldProfile] = []
    own_reservations: list[int] = []
    reservations: dict[int, tuple[int, float]] = {}
    """The backend's, by id: the connector and the expiry."""
    passwords: list[str] = []
    """As hex, the likeliest first, once the backend has changed the password."""
    replaced_password: str = ""
    """A digest of the config's password at that time. Another in the config overrides `passwords`."""
    given_password: str = ""
    """As the backend wrote it."""
    is_taken_over: bool = False
    """The charger may hold our profiles and settings."""


class BackendFile:
    """The SQLite file of all of a station's backends. If it cannot be written, it goes on in memory."""

    def __init__(self, path: Path | None = None) -> None:
        self.trouble = ""
        """What has gone wrong with it, until an alarm has told of that."""
        self.is_durable = True
        self.card_key: CardKey | None = None
        self.stores: list[Store] = []
        self.has_dropped_card = False
        """A message with a clear card has left the queue, and must leave the write-ahead log too."""
        self._must_commit = False
        self._uncommitted: list[tuple[str, tuple[object, ...]]] = []
        try:
            self._database = self._open(path) if path else open_for_writing(None, BACKEND_FILE)
        except (OSError, sqlite3.Error) as error:
            self._database = open_for_writing(None, BACKEND_FILE)
            self._note_unwritable(error)

    def _open(self, path: Path) -> sqlite3.Connection:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch(0o600)  # It holds cards, and perhaps a password.
        committed = committed_frames(path)
        try:
            with closing(open_for_writing(path, BACKEND_FILE)) as database:
                if has_lost_frames(database, committed):
                    self.trouble = f"{path.name}-wal was cut short or damaged, so its last messages are lost"
                if (verdict := database.execute("PRAGMA integrity_check(1)").fetchone()[0]) != "ok":
                    raise sqlite3.DatabaseError(verdict)
                for table, kind in ("chargers", Kept), ("queue", Message), ("transactions", Transaction):
                    for (body,) in database.execute(f"SELECT body FROM {table}"):
                        _decode(body, kind)
        except (sqlite3.DatabaseError, ValueError, TypeError) as error:
            if getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF not in DAMAGE_CODES:
                raise
            self.trouble = f"{path.name} was damaged, and is now {set_aside(path).name}"
            path.touch(0o600)
        return open_for_writing(path, BACKEND_FILE)

    def read(self, query: str, *values: object) -> list[Any]:
        return self._database.execute(query, values).fetchall()

    def hash_card(self, id_tag: str) -> str:
        return self.card_key.hash(id_tag) if self.card_key else id_tag

    def scrub(self, *, rebuild: bool) -> None:
        self.commit()
        self._uncommitted.clear()
        leave_no_trace(self._database, rebuild=rebuild)

    def queued(self, charger: str) -> int:
        return int(self.read("SELECT count(*) FROM queue WHERE charger = ?", charger)[0][0])

    def write(self, statement: str, *values: object, may_wait: bool = False) -> None:
        """What `may_wait` can be read at once, and goes to the disk with the next that may not."""
        self._uncommitted.append((statement, values))
        self._must_commit |= not may_wait or len(self._uncommitted) >= MAX_UNCOMMITTED
        try:
            self._database.execute(statement, values)
        except sqlite3.Error as error:
            self._move_to_memory(error)

    def commit(self) -> None:
        if self._must_commit:
            self._must_commit = False
            try:
                self._database.commit()
            except sqlite3.Error as error:
                self._move_to_memory(error)
                self._database.commit()
            self._uncommitted.clear()
            if self.has_dropped_card:
                with suppress(sqlite3.Error):
                    leave_no_trace(self._database, rebuild=False)
                    self.has_dropped_card = False

    def close(self) -> None:
        with suppress(sqlite3.Error):
            self._database.commit()
        self._database.close()

    def _move_to_memory(self, error: sqlite3.Error) -> None:
        with closing(self._database) as failed:
            self._database = open_for_writing(None, BACKEND_FILE)
            with suppress(sqlite3.Error):
                failed.rollback()
                failed.backup(self._database)
        for statement, values in self._uncommitted:
            self._database.execute(statement, values)
        self._note_unwritable(error)

    def _note_unwritable(self, error: Exception) -> None:
        self.is_durable = False
        self.trouble = f"The backends' queue cannot be written ({error}), so a restart would lose what waits"


@contextmanager
def open_backend_file(journal_file: Path, *, may_create: bool) -> Iterator[BackendFile]:
    """It lies beside the journal, whose lock guards it too."""
    path = journal_file.with_name(f"{journal_file.name}.backends")
    with closing(BackendFile(path if may_create or path.exists() else None)) as file:
        yield file


class Store:
    """One charger's part of the file. Nothing is on disk until `commit`."""

    def __init__(self, file: BackendFile, charger: str) -> None:
        self.file, self.charger = file, charger
        file.stores = [*(other for other in file.stores if other.charger != charger), self]
        rows = file.read("SELECT body FROM chargers WHERE charger = ?", charger)
        self.kept = _decode(rows[0][0], Kept) if rows else Kept()
        self._has_changed = False
        rows = file.read("SELECT id, body FROM transactions WHERE charger = ? ORDER BY rowid", charger)
        self.transactions = {name: _decode(body, Transaction) for name, body in rows}
        """By `own_id`, the oldest first."""
        self.queued = file.queued(charger)
        self._queued_bytes, self._set_aside_bytes = self._bytes_in("queue"), self._bytes_in("set_aside")
        self._load_head()

    @property
    def fill(self) -> float:
        """Of the queue. At 1 it is full."""
        return float(max(self.queued / MAX_QUEUED_MESSAGES, self._queued_bytes / MAX_QUEUED_BYTES))

    def changed(self) -> None:
        """Call it after changing `kept`."""
        self._has_changed = True

    def save(self, transaction: Transaction) -> None:
        self.transactions[transaction.own_id] = transaction
        statement = "INSERT INTO transactions VALUES (?, ?, ?) ON CONFLICT DO UPDATE SET body = excluded.body"
        self.file.write(statement, self.charger, transaction.own_id, _encode(transaction))
        if self.head is None and len(self.transactions) > 2 * MAX_IDLE_TRANSACTIONS:
            self._forget_old_transactions()

    def push(self, message: Message) -> None:
        body = _encode(message)
        self.file.write("INSERT INTO queue (charger, body) VALUES (?, ?)", self.charger, body)
        self.queued, self._queued_bytes = self.queued + 1, self._queued_bytes + len(body)
        if self.head is None:
            self._load_head()

    def pop(self, *, set_aside: bool = False) -> None:
        """Remove the head. One that is set aside is kept for a person to look at."""
        file = self.file
        if set_aside:
            self._set_head_aside()
        file.write("DELETE FROM queue WHERE row = ?", self._head_row)
        file.has_dropped_card |= bool(self.head and {"idTag", "idToken"} & self.head.payload.keys())
        self.queued, self._queued_bytes = self.queued - 1, self._queued_bytes - self._head_bytes
        self._load_head()
        if self.head is None:
            self._forget_old_transactions()

    def commit(self) -> None:
        if self._has_changed:
            self._has_changed = False
            self.file.write("REPLACE INTO chargers VALUES (?, ?)", self.charger, _encode(self.kept))
        self.file.commit()

    def _set_head_aside(self) -> None:
        """A whole queue must fit, since each message may be a bill. At twice that, the older half goes."""
        body = _encode(self.head)
        self.file.write("INSERT INTO set_aside (charger, body) VALUES (?, ?)", self.charger, body)
        self._set_aside_bytes += len(body)
        if self._set_aside_bytes > 2 * MAX_QUEUED_BYTES:
            self.file.write(_TRIM_SET_ASIDE, self.charger, MAX_QUEUED_BYTES)
            self._set_aside_bytes = self._bytes_in("set_aside")

    def _bytes_in(self, table: str) -> float:
        query = f"SELECT total(length(body)) FROM {table} WHERE charger = ?"
        return float(self.file.read(query, self.charger)[0][0])

    def _load_head(self) -> None:
        rows = self.file.read(
            "SELECT row, body FROM queue WHERE charger = ? ORDER BY row LIMIT 1", self.charger
        )
        self.head = _decode(rows[0][1], Message) if rows else None
        self._head_row: int = rows[0][0] if rows else 0
        self._head_bytes = len(rows[0][1]) if rows else 0

    def _forget_old_transactions(self) -> None:
        """Only while no message waits, since that may need its ids."""
        ended_first = sorted(self.transactions.values(), key=lambda transaction: not transaction.has_ended)
        for old in ended_first[:-MAX_IDLE_TRANSACTIONS]:
            del self.transactions[old.own_id]
            self.file.write("DELETE FROM transactions WHERE charger = ? AND id = ?", self.charger, old.own_id)


def _encode(value: object) -> str:
    """The standard library's JSON carries all that it has read from the wire, half a surrogate pair too."""
    return json.dumps(msgspec.to_builtins(value), separators=(",", ":"))


def _decode(body: str, kind: type[T]) -> T:
    return msgspec.convert(json.loads(body), kind, str_keys=True)
