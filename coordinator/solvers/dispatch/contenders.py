"""Where many vehicles wait for a few points, most cannot be in the best plan. Leave those out."""

import heapq
from collections import defaultdict

from coordinator.solvers.dispatch.destinations import list_options
from coordinator.solvers.dispatch.problem import DispatchProblem, DispatchVehicle


def contenders(problem: DispatchProblem) -> list[DispatchVehicle]:
    """The optimum over these is the optimum over all.

    With n points in all, a vehicle is not needed at a station if n others are worth as much there, both empty
    and filled: one of them is always free to take its place.
    """
    points = sum(station.points for station in problem.stations)
    by_station = defaultdict(list)
    for index, vehicle in enumerate(problem.vehicles):
        for option in list_options(problem, vehicle):
            by_station[option.station].append((-option.worth_kwh, -option.max_kwh, index))
    kept = set()
    for rivals in by_station.values():
        best_filled_kwh: list[float] = []
        for less_worth_kwh, less_max_kwh, index in sorted(rivals):
            filled_kwh = -less_worth_kwh - less_max_kwh
            if len(best_filled_kwh) < points:
                heapq.heappush(best_filled_kwh, filled_kwh)
            elif heapq.heappushpop(best_filled_kwh, filled_kwh) == filled_kwh:
                continue
            kept.add(index)
    return [problem.vehicles[index] for index in sorted(kept)]
