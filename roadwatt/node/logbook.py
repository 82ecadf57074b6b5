"""When a node's records go to its disk, and from there to the store."""

import logging
import math

from roadwatt.agent_config import AgentConfig
from roadwatt.core import Now
from roadwatt.geo import Position, great_circle_km
from roadwatt.journal.uploader import MAX_BATCH_BYTES, RADIO_BATCH_BYTES, Uploader
from roadwatt.journal.writer import Journal
from roadwatt.messages import Stored
from roadwatt.radio.budget import DataBudget
from roadwatt.records import Alarm, AlarmEnded, Record, VehicleSample

STANDING_BATCHES = 6
"""So many times longer wait the samples of a car that stands and charges. Its reports tell its charge."""
STANDING_KM = 0.03

_log = logging.getLogger(__name__)


class Logbook:
    """A node's log: it appends records to the journal, and times their flush and their upload."""

    def __init__(self, journal: Journal, config: AgentConfig, *, is_vehicle: bool, has_store: bool) -> None:
        self.journal, self._has_store = journal, has_store
        self._flush_interval_s = config.journal.flush_interval_s
        batch_s = config.cellular.batch_s if config.cellular else 0.0
        self._upload_interval_s = max(config.journal.upload_interval_s, batch_s)
        self._standing_interval_s = max(self._upload_interval_s, STANDING_BATCHES * batch_s)
        self.uploader = Uploader(
            journal,
            self._upload_interval_s,
            RADIO_BATCH_BYTES if config.radio and is_vehicle else MAX_BATCH_BYTES,
            is_remote=not has_store,
        )
        self.budget: DataBudget | None = None
        """Its balance is saved with each flush."""
        self.flush_due_s = math.inf
        self._upload_within_s = math.inf
        """For the most pressing of the records that are not flushed yet."""
        self._place: VehicleSample | None = None
        """The last sample that was news of more than the charge."""
        self._alarmed: set[str] = set()
        """The names raised in this boot. Their ends are urgent too."""

    @property
    def has_backlog(self) -> bool:
        return self.journal.has_unflushed or self.uploader.due_s < math.inf

    def log(self, record: Record, now: Now) -> None:
        self.journal.append(record, now)
        self.flush_soon(now)
        self._upload_within_s = min(self._upload_within_s, self._may_wait_s(record))
        if isinstance(record, Alarm):
            _log.warning("%s: %s", record.name, record.text)
            self._alarmed.add(record.name)

    def _may_wait_s(self, record: Record) -> float:
        if isinstance(record, VehicleSample):
            if self._place and _is_same_place(self._place, record):
                return self._standing_interval_s
            self._place = record
        is_urgent = isinstance(record, Alarm) or (
            isinstance(record, AlarmEnded) and record.name in self._alarmed
        )
        return 0.0 if is_urgent else self._upload_interval_s

    def flush_soon(self, now: Now, within_s: float | None = None) -> None:
        self.flush_due_s = min(self.flush_due_s, now.mono_s + (within_s or self._flush_interval_s))

    def flush(self, now: Now) -> None:
        had_records = self.journal.has_unflushed
        self.flush_due_s = math.inf
        if self.budget:
            self.journal.save_budget(self.budget.balance(now))
        was_failing = self.journal.is_failing
        if not self.journal.flush(now):
            if not was_failing:
                self._upload_within_s = 0.0  # for the journal's own alarm
            self.flush_soon(now)
        if had_records:
            # The journal appends records of its own too.
            within_s = self._upload_interval_s if self._upload_within_s == math.inf else self._upload_within_s
            # Batching saves a link's bytes, and the store's own agent has no link in between.
            self.uploader.records_flushed(now.mono_s, 0.0 if self._has_store else within_s)
            self._upload_within_s = math.inf

    def acknowledge(self, stored: Stored, now: Now) -> None:
        self.uploader.stored(stored, now.mono_s)
        self.flush_soon(now)


def _is_same_place(first: VehicleSample, later: VehicleSample) -> bool:
    """Not if a reading has come or gone, so a car that goes to sleep leaves nothing waiting for long."""
    if first.soc_pct is None or later.soc_pct is None or later.m - first.m > 1000 * STANDING_KM:
        return False
    if first.lat is None or first.lon is None or later.lat is None or later.lon is None:
        return first.lat == later.lat
    return great_circle_km(Position(first.lat, first.lon), Position(later.lat, later.lon)) <= STANDING_KM
