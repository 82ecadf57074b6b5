"""Enrols and revokes devices. A bundle is a folder with all that one device needs."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import roadwatt
from coordinator.authority import Authority
from coordinator.authority.authority import TLS_FILES
from coordinator.deployment import broker
from coordinator.deployment.configs import Device, new_config, refreshed
from coordinator.deployment.rendering import head, links, render, write_rendered
from coordinator.deployment.server import MAP_FILE
from coordinator.deployment.sites import Zone, floor_warning, survey
from coordinator.deployment.wheel import pack_wheel
from coordinator.trial.folder import TrialFolder
from roadwatt.agent_config import require_device_id
from roadwatt.config import Id, convert, load_toml, read_toml, suggest
from roadwatt.errors import InputError
from roadwatt.text import read_bytes, read_text
from roadwatt.trust.files import read_key, write_whole
from roadwatt.trust.signatures import ED25519

CONFIG_FILE, KEY_FILE, ROSTER_FILE, OWN_PROFILE = "config.toml", "device.key", "roster", "vehicle.toml"
EXTRAS = {"obu": "obu", "station": "station", "rsu": "station"}
_PROFILES = Path(roadwatt.__file__).parents[1] / "obu_agent" / "profiles"


def enrol(folder: TrialFolder, device: Device) -> list[str]:
    """Returns what the user should know. A bundle that exists keeps its keys and its owner's edits."""
    authority, bundle = _authority(folder, device.id), folder.bundles / device.id
    config, address = folder.config(), load_toml(folder.root / broker.ADDRESS_FILE, broker.Address)
    zone = survey(config, folder.config_file)
    config_file = bundle / CONFIG_FILE
    old_config = read_text(config_file) if config_file.exists() else None
    _require_free_id(folder, authority, device, zone)
    device, own_files = _with_profile(device)
    notes = list(_remarks(device, zone, is_new=old_config is None))
    with _writing(bundle):
        (bundle / "state").mkdir(parents=True, exist_ok=True)
        bundle.chmod(0o700)
        if old_config is None or not _has_valid_keys(bundle, authority, device.id):
            if device.id in authority.roster().members:
                notes.append("it has new keys, and its old ones are revoked; install this bundle now")
            identity = authority.enrol(device.id, device.role)
            identity.write(bundle)
            broker.reload_broker(folder.root)
            text = new_config(device, zone, head(config.zone), links(identity, address.host, address.port))
        if old_config is not None:
            if (updated := refreshed(old_config, device, zone)) is None:
                notes.append(f"{config_file} has lost its marks, so its stations and floor were not updated")
            text = updated or old_config
        write_whole(config_file, text.encode(), is_secret=True)
        roster = authority.roster()
        files = own_files | {ROSTER_FILE: roster.for_vehicles if device.role == "obu" else roster.data}
        if device.role == "obu" and zone.road_map:
            files[MAP_FILE] = zone.road_map
        for name, data in files.items():
            (bundle / name).parent.mkdir(parents=True, exist_ok=True)
            write_whole(bundle / name, data)
        _write_software(bundle, device)
    return notes


def revoke(folder: TrialFolder, device: str) -> bool:
    """Returns whether a running broker was told. The bundle keeps its config, for a replacement."""
    authority, bundle = _authority(folder, device), folder.bundles / device
    with _writing(folder.root):
        authority.revoke(device)
        for name in (KEY_FILE, TLS_FILES.key):
            (bundle / name).unlink(missing_ok=True)
    return broker.reload_broker(folder.root)


def _authority(folder: TrialFolder, device: str) -> Authority:
    convert(device, Id, repr(device))
    try:
        require_device_id(device)
    except ValueError as error:
        raise InputError(folder.root, str(error)) from None
    return folder.authority()


