"""Joins one agent's radio socket to the harness's radio model, by unicast on loopback."""

import asyncio
import socket
from collections.abc import Callable
from contextlib import ExitStack

from hil.bench.rig import LOOPBACK
from hil.world.radio import Radios
from roadwatt.radio.frames import MAX_FRAME_BYTES
from roadwatt.runtime.clocks import Progress

# A socket drops what its buffer cannot hold, so the rest waits here until the agent has read these.
MAX_UNREAD_BYTES = 100_000
KERNEL_BYTES_PER_DATAGRAM = 1300


class Antenna:
    """The UDP socket that joins one agent on the bench to the simulated radio channel."""

    def __init__(self, device: str, radios: Radios, stir: Callable[[], object], stack: ExitStack) -> None:
        self._device, self._radios, self._stir = device, radios, stir
        self._socket = stack.enter_context(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
        self._socket.setblocking(False)
        self._socket.bind((LOOPBACK, 0))
        self.port: int = self._socket.getsockname()[1]
        loop = asyncio.get_running_loop()
        loop.add_reader(self._socket, self._read)
        stack.callback(loop.remove_reader, self._socket)
        self._radiated = self._heard = self._unread_bytes = 0
        self._waiting: list[bytes] = []

    def has_caught_up(self, progress: Progress) -> bool:
        if progress.heard >= self._heard:
            waiting, self._waiting, self._unread_bytes = self._waiting, [], 0
            for datagram in waiting:
                self._hear(datagram)
        return self._radiated >= progress.radiated and progress.heard >= self._heard

    def device_died(self) -> None:
        self._read()
        self._radios.switch_off(self._device)
        self._radiated = self._heard = self._unread_bytes = 0
        self._waiting = []

    def _read(self) -> None:
        """The agent's first beacon tells where it listens."""
        while True:
            try:
                datagram, self._address = self._socket.recvfrom(MAX_FRAME_BYTES)
            except BlockingIOError:
                return
            self._radiated += 1
            self._radios.switch_on(self._device, self._hear)
            self._radios.radiate(self._device, datagram)
            self._stir()

    def _hear(self, datagram: bytes) -> None:
        if self._unread_bytes > MAX_UNREAD_BYTES:
            self._waiting.append(datagram)
            return
        self._heard += 1
        self._unread_bytes += 2 * len(datagram) + KERNEL_BYTES_PER_DATAGRAM
        self._socket.sendto(datagram, self._address)
