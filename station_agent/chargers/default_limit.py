"""The profiles of a charger as a whole: its standing default, a default that begins later, and a cap."""

import math
from collections.abc import Callable

from roadwatt.core import Now
from station_agent.chargers.composite import read_composite
from station_agent.chargers.dialect import Dialect, Exchange, Outcome, refusal_in
from station_agent.chargers.forms import Form, Forms
from station_agent.chargers.interface import NO_ANSWER, CapCharger, SetDefaultLimit
from station_agent.chargers.maximum import OwnMaximum
from station_agent.chargers.profiles import (
    PROFILE_IDS,
    Criteria,
    Profile,
    Purpose,
    Span,
    endless_span,
    rate_for,
)

DEFERRAL_MARGIN_S = 30.0
"""The charger's clock may be this far ahead of what its readings showed."""
MAX_DEFERRAL_S = 365 * 86_400
LATE_DEFERRAL_S = 90.0


class DefaultLimit:
    """Writes and verifies one charger's default charging profiles and its power cap.

    It lives from one set-up to the next, and relies only on what it has written itself.
    """

    def __init__(self, dialect: Dialect, forms: Forms, now: Callable[[], Now]) -> None:
        self._dialect, self._forms, self._now = dialect, forms, now
        self._tracker, self._config = dialect.tracker, dialect.tracker.config
        self.maximum = OwnMaximum(dialect, forms, now)
        self.command: SetDefaultLimit | None = None
        """The last one that was accepted."""
        self._written: dict[Purpose, tuple[Form, Profile]] = {}
        self._cap_kw: float | None = None
        self._deferred: SetDefaultLimit | None = None
        self._may_hold_deferred = self._can_defer = True
        self._has_reinstalled = False

    def set(self, command: SetDefaultLimit) -> Exchange[Outcome]:
        if not command.limit_kw >= 0 or math.isnan(command.from_s):
            return Outcome("a default limit cannot be below zero")
        limit_kw = 0.0 if command.from_s > self._now().mono_s else command.limit_kw
        refusal = yield from self._write("default", limit_kw)
        if refusal and (self._tracker.is_swept or not (yield from self._make_room(limit_kw))):
            return Outcome(refusal)
        if not self._tracker.is_swept:
            yield from self._sweep(limit_kw)
        self.command = command
        if not (yield from self._settle_deferred()):
            return Outcome(unit=self._written["default"][1].unit, shown_kw=self._config.kw)
        shown_kw = yield from self._higher_shown_kw()
        if shown_kw is not None and self._deferred:
            yield from self._remove_deferred()
            shown_kw = yield from self._higher_shown_kw()
            self._can_defer = False
        if shown_kw is not None and not self._has_reinstalled:
            shown_kw = yield from self._enforce(limit_kw)
            self._can_defer = shown_kw is None
        return Outcome(unit=self._written["default"][1].unit, shown_kw=shown_kw)

    def cap(self, command: CapCharger) -> Exchange[Outcome]:
        if command.limit_kw is not None and not command.limit_kw >= 0:
            return Outcome("a cap cannot be below zero")
        if refusal := (yield from self._set_cap(command.limit_kw)):
            return Outcome(refusal)
        self._cap_kw = command.limit_kw
        return Outcome(unit=None if command.limit_kw is None else self._written["cap"][1].unit)

    def written(self, purpose: Purpose) -> Profile | None:
        return self._written[purpose][1] if purpose in self._written else None

    @property
    def standing_kw(self) -> float:
        """The default now. Not a number until one has been accepted."""
        if self.command is None:
            return math.nan
        return (
            0.0 if self.command.from_s > self._now().mono_s else min(self.command.limit_kw, self._config.kw)
        )

    @property
    def is_misdated(self) -> bool:
        """The deferred default still waits for the charger's time, or the clock has stepped under it."""
        clock, dated_s = self._tracker.clock, self._tracker.deferral_offset_s
        if not self._should_defer():
            return False
        if self._deferred is None or dated_s is None:
            return clock.is_fresh(self._now())
        return not dated_s - LATE_DEFERRAL_S <= clock.likely_offset_s(self._now()) <= dated_s

    def redate(self) -> Exchange[None]:
        yield from self._dialect.read_clock(1, self._now)
        if self.is_misdated and self.command:
            self._deferred = None
            yield from self.set(self.command)

    def _write(self, purpose: Purpose, limit_kw: float) -> Exchange[str]:
        """Try each form of a profile without an end. What it holds already is not written: flash wears."""
        tried: list[Profile] = []
        refusal = ""
        for form, rate in self._forms.attempts(purpose, limit_kw):
            if purpose == "cap" and not form.top_level and self.maximum.known_kw < math.inf:
                refusal = refusal or "a cap would replace the charger's own maximum"
                continue
            span = endless_span(form.timing, self._tracker.clock.likely(self._now()))
            profile = self._forms.profile(purpose, form, rate, span)
            if self._written.get(purpose) == (form, profile):
                return ""
            if profile not in tried:
                tried.append(profile)
                if not (refusal := refusal_in((yield self._dialect.set_profile(profile)))):
                    self._written[purpose] = form, profile
                    self._forms.accepted(form, profile)
                    return ""
        return refusal

    def _set_cap(self, limit_kw: float | None) -> Exchange[str]:
        if limit_kw is not None:
            if "cap" not in self._written and (default := self.written("default")):
                yield from self.maximum.read_before_cap(default)
            return (yield from self._write("cap", min(limit_kw, self.maximum.known_kw)))
        if "cap" in self._written:
            if refusal := (yield from self._dialect.remove_profile(PROFILE_IDS["cap"])):
                return refusal
            yield from self.maximum.check_after_cap(self._written.pop("cap")[1])
        return ""

    def _should_defer(self) -> bool:
        command = self.command
        if command is None or not self._can_defer or not rate_for(command.limit_kw, "W", self._config):
            return False
        has_level = self._written["default"][0].top_level > 0
        return has_level and 0 < command.from_s - self._now().mono_s < MAX_DEFERRAL_S

    def _settle_deferred(self) -> Exchange[bool]:
        """Write or remove the deferred default. False if an earlier one cannot be got rid of."""
        command = self.command if self._should_defer() else None
        if command and (self._deferred == command or (yield from self._defer(command))):
            return True
        return (yield from self._remove_deferred())

    def _defer(self, command: SetDefaultLimit) -> Exchange[bool]:
        """It lies over the default of 0, so that a clock that is reset leaves 0 and not no limit."""
        yield from self._dialect.read_clock(1, self._now)
        tracker = self._tracker
        if not tracker.clock.is_fresh(self._now()):
            return False
        offset_s = tracker.clock.likely_offset_s(self._now()) + DEFERRAL_MARGIN_S
        start_s = math.ceil(command.from_s + offset_s)
        span = Span(start_s, None, valid_from_s=start_s)
        # Noted before the answer, which may never come.
        before_s = tracker.deferral_offset_s
        tracker.deferral_offset_s = offset_s if before_s is None else min(offset_s, before_s)
        self._may_hold_deferred = True
        top_level = self._written["default"][0].top_level
        attempts = self._forms.attempts("default", command.limit_kw)
        for unit, rate in dict.fromkeys((form.unit, rate) for form, rate in attempts):
            profile = self._forms.profile("deferred", Form(unit, top_level, "Absolute"), rate, span)
            if not refusal_in((yield self._dialect.set_profile(profile))):
                self._deferred, tracker.deferral_offset_s = command, offset_s
                return True
        self._can_defer, tracker.deferral_offset_s = False, before_s
        return False

    def _remove_deferred(self) -> Exchange[bool]:
        if self._may_hold_deferred:
            refusal = yield from self._dialect.remove_profile(PROFILE_IDS["deferred"])
            if refusal and self._tracker.deferral_offset_s is not None:
                return False
        self._deferred = self._tracker.deferral_offset_s = None
        self._may_hold_deferred = False
        return True

    def _make_room(self, limit_kw: float) -> Exchange[bool]:
        """Write a default that was rejected, in case a former backend's profile was in the way."""
        if not self._has_reinstalled and not (yield from self._reinstall(limit_kw, needs_cap=True)):
            return True
        has_cleared = yield from self._clear(self._connector_defaults())
        return has_cleared and not (yield from self._write("default", limit_kw))

    def _sweep(self, limit_kw: float) -> Exchange[None]:
        """Clear the defaults that a former backend left. Ours is in place, and stays so."""
        own_level, passed_ids = self._written["default"][1].level, self._tracker.passed_profile_ids
        others = [Criteria("default", 0, level) for level in self._forms.swept_levels if level != own_level]
        if self._tracker.quirks.clear_maximum:
            others.append(Criteria("cap"))
        for profile_id in passed_ids:
            yield from self._dialect.remove_profile(profile_id)
        self._tracker.passed_profile_ids = []
        if (yield from self._clear([*self._connector_defaults(), *others])) or passed_ids:
            # They may be why a form was rejected. And some chargers clear more than they are asked to.
            self._forms.forget()
            written, self._written = self._written["default"], {}
            yield from self._write("default", limit_kw)
            self._written.setdefault("default", written)
            yield from self._set_cap(self._cap_kw)
        self._tracker.is_swept = True

    def _connector_defaults(self) -> list[Criteria]:
        """None of these is ours."""
        return [Criteria("default", connector) for connector in range(1, self._config.connectors + 1)]

    def _clear(self, slots: list[Criteria]) -> Exchange[bool]:
        """Whether anything was cleared."""
        has_cleared = False
        for criteria in slots:
            answer = yield self._dialect.clear_profiles(criteria)._replace(is_optional=True)
            if answer.get("status") == NO_ANSWER:
                return True
            has_cleared |= not refusal_in(answer)
        return has_cleared

    def _reinstall(self, limit_kw: float, needs_cap: bool) -> Exchange[str]:
        """Clear every default and write ours anew. A cap holds the charger meanwhile."""
        self._has_reinstalled = True
        held_kw = limit_kw if self._cap_kw is None else min(limit_kw, self._cap_kw)
        # With one stack level, a cap replaces any maximum that the charger has.
        refusal = (yield from self._set_cap(held_kw)) if needs_cap or self._forms.top_level else ""
        if refusal and needs_cap:
            return refusal  # it may take no profile at all, and then our old default must stay
        yield from self._clear([Criteria("default")])
        written, self._deferred = self._written.pop("default", None), None
        self._forms.forget()
        if refusal := (yield from self._write("default", limit_kw)):
            self._written |= {"default": written} if written else {}
            return refusal
        yield from self._set_cap(self._cap_kw)
        return ""

    def _enforce(self, limit_kw: float) -> Exchange[float | None]:
        """For a default that was accepted and is not shown. Returns the higher limit that remains."""
        if (yield from self._reinstall(limit_kw, needs_cap=False)):
            return self._config.kw
        shown_kw = yield from self._higher_shown_kw()
        if shown_kw is not None and self._forms.prefer_other_timing("default"):
            yield from self._write("default", limit_kw)
            if (shown_kw := (yield from self._higher_shown_kw())) is not None:
                self._forms.prefer_other_timing("default")
                yield from self._write("default", limit_kw)
        return shown_kw

    def _higher_shown_kw(self) -> Exchange[float | None]:
        """Of the connectors at which no limit of ours hides the default."""
        shown_kw = []
        for connector in range(1, self._config.connectors + 1):
            if not self._tracker.may_be_limited(connector):
                composite = yield from read_composite(self._dialect, connector, self._written["default"][1])
                if composite and "cap" not in self._written:
                    self.maximum.note(connector, composite)
                if composite and composite.higher_kw is not None:
                    shown_kw.append(composite.higher_kw)
        return max(shown_kw, default=None)
