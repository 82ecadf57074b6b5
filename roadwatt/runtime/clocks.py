"""An agent's time: the system's, or on the bench the one clock that the harness steps for everyone."""

import asyncio
import itertools
import os
import socket
import struct
import time
from collections.abc import Callable
from typing import NamedTuple, Protocol

from roadwatt.core import Now

CLOCK_FD_VARIABLE = "ROADWATT_CLOCK_FD"
TICK = struct.Struct("!dd")
PROGRESS = struct.Struct("!QQ???QQ?")
# A frame needs a few turns of the loop to get from its socket to the core, and an answer to get back.
SETTLING_TURNS = 5


class Progress(NamedTuple):
    """An agent's answer to a tick. The harness holds the clock until everyone has caught up."""

    sent: int
    received: int
    is_linked: bool
    is_busy: bool
    has_backlog: bool
    radiated: int = 0
    heard: int = 0
    stands_by: bool = False
    """It is a coordinator without its zone, and so stays off the broker."""


class Clock(Protocol):
    """An agent's source of time and timers."""

    def now(self) -> Now: ...

    def call_at(self, mono_s: float, callback: Callable[[], object]) -> Callable[[], None]: ...

    async def run(self, progress: Callable[[], Progress]) -> None:
        """Returns when time ends for this agent."""


def choose_clock() -> Clock:
    descriptor = os.environ.pop(CLOCK_FD_VARIABLE, None)
    return SharedClock(socket.socket(fileno=int(descriptor))) if descriptor else SystemClock()


class SystemClock:
    """The real clock, whose monotonic time goes on through a suspend."""

    def now(self) -> Now:
        # Unlike CLOCK_MONOTONIC it runs on through a suspend, as the other devices' clocks do.
        return Now(time.clock_gettime(time.CLOCK_BOOTTIME), time.time())

    def call_at(self, mono_s: float, callback: Callable[[], object]) -> Callable[[], None]:
        return asyncio.get_running_loop().call_later(mono_s - self.now().mono_s, callback).cancel

    async def run(self, progress: Callable[[], Progress]) -> None:
        await asyncio.Event().wait()


class SharedClock:
    """The bench's simulated clock, which the harness steps for all agents.

    Time stands still between the harness's ticks. When the harness goes, so does the agent.
    """

    def __init__(self, harness: socket.socket) -> None:
        harness.set_inheritable(False)
        self._harness = harness
        self._now = Now(*TICK.unpack(harness.recv(TICK.size)))
        self._calls: dict[int, tuple[float, Callable[[], object]]] = {}
        self._keys = itertools.count()

    def now(self) -> Now:
        return self._now

    def call_at(self, mono_s: float, callback: Callable[[], object]) -> Callable[[], None]:
        key = next(self._keys)
        self._calls[key] = (mono_s, callback)

        def cancel() -> None:
            self._calls.pop(key, None)

        return cancel

    async def run(self, progress: Callable[[], Progress]) -> None:
        loop = asyncio.get_running_loop()
        self._harness.setblocking(False)
        try:
            while True:
                for _ in range(SETTLING_TURNS):
                    self._run_due_calls()
                    await asyncio.sleep(0)
                await loop.sock_sendall(self._harness, PROGRESS.pack(*progress()))
                if not (tick := await loop.sock_recv(self._harness, TICK.size)):
                    return
                self._now = Now(*TICK.unpack(tick))
        except ConnectionError:
            return

    def _run_due_calls(self) -> None:
        due = sorted((at_s, key) for key, (at_s, _) in self._calls.items() if at_s <= self._now.mono_s)
        for _, key in due:
            if call := self._calls.pop(key, None):
                call[1]()
