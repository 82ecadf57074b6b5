"""Reads the lists of charging stations that users have."""

from coordinator.station_lists.listing import ListedStation, StationIds, StationList
from coordinator.station_lists.plain_csv import is_station_list, read_station_list

__all__ = ["ListedStation", "StationIds", "StationList", "is_station_list", "read_station_list"]
