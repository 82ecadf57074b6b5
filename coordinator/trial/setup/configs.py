"""Each device's commented config. The agents' own types are out of reach here, so tests load them."""

import json
import secrets
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import NamedTuple

import tomlkit

from coordinator.trial.setup.coordinators import MAP_FILE
from coordinator.trial.setup.planned_stations import PlannedStation, Zone
from coordinator.trial.setup.rendering import END, quoted, render, rewritten
from coordinator.trial.stated_station import Charger
from roadwatt.geo import Position
from roadwatt.migrations import OFFSET_KEY
from roadwatt.trust.members import DeviceRole

BEGIN = "# From the coordinator's files. `trial enrol` rewrites all from here to the end mark."
UNBALANCE_KEY = "unbalance_limit_a"
UNLISTED_POINT_KW = 11.0
_LIMIT_HINT = "# limit_kw = 40  # what the site's connection allows, whatever a lease says\n"
_UNBALANCE_HINT = f"# {UNBALANCE_KEY} = 20  # how much more one phase may carry than another\n"


class DeviceToEnrol(NamedTuple):
    """A device as `trial enrol` was asked for it. What is None stays as its config has it."""

    role: DeviceRole
    id: str
    profile: str | None = None
    position: Position | None = None
    zone: str | None = None
    unbalance_limit_a: float | None = None
    battery_kwh: float | None = None
    poll: bool | None = None
    id_tags: tuple[str, ...] | None = None
    hosts: tuple[str, ...] = ()
    """The names or addresses at which a station's chargers reach it."""


def new_config(device: DeviceToEnrol, zone: Zone, head: str, links: str) -> str:
    site = zone.sites.get(device.id)
    chargers = site.chargers if site else [Charger("cp1", UNLISTED_POINT_KW)]
    return render(
        f"{device.role}.toml",
        head=head,
        links=links,
        id=device.id,
        listed=_listed(device, zone),
        limit_hint="" if site and site.limit_kw else _LIMIT_HINT,
        unbalance_hint="" if site and site.unbalance_limit_a else _UNBALANCE_HINT,
        position=_position(device.position),
        secret=secrets.token_hex(16),
        chargers="\n".join(map(_charger, chargers)),
        passwords="\n".join(f'{charger.id} = "{secrets.token_hex(10)}"' for charger in chargers),
    )


def refreshed(config: str, device: DeviceToEnrol, zone: Zone) -> str | None:
    """The owner's edits stay. None if the marks are gone."""
    if device.role in ("rsu", "feeder"):
        return config
    if own_time_key(config):
        zone = zone._replace(timezone=None)
    return rewritten(config, BEGIN, _listed(device, zone, _own_keys(config)))


def edited_around_list(config: str, edit: Callable[[str], str]) -> str:
    """`edit` does not see the station list, which tomlkit would take most of a fleet's enrolment to parse."""
    if (short := rewritten(config, BEGIN, f"{BEGIN}\n{END}")) is None:
        return edit(config)
    return edit(short).replace(f"{BEGIN}\n", BEGIN + config.partition(BEGIN)[2].partition(END)[0], 1)


def own_time_key(config: str) -> str | None:
    """The key by which the owner has set the device's local time, outside the marks."""
    return min(_own_keys(config) & {"timezone", OFFSET_KEY}, default=None)


def _own_keys(config: str) -> set[str]:
    return set(_keys(tomlkit.parse(rewritten(config, BEGIN, "") or config)))


def _keys(table: Mapping[str, object]) -> Iterator[str]:
    """A schedule has a `timezone` too, which is not the device's."""
    for key, value in table.items():
        yield from _keys(value) if isinstance(value, Mapping) and key != "schedule" else [key]


def in_zone(config: str, zone: str) -> str:
    document = tomlkit.parse(config)
    if "zone" not in document:  # tomlkit would add it between the marks
        return f"zone = {quoted(zone)}\n{config}"
    document["zone"] = zone
    return document.as_string()


def with_unbalance_limit(config: str, limit_a: float) -> str:
    """Below the end mark, where it is the owner's and outlasts the next enrolment."""
    document = tomlkit.parse(config.replace(_UNBALANCE_HINT, ""))
    site = document.setdefault("site", {})
    site.pop(UNBALANCE_KEY, None)
    before, begin, rest = document.as_string().partition(BEGIN)
    if END not in rest:
        site[UNBALANCE_KEY] = limit_a
        return document.as_string()
    return before + begin + rest.replace(END, f"{END}\n{UNBALANCE_KEY} = {limit_a!r}", 1)


def _listed(device: DeviceToEnrol, zone: Zone, own_keys: Collection[str] = ()) -> str:
    if device.role == "obu":
        lines = [f'map = "{MAP_FILE}"'] if zone.road_map else []
        lines += ["stations = [", *map(_known_station, zone.sites.values()), "]"]
    elif site := zone.sites.get(device.id):
        lines = [_position(Position(site.listed.lat, site.listed.lon))]
        if site.name and "name" not in own_keys:
            lines.append(f"name = {_name(site)}")
        lines.append(f"initial_floor_kw = {min(site.floor_kw, site.cap_kw)!r}  # until the first lease")
        if site.floor_phase_kw is not None:
            lines.append(f"initial_floor_phase_kw = {site.floor_phase_kw!r}  # the same, on each phase")
        if site.listed.floor_kw is not None and "floor_kw" not in own_keys:
            lines.append(f"floor_kw = {site.floor_kw!r}  # as the list states; no lease raises it")
        if site.limit_kw and "limit_kw" not in own_keys:
            lines.append(f"limit_kw = {site.limit_kw!r}  # of the site's connection, as the list states")
        if site.unbalance_limit_a and UNBALANCE_KEY not in own_keys:
            lines.append(f"{UNBALANCE_KEY} = {site.unbalance_limit_a!r}  # as the list states")
    else:
        lines = [_position(device.position), "initial_floor_kw = 0  # it is not on the coordinator's list"]
    timezone = [f"timezone = {quoted(zone.timezone)}"] if zone.timezone else []
    return "\n".join([BEGIN, *timezone, *lines, END])


def _known_station(site: PlannedStation) -> str:
    listed, plugs = site.listed, json.dumps(list(dict.fromkeys(points.plug for points in site.points)))
    name = f", name = {_name(site)}" if site.name else ""
    return f'    {{ id = "{listed.id}", lat = {listed.lat!r}, lon = {listed.lon!r}, plugs = {plugs}{name} }},'


def _name(site: PlannedStation) -> str:
    """Escaped so that no name reads as one of the marks, which are comments."""
    return quoted(site.name).replace("#", "\\u0023")


def _position(position: Position | None) -> str:
    """An unknown one is left out, so that the agent asks for it rather than stand at 0, 0."""
    if position is None:
        return "# lat = 52.52  # EDIT\n# lon = 13.40  # EDIT"
    return f"lat = {position.lat!r}\nlon = {position.lon!r}"


def _charger(it: Charger) -> str:
    rating = f'kw = {it.kw:g}, current = "{it.current}", phases = {it.phases}, plug = "{it.plug}"'
    if it.phases == 1:
        return f'    {{ id = "{it.id}", {rating}, phase = 1 }},  # EDIT: 1, 2 or 3, as wired'
    return f'    {{ id = "{it.id}", {rating} }},'
