"""Takes into the store the records of a device's journal, or the whole of another store."""

import shutil
import sqlite3
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, field
from itertools import groupby
from operator import itemgetter
from pathlib import Path

import msgspec

from coordinator.store import Address, DamagedStoreError, Store, StoreError
from coordinator.store.erasing import blanked, erase, forget_beside_records
from coordinator.store.sqlite import STORE
from coordinator.store.transfer import Moved, copy_records, copy_the_rest
from coordinator.trial.card_keys import card_key_of
from coordinator.trial.erasure_status import members_of
from coordinator.trial.files import PATIENCE_S
from coordinator.trial.folder import TrialFolder
from roadwatt.config import Id, convert
from roadwatt.database import open_for_reading
from roadwatt.errors import InputError, RunError
from roadwatt.journal.layout import JOURNAL
from roadwatt.journal.reader import JournalReader
from roadwatt.journal.salvage import salvage
from roadwatt.messages import Entry, Erasure
from roadwatt.privacy.cards import CardKey
from roadwatt.privacy.erasure import Eraser, digest, is_of_vehicle

# Offsets in SQLite's header.
APPLICATION_ID_AT, SIZE_IS_VALID_AT = 68, 92


@dataclass
class Intake:
    """The tally of one import into the store: the records read, and how many were new."""

    devices: set[str] = field(default_factory=set)
    read: int = 0
    new: int = 0
    is_damaged: bool = False
    moved: Moved = field(default_factory=lambda: Moved([], []))
    running_zones: list[str] = field(default_factory=list)
    """Moved while a coordinator still served them from the source."""

    def count(self, read: int, new: int) -> None:
        self.read += read
        self.new += new


def take_in(source: Address, store: Store, folder: TrialFolder) -> Intake:
    """What was erased stays out, and clear cards are hashed."""
    key, own = card_key_of(folder), store.erasures()
    if isinstance(source, Path) and not _is_store(source):
        return _take_journal(source, store, folder)
    intake, theirs = Intake(), []
    with closing(Store.read_only(source, patience_s=PATIENCE_S, may_be_cut=True)) as other:
        try:
            theirs = other.erasures()
            # Asked first: one that stops during the copy may have stored more than was copied.
            running = list(filter(other.is_held_elsewhere, other.zones()))
        except DamagedStoreError:
            intake.is_damaged, running = True, []
        except StoreError as error:
            raise RunError(f"{source}: {error}") from None
        if new := [each for each in theirs if each not in own]:
            erase(store, Eraser(new, key))
            store.scrub()
        eraser = Eraser([each for each in own if each not in theirs], key)
        records = _without_erased(_sound_records(other, str(source), intake), eraser, key)
        copy_records(records, store, intake.count)
        try:
            intake.moved = copy_the_rest(other, store)
        except DamagedStoreError:
            intake.is_damaged = True
    store.add_erasures([*own, *theirs])
    if eraser.erasures:
        forget_beside_records(store, eraser)
    intake.running_zones = [zone for zone in running if zone in intake.moved.zones]
    return intake


def _without_erased(
    records: Iterable[tuple[str, Entry]], eraser: Eraser, key: CardKey | None
) -> Iterator[tuple[str, Entry]]:
    for device, entry in records:
        if not eraser.is_vehicle(device):
            yield device, blanked(eraser, device, [key.hide_in(entry) if key else entry])[0]


def _eraser_for(device: str, store: Store, folder: TrialFolder) -> Eraser:
    """For a journal. An erased vehicle's id may have a new owner, whose records are welcome."""
    ledger = store.erasure_ledger()
    member = members_of(folder, store).get(device) if ledger.erasures else None

    def applies(erasure: Erasure) -> bool:
        if erasure.vehicle == digest(erasure.id, device):
            return member is None or is_of_vehicle(erasure, device, member.key)
        return not ledger.is_confirmed(erasure.id, device)

    return Eraser(filter(applies, ledger.erasures), card_key_of(folder))


def _sound_records(other: Store, source: str, intake: Intake) -> Iterator[tuple[str, Entry]]:
    try:
        for device, entries in groupby(other.everything(), key=itemgetter(0)):
            if device not in intake.devices:
                intake.devices.add(convert(device, Id, source, "a device's id"))
            yield from ((device, entry) for entry in _sound(map(itemgetter(1), entries), intake))
    except DamagedStoreError:
        intake.is_damaged = True


def _take_journal(path: Path, store: Store, folder: TrialFolder) -> Intake:
    intake = Intake()
    # A card is often mounted read-only, and its last records lie in a log that SQLite must write to recover.
    with tempfile.TemporaryDirectory() as scratch, closing(_open_copy(path, Path(scratch))) as database:
        try:
            journal = JournalReader(database)
            device = convert(journal.device, Id, path, "the device's id")
        except sqlite3.DatabaseError as error:
            raise InputError(path, f"is too damaged to tell whose journal it is: {error}") from None
        intake.devices.add(device)
        eraser, key = _eraser_for(device, store, folder), card_key_of(folder)

        def add(entries: Iterator[Entry]) -> None:
            copy_records(_without_erased(((device, it) for it in entries), eraser, key), store, intake.count)

        try:
            add(_sound(journal.entries(), intake))
        except sqlite3.DatabaseError:
            intake.is_damaged, intake.read = True, 0
            # Brings the pages of its write-ahead log into the file, where they can be found.
            with suppress(sqlite3.Error), closing(sqlite3.connect(Path(scratch, "journal"))) as copy:
                copy.execute("PRAGMA wal_checkpoint")
            add(salvage(Path(scratch, "journal")))
    return intake


def _is_store(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            stated = int.from_bytes(file.read(APPLICATION_ID_AT + 4)[APPLICATION_ID_AT:])
        if stated or not Path(f"{path}-wal").exists():
            return stated == STORE.application_id
        # A young file has its header only in its write-ahead log.
        with (
            tempfile.TemporaryDirectory() as scratch,
            closing(sqlite3.connect(_copy(path, Path(scratch, "young")))) as copy,
        ):
            return bool(copy.execute("PRAGMA application_id").fetchone()[0] == STORE.application_id)
    except OSError as error:
        raise InputError(path, f"cannot be read: {error.strerror}") from None
    except sqlite3.Error:
        return False


def _copy(path: Path, copy: Path) -> Path:
    for suffix in ("", "-wal"):
        if (part := Path(f"{path}{suffix}")).exists():
            shutil.copyfile(part, f"{copy}{suffix}")
    return copy


def _open_copy(path: Path, scratch: Path) -> sqlite3.Connection:
    try:
        with _copy(path, scratch / "journal").open("r+b") as file:
            # Makes SQLite go by the file's size and not its header's, so that one that is cut short opens.
            file.seek(SIZE_IS_VALID_AT)
            file.write(bytes(4))
        return open_for_reading(scratch / "journal", JOURNAL)
    except OSError as error:
        raise InputError(path, f"cannot be copied: {error}") from None
    except InputError as error:
        raise InputError(path, error.cause) from None


def _sound(entries: Iterator[Entry], intake: Intake) -> Iterator[Entry]:
    """SQLite does not check what a damaged row holds."""
    for entry in entries:
        try:
            yield msgspec.convert(msgspec.structs.astuple(entry), Entry)
        except msgspec.ValidationError:
            intake.is_damaged = True
