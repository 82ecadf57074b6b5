"""What curtails the station beside its lease: scheduled caps, and the grid operator's input."""

import math

import msgspec

from roadwatt.core import Turn
from roadwatt.messages import CapTerm, Lease
from roadwatt.phases import Phases
from station_agent.curtailment.interface import InputEvent, InputRead


class HeldCap(msgspec.Struct):
    """A scheduled cap, on the station's monotonic clock."""

    term: CapTerm
    start_s: float
    end_s: float
    from_s: float
    until_s: float
    """It is obeyed from `from_s` to `until_s`. After a boot, those lie far outside start and end."""

    def kw(self, is_leased: bool) -> float:
        return self.term.limit_kw if is_leased else self.term.floor_kw


class CurtailmentState(msgspec.Struct):
    caps: list[HeldCap] = []
    seen_s: float = 0.0
    """The time of the last event, while there are caps."""
    input_kw: float | None = None
    """None while the input curtails nothing."""
    is_input_silent: bool = False


class Curtailment:
    """Holds the station's scheduled caps and its input's last word, and says what they allow.

    `silent_kw` is None without an input. The limits of a cap are in force `ramp_s` before it starts.
    """

    def __init__(self, silent_kw: float | None, ramp_s: float, state: CurtailmentState) -> None:
        self._silent_kw, self._ramp_s, self.state = silent_kw, ramp_s, state

    def booted(self, shift_s: float, turn: Turn) -> None:
        """Only the wall clock tells how long the station was off, and that may be wrong.

        So until the next lease each cap counts as begun, and runs for all the time that it had left.
        """
        state = self.state
        for cap in state.caps:
            cap.start_s, cap.end_s = cap.start_s + shift_s, cap.end_s + shift_s
            cap.from_s, cap.until_s = -math.inf, turn.mono_s + cap.until_s - state.seen_s
        state.seen_s = turn.mono_s
        if self._silent_kw is None:
            state.input_kw, state.is_input_silent = None, False

    def take(self, lease: Lease, now_s: float) -> None:
        """Each lease lists all the caps, so one that it leaves out has ended or been cancelled."""
        self.state.caps, self.state.seen_s = [], now_s
        for term in lease.caps:
            start_s = lease.answers.mono_s + term.start_in_s
            end_s = math.inf if term.end_in_s is None else now_s + term.end_in_s
            self.state.caps.append(HeldCap(term, start_s, end_s, start_s - self._ramp_s, end_s))

    def read(self, event: InputEvent, turn: Turn) -> None:
        """Silence never raises what the input allows."""
        state = self.state
        state.is_input_silent = not isinstance(event, InputRead)
        unread_kw = min(self._input_kw, self._silent_kw or 0.0)
        state.input_kw = event.allowed_kw if isinstance(event, InputRead) else unread_kw
        turn.save()

    def keep_time(self, turn: Turn) -> None:
        """At every event. An ended cap is forgotten on disk too, or a boot would bring it back."""
        state = self.state
        if state.caps:
            state.seen_s = turn.mono_s
            if any(cap.until_s <= turn.mono_s for cap in state.caps):
                state.caps = [cap for cap in state.caps if cap.until_s > turn.mono_s]
                turn.save()

    def allowed_kw(self, until_s: float, *, is_leased: bool) -> float:
        """The least that they allow from now until then."""
        if not self.state.caps:
            return self._input_kw
        return min([self._input_kw, *(cap.kw(is_leased) for cap in self.state.caps if cap.from_s <= until_s)])

    def asked_kw(self, until_s: float) -> float:
        """The same, if the station had every shared cap to itself."""
        if not self.state.caps:
            return self._input_kw
        return min([self._input_kw, *(cap.term.kw for cap in self.state.caps if cap.from_s <= until_s)])

    @property
    def standing_kw(self) -> float:
        """What the chargers' defaults may come to. They must still do if the station dies now, for good."""
        unread_kw = math.inf if self._silent_kw is None else self._silent_kw
        return min(unread_kw, self.allowed_kw(math.inf, is_leased=False))

    def starts_s(self, after_s: float) -> list[float]:
        return [cap.from_s for cap in self.state.caps if cap.from_s > after_s]

    def changes_s(self, ahead_s: float) -> list[float]:
        """When the limits must change, if they come down so long ahead of each cap."""
        return [at_s for cap in self.state.caps for at_s in (cap.from_s - ahead_s, cap.until_s)]

    def bound(self, plan: list[tuple[float, Phases]], *, is_leased: bool) -> list[tuple[float, Phases]]:
        """A plan of (from when, kW), within the caps. Nobody knows when the input will let go."""
        if not self.state.caps and self.state.input_kw is None:
            return plan
        bounded = []
        for at_s in sorted({*(from_s for from_s, _ in plan), *self.changes_s(0.0)} - {math.inf}):
            planned_kw = next(kw for from_s, kw in reversed(plan) if from_s <= at_s)
            caps_kw = (cap.kw(is_leased) for cap in self.state.caps if cap.from_s <= at_s < cap.until_s)
            bounded.append((at_s, planned_kw.with_total(min(planned_kw.total, self._input_kw, *caps_kw))))
        return bounded

    def in_force(self, now_s: float) -> dict[str, float]:
        """What is asked now, by cause."""
        state = self.state
        asked_kw = {cap.term.id: cap.term.kw for cap in state.caps if cap.start_s <= now_s < cap.end_s}
        if state.input_kw is not None:
            asked_kw["silent input" if state.is_input_silent else "input"] = state.input_kw
        return asked_kw

    @property
    def _input_kw(self) -> float:
        return math.inf if self.state.input_kw is None else self.state.input_kw
