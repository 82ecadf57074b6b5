"""The flags of a SQLite store: locks on single bytes of an empty file, so that nothing is ever written."""

import fcntl
import hashlib
import os
import struct
from contextlib import suppress
from pathlib import Path

from coordinator.store.engine import StoreError

# struct flock of 64-bit Linux: type, whence, start, length, pid.
_LOCK = struct.Struct("hhqqi4x")


class FlagFile:
    """The lock file by which the processes that share a SQLite store show that they are alive."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._descriptor: int | None = None

    def close(self) -> None:
        if self._descriptor is not None:
            os.close(self._descriptor)
        self._descriptor = None

    def hoist(self, name: str, *, alone: bool) -> bool:
        with suppress(BlockingIOError):
            self._ask(fcntl.F_OFD_SETLK, fcntl.F_WRLCK if alone else fcntl.F_RDLCK, name)
            return True
        return False

    def lower(self, name: str) -> None:
        self._ask(fcntl.F_OFD_SETLK, fcntl.F_UNLCK, name)

    def is_flown_by_another(self, name: str) -> bool:
        return self._ask(fcntl.F_OFD_GETLK, fcntl.F_WRLCK, name) != fcntl.F_UNLCK

    def _ask(self, command: int, kind: int, name: str) -> int:
        offset = int.from_bytes(hashlib.blake2b(name.encode(), digest_size=7).digest())
        try:
            if self._descriptor is None:
                self._descriptor = os.open(self._path, os.O_CREAT | os.O_RDWR, 0o644)
            answer = fcntl.fcntl(self._descriptor, command, _LOCK.pack(kind, os.SEEK_SET, offset, 1, 0))
        except BlockingIOError:
            raise
        except OSError as error:
            raise StoreError(f"{self._path} cannot be locked: {error.strerror}") from None
        return int(_LOCK.unpack(answer)[0])
