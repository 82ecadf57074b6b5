"""When a cellular link pings its broker. Pings are most of what a parked car costs.

They also keep the connection in the carrier's NAT, which drops a silent one after some minutes or hours and
tells neither end. So only an idle link pings less often, and only as far as its carrier turns out to allow.
"""

import math

IDLE_AFTER_S = 1200.0
"""Longer than any pause between the messages of a car that is awake."""
ANSWER_S = 30.0
RETRY_LONGER_S = 7 * 86_400.0


class Keepalive:
    """The ping interval of a link: `busy_s` while it carries messages, and up to `idle_s` once it does not.

    A connection that turns out dead after a long silence halves the idle interval.
    """

    def __init__(self, busy_s: float, idle_s: float) -> None:
        self._busy_s = busy_s
        self.longest_s = self._idle_s = max(busy_s, idle_s)
        self._shortened_at_s = -math.inf
        self.connected(0.0)

    def connected(self, now_s: float) -> None:
        self.message_passed(now_s)
        self.heard(now_s)

    def message_passed(self, now_s: float) -> None:
        """In either direction. Any thread may call it."""
        self._message_at_s = now_s

    def heard(self, now_s: float) -> None:
        """Any bytes from the broker."""
        self._heard_at_s, self._was_idle = now_s, False
        self._tested_at_s: float | None = None

    def wrote(self, now_s: float) -> None:
        """Any bytes to the broker. The first after a long silence test whether the connection is left."""
        if self._was_idle and self._tested_at_s is None and now_s - self._heard_at_s > self._busy_s:
            self._tested_at_s = now_s

    def interval_s(self, now_s: float) -> float:
        if now_s - self._message_at_s < IDLE_AFTER_S:
            return self._busy_s
        # The cause may have been a garage, or a carrier abroad.
        if now_s - self._shortened_at_s >= RETRY_LONGER_S:
            self._idle_s = self.longest_s
        self._was_idle = self._idle_s > self._busy_s
        return self._idle_s

    def is_dead(self, now_s: float) -> bool:
        """Much sooner than a ping's own time-out, since a driver who has just set off may need the link."""
        return self._tested_at_s is not None and now_s - self._tested_at_s > ANSWER_S

    def disconnected(self, now_s: float) -> None:
        if self._tested_at_s is not None:
            silent_s = min(self._idle_s, self._tested_at_s - self._heard_at_s)
            self._idle_s, self._shortened_at_s = max(self._busy_s, silent_s / 2), now_s
        self._tested_at_s, self._was_idle = None, False
