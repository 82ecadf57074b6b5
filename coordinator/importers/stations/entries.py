"""An object in a publisher's JSON, where any field may be missing, null, in another case or text."""

import json
import math

from coordinator.importers.stations.listing import NO_POSITION, Collector
from coordinator.importers.stations.points import MAX_POINTS
from coordinator.importers.tables import cells
from roadwatt.geo import Position


class Entry:
    """One object of a JSON station list, with checked fields. Keys are asked for in lower case."""

    def __init__(self, data: object, collector: Collector) -> None:
        self._fields = {key.lower(): value for key, value in data.items()} if isinstance(data, dict) else {}
        self._collector = collector

    def __contains__(self, key: str) -> bool:
        return key in self._fields

    def child(self, key: str) -> "Entry":
        return Entry(self._fields.get(key), self._collector)

    def children(self, key: str) -> list["Entry"]:
        value = self._fields.get(key) or []
        if not isinstance(value, list):
            raise self._collector.error(f"{key} must be a list")
        return [Entry(item, self._collector) for item in value]

    def text(self, key: str) -> str:
        value = self._fields.get(key)
        return str(value).strip() if isinstance(value, str | int | float) else ""

    def number(self, key: str) -> float | None:
        text = cells.tidy(self.text(key))
        try:
            return cells.number(text) if text else None
        except ValueError:
            raise self._collector.error(
                f"{key} {json.dumps(self._fields[key])[:40]} is not a number"
            ) from None

    def count(self, key: str) -> int | None:
        value = self.number(key)
        if value is not None and not (value == math.floor(value) and 0 <= value <= MAX_POINTS):
            raise self._collector.error(f"{key} {value:g} must be a whole number from 0 to {MAX_POINTS:,}")
        return None if value is None else int(value)

    def position_or_skip(self, lat_key: str = "latitude", lon_key: str = "longitude") -> Position | None:
        lat, lon = self.number(lat_key), self.number(lon_key)
        if lat is None or lon is None or lat == lon == 0:
            self._collector.skip(NO_POSITION)
        elif abs(lat) > 90 or abs(lon) > 180:
            self._collector.skip("skipped, because its position is not on the earth")
        else:
            return Position(lat, lon)
        return None
