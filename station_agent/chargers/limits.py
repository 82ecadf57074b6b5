"""Gets a charge's limit accepted by a charger, in whatever form it takes, so that it ends in time.

Chargers count a Relative profile from the start of the transaction or from its arrival, and do not say which.
So a limit is Absolute, dated by the charger's own clock, wherever that can be done.
"""

import math
from collections.abc import Callable

from roadwatt.core import Now
from station_agent.chargers.clock import SHORT_TERM_S, Dating
from station_agent.chargers.composite import Composite, read_composite
from station_agent.chargers.default_limit import DefaultLimit
from station_agent.chargers.dialect import Dialect, Exchange, Outcome, refusal_in
from station_agent.chargers.forms import Forms
from station_agent.chargers.interface import LimitCharge
from station_agent.chargers.ocpp2 import Ocpp21
from station_agent.chargers.profiles import (
    BATTERY_RISE,
    MAX_TERM_S,
    NEARLY_ZERO,
    PROFILE_IDS,
    Criteria,
    Profile,
    Span,
    absolute_span,
)
from station_agent.chargers.settings import Timing
from station_agent.chargers.tracker import Charge

NOT_RUNNING = "no such charge is running"
REDATE_EVERY_S = 10.0
OVERRUN_S = 10
"""A limit that is still shown this long after its end is not counted as we meant it."""


