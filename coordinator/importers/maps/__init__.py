"""Reads road maps: OpenStreetMap, SUMO networks and our compact file, told apart by their content."""

from coordinator.importers.maps.formats import is_map, read_map
from coordinator.importers.maps.road_map import RoadMap

__all__ = ["RoadMap", "is_map", "read_map"]
