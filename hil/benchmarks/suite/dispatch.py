"""One period's dispatch, from a handful of vehicles to 10,000."""

import statistics
from collections.abc import Iterator
from functools import partial

from msgspec.structs import replace

from coordinator.solvers.budget import Iterations
from coordinator.solvers.dispatch.solve import solve_dispatch
from hil.benchmarks.dispatch_at_scale import against_greedy
from hil.benchmarks.dispatch_baselines import plain_milp_kwh
from hil.benchmarks.figures import Figure, cpu_seconds, peak_memory_mb
from hil.benchmarks.regions import POINTS_PER_VEHICLE, make_region


def run() -> Iterator[Figure]:
    before_mb = peak_memory_mb()
    tiny = [make_region(6, 2, points, seed) for points in POINTS_PER_VEHICLE.values() for seed in range(25)]
    ours, plain = (
        1000 * statistics.median(cpu_seconds(partial(solve, problem))[1] for problem in tiny)
        for solve in (solve_dispatch, plain_milp_kwh)
    )
    yield Figure("6 x 2, median of 50: CPU", ours, "ms", ("plain MILP", plain))
    for segment, points in POINTS_PER_VEHICLE.items():
        yield from _against_milp(segment, points)
    yield from against_greedy(10_000, 100, at_most_s=3)
    yield from _next_period()
    yield Figure("peak memory", peak_memory_mb(), "MB", ("before the work", before_mb))


def _against_milp(segment: str, points: float) -> Iterator[Figure]:
    problem, name = make_region(1200, 2, points, seed=0), f"1,200 x 2, {segment}"
    plan, seconds = cpu_seconds(partial(solve_dispatch, problem))
    milp_kwh, milp_s = cpu_seconds(partial(plain_milp_kwh, problem))
    milp_gap = 1 - milp_kwh / plan.upper_bound_kwh
    yield Figure(f"{name}: CPU", seconds, "s", ("plain MILP", milp_s), at_most=milp_s / 10)
    yield Figure(f"{name}: certified gap", 100 * plan.gap, "%", ("plain MILP", 100 * milp_gap), at_most=0.05)


def _next_period() -> Iterator[Figure]:
    """The same stations and positions, with other batteries."""
    first, other = (make_region(10_000, 100, POINTS_PER_VEHICLE["ample"], seed) for seed in (0, 1))
    vehicles = [
        replace(vehicle, energy_kwh=drawn.energy_kwh, idle_kwh=drawn.idle_kwh)
        for vehicle, drawn in zip(first.vehicles, other.vehicles, strict=True)
    ]
    second, prices = replace(first, vehicles=vehicles), solve_dispatch(first).prices
    for name, iterations in (("warm start", None), ("warm, 30 iterations", 30)):
        (warm, warm_s), (cold, cold_s) = (
            cpu_seconds(
                partial(solve_dispatch, second, Iterations(iterations) if iterations else None, start)
            )
            for start in (prices, None)
        )
        yield Figure(f"10,000 x 100, {name}: CPU", warm_s, "s", ("cold", cold_s))
        yield Figure(f"10,000 x 100, {name}: gap", 100 * warm.gap, "%", ("cold", 100 * cold.gap))
