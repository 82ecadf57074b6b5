"""Reads road maps: OpenStreetMap, SUMO networks and our compact file, told apart by their content."""

from coordinator.importers.maps.formats import is_map, read_map
from coordinator.importers.maps.osm import OnlyStationsError
from coordinator.importers.maps.road_map import RoadMap
from coordinator.importers.maps.sumo import SumoNet

__all__ = ["OnlyStationsError", "RoadMap", "SumoNet", "is_map", "read_map"]
