"""One period's dispatch for 100,000 vehicles and 1,000 stations."""

from collections.abc import Iterator

from hil.benchmarks.dispatch_at_scale import against_greedy
from hil.benchmarks.figures import Figure, peak_memory_mb


def run() -> Iterator[Figure]:
    before_mb = peak_memory_mb()
    yield from against_greedy(100_000, 1000, at_most_s=45, cpu_share=0.5)
    yield Figure("peak memory", peak_memory_mb(), "MB", ("before the work", before_mb), at_most=1000)
