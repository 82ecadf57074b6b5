"""Charging profiles: their ids, their rates and their ends. Every rounding here is towards less."""

import math
from typing import Literal, NamedTuple

from roadwatt.floor import MIN_CURRENT_A
from station_agent.chargers.interface import ChargerConfig
from station_agent.chargers.settings import RateUnit, Timing
from station_agent.chargers.values import Payload, stamp

Purpose = Literal["transaction", "default", "deferred", "cap", "substitute", "restored"]
"""The last two are maximum profiles in place of the charger's own."""

PROFILE_IDS: dict[Purpose, int] = {
    "transaction": 7700,
    "default": 7700,
    "deferred": 7699,
    "cap": 7698,
    "substitute": 7697,
    "restored": 7696,
}
"""A transaction profile adds its connector's number."""
NEARLY_ZERO = 0.1
"""Pauses a charger that rejects 0, since no vehicle can be offered so little."""
MAX_DC_VOLTS = 1000.0
"""A limit in DC amps must hold for any battery, until the charger has measured this one."""
BATTERY_RISE = 0.04
"""Room for a battery's voltage to rise. The limit is written anew when half of that is used."""
BACKDATED_S = 60
LONG_AGO_S = 1_356_998_400
"""1 January 2013. MicroOcpp accepts a profile that begins before 2010, and then ignores it."""
DAY_S = 86_400
MAX_TERM_S = 7 * DAY_S


class Span(NamedTuple):
    """When a profile applies. Times are on the charger's clock."""

    start_s: float | None
    """None makes it Relative."""
    duration_s: int | None
    valid_from_s: float | None = None
    valid_to_s: float | None = None

    @property
    def timing(self) -> Timing:
        return "Relative" if self.start_s is None else "Absolute"


class Criteria(NamedTuple):
    """Which profiles to clear. None matches any."""

    purpose: Purpose
    connector: int | None = None
    level: int | None = None


class Profile(NamedTuple):
    """An OCPP charging profile with one period, in terms of no particular version."""

    purpose: Purpose
    unit: RateUnit
    level: int
    rate: float
    phases: int | None
    span: Span
    connector: int = 0
    """0 is the whole charger."""
    charge: str | None = None

    @property
    def id(self) -> int:
        return PROFILE_IDS[self.purpose] + self.connector

    def heading(self) -> Payload:
        """The fields that all versions name alike."""
        validity = {"validFrom": self.span.valid_from_s, "validTo": self.span.valid_to_s}
        return {"stackLevel": self.level, "chargingProfileKind": self.span.timing} | {
            name: stamp(clock_s) for name, clock_s in validity.items() if clock_s is not None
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


def watts_per_amp(config: ChargerConfig, battery_volts: float | None = None) -> float:
    if config.current == "ac":
        return config.volts * config.phases
    return (1 + BATTERY_RISE) * battery_volts if battery_volts else MAX_DC_VOLTS


def rate_for(
    limit_kw: float,
    unit: RateUnit,
    config: ChargerConfig,
    connectors: int = 1,
    battery_volts: float | None = None,
) -> float:
    """Whole watts, or amps per phase to one decimal. Below the charger's minimum it is 0."""
    size_kw = min(abs(limit_kw), config.kw * connectors)
    if size_kw < config.min_kw - 1e-9:
        return 0.0
    watts, per_amp = size_kw * 1000, watts_per_amp(config, battery_volts)
    if config.current == "ac":
        # A charger rated under 6 A is held by its rating, and would pause if it were told so little.
        watts = max(watts, MIN_CURRENT_A * per_amp)
    # The millionth keeps 6 A from becoming 5.9 A through binary fractions.
    size = math.floor(watts + 1e-6) if unit == "W" else math.floor(watts / per_amp * 10 + 1e-6) / 10
    return math.copysign(size, limit_kw)


def endless_span(timing: Timing, clock_s: float) -> Span:
    """`clock_s` is what the charger's clock reads now."""
    start_s = min(LONG_AGO_S, max(clock_s // DAY_S - 1, 0) * DAY_S)
    return Span(None if timing == "Relative" else start_s, None)


def absolute_span(clock_s: float, left_s: float) -> Span:
    """`clock_s` is what the charger's clock reads now, at least."""
    end_s = math.floor(clock_s + left_s)
    start_s = min(math.floor(clock_s), end_s) - BACKDATED_S
    return Span(start_s, end_s - start_s)
