"""A scenario's radio channel, and the places that matter to its links."""

from typing import Annotated

import msgspec

from roadwatt.config import Fraction, Id, NonNegative, Positive, Settings
from roadwatt.geo import Position, offset

AcrossKm = Annotated[float, msgspec.Meta(ge=-1000, le=1000)]


class Spot(Settings, frozen=True):
    """A place on a scenario's map, in km from its south-west corner."""

    x_km: AcrossKm
    """East of the map's south-west corner."""
    y_km: AcrossKm

    def position(self, south_west: Position) -> Position:
        return offset(south_west, self.x_km, self.y_km)


class Hole(Spot, frozen=True):
    """An area without cellular coverage. Vehicles in it are not told so."""

    radius_km: Positive


class RoadsideUnitSpec(Spot, frozen=True):
    id: Id


class AirSpec(Settings, frozen=True):
    range_m: Annotated[float, msgspec.Meta(ge=1, le=100_000)] = 300.0
    edge_loss: Fraction = 0.3
    """The share of frames lost at the edge of the range. It falls with the fourth power of the distance."""
    delay_s: NonNegative = 0.002
    """In the devices, beyond the airtime."""
    mbit_per_s: Positive = 6.0
