"""Applies erasures and retention to the files in a trial's folder, other than its store."""

import hashlib
import shutil
import sqlite3
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, suppress
from pathlib import Path

import msgspec

from coordinator.store import Store, StoreError
from coordinator.store.erasing import erase
from coordinator.store.sqlite import STORE
from coordinator.trial.backup_keys import user_folder
from coordinator.trial.files import SCRATCH_PREFIX, SIDE_FILES, is_database
from coordinator.trial.folder import TrialFolder
from roadwatt.database import leave_no_trace, open_for_writing
from roadwatt.errors import InputError, RunError
from roadwatt.journal import purge
from roadwatt.journal.layout import JOURNAL
from roadwatt.journal.opening import only_writer
from roadwatt.journal.reader import JournalReader
from roadwatt.messages import Erasure
from roadwatt.privacy.erasure import Eraser
from roadwatt.text import read_bytes
from roadwatt.trust.files import write_whole
from roadwatt.updates.manifest import CONFIG_FILE
from roadwatt.updates.settings import update_folder

ERASURES_FILE = "erasures.json"
LEFTOVER_AGE_S = 6 * 3600.0
"""A younger one may be in use."""
TEXT_SUFFIXES = (".csv", ".gpx", ".html", ".json", ".jsonl", ".log", ".nmea", ".toml", ".txt")


def keep_erasures(folder: TrialFolder, store: Store) -> list[str]:
    """In the folder and outside it, so that a restore finds them if the store is lost. Returns warnings."""
    warnings = []
    for file in _erasure_files(folder, store) if store.erasures() else ():
        try:
            file.parent.mkdir(0o700, parents=True, exist_ok=True)
            erasures = {each.id: each for each in (*_read_erasures(file), *store.erasures())}
            write_whole(file, msgspec.json.encode(list(erasures.values())), is_secret=True)
            if file.parent != folder.root and folder.roster.exists():
                write_whole(outside_file(folder, store, "roster"), folder.roster.read_bytes())
        except OSError as error:
            warnings.append(
                f"{file} cannot be written ({error.strerror}), so a restore may miss this erasure"
            )
    return warnings


def kept_erasures(folder: TrialFolder, backup: TrialFolder, backup_store: Store) -> list[Erasure]:
    files = folder.root / ERASURES_FILE, *_erasure_files(backup, backup_store)
    return [erasure for file in files for erasure in _read_erasures(file)]


def erase_in_files(folder: TrialFolder, eraser: Eraser) -> list[str]:
    """In the journals of stopped agents, in fetched ones, and in spare stores. Returns warnings."""

    def erase_journal(path: Path, database: sqlite3.Connection) -> None:
        purge.delete_damaged_copies(path)
        if eraser.is_vehicle(device := JournalReader(database).device):
            return _delete_database(path)
        if JournalReader(database).role != "obu":
            for _ in purge.blank_records(database, device, eraser):
                pass
            _rename_in_saved_state(database, eraser)
            purge.delete_replay_log(database)
            leave_no_trace(database, rebuild=True)
        return None

    def erase_store(store: Store) -> None:
        erase(store, eraser)
        store.add_erasures(eraser.erasures)
        store.scrub()

    return _go_through(folder, erase_journal, erase_store)


def prune_in_files(folder: TrialFolder, before_s: float, prune_store: Callable[[Store], object]) -> list[str]:
    """As `erase_in_files`."""

    def prune_journal(path: Path, database: sqlite3.Connection) -> None:
        purge.delete_damaged_copies(path, before_s)
        for _ in purge.prune(database, before_s):
            pass
        leave_no_trace(database, rebuild=False)

    return _go_through(folder, prune_journal, prune_store)


def files_naming(folder: TrialFolder, eraser: Eraser) -> Iterator[Path]:
    """Exports, reports, logs and lists that their owner keeps in the folder. They are not ours to change."""
    agents_own = set(_update_folders(folder))
    for path in sorted(folder.root.rglob("*")):
        if path.suffix in TEXT_SUFFIXES and path.is_file() and agents_own.isdisjoint(path.resolve().parents):
            with suppress(OSError), path.open(encoding="utf-8", errors="replace") as file:
                if any(map(eraser.names_in, iter(lambda: file.readlines(1 << 20), []))):
                    yield path


