"""The world's time of day. It shares no code with the agents' clocks, so that it can show them wrong."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta

DAY_S = 86_400


def local_time(start: datetime, now_s: float) -> datetime:
    """`now_s` into a run, in the zone of its `start`."""
    return (start.astimezone(UTC) + timedelta(seconds=now_s)).astimezone(start.tzinfo)


def since_midnight_s(moment: datetime) -> float:
    """As the clock on the wall has it, also on a day when that is changed."""
    return 3600 * moment.hour + 60 * moment.minute + moment.second + moment.microsecond / 1e6


def daily_factor(factors: Sequence[float], start: datetime, now_s: float) -> float:
    """Of factors that are evenly spaced from midnight, the one in force."""
    if len(factors) == 1:
        return factors[0]
    return factors[int(since_midnight_s(local_time(start, now_s)) * len(factors) / DAY_S)]
