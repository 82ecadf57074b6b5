"""Asks a charger which limit is in force, with GetCompositeSchedule."""

from typing import NamedTuple

from roadwatt.floor import MIN_CURRENT_A
from station_agent.chargers.dialect import Dialect, Exchange
from station_agent.chargers.interface import NO_ANSWER, ChargerConfig
from station_agent.chargers.profiles import Profile, watts_per_amp
from station_agent.chargers.values import number, table, tables, text

UNKNOWN_CALL = NO_ANSWER, "error NotImplemented", "error NotSupported"
ROUNDING_A = 0.5
"""Some chargers show whole amps."""
CONVERSION_MARGIN = 1.11
"""A charger that answers in the other unit has converted at its own voltage."""


class Composite(NamedTuple):
    """A composite schedule: a connector's limits as the charger shows them, in kW at nominal voltage."""

    periods: list[tuple[float, float]]
    """Seconds from now, and the limit from then on."""
    sent_kw: float
    margin_kw: float
    stated_kw: float
    """The limit now as it is stated, even if that is too little for a car or above the rating."""

    def kw_after(self, after_s: float) -> float:
        return [self.periods[0][1], *(kw for start_s, kw in self.periods if start_s <= after_s)][-1]

    @property
    def higher_kw(self) -> float | None:
        """The limit in force now, if that is above the one that was sent."""
        return self.kw_after(0) if self.kw_after(0) > self.sent_kw + self.margin_kw else None

    @property
    def is_lower(self) -> bool:
        """The limit in force now is below the one that was sent."""
        return self.kw_after(0) < self.sent_kw - self.margin_kw


def read_composite(
    dialect: Dialect, connector: int, sent: Profile, duration_s: int = 60
) -> Exchange[Composite | None]:
    """None if the charger does not say."""
    tracker, config = dialect.tracker, dialect.tracker.config
    if tracker.shows_composite is False or tracker.quirks.ignore_composite_schedule:
        return None
    answer = yield dialect.composite_schedule(connector, duration_s, sent.unit)._replace(is_optional=True)
    if tracker.shows_composite is None:
        tracker.shows_composite = answer.get("status") not in UNKNOWN_CALL
    schedule = table(answer.get("chargingSchedule") or answer.get("schedule"))
    unit = text(schedule.get("chargingRateUnit")) or sent.unit
    is_comparable = unit == sent.unit or (unit in ("A", "W") and config.current == "ac")
    periods, stated_kw = [], config.kw
    for period in tables(schedule.get("chargingSchedulePeriod")):
        start_s, rate = number(period.get("startPeriod")), number(period.get("limit"))
        # MicroOcpp shows -1 for no limit, and applies no default until there is a transaction.
        if start_s is None or rate is None or (rate < 0 and connector not in tracker.running):
            return None
        periods.append((start_s, config.kw if rate < 0 else _kw(rate, unit, config)))
        if start_s <= 0 and rate >= 0:
            stated_kw = rate * (watts_per_amp(config) if unit == "A" else 1) / 1000
    if answer.get("status") != "Accepted" or not periods or not is_comparable:
        return None
    sent_kw = _kw(sent.rate, sent.unit, config)
    margin_kw = ROUNDING_A * watts_per_amp(config) / 1000
    if unit != sent.unit:
        margin_kw += sent_kw * (CONVERSION_MARGIN - 1)
    return Composite(sorted(periods), sent_kw, margin_kw, stated_kw)


def _kw(rate: float, unit: str, config: ChargerConfig) -> float:
    amps = rate if unit == "A" else rate / watts_per_amp(config)
    is_pause = config.current == "ac" and amps < MIN_CURRENT_A - ROUNDING_A
    return 0.0 if is_pause else min(amps * watts_per_amp(config) / 1000, config.kw)