class Limiter:
    """Sets the power limits of one charger's transactions, as OCPP charging profiles that expire.

    It lives from one set-up to the next.
    """

    def __init__(self, dialect: Dialect, settings: dict[str, str], now: Callable[[], Now]) -> None:
        self._dialect, self._tracker, self._now = dialect, dialect.tracker, now
        self._forms = Forms(dialect, settings, dialect.tracker.quirks)
        self.default = DefaultLimit(dialect, self._forms, now)
        self._in_force: dict[int, tuple[LimitCharge, Outcome]] = {}
        self._profiles: dict[int, Profile] = {}
        """By connector, the last that it accepted."""
        self._awaiting_clock: set[int] = set()
        """Connectors whose limit is Relative only because the charger's time was not known."""
        self._counts_from_arrival = self._has_tried_to_enforce = self._has_tried_other_timing = False
        self._redate_after_s = -math.inf

    def limit(self, command: LimitCharge) -> Exchange[Outcome]:
        if math.isnan(command.limit_kw) or math.isnan(command.until_s):
            return Outcome("a limit needs a number and an end")
        charge = self._tracker.charge(command.charge, command.connector)
        if charge.connector != command.connector or charge.stop is not None:
            return Outcome(NOT_RUNNING)
        last, outcome = self._in_force.get(command.connector, (None, Outcome()))
        if last == command:
            return outcome  # profiles are written to flash, which wears
        if command.limit_kw < 0:
            if not isinstance(self._dialect, Ocpp21):
                return Outcome("discharge needs OCPP 2.1")
            if not (last and last.charge == charge.id and last.limit_kw < 0):
                # The message is optional, so only the answer to the profile decides.
                yield self._dialect.allow_discharge(charge.id)._replace(is_optional=True)
        return (yield from self._install(command, charge))

    @property
    def needs_redating(self) -> bool:
        """Whether some profile was dated by a clock that has since stepped, or was not yet known. A limit in
        DC amps is due too when its battery's voltage has risen."""
        is_due = self._now().mono_s >= self._redate_after_s
        return is_due and (self.default.is_misdated or any(map(self._is_misdated, self._in_force)))

    def redate(self) -> Exchange[None]:
        self._redate_after_s = self._now().mono_s + REDATE_EVERY_S
        for connector in list(filter(self._is_misdated, self._in_force)):
            yield from self._dialect.read_clock(connector, self._now)
            if self._is_misdated(connector):
                command = self._in_force[connector][0]
                yield from self._install(command, self._tracker.charge(command.charge))
        if self.default.is_misdated:
            yield from self.default.redate()

    def needs_review(self) -> bool:
        """Whether the charger may be holding a car below our limit. Ask after each of its messages."""
        self.default.maximum.watch(self._offer)
        return bool(self.default.maximum.due())

    def review(self) -> Exchange[None]:
        for connector in self.default.maximum.due():
            yield from self.default.maximum.review(connector, self._offer(connector))

    def _offer(self, connector: int) -> Profile | None:
        """Our profile that is in force there. None under a cap, or if a limit may be ending."""
        if self.default.written("cap"):
            return None
        if not self._tracker.may_be_limited(connector):
            return self.default.written("default")
        command, _ = self._in_force.get(connector, (None, None))
        running = self._tracker.running.get(connector)
        if command is None or running is None or running.id != command.charge:
            return None
        return self._profiles[connector] if self._now().mono_s < command.until_s - OVERRUN_S else None

    def _is_misdated(self, connector: int) -> bool:
        charge = self._tracker.charges.get(self._in_force[connector][0].charge)
        if charge is None or charge.timing is None:
            return False
        if _has_outgrown_its_amps(charge):
            return True
        if connector in self._awaiting_clock:
            return self._tracker.clock.is_fresh(self._now())
        return charge.dating is not None and self._tracker.clock.has_stepped(charge.dating, self._now())

    def _install(self, command: LimitCharge, charge: Charge) -> Exchange[Outcome]:
        profile = yield from self._write(command, charge)
        if isinstance(profile, Outcome):
            return profile
        composite = yield from self._shown(command, profile)
        if composite and self._is_ignored(composite) and not self._has_tried_other_timing:
            self._has_tried_other_timing = True
            for _ in range(2):  # and back again, if that was not the cause
                if (
                    composite
                    and self._is_ignored(composite)
                    and self._forms.prefer_other_timing("transaction")
                ):
                    profile, composite = yield from self._rewrite(command, charge, profile)
        if composite and (yield from self._correct(command, profile, composite)):
            profile, composite = yield from self._rewrite(command, charge, profile)
        is_running = charge.stop is None and self._now().mono_s < command.until_s - OVERRUN_S
        outcome = Outcome("", profile.unit, composite.higher_kw if composite and is_running else None)
        self._in_force[command.connector] = command, outcome
        self._profiles[command.connector] = profile
        if composite and self._offer(command.connector):
            self.default.maximum.note(command.connector, composite)
        return outcome

    def _rewrite(
        self, command: LimitCharge, charge: Charge, held: Profile
    ) -> Exchange[tuple[Profile, Composite | None]]:
        written = yield from self._write(command, charge)
        profile = held if isinstance(written, Outcome) else written
        return profile, (yield from self._shown(command, profile))

    def _is_ignored(self, composite: Composite) -> bool:
        """It shows the default, although it has accepted another limit."""
        shown_kw, margin_kw = composite.kw_after(0), composite.margin_kw
        is_default = abs(shown_kw - self.default.standing_kw) <= margin_kw
        return is_default and abs(shown_kw - composite.sent_kw) > margin_kw

    def _shown(self, command: LimitCharge, profile: Profile) -> Exchange[Composite | None]:
        left_s = min(command.until_s - self._now().mono_s, MAX_TERM_S)
        if profile.rate < 0 or left_s < 2 * OVERRUN_S:
            return None
        duration_s = math.ceil(left_s) + 2 * OVERRUN_S
        return (yield from read_composite(self._dialect, command.connector, profile, duration_s))

    def _correct(self, command: LimitCharge, profile: Profile, composite: Composite) -> Exchange[bool]:
        """Learn from what the charger shows. True if the limit should be written again."""
        now_s, default = self._now().mono_s, self.default.command
        if composite.higher_kw is not None and not self._has_tried_to_enforce:
            self._has_tried_to_enforce = True
            yield self._dialect.clear_profiles(Criteria("transaction", command.connector))
            return True
        if profile.span.timing == "Absolute" or self._counts_from_arrival or default is None:
            return False
        after_kw = composite.kw_after(command.until_s - now_s + OVERRUN_S)
        self._counts_from_arrival = after_kw > default.limit_kw + composite.margin_kw
        return self._counts_from_arrival

    def _write(self, command: LimitCharge, charge: Charge) -> Exchange[Profile | Outcome]:
        """The profile that was accepted, if there is one."""
        tried: list[Profile] = []
        refusal, battery_volts = "", charge.battery_volts
        for form, rate in self._forms.attempts("transaction", command.limit_kw, battery_volts):
            if (form.timing == "Absolute" or charge.started_s is None) and not tried:
                yield from self._dialect.read_clock(command.connector, self._now)
            if charge.stop is not None:
                return Outcome(NOT_RUNNING)
            if command.until_s - self._now().mono_s < 1:
                return Outcome((yield from self._lift(charge, command.connector)))
            span, dating = self._span(charge, form.timing, command.until_s)
            if span is None:
                return Outcome(refusal or "the charger has not told its time")
            profile = self._forms.profile("transaction", form, rate, span)
            profile = profile._replace(connector=command.connector, charge=charge.id)
            if profile not in tried:
                tried.append(profile)
                if not (refusal := (yield from self._send(profile, charge, dating))):
                    self._forms.accepted(form, profile)
                    charge.limited_at_volts = (
                        (battery_volts or 0.0) if form.unit == "A" and rate > NEARLY_ZERO else None
                    )
                    self._awaiting_clock.discard(command.connector)
                    if (form.timing, span.timing) == ("Absolute", "Relative"):
                        self._awaiting_clock.add(command.connector)
                    return profile
        return Outcome(refusal)

    def _send(self, profile: Profile, charge: Charge, dating: Dating | None) -> Exchange[str]:
        before = charge.timing, charge.dating
        # Noted before the answer, which may never come.
        charge.timing = profile.span.timing
        charge.dating = dating.or_else(charge.dating) if dating else charge.dating
        refusal = refusal_in((yield self._dialect.set_profile(profile)))
        if charge.stop is None:
            charge.timing, charge.dating = before if refusal else (profile.span.timing, dating)
        return refusal

    def _lift(self, charge: Charge, connector: int) -> Exchange[str]:
        """A limit that has already ended leaves the default."""
        refusal = yield from self._dialect.remove_profile(PROFILE_IDS["transaction"] + connector)
        if not refusal:
            self._in_force.pop(connector, None)
            charge.forget_profile()
        return refusal

    def _can_check(self, left_s: float) -> bool:
        tracker = self._tracker
        is_shown = bool(tracker.shows_composite) and not tracker.quirks.ignore_composite_schedule
        return is_shown and self.default.command is not None and left_s >= SHORT_TERM_S

    def _span(self, charge: Charge, timing: Timing, until_s: float) -> tuple[Span | None, Dating | None]:
        now_s = self._now().mono_s
        until_s = min(until_s, now_s + MAX_TERM_S)
        dating = self._tracker.clock.dating(until_s - now_s)
        from_s = now_s if self._counts_from_arrival else charge.started_s
        if dating and timing == "Relative" and from_s is None and self._can_check(until_s - now_s):
            # Only `validTo` can end it, and the composite schedule will show whether that does.
            return Span(None, None, valid_to_s=until_s + dating.offset_s), dating
        if dating and (timing == "Absolute" or from_s is None):
            return absolute_span(now_s + dating.offset_s, until_s - now_s), dating
        if from_s is None:
            return None, None
        # `validTo` ends it on a charger that counts from its arrival.
        clock_s = until_s + self._tracker.clock.likely_offset_s(self._now())
        return Span(None, math.floor(until_s - from_s), valid_to_s=clock_s), None


def _has_outgrown_its_amps(charge: Charge) -> bool:
    then_v, now_v = charge.limited_at_volts, charge.battery_volts
    return then_v is not None and now_v is not None and now_v > (1 + BATTERY_RISE / 2) * then_v
