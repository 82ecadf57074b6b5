"""Reads road maps: OpenStreetMap, SUMO networks and our compact file, told apart by their content."""

from coordinator.maps.formats import is_map, read_map
from coordinator.maps.road_map import RoadMap

__all__ = ["RoadMap", "is_map", "read_map"]
