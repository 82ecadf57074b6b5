"""`roadwatt coordinator doctor`."""

import argparse
import os
import time
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from zoneinfo import ZoneInfo

from msgspec.structs import replace

from coordinator.config import CoordinatorConfig, DashboardConfig
from coordinator.dashboard.access import exposure, read_token, tls_files
from coordinator.grid import SegmentSetup
from coordinator.importers.feeders.ratings import unrated_in_words
from coordinator.importers.prices import utc_text
from coordinator.operations.price_watcher import load_prices
from coordinator.store import Address, DatabaseUrl, Store, StoreError, locate
from coordinator.store.cut_wal import CutWalError
from coordinator.trial.folder import TrialFolder
from coordinator.trial.setup import standby
from coordinator.trial.setup.overload import overload_warning
from coordinator.trial.setup.planned_stations import floor_warning, plan_stations
from coordinator.trial.setup.zones import TrialZone, conflicts, read_zones
from roadwatt.checks import ENROLMENT, RENEWAL, Check
from roadwatt.config import beside, load_toml
from roadwatt.doctor import check_listening, check_plugin, common_checks, is_running
from roadwatt.errors import InputError
from roadwatt.timezones import local_clock
from roadwatt.trust.files import read_roster, roster_cache
from roadwatt.trust.members import Member


def examine(arguments: argparse.Namespace) -> Iterator[Check]:
    file = arguments.config
    config = load_toml(file, CoordinatorConfig)
    zone = plan_stations(config, file)
    store = locate(file, config.store)
    common = common_checks(config.id, config, file, may_log_in=_is_vacant(store, config.zone))
    yield from map(_for_the_server, common)
    yield _check_store(store) if isinstance(store, Path) else _check_database(store, config.zone)
    yield from _check_place(TrialZone(file, config, zone))
    yield _check_timezone(config)
    yield from check_plugin("dispatch", config.policy.dispatch, file)
    yield from (_check_ratings(segment) for segment in zone.segments if segment.model)
    if warnings := list(filter(None, map(floor_warning, zone.sites.values()))):
        # It is safe, and on a weak feeder it cannot be helped.
        cause = next(filter(None, map(overload_warning, zone.segments)), f"for example, {warnings[0]}")
        yield Check("floors", True, f"{len(warnings)} cannot charge a car: {cause}")
    if config.prices:
        yield _check_prices(config, file)
    if config.dashboard:
        yield _check_tokens(config.dashboard, file)
        yield _check_dashboard_tls(config.dashboard, file)
    if config.dashboard and not is_running(config, file):
        yield check_listening("dashboard", config.dashboard.host, config.dashboard.port)


def _check_ratings(segment: SegmentSetup) -> Check:
    assert segment.model
    if not (unknown := unrated_in_words(segment.model)):
        return Check("ratings", True, f"every line and transformer of '{segment.id}' has one")
    if segment.cap_kw:
        return Check("ratings", True, f"'{segment.id}' is capped at {segment.cap_kw:g} kW, and {unknown}")
    remedy = "Give that feeder ratings_a, ratings_kva or a cap_kw in the config."
    return Check("ratings", False, f"on '{segment.id}', {unknown}", remedy)


def _check_timezone(config: CoordinatorConfig) -> Check:
    """It only tells, since a fixed offset is right in some places."""
    own, told = config.timezone or "UTC", []
    for name in dict.fromkeys([feeder.timezone or own for feeder in config.feeders] or [own]):
        clock = local_clock(name)
        is_fixed = not isinstance(clock.zone, ZoneInfo)
        told.append(f"{clock.moment(time.time()):%H:%M} in {name}{', with no summer time' * is_fixed}")
    return Check("local time", True, "; ".join(told))


def _check_prices(config: CoordinatorConfig, file: Path) -> Check:
    try:
        series, market, _ = load_prices(config, file)
    except InputError as error:
        return Check("prices", False, str(error), "Mend the file, or [prices] in the config.")
    text = f"those of {market!r}, from {utc_text(series.start_s)} to {utc_text(series.end_s)}"
    if series.at(time.time()) is None:
        return Check("prices", False, f"{text}; there is none for now", "Put a newer file in its place.")
    return Check("prices", True, text)


def _for_the_server(check: Check) -> Check:
    """A device is mended by enrolling it again, which the coordinator cannot be."""
    if check.remedy not in (RENEWAL, ENROLMENT):
        return check
    if check.name == "keys":
        remedy = "Move a damaged file aside, and use `roadwatt trial restore`."
    else:
        remedy = "Run `roadwatt trial renew`, and restart the broker and the coordinator."
    return replace(check, remedy=f"{remedy} On a standby, install its bundle again.")


def _is_vacant(store: Address, zone: str) -> bool:
    """The holder is on the broker under this very name. If the store cannot tell, there may be one."""
    if isinstance(store, Path) and not store.exists():
        return True
    with suppress(InputError, StoreError), closing(_open(store)) as opened:
        return not opened.is_held_elsewhere(zone)
    return False


def _open(store: Address) -> Store:
    return Store.read_only(store) if isinstance(store, Path) else Store.open(store)


def _check_tokens(config: DashboardConfig, file: Path) -> Check:
    try:
        for name in filter(None, (config.token_file, config.read_token_file)):
            read_token(beside(file, name))
    except InputError as error:
        return Check("token", False, str(error), "Write one there with `openssl rand -hex 16`.")
    return Check("token", True, f"in {config.token_file}")


