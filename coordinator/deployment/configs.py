"""Each device's commented config. The agents' own types are out of reach here, so tests load them."""

import json
import re
import secrets
from typing import NamedTuple

from coordinator.deployment.coordinators import MAP_FILE
from coordinator.deployment.rendering import END, quoted, render, rewritten
from coordinator.deployment.sites import Site, Zone, phases
from roadwatt.geo import Position
from roadwatt.migrations import OFFSET_KEY
from roadwatt.trust.members import DeviceRole

BEGIN = "# From the coordinator's files. `trial enrol` rewrites all from here to the end mark."
UNLISTED_POINT_KW = 11.0
MAX_CHARGERS = 200


class Device(NamedTuple):
    role: DeviceRole
    id: str
    profile: str | None = None
    position: Position | None = None
    zone: str | None = None


def new_config(device: Device, zone: Zone, head: str, links: str) -> str:
    site = zone.sites.get(device.id)
    chargers = {f"cp{number}": rating for number, rating in enumerate(_ratings(site)[:MAX_CHARGERS], start=1)}
    return render(
        f"{device.role}.toml",
        head=head,
        links=links,
        id=device.id,
        listed=_listed(device, zone),
        profile=quoted(device.profile or "obd2"),
        position=_position(device.position),
        secret=secrets.token_hex(16),
        chargers="\n".join(f'    {{ id = "{name}", {rating} }},' for name, rating in chargers.items()),
        passwords="\n".join(f'{name} = "{secrets.token_hex(10)}"' for name in chargers),
    )


def refreshed(config: str, device: Device, zone: Zone) -> str | None:
    """The owner's edits stay. None if the marks are gone."""
    if device.role == "rsu":
        return config
    if own_time_key(config):
        zone = zone._replace(timezone=None)
    return rewritten(config, BEGIN, _listed(device, zone))


def own_time_key(config: str) -> str | None:
    """The key by which the owner has set the device's local time, outside the marks."""
    own = rewritten(config, BEGIN, "") or config
    found = re.search(rf"^[^#\n]*\b(timezone|{OFFSET_KEY})[\"']?\s*=", own, flags=re.MULTILINE)
    return found[1] if found else None


def in_zone(config: str, zone: str) -> str:
    line = f"zone = {quoted(zone)}"
    text, count = re.subn(r"^zone\s*=.*", lambda _: line, config, count=1, flags=re.MULTILINE)
    return text if count else f"{line}\n{config}"


def with_profile(config: str, profile: str) -> str | None:
    """None if the line is not as it was written."""
    line = f"profile = {quoted(profile)}"
    text, count = re.subn(r"""^profile\s*=\s*("[^"\n]*"|'[^'\n]*')""", lambda _: line, config, flags=re.M)
    return text if count == 1 else None


def _listed(device: Device, zone: Zone) -> str:
    if device.role == "obu":
        lines = [f'map = "{MAP_FILE}"'] if zone.road_map else []
        lines += ["stations = [", *map(_known_station, zone.sites.values()), "]"]
    elif site := zone.sites.get(device.id):
        lines = [_position(Position(site.listed.lat, site.listed.lon)), f"floor_kw = {site.floor_kw!r}"]
    else:
        lines = [_position(device.position), "floor_kw = 0  # it is not on the coordinator's list"]
    timezone = [f"timezone = {quoted(zone.timezone)}"] if zone.timezone else []
    return "\n".join([BEGIN, *timezone, *lines, END])


def _known_station(site: Site) -> str:
    listed, plugs = site.listed, json.dumps(list(dict.fromkeys(points.plug for points in site.points)))
    return f'    {{ id = "{listed.id}", lat = {listed.lat!r}, lon = {listed.lon!r}, plugs = {plugs} }},'


def _position(position: Position | None) -> str:
    """An unknown one is left out, so that the agent asks for it rather than stand at 0, 0."""
    if position is None:
        return "# lat = 52.52  # EDIT\n# lon = 13.40  # EDIT"
    return f"lat = {position.lat!r}\nlon = {position.lon!r}"


def _ratings(site: Site | None) -> list[str]:
    if site is None:
        return [f"kw = {UNLISTED_POINT_KW:g}"]
    return [
        f'kw = {points.kw:g}, current = "{points.current}", phases = {phases(points)}, plug = "{points.plug}"'
        for points in site.points
        for _ in range(points.number)
    ]
