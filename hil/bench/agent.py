"""An agent's process on the bench, and the clock that the harness steps for it."""

import asyncio
import socket
from pathlib import Path

from hil.bench.links import Link
from hil.bench.processes import Child
from hil.world.clocks import DeviceClock
from roadwatt.errors import RunError
from roadwatt.runtime.clocks import CLOCK_FD_VARIABLE, PROGRESS, TICK, Progress

EXIT_POLL_S = 0.02


class AgentProcess:
    """One agent as a child process of the bench, which can be started, frozen and killed."""

    def __init__(
        self, device: str, role: str, config: Path, log: Path, link: Link, clock: DeviceClock
    ) -> None:
        self.device, self.link, self.clock = device, link, clock
        self._command, self._log = ["roadwatt", role, "run", "--config", str(config)], log
        self._child: Child | None = None
        self.is_frozen = False
        self.progress: Progress | None = None
        """Its answer to the last tick; None while that is awaited."""

    @property
    def is_running(self) -> bool:
        return self._child is not None

    def start(self, now_s: float) -> None:
        self.clock.reboot(now_s)
        self._socket, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        with theirs:
            self._child = Child(self._command, self._log, {CLOCK_FD_VARIABLE: theirs})
        self._socket.setblocking(False)
        self._send_time(now_s)

    @property
    def holds_zone(self) -> bool:
        """Of a coordinator, by its own last word."""
        return self.progress is not None and not self.progress.stands_by

    def set_frozen(self, is_frozen: bool, now_s: float) -> None:
        assert self._child
        if not is_frozen:
            self.tick(now_s)
        self._child.set_frozen(is_frozen)
        self.is_frozen = self.link.is_frozen = is_frozen

    def tick(self, now_s: float) -> None:
        if self.progress:
            self._send_time(now_s)

    async def answer(self) -> None:
        if self.progress or not self._child:
            return
        try:
            data = await asyncio.get_running_loop().sock_recv(self._socket, PROGRESS.size)
        except OSError:
            data = b""
        if not data:
            await self._exit()
            raise RunError(f"{self.device} has crashed; {self._child.last_words()}")
        self.progress = Progress(*PROGRESS.unpack(data))

    @property
    def has_caught_up(self) -> bool:
        return (
            self.progress is not None and self.link.has_caught_up(self.progress) and not self.progress.is_busy
        )

    def kill(self) -> None:
        if self._child:
            self._child.kill()
            self._socket.close()
            self.link.device_died()
        self._child, self.progress = None, None
        self.is_frozen = self.link.is_frozen = False

    async def stop(self) -> None:
        """With its clock gone it flushes and exits, as on SIGTERM."""
        if self._child:
            self._socket.close()
            await self._exit()

    async def _exit(self) -> None:
        while self._child and not self._child.has_ended:  # noqa: ASYNC110 (a pid cannot be awaited)
            await asyncio.sleep(EXIT_POLL_S)

    def _send_time(self, now_s: float) -> None:
        self.progress = None
        try:
            self._socket.send(TICK.pack(*self.clock.read(now_s)))
        except OSError:
            return  # It has crashed, which `answer` reports.
