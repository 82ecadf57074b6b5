"""`roadwatt hil`."""

import argparse

from hil import benchmarks
from hil.commands import compare, play, range_, replay, run, stand_in, study, sweep

_COMMANDS = {
    "run": (run.configure, "run a scenario on the bench, on a rig or in the simulator"),
    "sweep": (sweep.configure, "simulate a scenario over many seeds"),
    "compare": (compare.configure, "simulate policies on the same seeds, and give their differences"),
    "play": (play.configure, "play recorded CAN frames and NMEA bytes into a real OBU process"),
    "stand-in": (stand_in.configure, "play a deployed agent's car, chargers or meter, on loopback"),
    "replay": (replay.configure, "feed a journal to today's core, and list the decisions that differ"),
    "range": (range_.configure, "try the OBU's range model on a recorded drive"),
    "study": (study.configure, "run a paper's case study, and give a verdict on each claim"),
    "benchmark": (benchmarks.configure, "measure speed and memory, each beside its baseline"),
}


def configure(parser: argparse.ArgumentParser) -> None:
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, (configure_command, summary) in _COMMANDS.items():
        configure_command(commands.add_parser(name, help=summary, description=summary))
