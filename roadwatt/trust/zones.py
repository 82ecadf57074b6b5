"""Which zone a device is in, and who coordinates it.

The roster ties every device but the vehicles to one zone. A vehicle is in the zone of the nearest station,
so borders need no drawing, and they move when a station is enrolled.
"""

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

from roadwatt.geo import Position, great_circle_km
from roadwatt.messages import COORDINATOR
from roadwatt.trust.members import Member

# Another zone's station must be this much nearer, or a road along the border would change zones at each bend.
HANDOVER_MARGIN_KM = 0.5
LOOK_EVERY_KM = 0.1
NEARBY_KM = 20.0
MAX_NEARBY = 4


class _Area(NamedTuple):
    stations: list[Position]
    radius_km: float
    """From its first station."""


class ZoneMap:
    """The zones in a roster, with their coordinators and stations. Only a zone with a coordinator counts."""

    def __init__(self, members: Mapping[str, Member]) -> None:
        self.coordinators: dict[str, str] = {}
        stations = defaultdict(list)
        for name, member in members.items():
            if member.zone and member.role == "coordinator":
                self.coordinators[member.zone] = name
            elif member.role == "station" and member.lat is not None and member.lon is not None:
                stations[member.zone].append(Position(member.lat, member.lon))
        self._areas = {
            zone: _Area(own, max(great_circle_km(own[0], other) for other in own))
            for zone in self.coordinators
            if (own := stations.get(zone))
        }

    def distances_km(self, position: Position) -> dict[str, float]:
        """To the nearest station of each zone, nearest first. Zones that are far off may be left out."""
        at_least_km = sorted(
            (great_circle_km(position, area.stations[0]) - area.radius_km, zone)
            for zone, area in self._areas.items()
        )
        found: list[tuple[float, str]] = []
        for least_km, zone in at_least_km:
            if found and least_km > max(NEARBY_KM, min(found)[0] + HANDOVER_MARGIN_KM):
                break
            found.append((min(great_circle_km(position, at) for at in self._areas[zone].stations), zone))
        return {zone: km for km, zone in sorted(found)}


class Whereabouts:
    """The zone that a device is in, and the zones near it.

    Its methods return whether `zone` or `nearby` has changed.
    """

    def __init__(self, zone: str, *, roams: bool = False) -> None:
        self.zone, self._roams = zone, roams
        self.coordinator = COORDINATOR
        self.nearby: tuple[str, ...] = (zone,)
        """Those whose adverts matter here."""
        self.has_neighbours = False
        self._members: Mapping[str, Member] = {}
        self._map = ZoneMap({})
        self._position: Position | None = None

    def zone_of(self, device: str) -> str:
        """Of the topic that reaches it. A vehicle hears every zone, so ours will do."""
        member = self._members.get(device)
        return (member and member.zone) or self.zone

    def knows(self, zone: str) -> bool:
        return zone == self.zone or zone in self._map.coordinators

    def take_roster(self, members: Mapping[str, Member], zone_map: ZoneMap) -> bool:
        self._members, self._map = members, zone_map
        self.has_neighbours = any(zone != self.zone for zone in zone_map.coordinators)
        return self._settle(HANDOVER_MARGIN_KM)

    def locate(self, position: Position) -> bool:
        before = self._position
        if self.has_neighbours and before and great_circle_km(before, position) < LOOK_EVERY_KM:
            return False
        self._position = position
        return self.has_neighbours and self._settle(HANDOVER_MARGIN_KM if before else 0.0)

    def _settle(self, margin_km: float) -> bool:
        before = self.zone, self.nearby
        distances_km = self._map.distances_km(self._position) if self._position else {}
        if self._roams and distances_km:
            nearest, km = next(iter(distances_km.items()))
            if km + margin_km < distances_km.get(self.zone, math.inf):
                self.zone = nearest
        others = [zone for zone, km in distances_km.items() if km <= NEARBY_KM and zone != self.zone]
        self.nearby = tuple(sorted([self.zone, *others[: MAX_NEARBY - 1]]))
        self.coordinator = self._map.coordinators.get(self.zone, COORDINATOR)
        return (self.zone, self.nearby) != before
