"""Enrols and revokes devices. A bundle is a folder with all that one device needs."""

import contextlib
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from coordinator.importers.stations.listing import StationIds
from coordinator.trial.authority.authority import TLS_FILES
from coordinator.trial.card_keys import give_card_key, upgrade_cards
from coordinator.trial.experiment import with_schedule
from coordinator.trial.folder import TrialFolder
from coordinator.trial.setup import broker, cluster, ocpp_tls
from coordinator.trial.setup.announcing import announce_roster
from coordinator.trial.setup.capped_floors import with_cap
from coordinator.trial.setup.configs import (
    DeviceToEnrol,
    edited_around_list,
    in_zone,
    new_config,
    own_time_key,
    refreshed,
    with_unbalance_limit,
)
from coordinator.trial.setup.coordinators import MAP_FILE
from coordinator.trial.setup.dead_points import dead_points_warning
from coordinator.trial.setup.placing import placed
from coordinator.trial.setup.planned_stations import PlannedStation, Zone, floor_warning
from coordinator.trial.setup.rendering import head, links, with_nodes, writing
from coordinator.trial.setup.roster_copies import KEY_FILE, catch_up, is_enrolled
from coordinator.trial.setup.software import names_own_unit, write_software
from coordinator.trial.setup.staging import Placement, Stage, locked, staging
from coordinator.trial.setup.vehicles import (
    Vehicle,
    find_vehicle,
    vehicle_remarks,
    with_cards,
    with_value,
    with_vehicle,
)
from coordinator.trial.setup.wheel import pack_wheel
from coordinator.trial.setup.zones import TrialZone, for_vehicle, read_zones
from roadwatt.agent_config import AgentConfig, is_reserved
from roadwatt.config import Id, convert, read_toml, read_toml_text, suggest
from roadwatt.errors import InputError
from roadwatt.migrations import OFFSET_KEY
from roadwatt.runtime.mqtt import tls_context
from roadwatt.trust.card_files import CARD_KEY_FILE
from roadwatt.trust.files import write_whole
from roadwatt.trust.roster import Roster

CONFIG_FILE = "config.toml"
_ROLE_BY_TABLE = {"car": "obu", "site": "station", "meter": "feeder"}


