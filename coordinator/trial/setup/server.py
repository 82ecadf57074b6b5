"""A new trial's folder: keys, broker, the first zone's coordinator, and the units that run them."""

import re
import shutil
from pathlib import Path

from coordinator.config import DashboardConfig
from coordinator.store import DatabaseUrl, Store
from coordinator.trial.authority import Authority
from coordinator.trial.folder import STORE_NAME, TrialFolder
from coordinator.trial.setup import broker, cluster
from coordinator.trial.setup.coordinators import (
    Draft,
    Seat,
    Sources,
    draft_coordinator,
    write_coordinator,
    write_unit,
)
from coordinator.trial.setup.database import require_unused
from coordinator.trial.setup.rendering import writing
from coordinator.trial.setup.zones import conflicts
from roadwatt.agent_config import AgentConfig
from roadwatt.errors import InputError
from roadwatt.messages import COORDINATOR


def create_trial(
    root: Path,
    address: broker.Address,
    sources: Sources,
    url: DatabaseUrl | None,
    timezone: str,
    notes: list[str],
) -> Draft:
    """The user's files are read first, and a failure leaves nothing behind. `notes` gets what was assumed."""
    require_plain_path(root := root.resolve())
    with writing(root):
        if root.exists() and any(root.iterdir()):
            raise InputError(root, "is not empty; a new trial's keys would lock every enrolled device out")
        store = url.with_password if url else f"../{STORE_NAME}"
        seat = Seat(AgentConfig().zone, COORDINATOR, "feeder", store, DashboardConfig().port, timezone)
        draft = draft_coordinator(seat, sources, notes)
        if conflict := next(conflicts(draft.zone, [], {}), None):
            raise InputError(draft.zone.file, conflict)
        if url:
            require_unused(url)
        root.mkdir(parents=True, exist_ok=True)
        try:
            root.chmod(0o700)
            _write(TrialFolder(root), address, draft)
        except BaseException:
            for made in root.iterdir():
                shutil.rmtree(made) if made.is_dir() else made.unlink()
            raise
    return draft


def require_plain_path(root: Path) -> None:
    if re.search(r'["\\$%\x00-\x1f]|\s\Z', str(root)):
        raise InputError(root, "a systemd unit cannot name this folder; choose a plainer path")


def _write(folder: TrialFolder, address: broker.Address, draft: Draft) -> None:
    authority = Authority.create(folder.keys, folder.roster)
    folder.bundles.mkdir()
    write_coordinator(folder, authority, address, draft)
    Store.open(folder.store).close()
    broker.write_address(folder.root, address)
    if address.others:
        cluster.write_node_certificates(folder.root, authority, address)
    else:
        broker.write_broker(folder.root, authority, address)
        write_unit(folder, address, "broker.service")
    for name in ("prune.service", "prune.timer"):
        write_unit(folder, address, name)
