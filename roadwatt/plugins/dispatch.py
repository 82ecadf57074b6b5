"""The interface of a dispatcher, which tells the coordinator where to send vehicles that need a charge."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import msgspec

from roadwatt.messages import ConnectorGroup, Inlet
from roadwatt.phases import MAX_ONE_PHASE_KW


class Vehicle(msgspec.Struct, frozen=True, gc=False):
    """A vehicle that needs a charge, and holds neither a booking nor an offer."""

    id: str
    lat: float
    lon: float
    stored_kwh: float
    wanted_kwh: float
    reserve_kwh: float
    kwh_per_km: float
    inlet: Inlet
    is_urgent: bool
    distance_km: dict[str, float]
    """By road, to each station that it can reach."""
    delay_km: float = 0.0
    """What it will have driven when the offer reaches it."""
    charges_left: int | None = None
    """Today, where they are limited."""

    def max_kw_at(self, group: ConnectorGroup) -> float:
        """0 where it does not fit. A car that takes little on AC mostly has one of a point's three phases."""
        has_one_of_three = (
            group.current == "ac" and self.inlet.max_ac_kw <= MAX_ONE_PHASE_KW < group.rating_kw
        )
        return self.inlet.max_kw_at(
            group.current, group.plug, group.rating_kw / (3 if has_one_of_three else 1)
        )


class Station(msgspec.Struct, frozen=True):
    """A station that is open and has been heard from."""

    id: str
    lat: float
    lon: float
    connectors: tuple[ConnectorGroup, ...]
    """Its points by kind, each with `current`, `plug`, `rating_kw`, `working`, `free` and `wait_s`."""
    free_points: int
    """Neither in use, booked nor offered."""
    spare_kw: float
    """What new bookings can have now, if no other station takes more."""
    cars: int
    """Those that are plugged in, booked or offered a place."""
    wanted_kw: float
    """By those cars."""
    limit_kw: float
    """By its connection, its chargers and any cap."""
    feeder: str
    alone_kw: float
    """What its feeder could give it if no other station drew. It may be infinite."""
    booked_kw: float = 0.0
    """The most that its bookings and open offers take at one time."""
    booked_kwh: float = 0.0
    """What they have yet to get."""


class FeederLimit(msgspec.Struct, frozen=True):
    """The kW of new offers, each times its station's weight, may add up to `max_kw`."""

    weights: dict[str, float]
    max_kw: float


class Option(NamedTuple):
    """One kind of point at a station, as it suits one vehicle."""

    station: Station
    connectors: ConnectorGroup
    distance_km: float
    drive_s: float
    max_kw: float
    """What the vehicle takes at such a point."""


class Round(msgspec.Struct, frozen=True):
    """All that one round of dispatch may go by."""

    vehicles: list[Vehicle]
    stations: dict[str, Station]
    feeder_limits: list[FeederLimit]
    speed_kmh: float
    """The usual speed at this hour."""

    def options(self, vehicle: Vehicle) -> list[Option]:
        """The points that it can reach and plug into, free or not. The nearest and fastest come first."""
        options = [
            Option(self.stations[name], group, km, 3600 * km / self.speed_kmh, max_kw)
            for name, km in vehicle.distance_km.items()
            for group in self.stations[name].connectors
            if group.working and (max_kw := vehicle.max_kw_at(group))
        ]
        return sorted(options, key=lambda option: (option.distance_km, -option.max_kw))


class Assignment(NamedTuple):
    """A proposal to offer one vehicle a station."""

    vehicle: str
    station: str
    power_kw: float | None = None
    """By default, as much as it can take there."""
    reason: str = ""
    """For the driver and the log."""
    may_wait: bool = True
    """Whether it is offered a place in the queue, if no point or no power is left there."""
    wait_limit_s: float | None = None
    """If its booking starts later than so long after it arrives, the vehicle looks for another station.

    By default that is the station's limit. A limit in the vehicle's own config comes first.
    """


Dispatcher = Callable[[Round], Iterable[Assignment]]
