"""`roadwatt hil play`."""

import argparse
import shlex
from pathlib import Path

from hil.commands.story import add_run_options, positive, tell
from hil.playback import play

DEFAULT_OUT = "runs/play"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--vehicle", required=True, metavar="PROFILE", help="a built-in name, or a file")
    parser.add_argument("--can", type=Path, required=True, metavar="FILE")
    parser.add_argument("--gps", type=Path, required=True, metavar="FILE")
    parser.add_argument(
        "--speed", type=positive, metavar="X", help="at most X times real time (default: as fast as it can)"
    )
    add_run_options(parser, DEFAULT_OUT)
    parser.set_defaults(run=_run)


def _run(arguments: argparse.Namespace) -> int:
    vehicle, can, gps, out = (
        arguments.vehicle,
        arguments.can,
        arguments.gps,
        arguments.out or Path(DEFAULT_OUT),
    )
    command = shlex.join(
        ["roadwatt", "hil", "play", "--vehicle", vehicle, "--can", str(can), "--gps", str(gps)]
    )
    return tell(arguments, lambda watcher: play(vehicle, can, gps, arguments.speed, out, watcher, command))
