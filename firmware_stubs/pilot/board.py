"""The real firmware in a process of its own, with a vehicle on its plug. It runs only when it is stepped."""

import json
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

FIRMWARE = Path(__file__).with_name("pico")
RIG = Path(__file__).with_name("rig") / "run.py"
CPYTHON = (sys.executable, "-S", "-B")

Fault = Literal["no_diode", "short", "needs_ventilation", "ignores_pilot"]

_PLUGGED_OHMS, _READY_OHMS, _VENTILATED_OHMS = 2740, 882, 246
# Passes of the firmware's loop that are granted in no time, for it to take in a change.
_SETTLING_PASSES = 4
_MAX_EXCHANGES = 8


class PilotBoard:
    """A simulated control-pilot board that runs the real firmware, with a vehicle on its plug.

    Every method that takes the world's time returns the bytes that the board has sent.
    """

    def __init__(
        self, flash: Path, interpreter: Sequence[str] = CPYTHON, firmware: Path = FIRMWARE, now_s: float = 0.0
    ) -> None:
        """`flash` is a folder for the board's files."""
        self.vehicle_a = 32.0
        """The most that the vehicle would take."""
        self.fault: Fault | None = None
        self.is_plugged = False
        self._flash, self._command = flash, [*interpreter, str(RIG), str(firmware)]
        self._power_up(now_s)

    @property
    def offered_a(self) -> float:
        """What a vehicle reads from the pilot's duty cycle."""
        percent = 100 * self.duty
        if self._hertz != 1000 or not 8 <= percent <= 97:
            return 0.0
        return round(max(percent, 10) * 0.6 if percent <= 85 else (min(percent, 96) - 64) * 2.5, 1)

    @property
    def drawn_a(self) -> float:
        return self._wanted_a() if self.is_relay_closed else 0.0

    def received(self, data: bytes, now_s: float) -> bytes:
        return self._run_to(now_s) + self._run_to(now_s, data)

    def step(self, now_s: float) -> bytes:
        return self._run_to(now_s)

    def plug_in(self, now_s: float) -> bytes:
        sent = self._run_to(now_s)
        self.is_plugged = True
        return sent + self._run_to(now_s)

    def unplug(self, now_s: float) -> bytes:
        sent = self._run_to(now_s)
        self.is_plugged = False
        return sent + self._run_to(now_s)

    def reboot(self, now_s: float) -> bytes:
        self.close()
        self._power_up(now_s)
        return self._run_to(now_s)

    def close(self) -> None:
        self._process.communicate()

    def _power_up(self, now_s: float) -> None:
        self._booted_s, self._sent = now_s, b""
        self._process = subprocess.Popen(
            self._command, cwd=self._flash, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
        )
        self._read_pins()

    def _wanted_a(self) -> float:
        if not self.is_plugged:
            return 0.0
        return self.vehicle_a if self.fault == "ignores_pilot" else min(self.vehicle_a, self.offered_a)

    def _load(self) -> tuple[int | None, bool, float]:
        """The vehicle's resistance on the pilot, whether its diode is in line, and its current."""
        if not self.is_plugged:
            return None, True, 0.0
        if self.fault == "short":
            return 0, False, 0.0
        if self.fault == "needs_ventilation":
            return _VENTILATED_OHMS, True, self._wanted_a()
        return _READY_OHMS if self._wanted_a() else _PLUGGED_OHMS, self.fault != "no_diode", self._wanted_a()

    def _run_to(self, now_s: float, data: bytes = b"") -> bytes:
        """Then the board and the vehicle answer each other until neither changes."""
        assert self._process.stdin
        until_ms = round(1000 * (now_s - self._booted_s))
        for _ in range(_MAX_EXCHANGES):
            load = self._load()
            print(json.dumps([until_ms, _SETTLING_PASSES, data.hex(), *load]), file=self._process.stdin)
            self._process.stdin.flush()
            self._read_pins()
            if self._load() == load:
                break
            data = b""
        sent, self._sent = self._sent, b""
        return sent

    def _read_pins(self) -> None:
        assert self._process.stdout
        line = self._process.stdout.readline()
        if not line.startswith("["):
            raise RuntimeError(f"the pilot firmware stopped: {line}{self._process.communicate()[0]}")
        sent, duty, hertz, relay = json.loads(line)
        self._sent += bytes.fromhex(sent)
        self.duty, self._hertz, self.is_relay_closed = float(duty), int(hertz), bool(relay)