class Enrolment:
    """Writes the bundles of one or more devices aside, where nothing uses them until they are committed."""

    def __init__(self, folder: TrialFolder, stage: Stage) -> None:
        self._folder, self._stage, self._authority = folder, stage, folder.authority()
        self._zones, self._address = read_zones(folder), broker.read_address(folder.root)
        self.before = self._authority.roster()
        self._for_vehicles: dict[str, Zone] = {}
        self._pack_wheel = cache(pack_wheel)
        self.announcements: list[str] = []
        """Once it is committed: what the user should know about the new roster."""

    def add(self, device: DeviceToEnrol) -> list[str]:
        """Returns what the user should know. A bundle that exists keeps its keys and its owner's edits."""
        _require_id_for_name(device, self._zones)
        bundle = self._folder.bundles / convert(device.id, Id, repr(device.id))
        config_file = bundle / CONFIG_FILE
        is_new = not config_file.exists()
        _require_free_id(self._folder, self.before, device, self._zones)
        if self._address.others:
            cluster.require_no_dot(device.id)
        old_zone = None if is_new else str(read_toml(config_file).get("zone", AgentConfig().zone))
        home, position = placed(device, self._zones, self.before.members.get(device.id), old_zone)
        known = self._known_to_vehicles(home) if device.role == "obu" else home.plan
        vehicle = None if device.profile is None else find_vehicle(device.profile)
        notes = list(_remarks(device, known, is_new=is_new))
        if device.role == "station":
            known = with_cap(self._folder, home, device.id, notes)
        if device.role == "feeder" and not home.feeders[device.id].metered:
            notes.append(
                f"now set metered = true for this feeder in {home.file}, and restart the coordinator"
            )
        device = device._replace(position=position)
        if is_new:
            text = new_config(device, known, head(home.name), links(self._authority, self._address.nodes))
        else:
            text = read_toml_text(config_file)
            text = text if old_zone == home.name else in_zone(text, home.name)
            text = self._refreshed(text, config_file, device, known, notes)
        if device.role == "obu":
            text = edited_around_list(text, lambda config: _with_car(config, device, vehicle, known))
        if vehicle:
            notes += vehicle_remarks(text, vehicle, is_battery_given=bool(device.battery_kwh))
        if device.unbalance_limit_a:
            text = with_unbalance_limit(text, device.unbalance_limit_a)
        text = with_schedule(text, self._folder, device.id, device.role, home.plan.segments)
        staged = self._stage.add(device.id, Placement(device.role, home.name, position))
        has_new_keys = is_new or not _has_valid_keys(bundle, self.before, device.id)
        if has_new_keys:
            if device.id in self.before.members:
                notes.append("it has new keys, and its old ones are revoked; install this bundle now")
            self._authority.new_identity(device.id).write(staged)
        if device.role == "station":
            give_card_key(self._folder, staged)
            text = ocpp_tls.with_hosts(text, device.hosts)
            notes += ocpp_tls.certify(
                self._folder, device.id, text, device.hosts, staged, is_due=has_new_keys
            )
        write_whole(staged / CONFIG_FILE, text.encode(), is_secret=True)
        notes += _dead_points_notes(known.sites.get(device.id), staged / CONFIG_FILE, config_file)
        files = dict(vehicle.files if vehicle else {})
        if device.role == "obu" and known.road_map:
            files[MAP_FILE] = known.road_map
        for name, data in files.items():
            (staged / name).parent.mkdir(parents=True, exist_ok=True)
            write_whole(staged / name, data)
        write_software(
            staged, device.role, device.id, self._pack_wheel(device.role), self._authority.public_key
        )
        return notes

    def _known_to_vehicles(self, home: TrialZone) -> Zone:
        if home.name not in self._for_vehicles:
            self._for_vehicles[home.name] = for_vehicle(home, self._zones)
        return self._for_vehicles[home.name]

    def _refreshed(self, text: str, file: Path, device: DeviceToEnrol, known: Zone, notes: list[str]) -> str:
        if (listed := refreshed(text, device, known)) is None:
            notes.append(f"{file} has lost its marks, so its stations and floor were not updated")
        if known.timezone and own_time_key(text) == OFFSET_KEY:
            notes.append(f"{file} ignores summer time; remove its {OFFSET_KEY}, and enrol it again")
        if (linked := with_nodes(listed or text, self._address.nodes)) is None:
            notes.append(f"{file} has lost its marks, so its broker was not updated")
        return linked or listed or text


@contextlib.contextmanager
def enrolling(folder: TrialFolder) -> Iterator[Enrolment]:
    """The devices that are added are all enrolled at its end. After an error, none is."""
    catch_up(folder)
    with writing(folder.bundles), staging(folder) as stage:
        upgrade_cards(folder)
        yield (enrolment := Enrolment(folder, stage))
    if folder.authority().roster().number != enrolment.before.number:
        enrolment.announcements += announce_roster(folder)


def enrol(folder: TrialFolder, device: DeviceToEnrol) -> list[str]:
    """Returns what the user should know."""
    with enrolling(folder) as enrolment:
        notes = enrolment.add(device)
    return notes + enrolment.announcements


def revoke(folder: TrialFolder, device: str) -> None:
    """The bundle keeps its config, for a replacement."""
    authority, bundle = folder.authority(), folder.bundles / convert(device, Id, repr(device))
    was_enrolled = device in authority.roster().members
    catch_up(folder)
    members = authority.roster().members
    if (member := members.get(device)) and member.role == "coordinator":
        served = [name for name, other in members.items() if other.zone == member.zone and name != device]
        if served or (folder.root / device).exists():
            cause = (
                f"this id is reserved for the zone '{member.zone}'. For lost keys, use"
                " `trial renew --new-keys`. To close the zone, first revoke its devices and"
                " move its folder away"
            )
            raise InputError(device, cause)
    with writing(folder.root), locked(folder):
        if device in members or not was_enrolled:  # Else a roster that was lost had revoked it.
            authority.revoke(device)
        for name in (KEY_FILE, CARD_KEY_FILE, TLS_FILES.key, ocpp_tls.KEY_FILE):
            (bundle / name).unlink(missing_ok=True)


