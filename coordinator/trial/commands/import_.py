"""take in the journal from a pulled SD card, or another store, without duplicates"""

import argparse
from pathlib import Path

from coordinator.trial.files import opened_store
from coordinator.trial.intake import take_in


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", metavar="FILE", type=Path, nargs="+", help="with its -wal file beside it")
    parser.set_defaults(run=_run)


def _run(arguments: argparse.Namespace) -> int:
    is_whole = True
    with opened_store(arguments.folder, to_write=True) as store:
        for file in arguments.files:
            intake = take_in(file, store)
            whose = (
                f"'{min(intake.devices)}'" if len(intake.devices) == 1 else f"{len(intake.devices)} devices"
            )
            damage = "; it is damaged, and the rest cannot be read" if intake.is_damaged else ""
            print(f"{file}: {intake.read:,} records of {whose}, {intake.new:,} of them new{damage}")
            is_whole &= not intake.is_damaged
    return 0 if is_whole else 1
