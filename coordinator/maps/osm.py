"""Roads and charging stations from an OpenStreetMap extract."""

from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

import osmium

from coordinator.maps import osm_tags
from coordinator.maps.road_map import RoadMap, finish_map
from coordinator.station_lists import ListedStation, StationIds
from roadwatt.errors import InputError
from roadwatt.geo import Position
from roadwatt.roads import NetworkBuilder

MAX_ROAD_NODES = 3_000_000


class _Feature(NamedTuple):
    nodes: list[int]
    tags: dict[str, str]


def read_osm(path: Path, file_format: str) -> RoadMap:
    """Two passes, ways and then their nodes, so that the order of the file does not matter."""
    file = osmium.io.File(str(path.absolute()), file_format)
    try:
        roads, sites = _features(file, path)
        positions = _positions(file, {node for feature in roads + sites for node in feature.nodes})
    except (RuntimeError, ValueError, osmium.InvalidLocationError) as error:
        raise InputError(path, f"is a damaged or incomplete OpenStreetMap file: {error}") from None
    builder = NetworkBuilder()
    for road in roads:
        _add_road(builder, road, positions)
    stations = list(_stations(sites, positions))
    counts = {
        "roads cut where the extract lacks their nodes": sum(
            not all(node in positions for node in road.nodes) for road in roads
        ),
        "charging stations left out for want of a position": len(sites) - len(stations),
        "charging stations with no power in their tags": sum(station.kw is None for station in stations),
    }
    return finish_map(builder, path, stations, [f"{what}: {n:,}" for what, n in counts.items() if n])


def _features(file: osmium.io.File, path: Path) -> tuple[list[_Feature], list[_Feature]]:
    wanted = [("highway", kind) for kind in osm_tags.USUAL_SPEED_KMH] + [osm_tags.CHARGING_STATION]
    processor = osmium.FileProcessor(file, osmium.osm.NODE | osmium.osm.WAY)
    roads: list[_Feature] = []
    sites: list[_Feature] = []
    road_nodes = 0
    item: Any
    for item in processor.with_filter(osmium.filter.TagFilter(*wanted)):
        feature = _Feature([node.ref for node in item.nodes] if item.is_way() else [item.id], dict(item.tags))
        if osm_tags.CHARGING_STATION in feature.tags.items():
            sites.append(feature)
        if item.is_way() and feature.tags.get("highway") in osm_tags.USUAL_SPEED_KMH:
            roads.append(feature)
            road_nodes += len(feature.nodes)
            if road_nodes > MAX_ROAD_NODES:
                raise InputError(path, f"has over {MAX_ROAD_NODES:,} road nodes; cut out the trial's area")
    return roads, sites


def _positions(file: osmium.io.File, wanted: set[int]) -> dict[int, Position]:
    # Not osmium's id filter: it refuses the negative ids of edited files, and its bit set grows with the ids.
    nodes: Any = osmium.FileProcessor(file, osmium.osm.NODE)
    return {
        node.id: Position(node.location.lat, node.location.lon)
        for node in nodes
        if node.id in wanted and node.location.valid()
    }


def _add_road(builder: NetworkBuilder, road: _Feature, positions: dict[int, Position]) -> None:
    forward_kmh, backward_kmh = osm_tags.speeds_kmh(road.tags)
    for first, second in pairwise(road.nodes):
        if first in positions and second in positions:
            start, end = builder.node(first, positions[first]), builder.node(second, positions[second])
            if forward_kmh:
                builder.connect(start, end, forward_kmh)
            if backward_kmh:
                builder.connect(end, start, backward_kmh)


def _stations(sites: list[_Feature], positions: dict[int, Position]) -> Iterator[ListedStation]:
    ids = StationIds()
    for nodes, tags in sites:
        if corners := [positions[node] for node in dict.fromkeys(nodes) if node in positions]:
            name = tags.get("name") or tags.get("operator") or tags.get("brand") or "Station"
            middle = Position(fmean(at.lat for at in corners), fmean(at.lon for at in corners))
            kw, current = osm_tags.rating(tags)
            yield ListedStation(ids.new(name), name, middle, kw, osm_tags.points(tags), None, current)