def _require_id_for_name(device: DeviceToEnrol, zones: list[TrialZone]) -> None:
    """People type a station's name, as their list has it."""
    listed = {name for zone in zones for name in zone.sites}
    if device.role == "station" and device.id not in listed:
        for meant in (device.id.lower(), StationIds().new(device.id)):
            if meant in listed:
                raise InputError(device.id, f"has the id '{meant}' on the coordinator's list; enrol that")


def _require_free_id(
    folder: TrialFolder, roster: Roster, device: DeviceToEnrol, zones: list[TrialZone]
) -> None:
    member, bundle = roster.members.get(device.id), folder.bundles / device.id
    listed = {name for zone in zones for name in zone.sites}
    if is_reserved(device.id):
        raise InputError(folder.root, f"the id '{device.id}' is reserved")
    # One that an earlier release has enrolled must still get its upgrades.
    if names_own_unit(device.id) and not (member or (bundle / CONFIG_FILE).exists()):
        raise InputError(device.id, "is reserved for a systemd unit of Roadwatt's own; choose another id")
    if member and member.role != device.role:
        raise InputError(device.id, f"is enrolled as {member.role} already; revoke it first")
    if device.id in listed and device.role != "station":
        raise InputError(device.id, "is the id of a station on the coordinator's list")
    feeders = [name for zone in zones for name in zone.feeders]
    if device.role != "feeder" and device.id in feeders:
        raise InputError(device.id, "is the id of a feeder")
    if device.role == "feeder" and device.id not in feeders:
        raise InputError(device.id, f"is no feeder in a coordinator's config; {suggest(device.id, feeders)}")
    if (bundle / CONFIG_FILE).exists():
        tables = read_toml(bundle / CONFIG_FILE)
        was = next((role for table, role in _ROLE_BY_TABLE.items() if table in tables), "rsu")
        if was != device.role:
            raise InputError(bundle, f"is the bundle of an earlier {was}; move it away first")


def _has_valid_keys(bundle: Path, roster: Roster, device: str) -> bool:
    with contextlib.suppress(InputError):
        tls_context(TLS_FILES, bundle / CONFIG_FILE)
        return is_enrolled(bundle / KEY_FILE, device, roster)
    return False


def _with_car(config: str, device: DeviceToEnrol, vehicle: Vehicle | None, zone: Zone) -> str:
    if vehicle:
        plugs = {points.plug for site in zone.sites.values() for points in site.points}
        config = with_vehicle(config, vehicle, plugs)
    if device.battery_kwh:
        config = with_value(config, "car", "battery_kwh", device.battery_kwh)
    if device.id_tags is not None:
        config = with_cards(config, device.id_tags)
    return config if device.poll is None else with_value(config, "can", "poll", device.poll)


def _remarks(device: DeviceToEnrol, zone: Zone, *, is_new: bool) -> Iterator[str]:
    site = zone.sites.get(device.id)
    if device.role == "station" and site is None:
        yield (
            f"'{device.id}' is not on the coordinator's list ({suggest(device.id, zone.sites)}), so it gets"
            " no power; list it, restart the coordinator, and enrol it again"
        )
    elif site and (warning := floor_warning(site)):
        yield warning
    if not is_new:
        if device.role == "rsu" and device.position:
            yield f"its {CONFIG_FILE} is kept, so --at changes nothing there; edit it instead"
    elif device.role == "obu" and device.profile is None:
        yield "without --vehicle it has the profile 'obd2', which few cars answer and which needs can.poll"
    elif device.role == "rsu" and device.position is None:
        yield f"without --at it will not start until its {CONFIG_FILE} has lat and lon"


def _dead_points_notes(site: PlannedStation | None, staged: Path, config_file: Path) -> list[str]:
    try:
        return list(filter(None, [site and dead_points_warning(site.floor_kw, staged, site.phase_bound_kw)]))
    except InputError as error:
        return [f"the station will not start like this: {InputError(config_file, error.cause, error.place)}"]
