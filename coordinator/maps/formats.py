"""Chooses a map's reader by the file's first bytes."""

from pathlib import Path

from coordinator.maps.osm import read_osm
from coordinator.maps.road_map import RoadMap
from coordinator.maps.sumo import read_sumo_net
from coordinator.xml_files import GZIP_MAGIC, root_tag
from roadwatt.errors import InputError
from roadwatt.roads import RoadGraph, is_map_file
from roadwatt.text import read_bytes, read_head


def is_map(head: bytes) -> bool:
    return is_map_file(head) or _is_pbf(head) or root_tag(head) in ("osm", "net")


def read_map(path: Path) -> RoadMap:
    head = read_head(path)
    if is_map_file(head):
        graph = RoadGraph.from_bytes(read_bytes(path), path)
        return RoadMap(graph, graph.node_count, [], [])
    if _is_pbf(head):
        return read_osm(path, "pbf")
    match root_tag(head):
        case "osm":
            return read_osm(path, "osm.gz" if head.startswith(GZIP_MAGIC) else "osm")
        case "net":
            return read_sumo_net(path)
    raise InputError(
        path, "is not a map: expected OpenStreetMap (XML, gzip, PBF), a SUMO net or a Roadwatt map"
    )


def _is_pbf(head: bytes) -> bool:
    return head[4:15] == b"\x0a\x09OSMHeader"
