"""A station's config file."""

from typing import Annotated

import msgspec

from roadwatt.agent_config import AgentConfig, require_device_id
from roadwatt.config import Fraction, Id, Latitude, Longitude, NonNegative, Positive, Settings, require_unique
from station_agent.chargers.interface import ChargerConfig
from station_agent.chargers.settings import OcppServerConfig


class Site(Settings, frozen=True):
    lat: Latitude
    lon: Longitude
    limit_kw: Positive | None = None
    """What the site's own connection allows, whatever a lease says."""
    floor_kw: NonNegative = 0.0
    """The floor until the first lease brings one. It must not exceed the coordinator's."""


class StationPolicy(Settings, frozen=True):
    ramp_s: Positive = 10.0
    """The longest that a car takes to follow a lower limit."""
    meter_interval_s: Annotated[int, msgspec.Meta(ge=1)] = 5
    overdraw_tolerance: Fraction = 0.05
    """A charge that exceeds its limit by more than this share is stopped."""
    status_interval_s: Positive = 60.0
    max_wait_s: NonNegative = 3600.0
    """A request that could start only this long after its arrival is refused."""
    no_show_s: Positive = 600.0


class StationConfig(AgentConfig, frozen=True, kw_only=True):
    id: Id
    site: Site
    chargers: Annotated[tuple[ChargerConfig, ...], msgspec.Meta(min_length=1)]
    ocpp: OcppServerConfig = OcppServerConfig()
    policy: StationPolicy = StationPolicy()

    def __post_init__(self) -> None:
        require_device_id(self.id)
        require_unique((charger.id for charger in self.chargers), "charger")
