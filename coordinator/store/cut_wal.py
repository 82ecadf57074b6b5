"""Refuses a SQLite store whose `-wal` file has lost commits, such as leases that are still live.

A store that is refused is not opened, so the evidence stays until `trial restore --in-place` deals with it.
"""

import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from roadwatt.errors import InputError
from roadwatt.journal.wal_index import lacks_last_commit

REMEDY = "run `roadwatt trial restore DIR --in-place`, and the devices will send their records again"

_lock = threading.Lock()
_open_here: Counter[Path] = Counter()


class CutWalError(InputError):
    """The store is sound, but older than it was."""


@contextmanager
def in_use(path: Path, *, may_be_cut: bool) -> Iterator[None]:
    """Around a connection. Only a process's first one checks: closing the `-shm` drops SQLite's locks."""
    file = path.resolve()
    with _lock:
        if not (may_be_cut or _open_here[file]) and file.is_file() and lacks_last_commit(file):
            raise CutWalError(path, f"has lost its last writes, since its -wal file was cut short; {REMEDY}")
        _open_here[file] += 1
    try:
        yield
    finally:
        with _lock:
            _open_here.subtract([file])
            if not _open_here[file]:
                del _open_here[file]
