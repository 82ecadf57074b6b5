"""A whole round of the default dispatcher, for a zone in which 10,000 vehicles need a charge at once."""

import time
from collections.abc import Iterator
from functools import partial
from random import Random

from coordinator.config import CoordinatorPolicy
from coordinator.jobs.dispatch import DispatchWork, OpenStation, StationLoad, WaitingVehicle, dispatch
from coordinator.solvers.budget import Deadline
from hil.benchmarks.figures import Figure, cpu_seconds
from roadwatt.geo import Position, offset
from roadwatt.messages import ConnectorGroup, Inlet, Need
from roadwatt.roads import load_roads

VEHICLES, STATIONS, STATIONS_PER_FEEDER = 10_000, 100, 4
SIDE_KM = 29.0
POINTS = ConnectorGroup("dc", "ccs2", 50, 15, 15), ConnectorGroup("ac", "type2", 22, 10, 10)


def run() -> Iterator[Figure]:
    work, seconds = _crowded_zone(Random(0)), {}
    for name in ("soonest", "most-energy"):
        policy = CoordinatorPolicy(dispatch=name)
        budget = Deadline(time.process_time, time.process_time() + policy.solve_deadline_s)
        roads = load_roads(None, policy.detour_factor)
        _, seconds[name] = cpu_seconds(partial(dispatch, work, policy, roads, budget))
    name, baseline = f"{VEHICLES:,} x {STATIONS}: CPU", ("most-energy", seconds["most-energy"])
    yield Figure(name, seconds["soonest"], "s", baseline, at_most=CoordinatorPolicy().solve_deadline_s)


def _crowded_zone(rng: Random) -> DispatchWork:
    def place() -> Position:
        return offset(Position(50.0, 8.0), rng.uniform(0, SIDE_KM), rng.uniform(0, SIDE_KM))

    stations = []
    for number in range(STATIONS):
        alone_kw, feeder = rng.uniform(500, 3000), f"feeder-{number // STATIONS_PER_FEEDER}"
        load = StationLoad(limit_kw=970, feeder=feeder, alone_kw=alone_kw)
        stations.append(OpenStation(f"station-{number}", place(), min(970, alone_kw), 25, POINTS, load))
    inlet = Inlet(("type2", "ccs2"), 11, 100)
    vehicles = [
        WaitingVehicle(
            f"car-{number}", place(), Need(rng.uniform(5, 15), rng.uniform(15, 45), 2, 0.18, inlet)
        )
        for number in range(VEHICLES)
    ]
    return DispatchWork(1, vehicles, stations, [[]])
