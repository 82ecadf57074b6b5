"""Cuts a stretch out of a replay log, as a journal of its own that can be replayed."""

import sqlite3
import zlib
from contextlib import closing

import msgspec

from roadwatt.database import open_for_writing
from roadwatt.journal.layout import JOURNAL, Step

_decode_steps = msgspec.msgpack.Decoder(list[Step]).decode


class ExtractError(Exception):
    pass


def extract(source: sqlite3.Connection, from_wall_s: float, to_wall_s: float, max_bytes: int) -> bytes:
    """It begins at the checkpoint before the first step in the range, since replay can begin nowhere else."""
    source.execute("BEGIN")  # The agent goes on writing and trimming meanwhile.
    first = last = checkpoint = None
    for row, setup, data in source.execute("SELECT id, setup, data FROM replay ORDER BY id"):
        if setup:
            checkpoint = row
        elif any(from_wall_s <= step.wall_s <= to_wall_s for step in _decode_steps(zlib.decompress(data))):
            first, last = first or checkpoint, row
    if first is None:
        raise ExtractError("its replay log holds nothing from that time")
    steps = "replay WHERE id BETWEEN :first AND :last"
    setups = f"setups WHERE digest IN (SELECT setup FROM {steps})"
    stretch = {"first": first, "last": last}
    size = sum(
        source.execute(f"SELECT total(length(data)) FROM {rows}", stretch).fetchone()[0]
        for rows in (steps, setups)
    )
    if size > max_bytes:
        raise ExtractError(f"that is {size / 1e6:.1f} MB, and at most {max_bytes / 1e6:g} MB are sent")
    with closing(open_for_writing(None, JOURNAL)) as copy:
        with copy:
            copy.executemany(
                "INSERT INTO device (id, role) VALUES (?, ?)", source.execute("SELECT id, role FROM device")
            )
            copy.executemany(
                "INSERT INTO replay VALUES (?, ?, ?)", source.execute(f"SELECT * FROM {steps}", stretch)
            )
            copy.executemany(
                "INSERT INTO setups VALUES (?, ?)", source.execute(f"SELECT * FROM {setups}", stretch)
            )
        return copy.serialize()
