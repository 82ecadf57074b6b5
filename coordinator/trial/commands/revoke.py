"""stop believing a device, without restarting anything"""

import argparse

from coordinator.deployment.bundles import revoke
from coordinator.trial.folder import TrialFolder


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("id", metavar="ID")
    parser.set_defaults(run=_run)


def _run(arguments: argparse.Namespace) -> int:
    was_told = revoke(TrialFolder(arguments.folder), arguments.id)
    print(f"'{arguments.id}' is revoked. A running coordinator ignores it within 2 s, and tells the others.")
    if was_told:
        print("The broker refuses its next connection.")
    else:
        print("This trial's broker was not found running. It will refuse the device after a start or SIGHUP.")
    return 0
