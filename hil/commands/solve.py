"""`roadwatt solve`: one decision, offline, by the solver that the agents use.

Each module of `hil.problems.kinds` is one problem. It has `configure(parser)`, which may add flags to a
parser that already takes `file` and `--json`, and which sets `run`.
"""

import argparse
from pathlib import Path

from hil.catalogue import Catalogue
from hil.problems import kinds

PROBLEMS = Catalogue(kinds, "problem")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("problem", metavar="PROBLEM", help=", ".join(PROBLEMS.names))
    parser.add_argument(
        "rest", metavar="FILE ...", nargs=argparse.REMAINDER, help="see `roadwatt solve PROBLEM --help`"
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.set_defaults(run=_run)


def _run(outer: argparse.Namespace) -> int:
    module = PROBLEMS.load(outer.problem)
    parser = argparse.ArgumentParser(prog=f"roadwatt solve {outer.problem}", description=module.__doc__)
    parser.add_argument("file", metavar="FILE", type=Path, help="the problem, as JSON")
    parser.add_argument("--json", action="store_true", default=outer.json, help="print one JSON object")
    module.configure(parser)
    arguments = parser.parse_args(outer.rest)
    return int(arguments.run(arguments))
