"""The simulator's speed on the built-in `fleet-day`, beside a tenth of its fleet."""

from collections.abc import Iterator

from hil.benchmarks.figures import Figure, peak_memory_mb
from hil.benchmarks.fleets import seconds_for


def run() -> Iterator[Figure]:
    before_mb = peak_memory_mb()
    tenth_s, whole_s = seconds_for(100), seconds_for(1000)
    name, tenth = "1,000 vehicles, 20 stations, 24 h", ("100 vehicles", tenth_s)
    yield Figure(name, whole_s, "s", tenth, at_most=120, at_most_share=0.5)
    yield Figure("ten times the fleet", whole_s / tenth_s, "times", at_most=15)
    yield Figure("peak memory", peak_memory_mb(), "MB", ("before the work", before_mb), at_most=1000)
