"""give the broker and the coordinator new TLS certificates; the devices need no change"""

import argparse

from coordinator.deployment.server import renew_certificates
from coordinator.trial.folder import TrialFolder


def configure(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(run=_run)


def _run(arguments: argparse.Namespace) -> int:
    end = renew_certificates(TrialFolder(arguments.folder))
    print(f"The server's certificates now last until {end:%Y-%m-%d}. To use them:")
    print("  sudo systemctl restart roadwatt-broker roadwatt-coordinator")
    return 0
