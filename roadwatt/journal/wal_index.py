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
# The page size, the last committed frame and its checksum.
_LAST_COMMIT = struct.Struct("=14xHI4xII")
_FRAME = struct.Struct(">16xII")
_LOG_HEADER_BYTES = 32
_LOG_MAGICS = (0x377F0682, 0x377F0683)


def committed_frames(path: Path) -> int:
    """How many its `-wal` must hold, or 0. Ask before SQLite opens it, which writes the index anew."""
    frames, salt, copied = _header(Path(f"{path}-shm"), _INDEX)
    magic, log_salt = _header(Path(f"{path}-wal"), _LOG)
    has_begun_anew = magic in _LOG_MAGICS and log_salt != salt
    return 0 if has_begun_anew or copied >= frames else int(frames)


def has_lost_frames(database: sqlite3.Connection, committed: int) -> bool:
    return committed > 0 and database.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchone()[1] < committed


def lacks_last_commit(path: Path) -> bool:
    """Without opening the database, which another process may be writing."""
    index, log = Path(f"{path}-shm"), Path(f"{path}-wal")
    try:
        page_bytes, frames, *checksum = before = _header(index, _LAST_COMMIT)
        if not frames or committed_frames(path) != frames:
            return False
        frame_bytes = _FRAME.size + page_bytes
        end = _LOG_HEADER_BYTES + frames * frame_bytes
        is_there = list(_header(log, _FRAME, end - frame_bytes)) == checksum
        is_there = is_there and log.stat().st_size >= end
        # A writer changes the index before it begins the log anew, and a last close copies all frames first.
        return not is_there and committed_frames(path) > 0 and _header(index, _LAST_COMMIT) == before
    except OSError:
        return False  # SQLite will say what is wrong.


def _header(file: Path, layout: struct.Struct, offset: int = 0) -> tuple[Any, ...]:
    """What the file lacks reads as zeros."""
    try:
        with file.open("rb") as stream:
            stream.seek(offset)
            data = stream.read(layout.size)
    except FileNotFoundError:
        data = b""
    return layout.unpack(data.ljust(layout.size, b"\0"))
