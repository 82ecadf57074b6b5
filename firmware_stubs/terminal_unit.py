"""A feeder's remote terminal unit, which reports the load of everything but the stations."""

from roadwatt.envelope import seal
from roadwatt.messages import COORDINATOR, FeederReading, Stamp

INTERVAL_S = 5.0


class TerminalUnit:
    def __init__(self, zone: str, feeder: str, boot: int) -> None:
        self._zone, self._feeder, self._boot = zone, feeder, boot
        self._sequence = 0
        self._due_s = 0.0

    def step(self, other_load_kw: float, now_s: float) -> bytes | None:
        """The message for the coordinator, when one is due."""
        if now_s < self._due_s:
            return None
        self._sequence, self._due_s = self._sequence + 1, now_s + INTERVAL_S
        stamp = Stamp(self._boot, self._sequence, now_s)
        return seal(self._zone, self._feeder, COORDINATOR, stamp, FeederReading(max(0.0, other_load_kw)))
