"""An OBU's config file."""

from typing import Annotated

import msgspec

from obu_agent.drivers.settings import CanConfig, GpsConfig
from roadwatt.agent_config import AgentConfig, require_device_id
from roadwatt.config import Id, Latitude, Longitude, NonNegative, Percent, Positive, Settings, require_unique
from roadwatt.messages import IdTag, Inlet, Plug


class Car(Settings, frozen=True):
    profile: str
    """A built-in vehicle profile, or the path of your own."""
    battery_kwh: Positive
    """Usable, between 0 and 100 % on the dashboard."""
    kwh_per_km: Positive = 0.2
    max_ac_kw: NonNegative = 11.0
    max_dc_kw: NonNegative = 50.0
    plugs: Annotated[tuple[Plug, ...], msgspec.Meta(min_length=1, max_length=8)] = ("type2", "ccs2")
    id_tags: Annotated[tuple[IdTag, ...], msgspec.Meta(max_length=8)] = ()
    """The cards that this car's driver starts a charge with."""

    @property
    def inlet(self) -> Inlet:
        return Inlet(self.plugs, self.max_ac_kw, self.max_dc_kw)


class ObuPolicy(Settings, frozen=True):
    threshold_pct: Percent = 25.0
    """Below this the vehicle is in need."""
    target_pct: Percent = 80.0
    reserve_pct: Percent = 3.0
    """What must be left on arrival."""
    range_margin: Annotated[float, msgspec.Meta(ge=1)] = 1.15
    """A drive is assumed to take this many times its expected energy."""
    detour_factor: Annotated[float, msgspec.Meta(ge=1)] = 1.4
    """Without a map, a drive is this many times the straight line."""
    offer_wait_s: NonNegative = 90.0
    """How long to wait for an offer before deciding alone."""
    stale_after_s: Positive = 90.0
    sample_interval_s: Positive = 30.0

    def __post_init__(self) -> None:
        if not self.reserve_pct < self.threshold_pct < self.target_pct:
            raise ValueError("reserve_pct, threshold_pct and target_pct must rise in that order")


class KnownStation(Settings, frozen=True):
    """A station that the vehicle can fall back on without ever having heard its advert."""

    id: Id
    lat: Latitude
    lon: Longitude
    plugs: tuple[Plug, ...] = ("type2",)


class DisplayConfig(Settings, frozen=True):
    port: str
    """A serial port, or a pyserial URL. Each new guidance is written to it as one line of JSON."""
    baud: Annotated[int, msgspec.Meta(gt=0)] = 115200


class ObuConfig(AgentConfig, frozen=True, kw_only=True):
    id: Id
    car: Car
    can: CanConfig
    gps: GpsConfig
    display: DisplayConfig | None = None
    map: str | None = None
    """A compact road map."""
    policy: ObuPolicy = ObuPolicy()
    stations: tuple[KnownStation, ...] = ()

    def __post_init__(self) -> None:
        require_device_id(self.id)
        require_unique((station.id for station in self.stations), "station")
