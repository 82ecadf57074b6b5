"""What we know of a charger's clock, as offsets from the station's monotonic one.

A report can only arrive late, so its offset is never above the true one, and a deadline worked out from it
falls early rather than late. That holds only for a report stamped since the clock was last set, and chargers
deliver old ones from their queues. So the proof is a reading that we asked for since then. From a charger
that does not mark those, it is a run of readings that keeps pace with our clock, as a backlog seldom does.
"""

import math
from typing import NamedTuple

from roadwatt.core import EARLIEST_WALL_S, Now

LATE_S = 15.0
"""A reading older than this is history."""
LIVE_S = 5.0
"""A start reported within this time is seen as it happens."""
STEADY_FOR_S = 10.0
STEADY_WITHIN_S = 1.5
MAX_STALE_REQUESTS = 16
FRESH_S = 60.0
"""An older proof is renewed before a profile is dated by it."""
LEAD_S = 10.0
"""Setting a clock puts it back by the answer's delay. So under a limit it is set this far ahead."""
SHORT_TERM_S = 60.0
"""A shorter limit cannot spare `LEAD_S`."""
STEP_BACK_S = 3.0


class Dating(NamedTuple):
    """How a limit's end was put on the charger's clock."""

    offset_s: float
    """It ends in time as long as the clock's offset is no lower."""
    is_short: bool

    def or_else(self, other: "Dating | None") -> "Dating":
        """What holds while the charger may have either of two limits."""
        other = other or self
        return Dating(max(self.offset_s, other.offset_s), self.is_short or other.is_short)


