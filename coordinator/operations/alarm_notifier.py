"""Sends each alarm once, though the dashboard of every coordinator sees it."""

import hashlib
import time
from collections import deque
from collections.abc import Iterable

import msgspec

from coordinator.operations import snapshots
from coordinator.operations.alarms import STORE_UNUSABLE, AlarmBoard, Notice, Reported
from coordinator.store import EVERY_ZONE, Store, StoreError

MAX_UNTOLD = 1000
# In real time. After an outage the others wait, so that the one that told of it also tells of its end.
DEFER_S = 10.0
# The elected one may have gone down with the database, and nobody can know.
OUT_OF_TURN_S = 120.0


class _Told(msgspec.Struct):
    """The alarms that have been sent, kept in the store for the next elected sender."""

    last_row_id: int
    standing: set[bytes]


class AlarmNotifier:
    """Picks the alarms that this dashboard sends to one recipient, such as a webhook.

    The dashboards elect one sender for each recipient through the store.
    """

    def __init__(self, store: Store, recipient: str) -> None:
        self._store, self._flag = store, f"alarms {_digest(recipient).hex()}"
        self._is_elected = False
        self._standing: dict[bytes, Notice] = {}
        self._untold: deque[Reported] = deque(maxlen=MAX_UNTOLD)
        self._inherited_id = self._last_id = 0
        self._written: _Told | None = None
        self._reported_outage: Notice | None = None
        """A store outage that it reported without being elected. It must also report the end."""
        self._reached_s, self._failed_s = time.monotonic(), -DEFER_S

    def news(self, board: AlarmBoard, reported: Iterable[Reported], start_id: int | None) -> list[Notice]:
        """`start_id` is the store's newest as this dashboard began, or None while the store is out."""
        self._untold.extend(reported)
        is_reached = start_id is not None and self._stand_for_election(board, start_id)
        if is_reached:
            self._reached_s = time.monotonic()
        else:
            self._failed_s = time.monotonic()
        if not self._is_elected:
            return self._report_outage(board)
        standing = {_key(notice): notice for notice in board.standing.values()}
        news = [board.ended(notice) for key, notice in self._standing.items() if key not in standing]
        news += [notice for key, notice in standing.items() if key not in self._standing]
        news += [each.notice for each in self._untold if each.row_id > self._inherited_id]
        self._last_id = max([self._last_id, *(each.row_id for each in self._untold)])
        self._standing = standing
        self._untold.clear()
        if is_reached:
            self._save_progress(_Told(self._last_id, set(standing)))
        return news

    def _save_progress(self, told: _Told) -> None:
        """Pruning and erasing delete every snapshot, so it is written anew when it is gone."""
        try:
            if told != self._written or (EVERY_ZONE, self._flag) not in self._store.snapshot_editions():
                self._store.write_snapshot(EVERY_ZONE, self._flag, snapshots.pack(told))
                self._written = told
        except StoreError:
            self._written = None

    def _stand_for_election(self, board: AlarmBoard, start_id: int) -> bool:
        """Returns whether the store answers. Without it, everyone stays what they were."""
        if not self._is_elected and time.monotonic() < self._failed_s + DEFER_S:
            return True
        try:
            has_flag = self._store.claim_flag(self._flag)
            if has_flag and not self._is_elected:
                told = snapshots.unpack(self._store.snapshot(EVERY_ZONE, self._flag), _Told)
                self._take_over(told, board, start_id)
        except StoreError:
            return False
        self._is_elected = has_flag
        return True

    def _take_over(self, told: _Told | None, board: AlarmBoard, start_id: int) -> None:
        told = told or _Told(start_id, set())
        self._inherited_id = self._last_id = told.last_row_id
        known = (*(notice for notice in board.past if notice.state == "ended"), *board.standing.values())
        self._standing = {key: notice for notice in known if (key := _key(notice)) in told.standing}
        if self._reported_outage:
            self._standing[_key(self._reported_outage)], self._reported_outage = self._reported_outage, None
        self._written = None

    def _report_outage(self, board: AlarmBoard) -> list[Notice]:
        outage = next((notice for notice in board.standing.values() if notice.name == STORE_UNUSABLE), None)
        reported = self._reported_outage
        if reported and not outage:
            self._reported_outage = None
            return [board.ended(reported)]
        if outage and not reported and time.monotonic() - self._reached_s > OUT_OF_TURN_S:
            self._reported_outage = outage
            return [outage]
        return []


def _key(notice: Notice) -> bytes:
    return _digest(f"{notice.name} {notice.device}")


def _digest(text: str) -> bytes:
    """The store is to hold neither a webhook's address nor one more copy of a vehicle's id."""
    return hashlib.blake2b(text.encode(), digest_size=8).digest()
