"""Every dashboard sees every alarm. This elects the one that tells an audience, such as a webhook."""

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
    """In the store, for the next to be elected."""

    last_row_id: int
    standing: set[bytes]


class AlarmNotifier:
    def __init__(self, store: Store, audience: str) -> None:
        self._store, self._flag = store, f"alarms {_digest(audience).hex()}"
        self._is_elected = False
        self._standing: dict[bytes, Notice] = {}
        self._untold: deque[Reported] = deque(maxlen=MAX_UNTOLD)
        self._inherited_id = self._last_id = 0
        self._written: _Told | None = None
        self._owed: Notice | None = None
        """An outage that it told of out of turn."""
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
            return self._out_of_turn(board)
        standing = {_key(notice): notice for notice in board.standing.values()}
        news = [board.ended(notice) for key, notice in self._standing.items() if key not in standing]
        news += [notice for key, notice in standing.items() if key not in self._standing]
        news += [each.notice for each in self._untold if each.row_id > self._inherited_id]
        self._last_id = max([self._last_id, *(each.row_id for each in self._untold)])
        self._standing = standing
        self._untold.clear()
        if is_reached:
            self._bequeath(_Told(self._last_id, set(standing)))
        return news

    def _bequeath(self, told: _Told) -> None:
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
                self._inherit(told, board, start_id)
        except StoreError:
            return False
        self._is_elected = has_flag
        return True

    def _inherit(self, told: _Told | None, board: AlarmBoard, start_id: int) -> None:
        told = told or _Told(start_id, set())
        self._inherited_id = self._last_id = told.last_row_id
        known = (*(notice for notice in board.past if notice.state == "ended"), *board.standing.values())
        self._standing = {key: notice for notice in known if (key := _key(notice)) in told.standing}
        if self._owed:
            self._standing[_key(self._owed)], self._owed = self._owed, None
        self._written = None

    def _out_of_turn(self, board: AlarmBoard) -> list[Notice]:
        outage = next((notice for notice in board.standing.values() if notice.name == STORE_UNUSABLE), None)
        owed = self._owed
        if owed and not outage:
            self._owed = None
            return [board.ended(owed)]
        if outage and not owed and time.monotonic() - self._reached_s > OUT_OF_TURN_S:
            self._owed = outage
            return [outage]
        return []


def _key(notice: Notice) -> bytes:
    return _digest(f"{notice.name} {notice.device}")


def _digest(text: str) -> bytes:
    """The store is to hold neither a webhook's address nor one more copy of a vehicle's id."""
    return hashlib.blake2b(text.encode(), digest_size=8).digest()
