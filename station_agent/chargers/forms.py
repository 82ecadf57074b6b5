"""Finds the form of profile that a charger takes: its unit, its stack level and how it is timed."""

from itertools import product
from typing import NamedTuple

from station_agent.chargers.dialect import Dialect
from station_agent.chargers.profiles import NEARLY_ZERO, Profile, Purpose, Span, rate_for
from station_agent.chargers.settings import ChargerQuirks, RateUnit, Timing
from station_agent.chargers.values import integer

SWEPT_LEVELS = 9
"""So many stack levels are cleared at the bottom, and at the top."""


class Form(NamedTuple):
    """The form of a charging profile, on which chargers differ: rate unit, stack level and timing."""

    unit: RateUnit
    top_level: int
    timing: Timing

    def level(self, purpose: Purpose) -> int:
        """Some chargers rank profiles by level alone, so the levels repeat the order of the purposes."""
        default_level = max(self.top_level - 2, 0)
        return {"default": default_level, "deferred": default_level + 1}.get(purpose, self.top_level)


class Forms:
    """The search for a form of charging profile that one charger accepts.

    It offers the forms in turn, what the charger advertises first, and remembers which one it took.
    """

    def __init__(self, dialect: Dialect, settings: dict[str, str], quirks: ChargerQuirks) -> None:
        self._config, self._timing = dialect.tracker.config, quirks.timing
        # Amps hold for each phase, whereas watts might all be drawn from one.
        units: list[RateUnit] = ["A", "W"] if self._config.current == "ac" else ["W", "A"]
        words = {word.strip() for word in settings.get(dialect.names.rate_units, "").lower().split(",")}
        advertised = {"A": bool(words & {"a", "current"}), "W": bool(words & {"w", "power"})}
        units.sort(key=lambda unit: not advertised[unit])
        self.advertised_level = integer(settings.get(dialect.names.top_stack_level))
        top_level = 1 if self.advertised_level is None else max(self.advertised_level, 0)
        levels = dict.fromkeys([top_level, min(top_level, 1), 0])
        self._likeliest_first = list(
            product(
                [quirks.rate_unit] if quirks.rate_unit else units,
                levels if quirks.stack_level is None else [quirks.stack_level],
            )
        )
        self.forget()

    @property
    def top_level(self) -> int:
        """The highest that it has taken, or else is expected to."""
        return int(self._units_and_levels[0][1])

    @property
    def swept_levels(self) -> list[int]:
        """Where others' profiles are looked for, the lowest first."""
        known = range((self.advertised_level or SWEPT_LEVELS) + 1)
        return sorted({*known[:SWEPT_LEVELS], *known[-SWEPT_LEVELS:]})

    def forget(self) -> None:
        self._units_and_levels = self._likeliest_first
        self._proven: dict[Purpose, Form] = {}
        self._timings: dict[Purpose, list[Timing]] = {
            # A default has no end, so as a Relative one it needs no clock and no kind of counting matters.
            "default": [self._timing] if self._timing else ["Relative", "Absolute"],
            "transaction": [self._timing] if self._timing else ["Absolute", "Relative"],
            "cap": ["Absolute"],
        }
        self._rejects_zero = False

    def attempts(
        self, purpose: Purpose, limit_kw: float, battery_volts: float | None = None
    ) -> list[tuple[Form, float]]:
        """Each form to try, with the rate to send in it."""
        choices = product(self._timings[purpose], self._units_and_levels)
        forms = [Form(unit, level, timing) for timing, (unit, level) in choices]
        zeros = [NEARLY_ZERO] if self._rejects_zero else [0.0, NEARLY_ZERO]
        connectors = self._config.connectors if purpose == "cap" else 1
        attempts = []
        for form in [self._proven[purpose]] if purpose in self._proven else forms:
            rate = rate_for(limit_kw, form.unit, self._config, connectors, battery_volts)
            attempts += [(form, each) for each in ([rate] if rate else zeros)]
        return attempts

    def accepted(self, form: Form, profile: Profile) -> None:
        index = self._units_and_levels.index((form.unit, form.top_level))
        self._units_and_levels = self._units_and_levels[index:] + self._units_and_levels[:index]
        if profile.span.timing == form.timing:
            self._timings[profile.purpose].sort(key=lambda timing: timing != form.timing)
        if profile.rate == NEARLY_ZERO:
            self._rejects_zero = True
        elif profile.rate and profile.span.timing == form.timing:  # zero may pass in any unit
            self._proven[profile.purpose] = form

    def prefer_other_timing(self, purpose: Purpose) -> bool:
        """For a charger that accepts a kind of profile and does not apply it. False if there is no other."""
        self._proven.pop(purpose, None)
        self._timings[purpose].reverse()
        return len(self._timings[purpose]) > 1

    def profile(self, purpose: Purpose, form: Form, rate: float, span: Span) -> Profile:
        phases = self._config.phases if self._config.current == "ac" else None
        return Profile(purpose, form.unit, form.level(purpose), rate, phases, span)
