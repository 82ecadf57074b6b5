"""put back from a backup whatever the folder lacks"""

import argparse
from pathlib import Path

from coordinator.trial.backup import restore


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("backup", metavar="FILE", type=Path, help="an archive made by `trial backup`")
    parser.set_defaults(run=_run)


def _run(arguments: argparse.Namespace) -> int:
    restored = restore(arguments.backup, arguments.folder)
    print(f"{arguments.folder}: {restored.written} files restored, {restored.kept} were there and are kept")
    if restored.merged_records is None:
        print("Once the coordinator runs, the devices will send again what the store lacks.")
    else:
        print(f"The store that was there has gained {restored.merged_records:,} records.")
    return 0
