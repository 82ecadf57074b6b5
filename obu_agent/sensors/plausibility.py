"""Tells a battery's state of charge from glitches and noise."""

STEP_PCT = 2.0
"""A controller's rounding and small corrections."""
FASTEST_PCT_PER_S = 0.2
"""Full to empty in about eight minutes."""
LASTING_S = 5.0
LASTING_READINGS = 6
READINGS_AFTER_NOISE = 12


class PlausibilityFilter:
    """A glitch filter for state-of-charge readings.

    It believes a reading that follows from the one before it. After a jump it waits for a steady run.

    The more jumps there were, the longer that run must be. So one glitch costs one reading, while noise
    is not believed even when it happens to land near the truth, or goes on until any value is possible.
    """

    __slots__ = ("_believed_pct", "_believed_s", "_jumps", "_last_pct", "_last_s", "_run", "_run_since_s")

    def __init__(self) -> None:
        self._last_pct: float | None = None
        self._last_s = self._believed_pct = self._believed_s = self._run_since_s = 0.0
        self._jumps = self._run = 0

    def believes(self, pct: float, mono_s: float) -> bool:
        if not 0 <= pct <= 100:
            return False
        if self._last_pct is not None and not _possible(pct - self._last_pct, mono_s - self._last_s):
            self._jumps += 1
            self._run, self._run_since_s = 0, mono_s
        self._last_pct, self._last_s = pct, mono_s
        if self._jumps:
            self._run += 1
            if not (self._is_back(pct, mono_s) or self._has_lasted(mono_s)):
                return False
            self._jumps = 0
        self._believed_pct, self._believed_s = pct, mono_s
        return True

    def _is_back(self, pct: float, mono_s: float) -> bool:
        """A short glitch is over: the readings go on from the last one believed."""
        return (
            2 <= self._jumps <= READINGS_AFTER_NOISE
            and self._run >= self._jumps - 1
            and _possible(pct - self._believed_pct, mono_s - self._believed_s)
        )

    def _has_lasted(self, mono_s: float) -> bool:
        needed = min(LASTING_READINGS + self._jumps - 1, READINGS_AFTER_NOISE)
        return self._run >= needed and mono_s - self._run_since_s >= LASTING_S


def _possible(change_pct: float, elapsed_s: float) -> bool:
    return abs(change_pct) <= STEP_PCT + FASTEST_PCT_PER_S * elapsed_s
