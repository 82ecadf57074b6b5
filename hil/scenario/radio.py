"""The places in a scenario that matter to its links."""

from typing import Annotated

import msgspec

from roadwatt.config import Id, Positive, Settings
from roadwatt.geo import Position, offset

AcrossKm = Annotated[float, msgspec.Meta(ge=-1000, le=1000)]


class Spot(Settings, frozen=True):
    x_km: AcrossKm
    """East of the map's south-west corner."""
    y_km: AcrossKm

    def position(self, south_west: Position) -> Position:
        return offset(south_west, self.x_km, self.y_km)


class Hole(Spot, frozen=True):
    """Vehicles in it have no cellular, and are not told so."""

    radius_km: Positive


class RoadsideUnitSpec(Spot, frozen=True):
    id: Id
