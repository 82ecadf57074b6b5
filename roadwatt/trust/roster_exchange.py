"""Brings each device the newest roster, and a restored coordinator too. Envelopes say which one their
sender has."""

import math
from collections.abc import Iterator

from roadwatt.envelope import Envelope
from roadwatt.messages import RosterPart
from roadwatt.trust.guard import Credentials
from roadwatt.trust.roster import MAX_BYTES, BadRosterError, open_roster

PART_BYTES = 12_000  # so that one fits a radio frame
SEND_AGAIN_S = 60.0


class RosterExchange:
    """Sends the roster in parts to devices that have an older one, and takes in a newer one."""

    def __init__(self, credentials: Credentials, *, is_vehicle: bool) -> None:
        self._credentials, self._is_vehicle = credentials, is_vehicle
        self._sent: dict[str, tuple[int, float]] = {}
        self._parts: dict[int, bytes] = {}
        self._number = 0

    def parts_for(self, envelope: Envelope, now_s: float) -> Iterator[RosterPart]:
        roster = self._credentials.roster
        number, sent_s = self._sent.get(envelope.sender, (0, -math.inf))
        if envelope.roster >= roster.number or (number == roster.number and now_s < sent_s + SEND_AGAIN_S):
            return
        self._sent[envelope.sender] = roster.number, now_s
        data = roster.for_vehicles if roster.members[envelope.sender].role == "obu" else roster.data
        starts = range(0, len(data), PART_BYTES)
        for index, start in enumerate(starts):
            yield RosterPart(roster.number, index, len(starts), data[start : start + PART_BYTES])

    def take_part(self, part: RosterPart) -> bool:
        """Whether it completes a newer roster."""
        if part.number <= self._credentials.roster.number or not part.index < part.count:
            return False
        if part.count * max(PART_BYTES, len(part.data)) > MAX_BYTES:
            raise BadRosterError(f"it is over {MAX_BYTES / 1e6:g} MB")
        if part.number != self._number:
            self._number, self._parts = part.number, {}
        self._parts[part.index] = part.data
        if any(index not in self._parts for index in range(part.count)):
            return False
        parts, self._parts = self._parts, {}
        return self.take(b"".join(parts[index] for index in range(part.count)))

    def take(self, data: bytes) -> bool:
        """Whether it is newer. An older one never brings a revoked device back."""
        credentials = self._credentials
        roster = open_roster(data, credentials.scheme, credentials.authority)
        if not (roster.is_whole or self._is_vehicle):
            raise BadRosterError("it is a vehicle's copy, which lists no vehicles")
        if roster.number <= credentials.roster.number:
            return False
        credentials.roster = roster
        credentials.keep_roster(roster)
        return True
