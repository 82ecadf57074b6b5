"""A process that reads a busy CAN bus through an slcan adapter, and what it costs."""

import subprocess
import time
from collections.abc import Callable
from contextlib import ExitStack

from firmware_stubs.battery import BatteryController
from firmware_stubs.gnss import GnssReceiver
from firmware_stubs.slcan import Frame, SlcanAdapter
from hil.bench.ports import Pty
from hil.benchmarks.figures import peak_memory_mb, process_cpu_seconds
from hil.benchmarks.processes import own_memory_mb
from roadwatt.errors import RunError
from roadwatt.geo import Position

PROFILE = "tesla-model-3"
FRAMES_PER_S = 4000
PACKET_S = 0.001
"""A USB adapter hands over what it has every millisecond."""
PACKETS_PER_CHARGE_FRAME = 20
PATIENCE_S = 120.0


class BusRig:
    """A rig that feeds a process a busy CAN bus and GNSS fixes, and measures its CPU and memory."""

    def __init__(self, stack: ExitStack, position: Position, soc_pct: float) -> None:
        self.can, self.gps, self._stack = Pty(stack), Pty(stack), stack
        self._adapter, self._receiver, self._position = SlcanAdapter(), GnssReceiver(), position
        count = round(FRAMES_PER_S * PACKETS_PER_CHARGE_FRAME * PACKET_S)
        others = [Frame(0x300 + number, bytes([number] * 8)) for number in range(count - 1)]
        self._frames = [BatteryController(PROFILE).frames(soc_pct, 0.0)[0], *others]
        self._fix_due_s = 0.0

    def start(self, command: list[str]) -> None:
        self._process = self._stack.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL))
        self._stack.callback(self._process.kill)
        self._wait_for(lambda: self._adapter.is_open)

    def peak_memory_mb(self) -> float:
        return peak_memory_mb(self._process.pid)

    def own_memory_mb(self) -> float:
        return own_memory_mb(self._process.pid)

    def cpu_s(self) -> float:
        return process_cpu_seconds(self._process.pid)

    def send_paced(self, seconds: float) -> float:
        """Returns the share of a core that it took, in percent."""
        size = len(self._frames) // PACKETS_PER_CHARGE_FRAME
        packets = [
            self._adapter.encode(self._frames[at : at + size]) for at in range(0, len(self._frames), size)
        ]
        began_s, cpu_s = time.monotonic(), self.cpu_s()
        for number in range(round(seconds / PACKET_S)):
            time.sleep(max(0.0, began_s + number * PACKET_S - time.monotonic()))
            self.can.write(packets[number % len(packets)])
            self._send_fix()
        self._wait_for(self.can.pump)
        return 100 * (self.cpu_s() - cpu_s) / seconds

    def send_at_once(self, frames: int) -> float:
        """Returns the memory that it gained, in MB."""
        data, before_mb = self._adapter.encode(self._frames) * 100, self.own_memory_mb()
        for _ in range(frames // (100 * len(self._frames))):
            self.can.write(data)
            self._send_fix()
            self._wait_for(self.can.pump)
        return self.own_memory_mb() - before_mb

    def _send_fix(self) -> None:
        if time.monotonic() >= self._fix_due_s:
            self._fix_due_s = time.monotonic() + 1
            self.gps.write(self._receiver.sentences(self._position, 0.0, 0.0, time.time()))

    def _wait_for(self, condition: Callable[[], bool]) -> None:
        deadline_s = time.monotonic() + PATIENCE_S
        while not condition():
            if self._process.poll() is not None or time.monotonic() > deadline_s:
                raise RunError("the process that reads the bus has ended, or is stuck")
            if commands := self.can.read():
                self.can.write(self._adapter.receive(commands))
            time.sleep(PACKET_S)
