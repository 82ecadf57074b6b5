"""Notices a `-wal` file that has lost commits. SQLite reads one as far as it is sound, and says nothing.

The `-shm` file counts the frames that were committed, by sqlite.org/walformat.html. It is written after the
`-wal` is on disk, so a power cut can leave its count too low, but not too high.
"""

import sqlite3
import struct
from pathlib import Path
from typing import Any

# The last committed frame, the salt of its log, and the last frame that has been copied to the database.
_INDEX = struct.Struct("=16xI12x8s56xI")
_LOG = struct.Struct(">I12x8s")
_LOG_MAGICS = (0x377F0682, 0x377F0683)


def committed_frames(path: Path) -> int:
    """How many its `-wal` must hold, or 0. Ask before SQLite opens it, which writes the index anew."""
    frames, salt, copied = _header(Path(f"{path}-shm"), _INDEX)
    magic, log_salt = _header(Path(f"{path}-wal"), _LOG)
    has_begun_anew = magic in _LOG_MAGICS and log_salt != salt
    return 0 if has_begun_anew or copied >= frames else int(frames)


def has_lost_frames(database: sqlite3.Connection, committed: int) -> bool:
    return committed > 0 and database.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchone()[1] < committed


def _header(file: Path, layout: struct.Struct) -> tuple[Any, ...]:
    """What the file lacks reads as zeros."""
    try:
        with file.open("rb") as stream:
            data = stream.read(layout.size)
    except FileNotFoundError:
        data = b""
    return layout.unpack(data.ljust(layout.size, b"\0"))