def _check_dashboard_tls(config: DashboardConfig, file: Path) -> Check:
    remedy = "Give [dashboard] a tls_certificate and its tls_key, or keep it on loopback behind a tunnel."
    try:
        finding = "it speaks TLS" if tls_files(config, file) else exposure(config) or "it stays on loopback"
    except InputError as error:
        return Check("logins", False, str(error), remedy)
    return Check("logins", False, finding, remedy) if exposure(config) else Check("logins", True, finding)


def _check_store(path: Path) -> Check:
    try:
        if path.exists():
            Store.read_only(path).close()
    except CutWalError as error:
        return Check("store", False, str(error), "Use `roadwatt trial restore DIR --in-place`.")
    except InputError as error:
        return Check("store", False, str(error), "Move it aside, and use `roadwatt trial restore`.")
    if not all(os.access(place, os.W_OK) for place in (path.parent, *filter(Path.exists, [path]))):
        return Check("store", False, f"{path} cannot be written", "Run as the user who owns the trial.")
    return Check("store", True, str(path))


def _check_database(url: DatabaseUrl, zone: str) -> Check:
    """Opens it as the coordinator would, which makes the tables in an empty one."""
    try:
        with closing(Store.open(url)) as store:
            store.forget_orders("")  # No device has this id, so it only tries the right to write.
            is_durable, is_held = store.is_durable(), store.is_held_elsewhere(zone)
    except InputError as error:
        return Check("store", False, str(error), "Put that right, or name an empty database in 'store'.")
    except StoreError as error:
        remedy = "Start PostgreSQL; check the URL, the password, and that its user owns the database."
        return Check("store", False, f"{url}: {error}", remedy)
    if not is_durable:
        return Check(
            "store", False, f"{url} can lose commits in a power cut", "Set fsync = on in postgresql.conf."
        )
    return Check("store", True, f"{url}; {'a' if is_held else 'no'} coordinator holds the zone '{zone}'")


def _check_place(own: TrialZone) -> Iterator[Check]:
    """Against the roster, and against the trial's other zones where their folders lie beside its own."""
    folder = TrialFolder(own.file.resolve().parent.parent)
    others = [file for file in folder.config_files if not file.samefile(own.file)]
    is_on_server = len(others) < len(folder.config_files)
    try:
        members = _members(own)
    except InputError as error:
        yield Check("stations", False, str(error), "Restore the roster from a backup.")
        return
    yield _check_stations(own, members)
    yield from _check_terminal_units(own, members)
    try:
        zones = (
            [zone for zone in read_zones(folder) if zone.file in others] if is_on_server and others else []
        )
        found = list(conflicts(own, zones, members or {}))
        if zones:
            _ = folder.store  # It refuses zones that name different ones.
    except InputError as error:
        yield Check("zones", False, str(error), "Put that right; until then the zones cannot be compared.")
        return
    if found:
        finding = found[0] + (f"; and {len(found) - 1} more" if found[1:] else "")
        yield Check(
            "zones", False, finding, "Give each station and feeder one zone, and each zone one coordinator."
        )
    else:
        yield Check(
            "zones", True, f"'{own.name}' agrees with the roster, and with {len(zones)} other zones here"
        )
    if is_on_server and standby.bundle_of(folder, own).exists():
        yield _check_standby(folder, own)


def _members(own: TrialZone) -> dict[str, Member] | None:
    """A standby's file is as old as its bundle, and newer rosters lie beside its journal."""
    if (trust := own.config.trust) is None:
        return None
    authority = bytes.fromhex(trust.authority)
    rosters = [read_roster(beside(own.file, trust.roster), authority)]
    with suppress(InputError):
        rosters.append(read_roster(beside(own.file, roster_cache(own.config)), authority))
    return max(rosters, key=lambda roster: roster.number).members


def _check_stations(own: TrialZone, members: dict[str, Member] | None) -> Check:
    if not own.sites:
        return Check("stations", False, "none is listed", f"List them under 'stations' in {own.file}.")
    if members is None:
        return Check("stations", True, f"{len(own.sites)} listed")
    enrolled = {name for name, it in members.items() if it.role == "station" and it.zone in (None, own.name)}
    if unlisted := enrolled - own.sites.keys():
        finding = f"enrolled, but not listed: {', '.join(sorted(unlisted))}"
        return Check("stations", False, finding, f"List them in {own.file}, or revoke them.")
    return Check("stations", True, f"{len(own.sites)} listed, {len(enrolled)} of them enrolled")


def _check_terminal_units(own: TrialZone, members: dict[str, Member] | None) -> Iterator[Check]:
    """Without its terminal unit, a metered feeder's stations would never get more than their floors."""
    if members is None or not (metered := [name for name, it in own.feeders.items() if it.metered]):
        return
    enrolled = {name for name, it in members.items() if it.role == "feeder" and it.zone in (None, own.name)}
    if missing := [name for name in metered if name not in enrolled]:
        remedy = f"Run `roadwatt trial enrol DIR feeder {missing[0]}`, or set metered = false."
        yield Check("terminal units", False, f"metered, but none is enrolled: {', '.join(missing)}", remedy)
    else:
        yield Check("terminal units", True, f"one is enrolled for each of {', '.join(metered)}")


def _check_standby(folder: TrialFolder, own: TrialZone) -> Check:
    """One that took over with an older feeder or list would lease by that."""
    remedy = f"Run `roadwatt trial standby` with `--zone {own.name}`, and install that bundle."
    try:
        if stale := standby.stale_files(folder, own):
            return Check("standby", False, f"its bundle is out of date: {', '.join(stale)}", remedy)
    except InputError as error:
        return Check("standby", False, str(error), remedy)
    return Check("standby", True, "its bundle agrees with this config")
