"""Charging stations by their OpenStreetMap tags."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from statistics import fmean

from coordinator.importers.osm_files import Feature, OsmFile
from coordinator.importers.stations.listing import NO_POSITION, Collector, StationList
from coordinator.importers.stations.points import MAX_POINT_KW, MAX_POINTS, Points, current_of, plug_named
from roadwatt.geo import Position
from roadwatt.messages import Current

CHARGING_STATION = ("amenity", "charging_station")
UNIT = "object"

_POWER = re.compile(r"([0-9]+(?:[.,][0-9]+)?) ?(kw|kva|mw|w)\b")
_THOUSANDS_OF_WATTS = re.compile(r"(?<=[0-9])[., ](?=[0-9]{3} ?w\b)")
_KW_PER_UNIT = {"w": 0.001, "kw": 1.0, "kva": 1.0, "mw": 1000.0}
_DC_SOCKETS = ("supercharger", "gb_dc", "mcs")
_AC_SOCKETS = ("type3", "schuko", "cee", "destination", "gb_ac", "typee", "nema", "bs1363")
_NO_SERVICE_FOR_CARS = {
    "motorcar": ("no",),
    "operational_status": ("broken", "closed", "out_of_order"),
    **dict.fromkeys(("disused", "abandoned", "construction", "proposed"), ("yes",)),
}


def read_osm_stations(path: Path) -> StationList:
    file = OsmFile(path)
    sites = list(file.features([CHARGING_STATION]))
    return collect_sites(path, sites, file.positions(sites)).finish("OpenStreetMap")


def collect_sites(path: Path, sites: Iterable[Feature], positions: Mapping[int, Position]) -> Collector:
    collector = Collector(path, UNIT)
    for site in sites:
        collector.at = site.id
        corners = [positions[node] for node in dict.fromkeys(site.nodes) if node in positions]
        add_tagged(site.tags, corners or site.own_positions, collector)
    return collector


def add_tagged(tags: Mapping[str, str], corners: list[Position], collector: Collector) -> None:
    if CHARGING_STATION not in tags.items():
        collector.skip("skipped as no charging station")
    elif not corners:
        collector.skip(NO_POSITION)
    else:
        is_in_service = not any(tags.get(key) in values for key, values in _NO_SERVICE_FOR_CARS.items())
        if tags.get("motorcar") == "no":
            collector.note("it is not for cars, which counts as out of service")
        name = tags.get("name") or tags.get("operator") or tags.get("brand") or "Station"
        middle = Position(fmean(at.lat for at in corners), fmean(at.lon for at in corners))
        collector.add(name, middle, [tagged_points(tags, collector)], is_in_service=is_in_service)


def tagged_points(tags: Mapping[str, str], collector: Collector) -> Points:
    """The tags do not say which sockets share a point, so all points are taken as the strongest socket."""
    kept = [key for key in tags if key.startswith("socket:") and tags[key] not in ("no", "0")]
    sockets = list(dict.fromkeys(key.split(":")[1] for key in kept))
    number = _count(tags.get("capacity", "")) or max(
        (_count(tags.get(f"socket:{it}", "")) for it in sockets), default=0
    )
    if not number:
        collector.note("no count of points is given, so 1 is assumed")
    outlets = [_outlet(socket, _kw(tags.get(f"socket:{socket}:output", ""), collector)) for socket in sockets]
    point = collector.one_point([outlet for outlet in outlets if outlet.kw] or outlets)
    kw = point.kw
    for key in ("charging_station:output", "maxpower"):
        kw = kw or _kw(tags.get(key, ""), collector)
    return point._replace(number=number or 1, kw=kw)


def _outlet(socket: str, kw: float | None) -> Points:
    plug = plug_named(socket)
    current: Current | None = current_of(plug)
    if current is None and any(word in socket for word in _DC_SOCKETS + _AC_SOCKETS):
        current = "dc" if any(word in socket for word in _DC_SOCKETS) else "ac"
    return Points(1, kw, current, plug)


def _kw(text: str, collector: Collector) -> float | None:
    """The largest believable power in a value such as '22 kW;50 kW'."""
    text = _THOUSANDS_OF_WATTS.sub("", text[:255].lower())
    stated = _POWER.findall(text) or _POWER.findall(f"{text} kw")
    powers = [float(number.replace(",", ".")) * _KW_PER_UNIT[unit] for number, unit in stated]
    if powers and not _POWER.search(text) and powers[0] <= 1000 * MAX_POINT_KW:
        return collector.power_kw(powers[0])
    return max((kw for kw in powers if 0 < kw <= MAX_POINT_KW), default=None)


def _count(text: str) -> int:
    return int(text) if re.fullmatch("[0-9]{1,5}", text) and int(text) <= MAX_POINTS else 0
