"""Replay protection: makes a message count once, with no clock and nothing stored.

A receiver gives each sender a token that it has never used before, and takes only messages that carry it. So
nothing counts that was sent before the receiver's boot, or before the sender's newest boot was heard. In a
session, the sequence numbers tell a repeat.
"""

REMEMBERED = 64


class Sequences:
    """The sequence numbers that have been seen. Whatever is older than the oldest one kept counts as seen."""

    __slots__ = ("_floor", "_seen")

    def __init__(self) -> None:
        self._floor = 0
        self._seen: set[int] = set()

    def is_new(self, sequence: int) -> bool:
        return sequence > self._floor and sequence not in self._seen

    def add(self, sequence: int) -> None:
        self._seen.add(sequence)
        if len(self._seen) > REMEMBERED:
            kept = sorted(self._seen)[REMEMBERED // 2 :]
            self._floor, self._seen = kept[0], set(kept)


class Peer:
    """The session with one other device: the tokens of both sides, and the sequence numbers seen."""

    __slots__ = ("challenged", "has_invite", "heard", "heard_boot", "heard_token", "offered_token", "token")

    def __init__(self, offered_token: int) -> None:
        self.offered_token = offered_token
        """The next session that it may open with us."""
        self.heard_token, self.heard_boot, self.heard = 0, 0, Sequences()
        self.token = 0
        """Ours with it; 0 until it has given us one."""
        self.challenged = 0
        """Our newest message that it has challenged."""
        self.has_invite = False
        """Whether our messages carry `offered_token`, to spare it a challenge of its own."""