def _require_free_id(folder: TrialFolder, authority: Authority, device: Device, zone: Zone) -> None:
    member, bundle = authority.roster().members.get(device.id), folder.bundles / device.id
    if member and member.role != device.role:
        raise InputError(device.id, f"is enrolled as {member.role} already; revoke it first")
    if device.id in zone.sites and device.role != "station":
        raise InputError(device.id, "is the id of a station on the coordinator's list")
    if device.role == "station" and device.id not in zone.sites and device.id.lower() in zone.sites:
        raise InputError(device.id, f"has the id '{device.id.lower()}' on the coordinator's list; enrol that")
    if (bundle / CONFIG_FILE).exists():
        tables = read_toml(bundle / CONFIG_FILE)
        if (was := "obu" if "car" in tables else "station" if "site" in tables else "rsu") != device.role:
            raise InputError(bundle, f"is the bundle of an earlier {was}; move it away first")


def _has_valid_keys(bundle: Path, authority: Authority, device: str) -> bool:
    member = authority.roster().members.get(device)
    with contextlib.suppress(InputError):
        is_own = member is not None and member.key == ED25519.public_key(read_key(bundle / KEY_FILE))
        return is_own and (bundle / TLS_FILES.key).is_file()
    return False


def _with_profile(device: Device) -> tuple[Device, dict[str, bytes]]:
    """A user's own profile travels in the bundle, with the DBC files that it names."""
    built_in = sorted(path.stem for path in _PROFILES.glob("*.toml"))
    if device.profile is None or device.profile in built_in:
        return device, {}
    path = Path(device.profile)
    if not path.is_file():
        cause = f"is neither a built-in vehicle nor a file; {suggest(device.profile, built_in)}"
        raise InputError(device.profile or "--vehicle", cause)
    sources = read_toml(path).get("sources")
    if not isinstance(sources, list):
        raise InputError(path, "is not a vehicle profile: it lists no sources")
    files = {f"vehicle/{OWN_PROFILE}": read_bytes(path)}
    for name in (str(source["file"]) for source in sources if isinstance(source, dict) and "file" in source):
        if Path(name).is_absolute() or ".." in Path(name).parts:
            raise InputError(path, f"names '{name}'; put that file beside it, so that both can be copied")
        files[f"vehicle/{name}"] = read_bytes(path.parent / name)
    return device._replace(profile=f"vehicle/{OWN_PROFILE}"), files


def _remarks(device: Device, zone: Zone, *, is_new: bool) -> Iterator[str]:
    site = zone.sites.get(device.id)
    if device.role == "station" and site is None:
        yield (
            f"'{device.id}' is not on the coordinator's list ({suggest(device.id, zone.sites)}), so it gets"
            " no power; list it, restart the coordinator, and enrol it again"
        )
    elif site and (warning := floor_warning(site)):
        yield warning
    if not is_new:
        if device.profile or (device.role == "rsu" and device.position):
            yield f"its {CONFIG_FILE} is kept, so --vehicle and --at change nothing there; edit it instead"
    elif device.role == "obu" and device.profile is None:
        yield "without --vehicle it has the profile 'obd2', which few cars answer and which needs can.poll"
    elif device.role == "rsu" and device.position is None:
        yield f"without --at it will not start until its {CONFIG_FILE} has lat and lon"


def _write_software(bundle: Path, device: Device) -> None:
    for old in bundle.glob("roadwatt-*.whl"):
        old.unlink()
    name, wheel = pack_wheel()
    write_whole(bundle / name, wheel)
    can_unit = f"roadwatt-can@{device.id}.service"
    values = {
        "id": device.id,
        "role": device.role,
        "extra": EXTRAS[device.role],
        "needs": f"Wants={can_unit}\nAfter={can_unit}" if device.role == "obu" else "After=network.target",
        "hardening": render("hardening.service").rstrip(),
    }
    templates = {"install.sh": "install.sh", f"roadwatt-{device.id}.service": "device.service"}
    if device.role == "obu":
        templates |= {
            can_unit: "can.service",
            "udev.rules": "obu.rules",
            "poweroff.polkit": "poweroff.polkit",
        }
    for name, template in templates.items():
        write_rendered(bundle / name, template, **values)
    (bundle / "install.sh").chmod(0o755)


@contextlib.contextmanager
def _writing(place: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(place, f"cannot be written: {error.strerror}") from None
