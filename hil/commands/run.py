"""`roadwatt hil run`."""

import argparse
from pathlib import Path
from typing import get_args

from hil.commands.story import add_run_options, positive, tell
from hil.runs import Run
from hil.scenario.source import builtin_names, load_scenario
from hil.scenario.stage import Policy
from roadwatt.errors import InputError


def add_scenario_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scenario", metavar="SCENARIO", help=f"a TOML file, or: {', '.join(builtin_names())}")
    parser.add_argument(
        "--policy",
        choices=get_args(Policy),
        default="roadwatt",
        help="uncoordinated is the control: the nearest station, and chargers at their rating",
    )


def configure(parser: argparse.ArgumentParser) -> None:
    add_scenario_options(parser)
    way = parser.add_mutually_exclusive_group()
    way.add_argument("--sim", action="store_true", help="in virtual time, in one process")
    way.add_argument("--rig", type=Path, metavar="FILE", help="on the real devices that this file names")
    parser.add_argument("--seed", type=int, default=0, metavar="N")
    parser.add_argument("--speed", type=positive, metavar="X", help="on the bench: at most X times real time")
    add_run_options(parser, "runs/NAME")
    parser.set_defaults(run=_run)


def _run(arguments: argparse.Namespace) -> int:
    if arguments.speed and arguments.sim:
        raise InputError("--speed", "is for the bench; the simulator runs as fast as it can")
    source = load_scenario(arguments.scenario)
    out = arguments.out or Path("runs", source.file.stem)
    run = Run(source, out, arguments.seed, arguments.policy, arguments.sim, arguments.rig, arguments.speed)
    return tell(arguments, run.carry_out)
