"""`roadwatt hil benchmark`: each figure beside its baseline and its target.

Each module of `hil.benchmarks.suite` is one benchmark, named after it with dashes for underscores. It has a
docstring and `run() -> Iterable[Figure]`, and runs in a fresh process, so that peak memory is its own.
"""

import argparse
import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import nullcontext

import msgspec

from hil.benchmarks import suite
from hil.benchmarks.figures import Figure
from hil.benchmarks.other_commit import OtherCommit, checked_out
from hil.catalogue import Catalogue
from hil.problems.files import print_json
from roadwatt.errors import InputError, RunError

BENCHMARKS = Catalogue(suite, "benchmark")
ONLY_BY_NAME = ("large-fleet", "soak")
"""Each takes half an hour or more."""


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "name",
        metavar="NAME",
        nargs="?",
        help=f"{', '.join(BENCHMARKS.names)}; all but {' and '.join(ONLY_BY_NAME)} if left out",
    )
    parser.add_argument(
        "--against", metavar="COMMIT", help="first run it at this commit of the clone, and compare"
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.set_defaults(run=_run)


def _run(arguments: argparse.Namespace) -> int:
    if arguments.name is not None:
        BENCHMARKS.require(arguments.name)
    names = [arguments.name] if arguments.name else [it for it in BENCHMARKS.names if it not in ONLY_BY_NAME]
    with nullcontext() if arguments.against is None else checked_out(arguments.against) as other:
        if other and arguments.name and not other.has(arguments.name):
            raise InputError("--against", f"{other.revision} has no benchmark '{arguments.name}'")
        results = {name: _measure_apart(name, other, arguments.json) for name in names}
    passed = all(figure.met for figures in results.values() for figure in figures)
    if arguments.json:
        print_json({"passed": passed, "benchmarks": results})
    return 0 if passed else 1


def _measure_apart(name: str, other: OtherCommit | None, as_progress: bool) -> list[Figure]:
    against = {}
    if other and other.has(name):
        against = {(it.name, it.unit): (other.revision, it.value) for it in other.measure(name)}
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        try:
            return pool.submit(_measure, name, against, as_progress).result()
        except BrokenProcessPool:
            raise RunError(f"the process of benchmark '{name}' died; did memory run out?") from None


def _measure(name: str, against: dict[tuple[str, str], tuple[str, float]], as_progress: bool) -> list[Figure]:
    module = BENCHMARKS.load(name)
    stream = sys.stderr if as_progress else sys.stdout
    summary = (module.__doc__ or "").partition("\n")[0]
    print(f"{name}: {summary}", file=stream, flush=True)
    figures = []
    for measured in module.run():
        figure = msgspec.structs.replace(measured, against=against.get((measured.name, measured.unit)))
        print(f"  {figure}", file=stream, flush=True)
        figures.append(figure)
    return figures
