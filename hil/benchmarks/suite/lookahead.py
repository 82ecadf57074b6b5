"""Two charges in six periods, against the exact optimum and against no look-ahead."""

import statistics
from collections.abc import Iterator
from functools import partial

from msgspec.structs import replace

from coordinator.solvers.dispatch.lookahead import plan_ahead
from coordinator.solvers.dispatch.problem import DispatchProblem
from hil.benchmarks.dispatch_baselines import multi_period_milp_kwh
from hil.benchmarks.figures import Figure, cpu_seconds, peak_memory_mb
from hil.benchmarks.regions import POINTS_PER_VEHICLE, make_region

PERIODS, CHARGES, SEEDS = 6, 2, 8


def run() -> Iterator[Figure]:
    before_mb = peak_memory_mb()
    for segment, points in POINTS_PER_VEHICLE.items():
        rows = []
        for seed in range(SEEDS):
            day, limits = _day(5, points, seed)
            best_kwh, milp_s = cpu_seconds(partial(multi_period_milp_kwh, day, limits))
            outlook, seconds = cpu_seconds(partial(plan_ahead, day, limits))
            rows.append(
                (best_kwh, outlook.score_kwh, plan_ahead(day, limits, rounds=0).score_kwh, milp_s, seconds)
            )
        best, ahead, alone, milp_s, seconds = map(statistics.mean, zip(*rows, strict=True))
        name = f"5 x 2, {segment}, {SEEDS} seeds"
        yield Figure(
            f"{name}: below optimum",
            100 - 100 * ahead / best,
            "%",
            ("no look-ahead", 100 - 100 * alone / best),
            at_most=2,
        )
        yield Figure(f"{name}: mean CPU", seconds, "s", ("multi-period MILP", milp_s))
        day, limits = _day(1200, points, seed=0)
        outlook, seconds = cpu_seconds(partial(plan_ahead, day, limits))
        myopic, myopic_s = cpu_seconds(partial(plan_ahead, day, limits, rounds=0))
        yield Figure(
            f"1,200 x 2, {segment}: score", outlook.score_kwh, "kWh", ("no look-ahead", myopic.score_kwh)
        )
        yield Figure(f"1,200 x 2, {segment}: CPU", seconds, "s", ("no look-ahead", myopic_s))
    yield Figure("peak memory", peak_memory_mb(), "MB", ("before the work", before_mb))


def _day(vehicles: int, points: float, seed: int) -> tuple[list[DispatchProblem], dict[str, int]]:
    """One set of stations; each period the vehicles are elsewhere and use another amount."""
    regions = [make_region(vehicles, 2, points, PERIODS * seed + period) for period in range(PERIODS)]
    day = [replace(regions[0], vehicles=region.vehicles) for region in regions]
    return day, {vehicle.id: CHARGES for vehicle in day[0].vehicles}
