"""The bucket sort against the exact optimum, for 5 stations with up to 120 requests of 20 to 150 kW."""

import statistics
from collections.abc import Iterator
from functools import partial
from itertools import product

from hil.benchmarks.figures import Figure, cpu_seconds
from hil.problems.admission import admit
from hil.studies.admission_slots import GRIDS, best_priority, make_slot

SEEDS = 200


def run() -> Iterator[Figure]:
    for band, grid in product((1, 4), GRIDS):
        rows = []
        for seed in range(SEEDS):
            problem = make_slot((20, 50, 150), band, grid, seed)
            admission, seconds = cpu_seconds(partial(admit, problem))
            best, exact_s = cpu_seconds(partial(best_priority, problem))
            rows.append((100 * (1 - admission.priority_per_min / best), 1000 * seconds, 1000 * exact_s))
        (missed, ms, exact_ms), name = zip(*rows, strict=True), f"band {band}, {grid} grid"
        yield Figure(f"{name}: mean below optimum", statistics.mean(missed), "%", at_most=0.1)
        yield Figure(f"{name}: worst", max(missed), "%")
        yield Figure(
            f"{name}: CPU", statistics.mean(ms), "ms", ("central knapsack", statistics.mean(exact_ms))
        )
