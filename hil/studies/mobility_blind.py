"""The baseline of Wang 2014: a central plan for the most energy, which knows no position and no travel cost.

It is that paper's reference 15 (Richardson, Flynn and Keane, 2012), as Wang describes it.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from roadwatt.plugins import Assignment, FeederLimit, Round

LEAST_KW = 0.1


class Site(NamedTuple):
    """What a station has to give."""

    points: int
    grid_kw: float
    local_kw: float = 0.0
    """From sellers, which no feeder limit counts."""


def plan(
    wanted_kw: Mapping[str, float], sites: Mapping[str, Site], limits: Sequence[FeederLimit]
) -> Iterator[Assignment]:
    """Many plans deliver the most. Among vehicles that want the same, this one serves the first listed.

    It is the optimum where each station is under one limit, and enough vehicles want a point's full power.
    """
    left_kw = _most_kw(sites, limits, max(wanted_kw.values(), default=0.0))
    points = {name: site.points for name, site in sites.items()}
    for vehicle in sorted(wanted_kw, key=lambda name: -wanted_kw[name]):
        station = max((name for name in sites if points[name]), key=left_kw.__getitem__, default=None)
        if station is None or (kw := min(wanted_kw[vehicle], left_kw[station])) < LEAST_KW:
            return
        left_kw[station] -= kw
        points[station] -= 1
        yield Assignment(vehicle, station, kw, "it has the most power left", may_wait=False)


def dispatch(round_: Round) -> Iterable[Assignment]:
    """The same plan as a plug-in, for the real coordinator."""
    stations = round_.stations
    point_kw = max((group.rating_kw for it in stations.values() for group in it.connectors), default=0.0)
    return plan(
        dict.fromkeys((vehicle.id for vehicle in round_.vehicles), point_kw),
        {name: Site(it.free_points, it.spare_kw) for name, it in stations.items()},
        round_.feeder_limits,
    )


def _most_kw(sites: Mapping[str, Site], limits: Sequence[FeederLimit], point_kw: float) -> dict[str, float]:
    """A limit is a fractional knapsack, so the station that takes least from it is filled first."""
    local_kw = {name: min(site.local_kw, site.points * point_kw) for name, site in sites.items()}
    grid_kw = {name: min(it.grid_kw, it.points * point_kw - local_kw[name]) for name, it in sites.items()}
    for limit in limits:
        left_kw = limit.max_kw
        for weight, name in sorted((w, name) for name, w in limit.weights.items() if w and name in sites):
            grid_kw[name] = min(grid_kw[name], max(0.0, left_kw) / weight)
            left_kw -= weight * grid_kw[name]
    return {name: local_kw[name] + grid_kw[name] for name in sites}
