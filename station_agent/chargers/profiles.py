"""Charging profiles: their ids, their rates and their ends. Every rounding here is towards less."""

import math
from typing import NamedTuple

from station_agent.chargers.interface import MIN_CURRENT_A, ChargerConfig
from station_agent.chargers.settings import RateUnit
from station_agent.chargers.tracker import Timing
from station_agent.chargers.values import Payload, stamp

DEFAULT_PROFILE_ID = 7700
"""A connector's transaction profile has this id plus the connector's number."""
NEARLY_ZERO = 0.1
"""Pauses a charger that rejects 0, since no vehicle can be offered so little."""
MAX_DC_VOLTS = 1000.0
"""A limit in DC amps must hold for any battery."""
BACKDATED_S = 60
MAX_TERM_S = 7 * 86_400


class Form(NamedTuple):
    """The choices on which chargers differ."""

    unit: RateUnit
    top_level: int
    timing: Timing


class Span(NamedTuple):
    start_s: float | None
    """On the charger's clock; None counts from the start of the transaction."""
    duration_s: int | None

    @property
    def timing(self) -> Timing:
        return "Relative" if self.start_s is None else "Absolute"


ALWAYS: dict[Timing, Span] = {"Relative": Span(None, None), "Absolute": Span(0, None)}


class Profile(NamedTuple):
    connector: int
    """0 makes it the default of every connector."""
    charge: str | None
    unit: RateUnit
    level: int
    rate: float
    phases: int | None
    span: Span

    def heading(self) -> Payload:
        """The fields that all versions name alike."""
        return {
            "stackLevel": self.level,
            "chargingProfilePurpose": "TxProfile" if self.connector else "TxDefaultProfile",
            "chargingProfileKind": self.span.timing,
        }

    def schedule(self) -> Payload:
        period: Payload = {"startPeriod": 0}
        if self.rate < 0:
            period |= {"operationMode": "CentralSetpoint", "setpoint": self.rate, "dischargeLimit": self.rate}
        period["limit"] = max(self.rate, 0)
        if self.phases:
            period["numberPhases"] = self.phases
        schedule: Payload = {"chargingRateUnit": self.unit, "chargingSchedulePeriod": [period]}
        if self.span.start_s is not None:
            schedule["startSchedule"] = stamp(self.span.start_s)
        if self.span.duration_s is not None:
            schedule["duration"] = self.span.duration_s
        return schedule


def rate_for(limit_kw: float, unit: RateUnit, config: ChargerConfig) -> float:
    """Whole watts, or amps per phase to one decimal. Below the charger's minimum it is 0."""
    size_kw = min(abs(limit_kw), config.kw)
    if size_kw < config.min_kw - 1e-9:
        return 0.0
    if config.current == "ac":
        watts_per_amp = config.volts * config.phases
        # A charger rated under 6 A is held by its rating, and would pause if it were told so little.
        watts = max(size_kw * 1000, MIN_CURRENT_A * watts_per_amp)
    else:
        watts_per_amp, watts = MAX_DC_VOLTS, size_kw * 1000
    # The millionth keeps 6 A from becoming 5.9 A through binary fractions.
    size = math.floor(watts + 1e-6) if unit == "W" else math.floor(watts / watts_per_amp * 10 + 1e-6) / 10
    return math.copysign(size, limit_kw)


def relative_span(started_s: float, until_s: float) -> Span:
    return Span(None, math.floor(until_s - started_s))


def absolute_span(clock_s: float, left_s: float) -> Span:
    """`clock_s` is what the charger's clock reads now, at least."""
    end_s = math.floor(clock_s + left_s)
    start_s = min(math.floor(clock_s), end_s) - BACKDATED_S
    return Span(start_s, end_s - start_s)
