"""The simulator's time and memory on `fleet-day` with 10,000 vehicles, beside its own 1,000.

`ROADWATT_HOURS` cuts the day short.
"""

import os
from collections.abc import Iterator

from hil.benchmarks.figures import Figure, peak_memory_mb
from hil.benchmarks.fleets import DAY_H, seconds_for
from roadwatt.errors import InputError

HOURS_VARIABLE = "ROADWATT_HOURS"


def run() -> Iterator[Figure]:
    hours = _hours()
    tenth_s, tenth_mb = seconds_for(1000, hours), peak_memory_mb()
    whole_s = seconds_for(10_000, hours)
    yield Figure(f"10,000 vehicles, 20 stations, {hours:g} h", whole_s, "s", ("1,000 vehicles", tenth_s))
    yield Figure("ten times the fleet", whole_s / tenth_s, "times", at_most=12)
    yield Figure("peak memory", peak_memory_mb(), "MB", ("1,000 vehicles", tenth_mb), at_most=1500)


def _hours() -> float:
    text = os.environ.get(HOURS_VARIABLE, "24").strip()
    if not (text.isdecimal() and 1 <= int(text) <= DAY_H):
        raise InputError(HOURS_VARIABLE, f"is '{text}', and must be a whole number of hours from 1 to 24")
    return int(text)
