"""The figures that both large dispatch benchmarks report."""

from collections.abc import Iterator
from functools import partial

from coordinator.solvers.budget import Budget
from coordinator.solvers.dispatch.priced import solve_by_prices
from hil.benchmarks.dispatch_baselines import greedy_kwh
from hil.benchmarks.figures import Figure, cpu_seconds
from hil.benchmarks.regions import POINTS_PER_VEHICLE, make_region


def against_greedy(
    vehicles: int, stations: int, at_most_s: float, cpu_share: float | None = None
) -> Iterator[Figure]:
    """With `cpu_share`, it must need at most that share of another commit's CPU, at no wider a gap."""
    for segment, points in POINTS_PER_VEHICLE.items():
        problem, name = (
            make_region(vehicles, stations, points, seed=0),
            f"{vehicles:,} x {stations:,}, {segment}",
        )
        plan, seconds = cpu_seconds(partial(solve_by_prices, problem, Budget()))
        greedy, greedy_s = cpu_seconds(partial(greedy_kwh, problem))
        greedy_gap = 1 - greedy / plan.upper_bound_kwh
        yield Figure(
            f"{name}: CPU", seconds, "s", ("greedy", greedy_s), at_most=at_most_s, at_most_share=cpu_share
        )
        yield Figure(
            f"{name}: certified gap",
            100 * plan.gap,
            "%",
            ("greedy", 100 * greedy_gap),
            at_most=0.25,
            at_most_share=1 if cpu_share else None,
        )
