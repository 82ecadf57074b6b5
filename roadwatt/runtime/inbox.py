"""What other threads have for an agent's loop: bounded, and served by importance and then in turn."""

import asyncio
import threading
import time
from collections import OrderedDict, deque
from collections.abc import Callable
from enum import IntEnum

MAX_QUEUED = 20_000
MAX_QUEUED_BYTES = 32_000_000
"""Both are for each lane. More would only add delay, since devices send again what goes unanswered."""
MAX_QUEUED_PER_SENDER = 500
MAX_BYTES_PER_SENDER = 1_000_000
SLICE_S = 0.03
"""The loop gets a turn this often, for its timers, its worker and its watchdog."""
MAX_OVERTAKES = 16
"""A waiting lane is served once in so many, so that a flood in one above it does not starve it."""

Task = Callable[[], object]


class Lane(IntEnum):
    OWN = 0
    """The agent's readings, and the state of its link."""
    COORDINATOR = 1
    """It may take the whole lane, since a roster arrives all at once."""
    GRID = 2
    """From those that leases depend on."""
    CROWD = 3


def lane_of(role: str | None) -> Lane:
    """By the sender's role on the roster, if it has one."""
    if role == "coordinator":
        return Lane.COORDINATOR
    return Lane.GRID if role in ("station", "feeder") else Lane.CROWD


class _Queue:
    """Its senders take turns, and each one's tasks keep their order."""

    def __init__(self, *, is_shared: bool) -> None:
        self._is_shared = is_shared
        self._by_sender: OrderedDict[str, deque[tuple[Task, int]]] = OrderedDict()
        self._bytes_from: dict[str, int] = {}
        self.count = self._bytes = self.overtaken = 0

    def add(self, sender: str, task: Task, size_bytes: int) -> bool:
        senders_bytes = self._bytes_from.get(sender, 0) + size_bytes
        if self.count >= MAX_QUEUED or self._bytes + size_bytes > MAX_QUEUED_BYTES:
            return False
        if self._is_shared and (
            len(self._by_sender.get(sender, ())) >= MAX_QUEUED_PER_SENDER
            or senders_bytes > MAX_BYTES_PER_SENDER
        ):
            return False
        self._by_sender.setdefault(sender, deque()).append((task, size_bytes))
        self._bytes_from[sender] = senders_bytes
        self.count, self._bytes = self.count + 1, self._bytes + size_bytes
        return True

    def pop(self) -> Task:
        sender, tasks = self._by_sender.popitem(last=False)
        task, size_bytes = tasks.popleft()
        if tasks:
            self._by_sender[sender] = tasks
            self._bytes_from[sender] -= size_bytes
        else:
            del self._bytes_from[sender]
        self.count, self._bytes, self.overtaken = self.count - 1, self._bytes - size_bytes, 0
        return task


class Inbox:
    """A bounded priority queue of tasks from other threads for an agent's event loop.

    `after_slice` is called on the loop, whenever some tasks have been done.
    """

    def __init__(self, loop: asyncio.AbstractEventLoop, after_slice: Task = lambda: None) -> None:
        self._loop, self._after_slice, self._lock = loop, after_slice, threading.Lock()
        self._queues = [_Queue(is_shared=lane >= Lane.GRID) for lane in Lane]
        self.is_busy = False
        self.dropped = dict.fromkeys(Lane, 0)

    def put(self, task: Task, lane: Lane = Lane.OWN, sender: str = "", size_bytes: int = 0) -> None:
        """From any thread. What finds no room is dropped and counted."""
        with self._lock:
            if not self._queues[lane].add(sender, task, size_bytes):
                self.dropped[lane] += 1
            elif not self.is_busy:
                self.is_busy = True
                self._loop.call_soon_threadsafe(self._serve)

    def _serve(self) -> None:
        until_s = time.monotonic() + SLICE_S
        try:
            while task := self._next():
                task()
                if time.monotonic() >= until_s:
                    break
        finally:
            with self._lock:
                self.is_busy = any(queue.count for queue in self._queues)
                if self.is_busy:
                    self._loop.call_soon(self._serve)
        self._after_slice()

    def _next(self) -> Task | None:
        with self._lock:
            chosen = None
            for queue in self._queues:
                if queue.count:
                    if chosen is None or queue.overtaken >= MAX_OVERTAKES:
                        chosen = queue
                    queue.overtaken += 1
            return chosen.pop() if chosen else None
