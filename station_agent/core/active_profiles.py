"""The limits that a charger may still be holding, and so the most that it may be drawing.

A limit counts from before it is sent until its own end, or until a ramp time after the charger has accepted
its replacement. An answer that never comes changes nothing.
"""

import math

import msgspec

MAX_HOLDS = 8


class Hold(msgspec.Struct, array_like=True):
    limit_kw: float
    until_s: float
    charge: str | None = None
    from_s: float = -math.inf
    """Of a default that is 0 until then."""


class ActiveProfiles(msgspec.Struct):
    """The profiles that a charger may hold as its default, or for the charge at one connector."""

    holds: list[Hold] = []
    is_awaiting_answer: bool = False
    in_force: Hold | None = None
    """The last one accepted; None once the charger may have lost or missed something."""
    in_force_since_s: float = -math.inf
    retry_at_s: float = -math.inf

    def most_kw(self, at_s: float, to_s: float = -math.inf) -> float:
        """At that time, or at any time from then to `to_s`."""
        most_kw, to_s = 0.0, to_s if to_s > at_s else at_s
        for hold in self.holds:
            if hold.limit_kw > most_kw and hold.from_s <= to_s and hold.from_s < hold.until_s > at_s:
                most_kw = hold.limit_kw
        return most_kw

    def may_send(self, now_s: float) -> bool:
        return not self.is_awaiting_answer and now_s >= self.retry_at_s

    def sending(self, hold: Hold, now_s: float) -> None:
        self.holds = [earlier for earlier in self.holds if earlier.until_s > now_s]
        if len(self.holds) >= MAX_HOLDS:
            until_s = max(earlier.until_s for earlier in self.holds)
            self.holds = [Hold(self.most_kw(now_s, math.inf), until_s, hold.charge)]
        self.holds.append(hold)
        self.is_awaiting_answer = True

    def accepted(self, now_s: float, ramp_s: float) -> None:
        *earlier_holds, newest = self.holds
        for earlier in earlier_holds:
            earlier.until_s = min(earlier.until_s, now_s + ramp_s)
        if self.in_force is None or self.in_force.limit_kw != newest.limit_kw:
            self.in_force_since_s = now_s
        self.in_force, self.is_awaiting_answer = msgspec.structs.replace(newest), False
        self.retry_at_s = -math.inf

    def overruled(self, shown_kw: float, retry_at_s: float) -> None:
        """It accepted the newest limit but shows a higher one, which counts until the next is accepted."""
        self.holds.append(Hold(shown_kw, math.inf, self.holds[-1].charge))
        self.is_awaiting_answer, self.in_force, self.retry_at_s = False, None, retry_at_s

    def refused(self, retry_at_s: float) -> None:
        self.holds.pop()
        self.is_awaiting_answer, self.retry_at_s = False, retry_at_s

    def lost_track(self) -> None:
        self.is_awaiting_answer, self.in_force, self.retry_at_s = False, None, -math.inf

    def charge_ended(self, charge: str | None, now_s: float) -> None:
        """A charge's limit ends with it. None says that no charge at all is running."""
        for hold in self.holds:
            if charge is None or hold.charge == charge:
                hold.until_s = min(hold.until_s, now_s)
        if not self.is_awaiting_answer:  # A boot would count them anew.
            self.holds = [hold for hold in self.holds if hold.until_s > now_s]

    def cleared_of_unknown(self, at_s: float) -> None:
        """A limit from before our state began ends when the driver has cleared the charger."""
        for hold in self.holds:
            if hold.charge is None:
                hold.until_s = min(hold.until_s, at_s)

    def rebooted(self, until_s: float) -> None:
        """The ends were times on a clock that is gone, so each counts from now until `until_s`."""
        self.lost_track()
        self.in_force_since_s = -math.inf
        for hold in self.holds:
            hold.from_s = -math.inf
            if hold.until_s != math.inf:
                hold.until_s = until_s
