"""Leaves out a vehicle's reports that would tell its coordinator nothing, where each one costs money."""

import math

from roadwatt.messages import AnyMessage, VehicleReport

FRESH_S = 360.0
REPEATS = 2
"""So often is the coordinator told that there is no need, since one report may be lost."""


class QuietReports:
    """Without a need, a report is only a sign of life with a position and a charge. So is an upload."""

    def __init__(self) -> None:
        self.start_over()

    def start_over(self) -> None:
        """The coordinator may know nothing of this vehicle."""
        self._told, self._stored_at_s = 0, -math.inf

    def records_stored(self, now_s: float) -> None:
        self._stored_at_s = now_s

    def leaves_out(self, message: AnyMessage, now_s: float) -> bool:
        """It must see each message that the core sends."""
        if not isinstance(message, VehicleReport):
            return False
        self._told = 0 if message.need else self._told + 1
        # A missing reading is news, as is a driver's pause.
        is_whole = message.lat is not None and message.soc_pct is not None
        return is_whole and self._told > REPEATS and now_s - self._stored_at_s <= FRESH_S
