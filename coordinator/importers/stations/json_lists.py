"""Finds the stations in a JSON file, whatever is wrapped round them."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from coordinator.importers.json_files import read_json
from coordinator.importers.stations import osm
from coordinator.importers.stations.entries import Entry
from coordinator.importers.stations.listing import Collector, StationList
from coordinator.importers.stations.ocpi import add_location
from coordinator.importers.stations.open_charge_map import add_site
from coordinator.importers.tables.headings import Layout
from coordinator.importers.tables.reader import Table, find_header
from roadwatt.errors import InputError
from roadwatt.geo import Position

UNIT = "item"

_WRAPPERS = ("data", "locations", "fuel_stations", "elements", "features", "items", "results", "stations")
_NESTED: dict[str, tuple[str, Callable[[Entry, Collector], None]]] = {
    "addressinfo": ("Open Charge Map", add_site),
    "evses": ("OCPI", add_location),
    "coordinates": ("OCPI", add_location),
}

Item = dict[str, Any]


def read_json_list(path: Path, layouts: Sequence[Layout]) -> StationList | Table:
    """Flat objects, such as those of AFDC's API, are a table in all but form."""
    items = [_without_geojson(item) for item in _items(read_json(path), path)]
    nested = {key.lower() for item in items for key, value in item.items() if isinstance(value, dict | list)}
    collector = Collector(path, UNIT)
    for key, (name, add) in _NESTED.items():
        if key in nested:
            for collector.at, item in enumerate(items, start=1):
                add(Entry(item, collector), collector)
            return collector.finish(name)
    if any(osm.CHARGING_STATION in _tags(item).items() for item in items):
        return _read_overpass(items, collector)
    header = list(dict.fromkeys(key for item in items for key in item))
    table, _ = find_header(path, {"": [(0, header)]}, layouts)
    if table.missing:
        cause = "is JSON, but no list of stations from OCPI, Open Charge Map, AFDC or OpenStreetMap"
        raise InputError(path, cause if items else "lists no station")
    known = [header[at] for at in table.places.values()]
    rows = [(at, [_cell(item.get(key)) for key in known]) for at, item in enumerate(items, start=1)]
    places = {column: at for at, column in enumerate(table.places)}
    return replace(table, header=known, places=places, lines=lambda: rows, unit=UNIT)


def _items(data: object, path: Path) -> list[Item]:
    if isinstance(data, list):
        return [item for member in data for item in _items(member, path)]
    if not isinstance(data, dict):
        return [{}]
    fields = {key.lower(): value for key, value in data.items()}
    if "status_code" in fields and "timestamp" in fields and str(fields["status_code"])[:1] != "1":
        answer = f"{fields['status_code']} {fields.get('status_message') or ''}"[:100].strip()
        raise InputError(path, f"is an OCPI answer that reports a failure: {answer!r}")
    inner = next((fields[key] for key in _WRAPPERS if isinstance(fields.get(key), dict | list)), None)
    return [data] if inner is None or fields.keys() & _NESTED.keys() else _items(inner, path)


def _without_geojson(item: Item) -> Item:
    """A feature's properties, with its geometry as a position."""
    properties = item.get("properties")
    if not isinstance(properties, dict):
        return item
    if isinstance(properties.get("poi"), dict):  # Open Charge Map's own GeoJSON
        return dict(properties["poi"])
    corner = geometry.get("coordinates") if isinstance(geometry := item.get("geometry"), dict) else None
    while isinstance(corner, list) and corner and isinstance(corner[0], list):
        corner = corner[0]
    is_pair = isinstance(corner, list) and len(corner) >= 2
    return ({"longitude": corner[0], "latitude": corner[1]} if corner and is_pair else {}) | properties


def _tags(item: Item) -> dict[str, str]:
    tags = item["tags"] if isinstance(item.get("tags"), dict) else item
    return {key: str(value) for key, value in tags.items() if isinstance(value, str | int | float)}


def _read_overpass(items: list[Item], collector: Collector) -> StationList:
    """Untagged nodes are the corners of the ways among them, and no rows of the list."""
    corners = {str(item.get("id")): item for item in items if item.get("type") == "node"}
    for collector.at, item in enumerate(items, start=1):
        if item.get("type") == "node" and "tags" not in item:
            continue
        nodes = item["nodes"] if isinstance(item.get("nodes"), list) else []
        outline = item["geometry"] if isinstance(item.get("geometry"), list) else []
        places = [item, item.get("center"), *outline, *(corners.get(str(node)) for node in nodes)]
        found = (_position(Entry(place, collector)) for place in places)
        osm.add_tagged(_tags(item), list(dict.fromkeys(filter(None, found))), collector)
    return collector.finish("OpenStreetMap")


def _position(place: Entry) -> Position | None:
    lat, lon = map(place.number, ("lat", "lon") if "lat" in place else ("latitude", "longitude"))
    return None if lat is None or lon is None or abs(lat) > 90 or abs(lon) > 180 else Position(lat, lon)


def _cell(value: object) -> str:
    if isinstance(value, list):
        return ", ".join(map(_cell, value))
    return "" if value is None else str(value).strip()
