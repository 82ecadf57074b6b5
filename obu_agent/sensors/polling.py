"""When a car may be asked for its state of charge. Every request keeps its controllers awake."""

import math

from obu_agent.sensors.readings import Fix
from roadwatt.geo import Position, great_circle_km

PARKED_AFTER_S = 600.0
"""Long enough to plug in, and to see a slow charge begin."""
CHARGE_ENDED_AFTER_S = 1200.0
"""A large pack on a household socket gains half a percent in 12 minutes."""
CHANGE_PCT = 0.3
DRIVING_KMH = 8.0
DRIVEN_KM = 0.15
DRIVING_FIXES = 3
"""A receiver in a garage wanders and jumps; that must not wake the car."""


class PollingPolicy:
    """Decides when to poll the car for its state of charge.

    It polls from the start, while the car moves or its charge changes, and for a short while after.
    """

    def __init__(self, interval_s: float, mono_s: float) -> None:
        self._interval_s = interval_s
        self._next_s = mono_s
        self._until_s = mono_s + PARKED_AFTER_S
        self._anchor: Position | None = None
        self._driving_fixes = 0
        self._lowest_pct, self._highest_pct = math.inf, -math.inf

    def due_s(self, mono_s: float) -> float | None:
        """When to ask next, or None while the car is to be left alone."""
        due_s = max(self._next_s, mono_s)
        return due_s if due_s <= self._until_s else None

    def asked(self, mono_s: float) -> None:
        self._next_s = mono_s + self._interval_s

    def fix(self, fix: Fix, mono_s: float) -> None:
        self._anchor = self._anchor or fix.position
        driving = (fix.speed_kmh or 0) >= DRIVING_KMH or great_circle_km(
            self._anchor, fix.position
        ) >= DRIVEN_KM
        self._driving_fixes = self._driving_fixes + 1 if driving else 0
        if self._driving_fixes >= DRIVING_FIXES:
            self._anchor, self._until_s = fix.position, mono_s + PARKED_AFTER_S
            self._lowest_pct, self._highest_pct = math.inf, -math.inf

    def soc(self, pct: float, mono_s: float) -> None:
        """Takes believed readings. Only a change that goes on counts, so flicker keeps no car awake."""
        if self._lowest_pct > self._highest_pct:
            self._lowest_pct = self._highest_pct = pct
        elif pct >= self._highest_pct + CHANGE_PCT:
            self._highest_pct, self._until_s = pct, mono_s + CHARGE_ENDED_AFTER_S
        elif pct <= self._lowest_pct - CHANGE_PCT:  # in use, perhaps where there is no fix
            self._lowest_pct, self._until_s = pct, max(self._until_s, mono_s + PARKED_AFTER_S)
            self._highest_pct = min(self._highest_pct, pct + 1)
