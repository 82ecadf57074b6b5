"""The places in a scenario that matter to its links."""

from roadwatt.config import Id, Positive, Settings
from roadwatt.geo import Position, offset


class Spot(Settings, frozen=True):
    x_km: float
    """East of the map's south-west corner."""
    y_km: float

    def position(self, south_west: Position) -> Position:
        return offset(south_west, self.x_km, self.y_km)


class Hole(Spot, frozen=True):
    """Vehicles in it have no cellular, and are not told so."""

    radius_km: Positive


class RoadsideUnitSpec(Spot, frozen=True):
    id: Id
