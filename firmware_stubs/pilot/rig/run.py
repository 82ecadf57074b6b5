"""Runs the firmware's own main loop in virtual time, under MicroPython or CPython.

Each line of input sets the circuit and a time to run to; a line of output says how things then stand.
"""

import json
import sys

from machine import circuit

TICKS_PERIOD = 1 << 30
# The ticks wrap a few seconds after the boot, so that every run crosses that edge.
FIRST_TICK = TICKS_PERIOD - 7000


class Time:
    """Stands in for the `time` module. The firmware's sleep is where the world gets its turn."""

    def __init__(self):
        self._until_ms = self._passes = 0

    def ticks_ms(self):
        return (FIRST_TICK + circuit.now_ms) % TICKS_PERIOD

    def ticks_diff(self, later, earlier):
        return (later - earlier + TICKS_PERIOD // 2) % TICKS_PERIOD - TICKS_PERIOD // 2

    def sleep_ms(self, duration_ms):
        if circuit.now_ms >= self._until_ms and self._passes <= 0:
            self._take_turns()
        self._passes -= 1
        circuit.now_ms = min(circuit.now_ms + duration_ms, self._until_ms)
        assert circuit.now_ms < circuit.watchdog_due_ms, "the watchdog was not fed"

    def _take_turns(self):
        print(json.dumps([circuit.from_board.hex(), circuit.duty, circuit.hertz, circuit.relay]))
        sys.stdout.flush()
        line = sys.stdin.readline()
        if not line:
            sys.exit()
        self._until_ms, self._passes, data, circuit.ohms, circuit.has_diode, circuit.amps = json.loads(line)
        circuit.to_board += bytes.fromhex(data)
        circuit.from_board = b""


sys.path.insert(0, sys.argv[1])
sys.modules["time"] = Time()
__import__("main").run()
