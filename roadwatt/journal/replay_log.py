"""Writes the replay log: checkpoints of the core's state, each followed by its steps."""

import sqlite3
import zlib

import msgspec

from roadwatt.journal.layout import Step

# The log is trimmed a checkpoint at a time, so this many keep it near its size.
CHECKPOINTS = 8


class ReplayLog:
    """A bounded log of a core's state, events and decisions, from which a run can be replayed."""

    def __init__(self, database: sqlite3.Connection, max_bytes: int) -> None:
        self._database = database
        self._max_bytes, self.is_kept = max_bytes, max_bytes > 0
        self._steps: list[Step] = []
        self._rows: list[tuple[str | None, bytes]] = []
        self._setups: dict[str, bytes] = {}
        self._bytes_since_checkpoint: int | None = None

    @property
    def wants_checkpoint(self) -> bool:
        since = self._bytes_since_checkpoint
        return since is None or since > self._max_bytes / CHECKPOINTS

    def checkpoint(self, setup_digest: str, setup: bytes, state: bytes) -> None:
        self._pack_steps()
        self._setups[setup_digest] = setup
        self._rows.append((setup_digest, zlib.compress(state)))
        self._bytes_since_checkpoint = 0

    def add(self, step: Step) -> None:
        self._steps.append(step)

    def write(self) -> None:
        """Within the journal's transaction."""
        if not (self._steps or self._rows):
            return
        self._pack_steps()
        rows, setups, self._rows, self._setups = self._rows, self._setups, [], {}
        if rows:
            self._database.executemany("INSERT INTO replay (setup, data) VALUES (?, ?)", rows)
        for digest, setup in setups.items():
            self._database.execute(
                "INSERT OR IGNORE INTO setups VALUES (?, ?)", (digest, zlib.compress(setup))
            )
            self._trim()

    def skip(self) -> None:
        """A step is left out. Those before it stay, and the next one follows a new checkpoint."""
        if self._steps:
            self._pack_steps()
        self._bytes_since_checkpoint = None

    def stop(self) -> None:
        self.is_kept = False
        self.break_off()

    def break_off(self) -> None:
        """Steps were lost, so the next ones make sense only after a new checkpoint."""
        self._steps, self._rows, self._setups = [], [], {}
        self._bytes_since_checkpoint = None

    def _pack_steps(self) -> None:
        if self._steps and self._bytes_since_checkpoint is not None:
            data = zlib.compress(msgspec.msgpack.encode(self._steps))
            self._rows.append((None, data))
            self._bytes_since_checkpoint += len(data)
        self._steps = []

    def _trim(self) -> None:
        """Keep the oldest checkpoint that leaves room for the steps of the newest."""
        room = self._max_bytes * (1 - 1 / CHECKPOINTS)
        self._database.execute(
            """DELETE FROM replay WHERE id < (
                SELECT min(id) FROM (
                    SELECT id, setup, sum(length(data)) OVER (ORDER BY id DESC) AS tail_bytes FROM replay
                ) WHERE setup IS NOT NULL
                  AND (tail_bytes <= ? OR id = (SELECT max(id) FROM replay WHERE setup IS NOT NULL))
            )""",
            (room,),
        )
        self._database.execute(
            "DELETE FROM setups WHERE digest NOT IN (SELECT setup FROM replay WHERE setup IS NOT NULL)"
        )
