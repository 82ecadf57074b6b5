"""The store in a SQLite file, or in memory."""

import fcntl
import os
import sqlite3
import time
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import quote

from coordinator.store.cut_wal import in_use
from coordinator.store.engine import DamagedStoreError, NewRecord, StoreError
from coordinator.store.flag_file import FlagFile
from coordinator.store.schema import RECORD_COLUMNS, TABLES, UPGRADES, VERSION
from roadwatt.database import Format, leave_no_trace, open_for_reading, open_for_writing
from roadwatt.errors import InputError

STORE = Format(
    name="store",
    application_id=0x52575354,
    version=VERSION,
    schema=TABLES.format(
        row_id="INTEGER", name="TEXT", bytes="BLOB", random_31_bits="(random() & 0x7FFFFFFF)"
    ),
    upgrades=UPGRADES,
)
OPEN_PATIENCE_S, OPEN_RETRY_S = 5.0, 0.02


class SqliteEngine:
    """The store's engine for SQLite. Zone locks and liveness flags are file locks."""

    def __init__(self, database: sqlite3.Connection, path: Path | None = None) -> None:
        """The zones' locks are files beside `path`. Without one, nobody else can reach the database."""
        self._database, self._path = database, path.resolve() if path else None
        self._is_in_transaction = False
        self._zones: set[str] = set()
        self._locks = ExitStack()
        self._flags = FlagFile(Path(f"{self._path}-flags.lock")) if path else None

    @classmethod
    def open(cls, path: Path | None, *, may_be_cut: bool = False) -> "SqliteEngine":
        return cls._checked(path, _connect_to_write, may_be_cut) if path else cls(_connect_to_write(None))

    @classmethod
    def temporary(cls) -> "SqliteEngine":
        database = open_for_writing("", STORE)
        database.execute("PRAGMA journal_mode = MEMORY")
        return cls(database)

    @classmethod
    def read_only(cls, path: Path, *, may_be_cut: bool = False) -> "SqliteEngine":
        return cls._checked(path, lambda file: open_for_reading(file, STORE), may_be_cut)

    @classmethod
    def _checked(
        cls, path: Path, connect: Callable[[Path], sqlite3.Connection], may_be_cut: bool
    ) -> "SqliteEngine":
        with ExitStack() as stack:
            stack.enter_context(in_use(path, may_be_cut=may_be_cut))
            engine = cls(connect(path), path)
            engine._locks.push(stack.pop_all())
        return engine

    def close(self) -> None:
        self._database.close()
        self._locks.close()
        if self._flags:
            self._flags.close()

    @contextmanager
    def transaction(self) -> Iterator[None]:
        if self._is_in_transaction:
            yield
            return
        self._is_in_transaction = True
        try:
            with self._database:
                yield
        except sqlite3.Error as error:
            raise _store_error(error, "written") from None
        finally:
            self._is_in_transaction = False

    def read(self, query: str, *parameters: object) -> list[Any]:
        try:
            return self._database.execute(query, parameters).fetchall()
        except sqlite3.Error as error:
            raise _store_error(error, "read") from None

    def scan(self, query: str, first: int, last: int, *parameters: object) -> Iterator[Any]:
        with _errors("read"):
            # `yield from` would close an abandoned stream's cursor, which fails once the store is closed.
            for row in self._database.execute(query, (first, last, *parameters)):  # noqa: UP028
                yield row

    def write(self, query: str, *parameters: object) -> int:
        with self.transaction():
            return self._database.execute(query, parameters).rowcount

    def insert(self, records: Sequence[NewRecord]) -> int:
        with self.transaction():
            query = f"INSERT OR IGNORE INTO records ({RECORD_COLUMNS}) VALUES (?, ?, ?, ?, ?, ?, ?)"
            return self._database.executemany(query, records).rowcount

    def newest_id(self) -> int:
        return int(self.read("SELECT coalesce(max(id), 0) FROM records")[0][0])

    def lock(self, zone: str) -> bool:
        if self._path and zone not in self._zones:
            with ExitStack() as attempt:
                if not _try_lock(self._lock_file(zone), attempt):
                    return False
                self._locks.push(attempt.pop_all())
        self._zones.add(zone)
        return True

    def is_locked(self, zone: str) -> bool:
        if not self._path or zone in self._zones or not self._lock_file(zone).exists():
            return False
        with ExitStack() as attempt:
            return not _try_lock(self._lock_file(zone), attempt)

    def hoist(self, flag: str, *, alone: bool) -> bool:
        return self._flags is None or self._flags.hoist(flag, alone=alone)

    def lower(self, flag: str) -> None:
        if self._flags:
            self._flags.lower(flag)

    def flown_by_others(self, flags: Collection[str]) -> set[str]:
        return set(filter(self._flags.is_flown_by_another, flags)) if self._flags else set()

    def stored_format(self) -> int:
        return int(self.read("PRAGMA user_version")[0][0])

    def is_durable(self) -> bool:
        return self._path is not None

    def fence(self, zone: str) -> str:
        return "TRUE" if zone in self._zones else "FALSE"

    def scrub(self, *, rebuild: bool) -> None:
        with _errors("written"):
            leave_no_trace(self._database, rebuild=rebuild)

    def _lock_file(self, zone: str) -> Path:
        return Path(f"{self._path}.{quote(zone, safe='')}.lock")


def _connect_to_write(path: Path | None) -> sqlite3.Connection:
    end_s = time.monotonic() + OPEN_PATIENCE_S
    while True:
        try:
            return open_for_writing(path, STORE)
        except sqlite3.Error as error:
            # Another zone's coordinator may be creating it at this moment.
            is_race = _code(error) == sqlite3.SQLITE_BUSY or "already exists" in str(error)
            if not is_race or time.monotonic() > end_s:
                raise InputError(path or "memory", f"cannot be used as the store: {error}") from None
        time.sleep(OPEN_RETRY_S)


def _try_lock(file: Path, until: ExitStack) -> bool:
    try:
        descriptor = os.open(file, os.O_CREAT | os.O_RDONLY, 0o644)
        until.callback(os.close, descriptor)
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError as error:
        raise StoreError(f"{file} cannot be locked: {error.strerror}") from None
    return True


@contextmanager
def _errors(verb: str) -> Iterator[None]:
    try:
        yield
    except sqlite3.Error as error:
        raise _store_error(error, verb) from None


def _store_error(error: sqlite3.Error, verb: str) -> StoreError:
    is_garbled = _code(error) in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
    if is_garbled or str(error).startswith("Could not decode"):
        return DamagedStoreError(f"the store is damaged ({error})")
    return StoreError(f"the store cannot be {verb}: {error}")


def _code(error: sqlite3.Error) -> int:
    """The primary result code. Errors of the Python module have none."""
    return getattr(error, "sqlite_errorcode", 0) & 0xFF
