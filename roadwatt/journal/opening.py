"""Opens a journal's file for its agent, which must start whatever state the file is in."""

import fcntl
import os
import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

import msgspec

from roadwatt.database import open_for_writing
from roadwatt.errors import InputError, RunError
from roadwatt.journal.layout import ENTRY_COLUMNS, JOURNAL
from roadwatt.journal.wal_index import committed_frames, has_lost_frames
from roadwatt.messages import Entry
from roadwatt.records import Alarm

MAX_SET_ASIDE = 5
# SQLite's other codes blame the disk or a lock, not the file.
DAMAGE_CODES = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)


def journal_database(path: Path | None, device: str, role: str) -> sqlite3.Connection:
    is_new = not (path and path.exists())
    database = open_for_writing(path, JOURNAL)
    try:
        owner = database.execute("SELECT id, role FROM device").fetchone()
        if owner is None and not is_new:
            # Emptied, or so young that all it held was in a -wal that is lost.
            raise sqlite3.DatabaseError("it is empty")
        if owner is None:
            with database:
                database.execute("INSERT INTO device (id, role) VALUES (?, ?)", (device, role))
        elif owner != (device, role):
            raise InputError(
                path or "memory", f"is the journal of {owner[1]} '{owner[0]}', not of '{device}'"
            )
        _require_sound(database)
    except BaseException:
        database.close()
        raise
    return database


@contextmanager
def open_journal(path: Path, device: str, role: str) -> Iterator[tuple[sqlite3.Connection, list[Alarm]]]:
    """The database, and what went wrong on the way to it. With no usable disk it lives in memory."""
    alarms: list[Alarm] = []
    with ExitStack() as stack:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            stack.enter_context(only_writer(path))
            database = _open_or_start_anew(path, device, role, alarms)
        except (OSError, sqlite3.Error) as error:
            text = f"{path} cannot be written ({error}); using memory until the agent is restarted"
            alarms.append(Alarm("journal_unwritable", text))
            database = journal_database(None, device, role)
        yield stack.enter_context(closing(database)), alarms


def _open_or_start_anew(path: Path, device: str, role: str, alarms: list[Alarm]) -> sqlite3.Connection:
    try:
        if path.exists() and not path.stat().st_size:
            raise sqlite3.DatabaseError("it is empty")  # SQLite would delete its -wal
        committed = committed_frames(path)
        with ExitStack() as stack:
            database = stack.enter_context(closing(journal_database(path, device, role)))
            if has_lost_frames(database, committed):
                # Its older records are sound. A state that is out of date would misjudge the chargers.
                with database:
                    database.execute("UPDATE device SET saved = NULL")
                lost = "its last records and its saved state are lost"
                alarms.append(
                    Alarm("journal_damaged", f"{path.name}-wal was cut short or damaged, so {lost}")
                )
            stack.pop_all()
        return database
    except (sqlite3.DatabaseError, UnicodeDecodeError, msgspec.ValidationError) as error:
        # An error with no code was raised in Python, at what the file holds.
        if getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF not in DAMAGE_CODES:
            raise
        aside = set_aside(path)
        alarms.append(Alarm("journal_damaged", f"{path.name} was damaged ({error}) and is now {aside.name}"))
        return journal_database(path, device, role)


def _require_sound(database: sqlite3.Connection) -> None:
    """Damage that passes here would stop the agent, or its uploads, after every start."""
    # Unlike quick_check, it compares the indexes with their table. Neither looks at the values.
    if (verdict := database.execute("PRAGMA integrity_check(1)").fetchone()[0]) != "ok":
        raise sqlite3.DatabaseError(verdict)
    device = database.execute("SELECT saved, store_generation, budget, used_bytes FROM device").fetchone()
    msgspec.convert(device, tuple[bytes | None, int | None, bytes | None, int])
    waiting = database.execute(f"SELECT {ENTRY_COLUMNS} FROM records WHERE NOT acknowledged")
    while rows := waiting.fetchmany(200):
        msgspec.convert(rows, list[Entry])


def set_aside(path: Path) -> Path:
    names = [path.with_name(f"{path.name}.damaged-{number}") for number in range(1, MAX_SET_ASIDE + 1)]
    aside = min(names, key=lambda name: name.stat().st_mtime if name.exists() else -1)
    for suffix in ("", "-wal", "-shm"):
        if (part := Path(f"{path}{suffix}")).exists():
            part.replace(f"{aside}{suffix}")
    return aside


@contextmanager
def only_writer(path: Path) -> Iterator[None]:
    """Two agents with one journal would each think that its saved state is their own."""
    with os.fdopen(os.open(f"{path}.lock", os.O_CREAT | os.O_RDWR, 0o600), "rb") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise RunError(f"{path}: another agent is running with this journal") from None
        yield
