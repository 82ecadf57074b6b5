"""A feeder's remote terminal unit, which reports the load of everything but the stations."""

import contextlib
from collections.abc import Callable

from roadwatt.messages import FeederReading, RosterPart
from roadwatt.trust.guard import Credentials, Guard, RefusedError
from roadwatt.trust.roster_exchange import RosterExchange

INTERVAL_S = 5.0


class TerminalUnit:
    """A simulated remote terminal unit (RTU), which sends a feeder's load to the coordinator."""

    def __init__(
        self,
        zone: str,
        feeder: str,
        boot: int,
        credentials: Credentials,
        transmit: Callable[[str, bytes], object],
    ) -> None:
        self._guard = Guard(feeder, zone, boot, credentials, transmit)
        self._rosters = RosterExchange(credentials, is_vehicle=False)
        self._coordinator = credentials.roster.zones.coordinators[zone]
        self._due_s = 0.0

    def step(self, other_load_kw: float, now_s: float) -> None:
        if now_s >= self._due_s:
            self._due_s = now_s + INTERVAL_S
            self._guard.send(self._coordinator, FeederReading(max(0.0, other_load_kw)), now_s)

    def receive(self, data: bytes, now_s: float) -> None:
        with contextlib.suppress(RefusedError):
            if (heard := self._guard.open(data, now_s)) and isinstance(heard.message, RosterPart):
                self._rosters.take_part(heard.message)
