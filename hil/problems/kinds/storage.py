"""Find the cheapest way to carry spare energy from strong stations to weak ones."""

import argparse
from collections.abc import Iterator

from coordinator.solvers import Fault, StorageProblem, allocate, repeated_ids, unknown_ids
from hil.problems.files import load_problem, print_json


def configure(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(run=_run)


def _run(arguments: argparse.Namespace) -> int:
    allocation = allocate(load_problem(arguments.file, StorageProblem, _find_faults))
    if arguments.json:
        print_json(allocation)
        return 0
    for flow in allocation.flows:
        print(f"{flow.source} -> {flow.sink}  {flow.kwh:,.2f} kWh")
    for sink, kwh in allocation.shortfall_by_sink_kwh.items():
        print(f"{sink} is short of {kwh:,.2f} kWh")
    print(f"cost {allocation.cost:,.2f}, shortfall {allocation.shortfall_kwh:,.2f} kWh")
    return 0


def _find_faults(problem: StorageProblem) -> Iterator[Fault]:
    yield from repeated_ids("sources", (source.id for source in problem.sources))
    yield from repeated_ids("sinks", (sink.id for sink in problem.sinks))
    known = {source.id for source in problem.sources}
    for index, sink in enumerate(problem.sinks):
        yield from unknown_ids(f"sinks[{index}].distance_km", sink.distance_km, known, "source")
