"""Chooses a station list's reader by the file's content."""

import re
from dataclasses import replace
from pathlib import Path

from coordinator.importers.osm_files import is_osm
from coordinator.importers.stations import afdc, bnetza, irve, typed
from coordinator.importers.stations.json_lists import read_json_list
from coordinator.importers.stations.listing import StationList, in_service
from coordinator.importers.stations.osm import read_osm_stations
from coordinator.importers.tables.reader import columns_in, read_table
from coordinator.importers.xml_files import root_tag
from roadwatt.errors import InputError
from roadwatt.text import decode_text, read_head

_READERS = {
    afdc.LAYOUT: afdc.read_afdc,
    afdc.ELECTRIC_LAYOUT: afdc.read_afdc,
    bnetza.LAYOUT: bnetza.read_bnetza,
    irve.LAYOUT: irve.read_irve,
    typed.LAYOUT: typed.read_typed,
    typed.PAIR_LAYOUT: typed.read_typed,
}
_JSON = re.compile(r'\s*+(\{\s*+["}]|\[\s*+[\[{\]])')
_JSON_KEYS = re.compile(
    r'"(evses|coordinates|addressinfo|fuel_stations|fuel_type_code|osm3s|amenity|status_code|latitude|'
    r'breitengrad)"\s*:|\A\s*\[',
    re.IGNORECASE,
)


def is_station_list(head: bytes) -> bool:
    """OpenStreetMap's own files apart, which are maps first. Positions with times are mostly a trace."""
    text = decode_text(head)
    if _JSON.match(text):
        return bool(_JSON_KEYS.search(text))
    for layout in _READERS if root_tag(head) is None else ():
        columns = columns_in(head, layout)
        if columns >= set(layout.required):
            is_rated = bool(columns & {"points", "kw", "watts", "total_kw"})
            return is_rated and "name" in columns if "time" in columns else True
    return False


def read_station_list(path: Path) -> StationList:
    """The stations to which a car may be sent."""
    listing = read_whole_list(path)
    if not (stations := in_service(listing.stations)):
        raise InputError(path, "lists only stations that are planned, out of service or removed")
    return replace(listing, stations=stations)


def read_whole_list(path: Path) -> StationList:
    """With those that are planned, out of service or removed."""
    head = read_head(path)
    if is_osm(head):
        return read_osm_stations(path)
    if tag := root_tag(head):
        raise InputError(path, f"is XML of kind <{tag}>, not a list of stations")
    layouts = list(_READERS)
    source = read_json_list(path, layouts) if _JSON.match(decode_text(head)) else read_table(path, *layouts)
    if isinstance(source, StationList):
        return source
    listing = _READERS[source.layout](source)
    return replace(listing, notes=source.notes + listing.notes)
