"""Observe or active. A device that observes decides and logs, but shows and limits nothing."""

from datetime import datetime
from typing import Annotated

import msgspec

from roadwatt.core import Turn
from roadwatt.messages import COORDINATOR, Mode, ModeTaken, SetMode, Stamp
from roadwatt.records import ModeChanged

MODE_TIMER = "mode"
# The wall clock may be set at any moment.
LOOK_AT_CLOCK_S = 300.0
ORDER_VALID_S = 600.0

Moment = Annotated[datetime, msgspec.Meta(tz=True)]


class ModeState(msgspec.Struct):
    mode: Mode = "active"
    date_s: float | None = None
    """As last configured. Another date in the config starts afresh."""
    awaits_date: bool = False
    """It is over for good once the date has passed, so a boot in 1970 lifts no limit."""
    last_order: Stamp | None = None


class ModeSwitch:
    """Switches a device between observe and active mode, on a date or on the operator's order.

    Each method returns whether the mode has changed.
    """

    def __init__(self, observe_until: datetime | None, state: ModeState) -> None:
        self._date_s, self._state = observe_until.timestamp() if observe_until else None, state

    def booted(self, turn: Turn) -> bool:
        state, before = self._state, self._state.mode
        if state.date_s != self._date_s:
            state.date_s, state.awaits_date = self._date_s, self._date_s is not None
            state.mode = "observe" if state.awaits_date else "active"
            turn.save()
        if self._is_time(turn):
            state.mode = "active"
        if state.mode == "observe":
            turn.log(ModeChanged("observe", "config" if state.awaits_date else "operator"))
        return state.mode != before

    def on_timer(self, turn: Turn) -> bool:
        return self._is_time(turn) and self._change(ModeChanged("active", "date"), turn)

    def on_order(self, order: SetMode, stamp: Stamp, boot: int, turn: Turn) -> bool:
        state = self._state
        if order.answers.age_s(boot, turn.mono_s) > ORDER_VALID_S or stamp.is_before(state.last_order):
            return False
        state.last_order, state.awaits_date = stamp, False
        turn.save()
        turn.send(COORDINATOR, ModeTaken(order.number))
        return self._change(ModeChanged(order.mode, "operator"), turn)

    def _is_time(self, turn: Turn) -> bool:
        state = self._state
        if not state.awaits_date or state.date_s is None:
            return False
        if turn.wall_s < state.date_s:
            turn.wake_in(MODE_TIMER, min(LOOK_AT_CLOCK_S, max(1.0, state.date_s - turn.wall_s)))
            return False
        state.awaits_date = False
        turn.save()
        return True

    def _change(self, change: ModeChanged, turn: Turn) -> bool:
        if change.mode == self._state.mode:
            return False
        self._state.mode = change.mode
        turn.log(change)
        return True
