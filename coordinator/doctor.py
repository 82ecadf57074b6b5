"""`roadwatt coordinator doctor`."""

import argparse
import os
from collections.abc import Iterator
from pathlib import Path

from msgspec.structs import replace

from coordinator.config import CoordinatorConfig, DashboardConfig
from coordinator.dashboard.service import read_token
from coordinator.deployment.sites import floor_warning, survey
from coordinator.store import Store
from roadwatt.checks import RENEWAL, Check
from roadwatt.config import beside, load_toml
from roadwatt.doctor import check_listening, common_checks, is_running
from roadwatt.errors import InputError
from roadwatt.messages import COORDINATOR
from roadwatt.trust.files import read_roster


def examine(arguments: argparse.Namespace) -> Iterator[Check]:
    file = arguments.config
    config = load_toml(file, CoordinatorConfig)
    zone = survey(config, file)
    yield from map(_for_the_server, common_checks(COORDINATOR, config, file))
    yield _check_store(beside(file, config.store))
    yield _check_stations(set(zone.sites), config, file)
    if warnings := list(filter(None, map(floor_warning, zone.sites.values()))):
        # It is safe, and on a weak feeder it cannot be helped.
        yield Check("floors", True, f"{len(warnings)} cannot charge a car, such as this: {warnings[0]}")
    if config.dashboard:
        yield _check_tokens(config.dashboard, file)
    if config.dashboard and not is_running(config, file):
        yield check_listening("dashboard", config.dashboard.host, config.dashboard.port)


def _for_the_server(check: Check) -> Check:
    """A device is mended by enrolling it again, which the coordinator cannot be."""
    if check.remedy != RENEWAL:
        return check
    if check.name == "keys":
        return replace(check, remedy="Move a damaged file aside, and use `roadwatt trial restore`.")
    return replace(check, remedy="Run `roadwatt trial renew`, and restart the broker and the coordinator.")


def _check_tokens(config: DashboardConfig, file: Path) -> Check:
    try:
        for name in filter(None, (config.token_file, config.read_token_file)):
            read_token(beside(file, name))
    except InputError as error:
        return Check("token", False, str(error), "Write one there with `openssl rand -hex 16`.")
    return Check("token", True, f"in {config.token_file}")


def _check_store(path: Path) -> Check:
    try:
        if path.exists():
            Store.read_only(path).close()
    except InputError as error:
        return Check("store", False, str(error), "Move it aside, and use `roadwatt trial restore`.")
    if not all(os.access(place, os.W_OK) for place in (path.parent, *filter(Path.exists, [path]))):
        return Check("store", False, f"{path} cannot be written", "Run as the user who owns the trial.")
    return Check("store", True, str(path))


def _check_stations(listed: set[str], config: CoordinatorConfig, file: Path) -> Check:
    if not listed:
        return Check("stations", False, "none is listed", f"List them under 'stations' in {file}.")
    if config.trust is None:
        return Check("stations", True, f"{len(listed)} listed")
    try:
        roster = read_roster(beside(file, config.trust.roster), bytes.fromhex(config.trust.authority))
    except InputError as error:
        return Check("stations", False, str(error), "Restore the roster from a backup.")
    enrolled = {name for name, member in roster.members.items() if member.role == "station"}
    if unlisted := enrolled - listed:
        finding = f"enrolled, but not listed: {', '.join(sorted(unlisted))}"
        return Check("stations", False, finding, f"List them in {file}, or revoke them.")
    return Check("stations", True, f"{len(listed)} listed, {len(enrolled)} of them enrolled")
