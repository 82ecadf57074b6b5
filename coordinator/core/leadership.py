"""Whether this coordinator holds its zone. Until it does it grants nothing, and keeps asking for it."""

import math

import msgspec

from coordinator.core.accounts import Account
from coordinator.core.alarms import Alarms
from coordinator.core.lease_store import LeasesLoaded, LoadLeases
from roadwatt.core import Turn
from roadwatt.messages import StatusWanted
from roadwatt.records import LeadershipChanged

LOAD_TIMER, CALL_TIMER = "load", "call"
LOAD_RETRY_S = 5.0
CALL_GAP_S = 5.0
MAX_CALLS = 6


class LeadershipState(msgspec.Struct):
    is_held: bool = False
    is_standby: bool = False
    """Another coordinator held the zone when this one last asked."""
    unheard: dict[str, None] = {}
    calls_left: int = 0


class Leadership:
    """The coordinator's role in its zone: the leader, which may grant leases, or a standby."""

    def __init__(self, accounts: dict[str, Account], alarms: Alarms, state: LeadershipState) -> None:
        self._accounts, self._alarms, self._state = accounts, alarms, state

    @property
    def is_held(self) -> bool:
        return self._state.is_held

    def on_loaded(self, event: LeasesLoaded, turn: Turn) -> bool:
        """Whether the zone is now ours."""
        state, has_failed = self._state, event.leases is None and not event.is_held_by_another
        text = "no lease is granted until the store answers"
        self._alarms.raise_while(has_failed, "store_failed", "", text, turn)
        if event.leases is None:
            if event.is_held_by_another and not state.is_standby:
                state.is_standby = True
                turn.log(LeadershipChanged("standby"))
            turn.wake_in(LOAD_TIMER, LOAD_RETRY_S)
            return False
        stored = {lease.station: lease for lease in event.leases}
        for station, account in self._accounts.items():
            account.start_over(event.caps_kw.get(station, math.inf))
            if station in stored:
                account.restore(stored[station], turn.mono_s)
        if state.is_standby:
            turn.alarm(
                "standby_took_over", "the zone's other coordinator has stopped, frozen or lost the store"
            )
        state.is_held, state.is_standby = True, False
        turn.log(LeadershipChanged("active"))
        return True

    def on_lost(self, cause: str, turn: Turn) -> None:
        state = self._state
        state.is_held, state.unheard = False, {}
        turn.log(LeadershipChanged("lost"))
        turn.alarm("zone_lost", f"no lease is granted until the zone is taken again: {cause}")
        turn.do(LoadLeases())

    def link_came_up(self, turn: Turn) -> None:
        """A lease must answer a status, and a station that has long had no answer sends them seldom."""
        state = self._state
        state.unheard = {station: None for station, account in self._accounts.items() if account.number}
        state.calls_left = MAX_CALLS
        self.call_stations(turn)

    def heard(self, station: str) -> None:
        self._state.unheard.pop(station, None)

    def call_stations(self, turn: Turn) -> None:
        state = self._state
        if state.is_held and state.unheard and state.calls_left:
            state.calls_left -= 1
            for station in state.unheard:
                turn.send(station, StatusWanted())
            turn.wake_in(CALL_TIMER, CALL_GAP_S)