def _update_folders(folder: TrialFolder) -> Iterator[Path]:
    """Of the agents that run in the folder. Each clears its own, and `trial status` waits for that."""
    for config in folder.bundles.glob(f"*/{CONFIG_FILE}"):
        with suppress(InputError):
            yield update_folder(config).path.resolve()


def outside_file(folder: TrialFolder, store: Store, what: str) -> Path:
    """Among the user's own files, where a trial is known by its authority, and a run by its store."""
    certificate = folder.keys / "ca.crt"
    name = hashlib.sha256(certificate.read_bytes()).hexdigest()[:16] if certificate.exists() else None
    return user_folder() / f"{name or store.generation()}.{what}"


def _erasure_files(folder: TrialFolder, store: Store) -> tuple[Path, Path]:
    return folder.root / ERASURES_FILE, outside_file(folder, store, ERASURES_FILE)


def _read_erasures(file: Path) -> list[Erasure]:
    try:
        return msgspec.json.decode(read_bytes(file), type=list[Erasure]) if file.exists() else []
    except msgspec.DecodeError as error:
        raise InputError(file, f"is damaged ({error}); move it away") from None


def _go_through(
    folder: TrialFolder,
    on_journal: Callable[[Path, sqlite3.Connection], object],
    on_store: Callable[[Store], object],
) -> list[str]:
    warnings, own = [], folder.store
    for path in sorted(folder.root.rglob("*")):
        if path.relative_to(folder.root).parts[0].startswith(SCRATCH_PREFIX):
            continue
        try:
            if not (path.is_file() and is_database(path)) or (isinstance(own, Path) and _is_same(path, own)):
                continue
            with ExitStack() as stack:
                if Path(f"{path}.lock").exists():
                    stack.enter_context(only_writer(path))
                if (kind := _application_id(path)) == JOURNAL.application_id:
                    on_journal(path, stack.enter_context(closing(open_for_writing(path, JOURNAL))))
                elif kind == STORE.application_id:
                    on_store(stack.enter_context(closing(Store.open(path))))
        except RunError:
            pass  # Its agent is running, and is told by the coordinator.
        except (OSError, sqlite3.Error, InputError, StoreError, msgspec.DecodeError) as error:
            warnings.append(f"{path} cannot be changed ({error}); delete it")
    return warnings


def _is_same(path: Path, other: Path) -> bool:
    return other.exists() and path.samefile(other)


def _application_id(path: Path) -> int:
    with closing(sqlite3.connect(path)) as database:
        return int(database.execute("PRAGMA application_id").fetchone()[0])


def _delete_database(path: Path) -> None:
    for suffix in ("", *SIDE_FILES, ".lock", ".roster"):
        Path(f"{path}{suffix}").unlink(missing_ok=True)


def _rename_in_saved_state(database: sqlite3.Connection, eraser: Eraser) -> None:
    """Only its agent can end a booking. With each name replaced alike, the state stays sound until then."""
    stand_ins: dict[str, str] = {}

    def stand_in(name: str) -> str:
        return stand_ins.setdefault(name, f"erased-{eraser.erasures[0].id[:8]}-{len(stand_ins)}")

    def renamed(value: object) -> object:
        if isinstance(value, dict):
            return {renamed(key): renamed(item) for key, item in value.items()}
        if isinstance(value, list):
            return list(map(renamed, value))
        return eraser.blank_text(value, stand_in) if isinstance(value, str) else value

    if saved := database.execute("SELECT saved FROM device").fetchone()[0]:
        data = msgspec.msgpack.encode(renamed(msgspec.msgpack.decode(saved)))
        with database:
            database.execute("UPDATE device SET saved = ?", (data if stand_ins else saved,))


def delete_leftovers(
    folder: TrialFolder,
) -> None:
    """Of a backup or a restore that was killed, and so left a clear copy of the store."""
    for scratch in folder.root.glob(f"{SCRATCH_PREFIX}*"):
        if scratch.stat().st_mtime < time.time() - LEFTOVER_AGE_S:
            shutil.rmtree(scratch, ignore_errors=True)
