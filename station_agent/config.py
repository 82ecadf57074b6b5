"""A station's config file."""

from pathlib import Path
from typing import Annotated, ClassVar, Literal

import msgspec

from roadwatt.agent_config import AgentConfig, require_device_id
from roadwatt.config import (
    Fraction,
    Id,
    Latitude,
    Longitude,
    NonNegative,
    Positive,
    Settings,
    beside,
    load_toml,
    require_unique,
)
from roadwatt.modes import Moment
from roadwatt.timezones import Timezone
from station_agent.chargers.interface import ChargerConfig
from station_agent.chargers.settings import OcppServerConfig
from station_agent.meter.interface import MeterConfig


class Tariff(Settings, frozen=True):
    per_kwh: Annotated[float, msgspec.Meta(ge=0, le=1e9)]
    from_h: Annotated[float, msgspec.Meta(ge=0, lt=24)] = 0.0
    """It holds until the next one of its kind, past midnight too."""
    kind: Literal["ac", "dc", "swap"] | None = None
    """By default, every kind that has no prices of its own."""


Tariffs = Annotated[tuple[Tariff, ...], msgspec.Meta(max_length=48)]


def require_distinct(prices: Tariffs) -> None:
    require_unique(
        (f"{price.kind or 'any kind'} from {price.from_h:g} h" for price in prices), "the price of"
    )


class SiteConfig(Settings, frozen=True):
    """The site of a station: its position, its grid connection's limits, its floor and its prices."""

    had_utc_offset: ClassVar[bool] = True
    lat: Latitude
    lon: Longitude
    limit_kw: Positive | None = None
    """What the site's own connection allows, whatever a lease says."""
    floor_kw: NonNegative | None = None
    """The most that it draws without a lease. Beside a building, this much must always be free."""
    phase_limit_a: Positive | None = None
    """What the fuse of each phase allows."""
    volts: Positive = 230.0
    waiting_places: Annotated[int, msgspec.Meta(ge=0, le=1000)] = 4
    prices: Tariffs = ()
    timezone: Timezone = "UTC"
    """Of the clock that the prices go by."""
    expected_arrivals_per_h: Annotated[float, msgspec.Meta(ge=0, le=1e6)] | None = None
    expected_charge_kwh: Annotated[float, msgspec.Meta(gt=0, le=1e6)] = 15.0
    """Where the station's estimates for the storage trucks begin."""
    initial_floor_kw: NonNegative | None = None
    """The coordinator's floor as it was planned. It holds until the first lease brings one."""

    def __post_init__(self) -> None:
        require_distinct(self.prices)


class StationPolicy(Settings, frozen=True):
    """The settings that govern a station's load management and its bookings."""

    ramp_s: Positive = 10.0
    """The longest that a car takes to follow a lower limit."""
    meter_interval_s: Annotated[int, msgspec.Meta(ge=1)] = 5
    overdraw_tolerance: Fraction = 0.05
    """A charge that exceeds its limit by more than this share is paused, if a lower limit does not help."""
    status_interval_s: Positive = 60.0
    max_wait_s: NonNegative = 3600.0
    """A request that could start only this long after its arrival is refused."""
    no_show_s: Positive = 600.0
    wait_limit_s: NonNegative = 1200.0
    """A longer wait comes with the hint to look elsewhere, unless the request states its own limit."""
    max_delay_s: NonNegative = 1800.0
    """A booking moves with a late vehicle until this long after the arrival that it first stated."""
    time_margin: Fraction = 0.15
    """A booking is this much longer than energy over power, since cars taper and drivers dawdle."""
    reserve_ahead_s: NonNegative = 600.0
    make_way: bool = True
    """Stop a charge that keeps a booked vehicle from its point, where no other point will do."""
    observe_until: Moment | None = None
    """Until then it decides and logs, but limits, reserves and stops nothing."""

    @property
    def settling_s(self) -> float:
        """From a new limit until a reading surely shows it."""
        return self.ramp_s + 2 * self.meter_interval_s


class StationConfig(AgentConfig, frozen=True, kw_only=True):
    """The config file of one charging station."""

    id: Id
    site: SiteConfig
    chargers: Annotated[tuple[ChargerConfig, ...], msgspec.Meta(min_length=1)]
    ocpp: OcppServerConfig = OcppServerConfig()
    policy: StationPolicy = StationPolicy()
    meter: MeterConfig | None = None

    def __post_init__(self) -> None:
        require_device_id(self.id)
        require_unique((charger.id for charger in self.chargers), "charger")
        if self.meter and not (self.site.limit_kw or self.site.phase_limit_a):
            raise ValueError("a meter needs the site's 'limit_kw' or 'phase_limit_a'")


def load_config(file: Path) -> StationConfig:
    config = load_toml(file, StationConfig)
    config.ocpp.check_passwords({charger.id for charger in config.chargers if not charger.pilot}, file)
    certificate, key = (
        name and str(beside(file, name)) for name in (config.ocpp.certificate, config.ocpp.key)
    )
    return msgspec.structs.replace(
        config, ocpp=msgspec.structs.replace(config.ocpp, certificate=certificate, key=key)
    )
