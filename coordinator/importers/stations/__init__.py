"""Reads the lists of charging stations that users have, told apart by their content."""

from coordinator.importers.stations.formats import is_station_list, read_station_list, read_whole_list
from coordinator.importers.stations.listing import ListedStation, StationIds, in_service
from coordinator.importers.stations.points import Points, RatedPoints
from coordinator.importers.stations.typed import stations_to_csv
