"""Decide which requests get one slot, by the bucket sort between stations and the coordinator."""

import argparse
from collections.abc import Iterator

from coordinator.solvers import Fault, repeated_ids, unknown_ids
from hil.problems.admission import AdmissionProblem, admit
from hil.problems.files import load_problem, print_json


def configure(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(run=_run)


def _run(arguments: argparse.Namespace) -> int:
    problem = load_problem(arguments.file, AdmissionProblem, _find_faults)
    admission = admit(problem)
    if arguments.json:
        print_json(admission)
        return 0
    requests = {request.id: request for request in problem.requests}
    for name in admission.admitted:
        print(f"{name} -> {requests[name].station}  {requests[name].kw:g} kW")
    print(
        f"{len(admission.admitted):,} of {len(requests):,} requests admitted, {admission.admitted_kw:,.1f} kW"
    )
    return 0


def _find_faults(problem: AdmissionProblem) -> Iterator[Fault]:
    yield from repeated_ids("stations", (site.id for site in problem.stations))
    yield from repeated_ids("requests", (request.id for request in problem.requests))
    known = {site.id for site in problem.stations}
    for index, request in enumerate(problem.requests):
        yield from unknown_ids(f"requests[{index}].station", [request.station], known, "station")
