"""The built-in `fleet-day` with a fleet of any size."""

from dataclasses import replace

import msgspec

from hil.benchmarks.figures import cpu_seconds
from hil.results.outcome import Watcher
from hil.scenario.source import load_scenario
from hil.scenario.stage import set_stage
from hil.sim import simulate

DAY_H = 24.0


def seconds_for(vehicles: int, hours: float = DAY_H) -> float:
    """The CPU time to simulate so much of the day, from midnight."""
    source = load_scenario("fleet-day")
    fleet = (msgspec.structs.replace(source.scenario.fleet[0], count=vehicles),)
    scenario = msgspec.structs.replace(source.scenario, fleet=fleet, duration_s=3600 * hours)
    return cpu_seconds(lambda: simulate(set_stage(replace(source, scenario=scenario), seed=0), Watcher()))[1]
