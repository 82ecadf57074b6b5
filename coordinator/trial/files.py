"""How the trial's commands open its store and write their results."""

import os
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from coordinator.store import DamagedStoreError, Store, StoreError
from coordinator.trial.folder import TrialFolder
from roadwatt.errors import InputError, RunError

SQLITE_MAGIC = b"SQLite format 3\0"
SIDE_FILES = ("-wal", "-shm", "-journal")
SCRATCH_PREFIX = ".unfinished-"
"""Of the folders that a backup and a restore work in."""
# For one statement. A command holds up no lease, and may have to go through a whole table.
PATIENCE_S = 3600.0


@contextmanager
def opened_store(root: Path, *, to_write: bool = False, may_be_cut: bool = False) -> Iterator[Store]:
    address = TrialFolder.existing(root).store
    open_store = Store.open if to_write else Store.read_only
    try:
        with closing(open_store(address, patience_s=PATIENCE_S, may_be_cut=may_be_cut)) as store:
            yield store
    except DamagedStoreError as error:
        raise InputError(str(address), f"{error}; move it aside, and restore a backup") from None
    except StoreError as error:
        raise RunError(f"{address}: {error}") from None


@contextmanager
def whole_file(path: Path, begins: bytes = b"") -> Iterator[Path]:
    """A file to write, which takes the place of `path` once it is complete. Only its owner can read it.

    A file that is there already must be empty, or begin as its kind does.
    """
    unfinished = path.parent / f".{path.name}.part"
    try:
        if path.exists() and (not path.is_file() or is_database(path)):
            raise InputError(path, "is a folder, a device or a database; name another file")
        if path.exists() and _head(path, len(begins)).lower() not in (b"", begins.lower()):
            raise InputError(path, "is a file of another kind, and would be lost; name another")
        if in_the_way := next((parent for parent in path.parents if parent.is_file()), None):
            raise InputError(in_the_way, "is a file, and a folder is needed; name another")
        path.parent.mkdir(parents=True, exist_ok=True)
        unfinished.unlink(missing_ok=True)
        unfinished.touch(0o600)
        try:
            yield unfinished
            with unfinished.open("rb") as file:
                os.fsync(file.fileno())
            unfinished.replace(path)
        finally:
            unfinished.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(path, f"cannot be written: {error.strerror or error}") from None


def is_database(path: Path) -> bool:
    return _head(path, len(SQLITE_MAGIC)) == SQLITE_MAGIC


def _head(path: Path, size: int) -> bytes:
    with path.open("rb") as file:
        return file.read(size)
