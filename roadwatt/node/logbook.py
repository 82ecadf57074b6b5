"""When a node's records go to its disk, and from there to the store."""

import logging
import math

from roadwatt.agent_config import AgentConfig
from roadwatt.core import Now
from roadwatt.journal.uploader import MAX_BATCH_BYTES, RADIO_BATCH_BYTES, Uploader
from roadwatt.journal.writer import Journal
from roadwatt.messages import Stored
from roadwatt.radio.budget import DataBudget
from roadwatt.records import Alarm, AlarmEnded, Record

_log = logging.getLogger(__name__)


class Logbook:
    """A node's log: it appends records to the journal, and times their flush and their upload."""

    def __init__(self, journal: Journal, config: AgentConfig, *, is_vehicle: bool, has_store: bool) -> None:
        self.journal, self._has_store = journal, has_store
        self._flush_interval_s = config.journal.flush_interval_s
        self.uploader = Uploader(
            journal,
            max(config.journal.upload_interval_s, config.cellular.batch_s if config.cellular else 0),
            RADIO_BATCH_BYTES if config.radio and is_vehicle else MAX_BATCH_BYTES,
            is_remote=not has_store,
        )
        self.budget: DataBudget | None = None
        """Its balance is saved with each flush."""
        self.flush_due_s = math.inf
        self._has_urgent_record = False
        self._alarmed: set[str] = set()
        """The names raised in this boot. Their ends are urgent too."""

    @property
    def has_backlog(self) -> bool:
        return self.journal.has_unflushed or self.uploader.due_s < math.inf

    def log(self, record: Record, now: Now) -> None:
        self.journal.append(record, now)
        self.flush_soon(now)
        if isinstance(record, Alarm):
            self._has_urgent_record = True
            _log.warning("%s: %s", record.name, record.text)
            self._alarmed.add(record.name)
        elif isinstance(record, AlarmEnded) and record.name in self._alarmed:
            self._has_urgent_record = True

    def flush_soon(self, now: Now, within_s: float | None = None) -> None:
        self.flush_due_s = min(self.flush_due_s, now.mono_s + (within_s or self._flush_interval_s))

    def flush(self, now: Now) -> None:
        had_records = self.journal.has_unflushed
        self.flush_due_s = math.inf
        if self.budget:
            self.journal.save_budget(self.budget.balance(now))
        was_failing = self.journal.is_failing
        if not self.journal.flush(now):
            self._has_urgent_record |= not was_failing  # the journal's own alarm
            self.flush_soon(now)
        if had_records:
            # Batching saves a link's bytes, and the store's own agent has no link in between.
            self.uploader.records_flushed(now.mono_s, urgent=self._has_urgent_record or self._has_store)
            self._has_urgent_record = False

    def acknowledge(self, stored: Stored, now: Now) -> None:
        self.uploader.stored(stored, now.mono_s)
        self.flush_soon(now)
