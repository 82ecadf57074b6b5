"""Runs a core: its events one at a time, its timers, its saved state and its replay log."""

import hashlib
import math
from collections import deque
from collections.abc import Callable

import msgspec

from roadwatt.core import Action, Booted, Event, Log, Now, Role, Save, SetTimer, TimerFired
from roadwatt.journal.layout import Saved, Step
from roadwatt.node.logbook import Logbook
from roadwatt.privacy.cards import CardKey
from roadwatt.records import Alarm

# Steps that decided nothing can wait, so that a parked car does not wear out its card.
IDLE_FLUSH_S = 300.0

_INWARD = (SetTimer, Save)
_encode = msgspec.msgpack.Encoder().encode


def decisions_in(actions: list[Action]) -> list[Action]:
    """What replay compares: all that shows outside the agent."""
    return [action for action in actions if not isinstance(action, _INWARD)]


class Decider:
    """The runner of a core, which feeds it events and timers, saves its state and logs it for replay."""

    def __init__(
        self,
        role: Role,
        setup: msgspec.Struct,
        logbook: Logbook,
        act: Callable[[Action, Now], None],
        on_decisions: Callable[[bytes], object] | None,
        cards: CardKey | None,
    ) -> None:
        """`act` gets the actions that reach beyond the timers and the journal."""
        self._role, self._setup, self._logbook, self._journal = role, setup, logbook, logbook.journal
        self._act, self._on_decisions, self._cards = act, on_decisions, cards
        self.setup_digest = hashlib.sha256(_encode(setup)).hexdigest()[:16]
        self.timers: dict[str, float] = {}
        self._events: deque[Event] = deque()
        self._now = Now(-math.inf, 0.0)

    def boot(self, now: Now) -> None:
        state, shift_s = self._restore(now)
        self.core = self._role.make_core(self._setup, state)
        self._logbook.flush(now)  # A card that is full now may have been full at the last save too.
        has_lost_state = self._journal.has_lost_state or self._journal.is_failing
        self.post(Booted(self._journal.boot, shift_s, has_lost_state), now)

    def fire_timers(self, now: Now) -> None:
        timers = self.timers
        while timers and min(timers.values()) <= now.mono_s:
            del timers[name := min(timers, key=timers.__getitem__)]
            self.post(TimerFired(name), now)

    def post(self, event: Event, now: Now) -> None:
        """An event posted while another is being handled waits its turn, and brings its own time: the
        process may have stood still since the other began. A core's time never goes back from there."""
        if now.mono_s >= self._now.mono_s:
            self._now = now
        if self._cards and self._role.hide_cards:
            event = self._role.hide_cards(event, self._cards)
        self._events.append(event)
        if len(self._events) > 1:
            return
        while self._events:
            self._handle(self._events[0], self._now)
            self._events.popleft()

    def save(self, now: Now) -> None:
        self._carry_out([Save()], now)

    def _restore(self, now: Now) -> tuple[msgspec.Struct | None, float]:
        try:
            if saved := self._journal.saved():
                downtime_s = max(0.0, now.wall_s - saved.wall_s)
                state = msgspec.msgpack.decode(saved.state, type=self._role.state_type)
                if self._cards and self._role.hide_saved_cards:
                    self._role.hide_saved_cards(state, self._cards)
                return state, now.mono_s - saved.mono_s - downtime_s
        except msgspec.DecodeError as error:
            self._logbook.log(Alarm("state_damaged", f"starting without the saved state: {error}"), now)
            self._journal.has_lost_state = True
        return None, 0.0

    def _handle(self, event: Event, now: Now) -> None:
        replay = self._journal.replay
        is_logged = replay.is_kept and not self._role.is_private(self.core.state, event)
        if not is_logged:
            replay.skip()
        elif replay.wants_checkpoint:
            replay.checkpoint(self.setup_digest, _encode(self._setup), _encode(self.core.state))
        actions: list[Action] = []
        try:
            actions = self.core.handle(event, now)
        finally:
            # Also if the core failed: replaying this event is how its fault will be found.
            decisions = decisions_in(actions) if actions else actions
            if is_logged:
                replay.add(Step(*now, msgspec.Raw(_encode(event)), msgspec.Raw(_encode(decisions))))
                self._logbook.flush_soon(now, IDLE_FLUSH_S)
                if decisions:
                    self._logbook.flush_soon(now)
        if decisions and self._on_decisions:
            self._on_decisions(_encode(decisions))
        if actions:
            self._carry_out(actions, now)

    def _carry_out(self, actions: list[Action], now: Now) -> None:
        outward: list[Action] = []
        must_save = False
        for action in actions:
            if isinstance(action, SetTimer):
                self.timers.pop(action.name, None)
                if action.at_s is not None:
                    self.timers[action.name] = action.at_s
            elif isinstance(action, Log):
                self._logbook.log(action.record, now)
            elif isinstance(action, Save):
                must_save = True
            else:
                outward.append(action)
        if must_save:
            self._journal.save(Saved(*now, msgspec.Raw(_encode(self._role.state_to_save(self.core.state)))))
            self._logbook.flush(now)
        for action in outward:
            self._act(action, now)
