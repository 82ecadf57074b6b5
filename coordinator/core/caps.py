"""The operator's caps. Only the operator lifts one, so a store that has lost one gets it from its station.

A lease is stored before it is sent. A station that holds a later one than the store has therefore knows of a
time that the store has lost, and its cap is the newer.
"""

import math

import msgspec

from coordinator.core.accounts import Account
from coordinator.core.lease_store import LeasesLoaded, WriteCap
from coordinator.core.operating import Capped, cap_in_words
from roadwatt.core import Turn
from roadwatt.messages import StationStatus, StatusWanted


class CapsState(msgspec.Struct):
    stored_numbers: dict[str, int] = {}
    """The last stored lease's number, for each station neither heard nor ordered since the takeover."""
    recovering: dict[str, None] = {}


class Caps:
    """The operator's power caps on stations, with the recovery of any that the store has lost."""

    def __init__(self, accounts: dict[str, Account], state: CapsState) -> None:
        self._accounts, self._state = accounts, state

    def on_loaded(self, event: LeasesLoaded) -> None:
        stored = {lease.station: lease.number for lease in event.leases or ()}
        self._state.stored_numbers = {station: stored.get(station, 0) for station in self._accounts}
        self._state.recovering = {}

    def may_answer(self, station: str, status: StationStatus, turn: Turn) -> bool:
        """Not while a lease would lift a cap that the store has lost. That is stored first."""
        is_ahead = status.lease_held > self._state.stored_numbers.get(station, math.inf)
        if is_ahead and status.cap_kw is not None and status.cap_kw < self._accounts[station].cap_kw:
            self._state.recovering[station] = None
            turn.do(WriteCap(station, status.cap_kw))
            return False
        self.trust_store(station)
        return True

    def trust_store(self, station: str) -> None:
        self._state.stored_numbers.pop(station, None)

    def on_capped(self, event: Capped, turn: Turn) -> None:
        station, cap_kw = event.station, event.cap_kw
        self._accounts[station].cap_kw = math.inf if cap_kw is None else cap_kw
        self.trust_store(station)
        if station in self._state.recovering:
            del self._state.recovering[station]
            turn.send(station, StatusWanted())
            if cap_kw is not None:
                text = f"the store had lost an order: '{station}' stays {cap_in_words(cap_kw)}"
                turn.alarm("cap_recovered", text)
