"""Grows a trial by a zone, or by nodes of its broker."""

import contextlib
import os
import shutil
from pathlib import Path

from coordinator.config import DashboardConfig
from coordinator.store import DatabaseUrl
from coordinator.trial.folder import TrialFolder, place_of
from coordinator.trial.setup import broker, cluster
from coordinator.trial.setup.coordinators import (
    Draft,
    Seat,
    Sources,
    draft_coordinator,
    unit_file,
    write_coordinator,
    write_unit,
)
from coordinator.trial.setup.rendering import with_nodes, writing
from coordinator.trial.setup.roster_copies import catch_up
from coordinator.trial.setup.server import require_plain_path
from coordinator.trial.setup.zones import TrialZone, conflicts, read_zones
from roadwatt.agent_config import BrokerAddress, is_reserved
from roadwatt.config import Id, convert
from roadwatt.errors import InputError
from roadwatt.messages import COORDINATOR
from roadwatt.text import read_text
from roadwatt.trust.files import write_whole

MAX_NAME_LENGTH = 28  # With its prefix, the coordinator's id has 40.
MAX_PORT = 65535


def draft_zone(
    folder: TrialFolder,
    name: str,
    sources: Sources,
    url: DatabaseUrl | None,
    port: int | None,
    timezone: str | None,
    notes: list[str],
) -> Draft:
    """Refuses whatever would stand in two zones. `port` is that of its dashboard.
    Without a `timezone` it has the first zone's."""
    catch_up(folder)
    members, zones = folder.authority().roster().members, read_zones(folder)
    require_plain_path(folder.root.resolve())
    if "." in convert(name, Id, repr(name)) or len(name) > MAX_NAME_LENGTH:
        raise InputError(name, f"a zone's name has no dot, and at most {MAX_NAME_LENGTH} characters")
    if is_reserved(name):
        raise InputError(name, "this name is reserved")
    coordinator = f"{COORDINATOR}-{name}"
    if any(zone.name == name for zone in zones) or os.path.lexists(folder.root / coordinator):
        raise InputError(name, "is a zone of this trial already")
    if coordinator in members:
        raise InputError(coordinator, "is on the roster but has no folder; restore that, or revoke it")
    store, retention_days = _store(folder, url, folder.root / coordinator), zones[0].config.retention_days
    port, timezone = _dashboard_port(zones, port), timezone or zones[0].config.timezone
    seat = Seat(name, coordinator, f"feeder-{name}", store, port, timezone, retention_days)
    draft = draft_coordinator(seat, sources, notes)
    if conflict := next(conflicts(draft.zone, zones, members), None):
        raise InputError(f"zone '{name}'", f"{conflict}; each station and feeder belongs to one zone")
    return draft


def add_zone(folder: TrialFolder, draft: Draft) -> None:
    """A failure leaves nothing of it."""
    authority, address, name = folder.authority(), broker.read_address(folder.root), draft.seat.id
    with writing(folder.root):
        (folder.root / name).mkdir(0o700)
        try:
            write_coordinator(folder, authority, address, draft)
            if not address.others:
                write_unit(folder, address, "broker.service")
        except BaseException:
            shutil.rmtree(folder.root / name)
            with contextlib.suppress(OSError):
                unit_file(folder, f"{name}.service").unlink()
            if name in authority.roster().members:
                authority.revoke(name)
            raise


def add_nodes(folder: TrialFolder, nodes: list[BrokerAddress]) -> list[str]:
    """Returns what is left for the user to do."""
    authority, before = folder.authority(), broker.read_address(folder.root)
    address = before.joined_by(nodes)
    for name in authority.roster().members:
        cluster.require_no_dot(name)
    configs = {}
    for file, config in folder.configs().items():
        if (text := with_nodes(read_text(file), address.nodes)) is None:
            raise InputError(file, "has lost the marks around its nodes; copy them from a bundle", "broker")
        configs[file] = config.id, text
    with writing(folder.root):
        cluster.write_node_certificates(folder.root, authority, address)
        cluster.write_users(folder.root, authority)
        for file, (name, text) in configs.items():
            write_whole(file, text.encode(), is_secret=True)
            if not before.others:
                write_unit(folder, address, "coordinator.service", name)
        unit_file(folder, "broker.service").unlink(missing_ok=True)
        broker.write_address(folder.root, address)
    notes = [
        f"give each node its folder in {folder.root / cluster.NODES_FOLDER}, restart the coordinators, and"
        " renew and install each device's and standby's bundle"
    ]
    if not before.others:
        notes.append(
            f"mosquitto cannot join a cluster: disable roadwatt-broker, run a node at {before.nodes[0]}"
            " in its place, and copy the coordinators' units again"
        )
    return notes


def _store(folder: TrialFolder, url: DatabaseUrl | None, own: Path) -> str:
    shared = folder.store
    if url and place_of(url) != place_of(shared):
        cause = f"is {url}, but the trial has {shared}, and zones share one; move the trial there first"
        raise InputError("--store", cause)
    if isinstance(shared, DatabaseUrl):
        return (url or shared).with_password
    is_inside = shared.resolve().is_relative_to(folder.root.resolve())
    return os.path.relpath(shared.resolve(), own.resolve()) if is_inside else str(shared.resolve())


def _dashboard_port(zones: list[TrialZone], wanted: int | None) -> int:
    taken = {zone.config.dashboard.port: zone.name for zone in zones if zone.config.dashboard}
    port = max(taken, default=DashboardConfig().port) + 1 if wanted is None else wanted
    if port in taken:
        raise InputError("--dashboard-port", f"{port} is that of the zone '{taken[port]}'")
    if not 1 <= port <= MAX_PORT:
        raise InputError("--dashboard-port", f"must be from 1 to {MAX_PORT}")
    return port
