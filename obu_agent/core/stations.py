"""The stations that the vehicle knows of, from its config and from adverts."""

import msgspec

from obu_agent.config import KnownStation
from roadwatt.geo import Position, great_circle_km
from roadwatt.messages import Advert, Inlet, Stamp
from roadwatt.roads import Roads

MAX_ADVERTS = 2000


class Heard(msgspec.Struct, frozen=True, array_like=True):
    advert: Advert
    stamp: Stamp


class Place(msgspec.Struct, frozen=True, array_like=True):
    station: str
    position: Position


class Directory:
    def __init__(self, listed: tuple[KnownStation, ...], inlet: Inlet, heard: dict[str, Heard]) -> None:
        self._listed, self._inlet, self._heard = listed, inlet, heard

    @property
    def is_empty(self) -> bool:
        return not self._listed and not self._heard

    def hear(self, station: str, stamp: Stamp, advert: Advert) -> bool:
        """Whether the station is new to the vehicle."""
        earlier = self._heard.pop(station, None)
        self._heard[station] = earlier if earlier and stamp.is_before(earlier.stamp) else Heard(advert, stamp)
        if len(self._heard) > MAX_ADVERTS:
            del self._heard[next(iter(self._heard))]
        return earlier is None

    def usable(self) -> list[Place]:
        """Those with a working point that fits. An advert knows better than the config."""
        inlet = self._inlet
        return [
            Place(station.id, Position(station.lat, station.lon))
            for station in self._listed
            if station.id not in self._heard and any(plug in inlet.plugs for plug in station.plugs)
        ] + [
            Place(station, Position(heard.advert.lat, heard.advert.lon))
            for station, heard in self._heard.items()
            if any(
                o.working and inlet.max_kw_at(o.current, o.plug, o.rating_kw) for o in heard.advert.options
            )
        ]

    def nearest(self, position: Position, roads: Roads) -> tuple[Place, float] | None:
        """The usable station with the shortest drive, and that drive's length in km."""
        best: tuple[Place, float] | None = None
        by_straight_line = sorted(
            (great_circle_km(position, place.position), place.station, place) for place in self.usable()
        )
        for straight_km, _, place in by_straight_line:
            if best and straight_km >= best[1]:
                break
            drive_km = roads.drive(position, place.position).km
            if best is None or drive_km < best[1]:
                best = place, drive_km
        return best
