"""Tells the brokers and the other machines that the roster has changed."""

from coordinator.trial.folder import TrialFolder
from coordinator.trial.setup import broker, cluster
from coordinator.trial.setup.database import share_roster


def announce_roster(folder: TrialFolder) -> list[str]:
    """Returns what is left for the user to know or do. Coordinators on this machine read its file."""
    notes = share_roster(folder)
    if broker.read_address(folder.root).others:
        cluster.write_users(folder.root, folder.authority())
        notes.append(f"copy {folder.root / cluster.USERS_FILE} to every node of the broker, and reload them")
    return notes
