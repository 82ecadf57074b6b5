"""A trip of 400 miles, planned by exact search and by the ant colony."""

import statistics
from collections.abc import Iterator
from functools import partial

from hil.benchmarks.figures import Figure, cpu_seconds
from hil.problems.kinds.trip import CorridorTrip
from hil.studies.corridor_trips import make_corridor, plain_objective_min
from obu_agent.planner import Method, plan_trip

TRIPS = 20
EXACT_MS = {28: 10, 300: 100}


def run() -> Iterator[Figure]:
    for stations, at_most_ms in EXACT_MS.items():
        for name, swap_share in (("some swap", 0.25), ("no swap", 0.0)):
            trips = [make_corridor(stations, swap_share, seed) for seed in range(TRIPS)]
            yield from _compare(f"{stations}, {name}", trips, at_most_ms)


def _compare(name: str, trips: list[CorridorTrip], at_most_ms: float) -> Iterator[Figure]:
    exact, colony, plain = (
        [cpu_seconds(partial(solve, trip)) for trip in trips]
        for solve in (partial(_objective_min, "exact"), partial(_objective_min, "aco"), plain_objective_min)
    )
    exact_ms, colony_ms, plain_ms = (1000 * max(s for _, s in runs) for runs in (exact, colony, plain))
    yield Figure(f"{name}: slowest exact plan", exact_ms, "ms", ("plain pass", plain_ms), at_most=at_most_ms)
    wrong = sum(abs(ours - right) > 1e-6 for (ours, _), (right, _) in zip(exact, plain, strict=True))
    yield Figure(f"{name}: unlike the plain pass", wrong, "plans", at_most=0)
    yield Figure(f"{name}: slowest colony", colony_ms, "ms", ("exact", exact_ms), at_most=1000)
    pairs = zip(colony, exact, strict=True)
    excess = [100 * (found / best - 1) for (found, _), (best, _) in pairs if best < float("inf")]
    yield Figure(f"{name}: colony's mean excess of {len(excess)}", statistics.mean(excess), "%", at_most=0.5)


def _objective_min(method: Method, trip: CorridorTrip) -> float:
    plan = plan_trip(trip, trip.corridor(), method)
    return plan.objective_min if plan else float("inf")
