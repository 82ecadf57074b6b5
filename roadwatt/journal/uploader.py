"""Sends a journal's records until the store has acknowledged each one."""

import math

from roadwatt.journal.writer import Journal
from roadwatt.messages import Stored, Upload

BATCH = 200
MAX_BATCH_BYTES = 100_000
RADIO_BATCH_BYTES = 4000
"""Packed, it makes a frame or two."""
FIRST_RETRY_S = 15.0
LAST_RETRY_S = 300.0
# A backlog goes no faster than this, which leaves room in the share that the coordinator allows a device.
BACKLOG_BYTES_PER_S = 10_000
ENTRY_BYTES = 60


class Uploader:
    """Schedules the upload of a journal's records to the store, with retries and back-off."""

    def __init__(
        self,
        journal: Journal,
        interval_s: float,
        max_bytes: int = MAX_BATCH_BYTES,
        *,
        is_remote: bool = False,
    ) -> None:
        self._journal, self._is_remote = journal, is_remote
        self._interval_s, self._max_bytes = interval_s, max_bytes
        self._retry_s = FIRST_RETRY_S
        self._has_backlog = False
        self._must_greet = False
        self._next_batch_s = -math.inf
        self.due_s = math.inf
        """Infinite when every record is acknowledged."""

    def records_flushed(self, mono_s: float, within_s: float) -> None:
        is_backing_off = self._retry_s > FIRST_RETRY_S
        if not is_backing_off:
            self.due_s = min(self.due_s, mono_s + within_s)

    def link_up(self, mono_s: float) -> None:
        self._retry_s, self.due_s = FIRST_RETRY_S, mono_s
        self._must_greet = True

    def next_upload(self, mono_s: float) -> Upload | None:
        entries, doubted = self._journal.unacknowledged(BATCH), self._journal.doubted()
        must_greet, self._must_greet = self._must_greet, False
        if not entries and not doubted:
            self._retry_s, self.due_s = FIRST_RETRY_S, math.inf
            # Its answer tells whether the store was restored while the link was down.
            return Upload([]) if must_greet else None
        self._has_backlog = len(entries) == BATCH
        while len(entries) > 1 and sum(len(entry.body) for entry in entries) > self._max_bytes:
            entries, self._has_backlog = entries[: len(entries) // 2], True
        size = sum(len(entry.body) + ENTRY_BYTES for entry in entries)
        self._next_batch_s = mono_s + size / BACKLOG_BYTES_PER_S if self._is_remote else mono_s
        self.due_s = mono_s + self._retry_s
        self._retry_s = min(2 * self._retry_s, LAST_RETRY_S)
        return Upload(entries, doubted)

    def stored(self, message: Stored, mono_s: float) -> None:
        has_news = self._journal.reconcile(message)
        self._journal.acknowledge(message.spans)
        if has_news:
            self._retry_s, self.due_s = FIRST_RETRY_S, mono_s
        if has_news or not message.spans:
            return
        self._retry_s = FIRST_RETRY_S
        remaining = self._journal.unacknowledged(1)
        # If the journal had no room for the acknowledgement, hurrying would only repeat the same batch.
        is_stuck = any(
            span.boot == entry.boot and span.first <= entry.sequence <= span.last
            for entry in remaining
            for span in message.spans
        )
        is_hurried = self._has_backlog and not is_stuck
        delay_s = max(0.0, self._next_batch_s - mono_s) if is_hurried else self._interval_s
        self.due_s = mono_s + delay_s if remaining or self._journal.doubted() else math.inf