class ChargerClock:
    """An estimate of a charger's clock, by which charging profiles are dated so that they end in time."""

    def __init__(self) -> None:
        self._likely_offset_s: float | None = None
        self._proven_offset_s: float | None = None
        self._proven_at_s = -math.inf
        self._led_from_s = math.inf
        """The offset that the clock was last set ahead of."""
        self._marks_triggered = False
        self._requests = 0
        """Readings that we have asked for and not yet had."""
        self._stale_requests = 0
        """Those from before the clock was last set."""
        self._run_offset_s = math.inf
        self._run_since_s = 0.0
        self._promptest_offset_s = -math.inf
        self._steady_offset_s: float | None = None
        """Of the last reading that kept pace."""
        self._delay_s: float | None = None
        """How long it holds its readings back. A reading that we ask for after them shows that."""

    def asked(self) -> None:
        self._requests += 1

    def refused(self) -> None:
        self._requests = max(self._requests - 1, 0)

    def doubt(self) -> None:
        """The link is new, so anything may have happened to the clock."""
        self._proven_offset_s, self._run_offset_s = None, math.inf
        self._requests = self._stale_requests = 0
        self._promptest_offset_s, self._steady_offset_s, self._delay_s = -math.inf, None, None

    def reported(self, stamp_s: float, triggered: bool, now: Now) -> bool:
        """Take in a reading's time, and say whether the reading is current."""
        offset_s = stamp_s - now.mono_s
        if abs(offset_s - self._run_offset_s) > STEADY_WITHIN_S:
            self._run_offset_s, self._run_since_s = offset_s, now.mono_s
        self._marks_triggered |= triggered
        if triggered and self._stale_requests:
            self._stale_requests -= 1
        elif triggered and self._requests:
            self._requests -= 1
            self._likely_offset_s = self._proven_offset_s = offset_s
            self._proven_at_s, self._promptest_offset_s = now.mono_s, offset_s
            if self._steady_offset_s is not None:
                late_s = offset_s - self._steady_offset_s
                self._delay_s = late_s if STEADY_WITHIN_S < late_s <= LATE_S else 0.0
        elif now.mono_s - self._run_since_s >= STEADY_FOR_S:
            self._keeps_pace(offset_s)
            self._proven_at_s = now.mono_s
        offset_s += 0.0 if triggered else self._delay_s or 0.0
        return self._likely_offset_s is not None and abs(offset_s - self._likely_offset_s) <= LATE_S

    def age_s(self, stamp_s: float | None, now: Now) -> float:
        """How much longer a reading took to come than the last that we asked for."""
        late_s = 0.0 if stamp_s is None else self._promptest_offset_s - (stamp_s - now.mono_s)
        return min(late_s, LATE_S) if late_s > STEADY_WITHIN_S else 0.0

    def _keeps_pace(self, offset_s: float) -> None:
        self._steady_offset_s = offset_s
        self._likely_offset_s = offset_s = offset_s + (self._delay_s or 0.0)
        if not self._marks_triggered:
            self._proven_offset_s = offset_s
        elif self._proven_offset_s is not None:
            # Less is always safe to believe. More must be asked for.
            too_low = offset_s > self._proven_offset_s + LIVE_S
            # Late readings would end a short limit before its renewal, so it is asked once if they are late.
            may_be_late = self._delay_s is None and LIVE_S < self._proven_offset_s - offset_s <= LATE_S
            self._proven_offset_s = None if too_low or may_be_late else min(offset_s, self._proven_offset_s)

    def is_live(self, stamp_s: float | None, now: Now, within_s: float = LIVE_S) -> bool:
        if stamp_s is None or self._likely_offset_s is None:
            return False
        return abs(stamp_s - now.mono_s - self._likely_offset_s) <= within_s

    def confirm(self, stamp_s: float | None, now: Now) -> None:
        """A stamp that agrees with the proof renews it."""
        if stamp_s is not None and self._proven_offset_s is not None:
            offset_s = stamp_s - now.mono_s
            if abs(offset_s - self._proven_offset_s) <= STEADY_WITHIN_S:
                self._proven_offset_s, self._proven_at_s = min(offset_s, self._proven_offset_s), now.mono_s

    def is_fresh(self, now: Now) -> bool:
        return self._proven_offset_s is not None and now.mono_s - self._proven_at_s <= FRESH_S

    def dating(self, term_s: float) -> Dating | None:
        """For a limit that is to last `term_s` from now. None while the clock is not proven."""
        offset_s, is_short = self._proven_offset_s, term_s < SHORT_TERM_S
        if offset_s is None:
            return None
        # Dating by a clock that we set ahead would have each heartbeat set it further.
        is_led = not is_short and 0 < offset_s - self._led_from_s <= LEAD_S + STEADY_WITHIN_S
        return Dating(self._led_from_s if is_led else offset_s, is_short)

    def has_stepped(self, dating: Dating, now: Now) -> bool:
        return not -STEP_BACK_S <= self.likely_offset_s(now) - dating.offset_s <= LEAD_S + LIVE_S

    def likely(self, now: Now) -> float:
        if self._likely_offset_s is None:
            return max(now.wall_s, EARLIEST_WALL_S)
        return now.mono_s + self._likely_offset_s

    def likely_offset_s(self, now: Now) -> float:
        return self.likely(now) - now.mono_s

    def tell(self, keep: bool, now: Now, most_offset_s: float = math.inf) -> float:
        """The time to give the charger: the station's, unless that is unset or it must `keep` its own."""
        told_s = self.likely(now) if keep or now.wall_s < EARLIEST_WALL_S else now.wall_s
        return self._set(min(told_s, now.mono_s + most_offset_s - 1), now)

    def tell_ahead_of(self, dating: Dating, now: Now) -> float:
        """The time to give a charger that holds a dated limit, which then ends early rather than late."""
        self._led_from_s = dating.offset_s
        return self._set(now.mono_s + dating.offset_s + LEAD_S, now)

    def _set(self, told_s: float, now: Now) -> float:
        told_s = math.ceil(told_s)  # up, since the wire carries whole seconds
        on_their_way = self._requests + self._stale_requests
        self.doubt()
        self._stale_requests = min(on_their_way, MAX_STALE_REQUESTS)
        self._likely_offset_s = told_s - now.mono_s
        return told_s
