"""Gets a limit accepted by a charger, in whatever form it takes, so that it ends in time."""

import math
from collections.abc import Callable
from itertools import product

from roadwatt.core import Now
from station_agent.chargers.dialect import Dialect, Exchange
from station_agent.chargers.interface import LimitCharge, SetDefaultLimit
from station_agent.chargers.ocpp2 import Ocpp21
from station_agent.chargers.profiles import (
    ALWAYS,
    DEFAULT_PROFILE_ID,
    MAX_TERM_S,
    NEARLY_ZERO,
    Form,
    Profile,
    Span,
    absolute_span,
    rate_for,
    relative_span,
)
from station_agent.chargers.settings import ChargerQuirks, RateUnit
from station_agent.chargers.tracker import Charge, Timing
from station_agent.chargers.values import Payload, integer, text

CLOCK_REQUESTS = 3
NOT_RUNNING = "no such charge is running"


def refusal_in(answer: Payload, *also_fine: str) -> str:
    """Why a request was not carried out, or nothing if it was."""
    status = text(answer.get("status"))
    return "" if status == "Accepted" or status in also_fine else status or "an answer without a status"


class Limiter:
    """Lives from one set-up to the next. Each exchange returns why it was refused, or nothing."""

    def __init__(
        self, dialect: Dialect, settings: dict[str, str], quirks: ChargerQuirks, now: Callable[[], Now]
    ) -> None:
        self._dialect, self._tracker, self._now = dialect, dialect.tracker, now
        self._config = dialect.tracker.config
        self._forms = _forms_to_try(dialect, settings, quirks)
        self._proven: dict[type, Form] = {}
        self._rejects_zero = False
        self._in_force: dict[int, SetDefaultLimit | LimitCharge] = {}

    def set_default(self, command: SetDefaultLimit) -> Exchange[str]:
        if not command.limit_kw >= 0:
            return "a default limit cannot be below zero"
        return (yield from self._install(command, None))

    def limit(self, command: LimitCharge) -> Exchange[str]:
        if math.isnan(command.limit_kw) or math.isnan(command.until_s):
            return "a limit needs a number and an end"
        charge = self._tracker.charge(command.charge, command.connector)
        if charge.connector != command.connector or charge.stop is not None:
            return NOT_RUNNING
        if command.limit_kw < 0:
            if not isinstance(self._dialect, Ocpp21):
                return "discharge needs OCPP 2.1"
            last = self._in_force.get(command.connector)
            allowed = isinstance(last, LimitCharge) and last.charge == charge.id and last.limit_kw < 0
            if not allowed and (refusal := refusal_in((yield self._dialect.allow_discharge(charge.id)))):
                return refusal
        return (yield from self._install(command, charge))

    def _install(self, command: SetDefaultLimit | LimitCharge, charge: Charge | None) -> Exchange[str]:
        connector = command.connector if isinstance(command, LimitCharge) else 0
        if self._in_force.get(connector) == command:
            return ""  # profiles are written to flash, which wears
        tried: list[Profile] = []
        refusal = ""
        for form, rate in self._attempts(command):
            span: Span | None = ALWAYS[form.timing]
            if isinstance(command, LimitCharge) and charge and charge.stop is None:
                if command.until_s - self._now().mono_s < 1:
                    return (yield from self._lift(connector))
                span = yield from self._span(charge, form.timing, command.until_s)
            if charge and charge.stop is not None:
                return NOT_RUNNING
            if span is None:
                return refusal or "the charger has not told its time"
            profile = self._profile(connector, charge, form, rate, span)
            if profile not in tried:
                tried.append(profile)
                if not (refusal := (yield from self._send(profile, charge))):
                    self._in_force[connector] = command
                    self._learn(type(command), form, profile)
                    return ""
        return refusal

    def _attempts(self, command: SetDefaultLimit | LimitCharge) -> list[tuple[Form, float]]:
        proven = self._proven.get(type(command))
        zeros = [NEARLY_ZERO] if self._rejects_zero else [0.0, NEARLY_ZERO]
        attempts = []
        for form in [proven] if proven else self._forms:
            rate = rate_for(command.limit_kw, form.unit, self._config)
            attempts += [(form, each) for each in ([rate] if rate else zeros)]
        return attempts

    def _learn(self, kind: type, form: Form, accepted: Profile) -> None:
        index = self._forms.index(form)
        self._forms = self._forms[index:] + self._forms[:index]  # what was rejected goes last
        if accepted.rate == NEARLY_ZERO:
            self._rejects_zero = True
        elif accepted.rate and accepted.span.timing == form.timing:  # zero may pass in any unit
            self._proven[kind] = form

    def _profile(self, connector: int, charge: Charge | None, form: Form, rate: float, span: Span) -> Profile:
        phases = self._config.phases if self._config.current == "ac" else None
        level = form.top_level if charge else max(form.top_level - 1, 0)
        return Profile(connector, charge.id if charge else None, form.unit, level, rate, phases, span)

    def _send(self, profile: Profile, charge: Charge | None) -> Exchange[str]:
        if charge is None:
            return refusal_in((yield self._dialect.set_profile(profile)))
        before = charge.timing
        # Noted before the answer, which may never come.
        charge.timing = "Absolute" if before == "Absolute" else profile.span.timing
        refusal = refusal_in((yield self._dialect.set_profile(profile)))
        if charge.stop is None:
            charge.timing = before if refusal else profile.span.timing
        return refusal

    def _lift(self, connector: int) -> Exchange[str]:
        """A limit that has already ended leaves the default."""
        self._in_force.pop(connector, None)
        return refusal_in((yield self._dialect.clear_profile(DEFAULT_PROFILE_ID + connector)), "Unknown")

    def _span(self, charge: Charge, timing: Timing, until_s: float) -> Exchange[Span | None]:
        until_s = min(until_s, self._now().mono_s + MAX_TERM_S)
        if timing == "Relative" and charge.started_s is not None:
            return relative_span(charge.started_s, until_s)
        clock = self._tracker.clock
        # The reading follows the answer to our request, so it may take another round to be here.
        for _ in range(CLOCK_REQUESTS):
            if clock.at_least(self._now().mono_s) is None and charge.connector:
                yield from self._dialect.ask_for_reading(charge.connector)
        mono_s = self._now().mono_s
        clock_s = clock.at_least(mono_s)
        return None if clock_s is None else absolute_span(clock_s, until_s - mono_s)


def _forms_to_try(dialect: Dialect, settings: dict[str, str], quirks: ChargerQuirks) -> list[Form]:
    """What it advertises comes first."""
    # Amps hold for each phase, whereas watts might all be drawn from one.
    units: list[RateUnit] = ["A", "W"] if dialect.tracker.config.current == "ac" else ["W", "A"]
    words = {word.strip() for word in settings.get(dialect.names.rate_units, "").lower().split(",")}
    advertised = {"A": bool(words & {"a", "current"}), "W": bool(words & {"w", "power"})}
    units.sort(key=lambda unit: not advertised[unit])
    top_level = max(integer(settings.get(dialect.names.top_stack_level, 1)) or 0, 0)
    levels = dict.fromkeys([top_level, min(top_level, 1), 0])
    timings: list[Timing] = ["Relative", "Absolute"]
    return [
        Form(unit, level, timing)
        for timing, unit, level in product(
            [quirks.timing] if quirks.timing else timings,
            [quirks.rate_unit] if quirks.rate_unit else units,
            levels if quirks.stack_level is None else [quirks.stack_level],
        )
    ]
