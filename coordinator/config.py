"""The coordinator's config file."""

from typing import Annotated, ClassVar, Literal
from urllib.parse import urlsplit

import msgspec

from coordinator.solvers.market.parties import MarketPolicy, Wear
from coordinator.solvers.storage.fleet import TruckPolicy
from coordinator.solvers.storage.routes import Road
from roadwatt.agent_config import AgentConfig, require_device_id
from roadwatt.config import Fraction, Id, Latitude, Longitude, NonNegative, Positive, Settings, require_unique
from roadwatt.messages import COORDINATOR, Need
from roadwatt.roads import Traffic
from roadwatt.timezones import Timezone

DailyLoad = Annotated[tuple[NonNegative, ...], msgspec.Meta(min_length=1, max_length=1440)]


class FeederConfig(Settings, frozen=True):
    had_utc_offset: ClassVar[bool] = True
    file: str
    id: Id = "feeder"
    """Also the device id of its terminal unit, if it is metered."""
    daily_load: DailyLoad | str = (1.0,)
    """Factors on the file's loads, evenly spaced from midnight; or a CSV file of them."""
    timezone: Timezone | None = None
    """Of `daily_load` and `readings`, where it is not the coordinator's."""
    metered: bool = False
    """Its load is reported. Leases then follow the readings, and without readings only floors are given."""
    readings: str | None = None
    """A CSV file of its measured load. The forecast is raised wherever more was read."""


class StationSite(Settings, frozen=True):
    """A charging station in the config: its position, its rating and its place on the grid."""

    id: Id
    lat: Latitude
    lon: Longitude
    max_kw: Positive
    """Its chargers together, or its connection if that allows less."""
    bus: int | None = None
    feeder: Id | None = None
    """Needed only where there are several."""
    floor_kw: NonNegative | None = None
    """By default, its part of `floor_share`."""

    def __post_init__(self) -> None:
        require_device_id(self.id)


class Roadside(Settings, frozen=True):
    spacing_m: Positive
    range_m: Positive = 150.0
    headway_m: Positive = 30.0


class MarketSettings(MarketPolicy, frozen=True):
    interval_s: Annotated[float, msgspec.Meta(ge=30)] = 300.0
    """The least time between two rounds. A round takes the buyers who are waiting at that moment."""
    buyer_value_cents_per_kwh: NonNegative = 50.0
    buyer_wear: Wear = Wear()
    cellular_fee_cents: NonNegative = 5.0
    roadside: Roadside | None = None
    """Where vehicles can count on reaching a roadside unit, they pay no fee."""


class SourceCost(Settings, frozen=True):
    per_kwh: NonNegative = 0.0
    per_kwh2: NonNegative = 0.0


Availability = Annotated[float, msgspec.Meta(ge=0, lt=1)]


class StorageSettings(TruckPolicy, frozen=True, kw_only=True):
    """The settings for storage trucks, which carry energy from strong stations to weak ones."""

    trucks: tuple[Id, ...]
    interval_s: Annotated[float, msgspec.Meta(ge=30, le=3600)] = 300.0
    sink_availability: Availability = 0.9
    source_availability: Availability = 0.95
    need_model: Literal["power", "chain"] = "power"
    source_cost: SourceCost = SourceCost()
    source_costs: dict[Id, SourceCost] = msgspec.field(default_factory=dict)
    """By station, where it differs."""
    roads: tuple[Road, ...] = ()
    """Between stations and named junctions, with their times by hour. Other drives go by the map."""

    def __post_init__(self) -> None:
        require_unique(self.trucks, "truck")
        if not 1 <= self.slots <= 96:
            raise ValueError("slots must be from 1 to 96")
        if any(len(road.time_s_by_hour) not in (1, 24) for road in self.roads):
            raise ValueError("a road's time_s_by_hour has 24 values, or one for the whole day")


class CoordinatorPolicy(Settings, frozen=True):
    """The settings that govern leases and the dispatch of vehicles to stations."""

    lease_term_s: Annotated[float, msgspec.Meta(ge=60, le=3600)] = 300.0
    floor_share: Fraction = 0.3
    """How much of the headroom at the daily peak goes to floors. The rest is their margin."""
    reading_stale_s: Positive = 30.0
    period_h: Positive = 0.5
    gather_s: NonNegative = 10.0
    """A new need waits this long for others, to be dispatched together with them."""
    offer_valid_s: Positive = 60.0
    min_charge_kwh: Positive = 2.0
    """The least worth offering for a period."""
    urgent_bonus_kwh: NonNegative = 30.0
    urgent_range_km: NonNegative = 15.0
    """A vehicle with less range than this is urgent."""
    travel_weight: NonNegative = 1.0
    max_trip_km: Positive | None = None
    detour_factor: Annotated[float, msgspec.Meta(ge=1)] = 1.3
    """Without a map, a drive is this many times the straight line."""
    traffic: Traffic = Traffic()
    max_charges_per_day: Annotated[int, msgspec.Meta(ge=1, le=48)] | None = None
    lookahead_periods: Annotated[int, msgspec.Meta(ge=1, le=48)] = 6
    """How far dispatch plans ahead, where charges are limited."""
    solve_deadline_s: Annotated[float, msgspec.Meta(gt=0, le=200)] = 10.0
    solve_iterations: Annotated[int, msgspec.Meta(ge=0)] = 2000
    """Takes the deadline's place in the simulator and in replay."""
    market: MarketSettings | None = None
    storage: StorageSettings | None = None

    def urgent_below_kwh(self, need: Need) -> float:
        return need.reserve_kwh + self.urgent_range_km * need.kwh_per_km

    def is_urgent(self, need: Need) -> bool:
        return need.stored_kwh < self.urgent_below_kwh(need)


class DashboardConfig(Settings, frozen=True):
    """The settings of the operator's dashboard: its address, its tokens and its alarms."""

    host: Annotated[str, msgspec.Meta(min_length=1)] = "127.0.0.1"
    port: Annotated[int, msgspec.Meta(ge=1, le=65535)] = 8080
    token_file: str = "dashboard.token"
    """One line of at least 16 characters."""
    read_token_file: str | None = None
    """A second token, which may read but order nothing."""
    webhook: str | None = None
    silent_min: Annotated[float, msgspec.Meta(ge=1)] = 15.0
    """A station or roadside unit that is not heard for so long raises an alarm."""
    vehicle_silent_h: Positive | None = None
    """A dead unit cannot be told from a parked car, so by default a silent vehicle raises none."""

    def __post_init__(self) -> None:
        if self.webhook is not None:
            url = urlsplit(self.webhook)
            is_plain = self.webhook.isascii() and self.webhook.isprintable() and " " not in self.webhook
            if url.scheme not in ("http", "https") or not url.hostname or url.port == 0 or not is_plain:
                raise ValueError("webhook must be an http:// or https:// address")
            if url.username is not None:
                raise ValueError("webhook cannot hold a user name; put its secret in the path or the query")


class CoordinatorConfig(AgentConfig, frozen=True, kw_only=True):
    """The config file of one zone's coordinator."""

    id: Id = COORDINATOR
    """Each zone's has its own. A standby has the same as the one that it stands by for."""
    stations: tuple[StationSite, ...] | str
    """The stations, or a CSV file of them."""
    timezone: Timezone | None = None
    """Of loads, traffic, the dashboard and reports. Without it they go by UTC."""
    store: str = "store.sqlite"
    """A SQLite file, or the postgresql:// URL of a database."""
    retention_days: Annotated[int, msgspec.Meta(ge=1, le=7300)] | None = None
    """`trial prune` deletes older records."""
    map: str | None = None
    feeders: tuple[FeederConfig, ...] = ()
    shared_cap_kw: Positive | None = None
    """With no feeder model: the most that all stations together may draw."""
    policy: CoordinatorPolicy = CoordinatorPolicy()
    dashboard: DashboardConfig | None = None

    def __post_init__(self) -> None:
        if self.id != COORDINATOR and not self.trust:
            raise ValueError("an id needs [trust], since devices learn it from the roster")
        require_unique((feeder.id for feeder in self.feeders), "feeder")
        if not isinstance(self.stations, str):
            require_unique((station.id for station in self.stations), "station")
        if self.feeders and self.shared_cap_kw:
            raise ValueError(
                "shared_cap_kw is for use without feeders; rate the feeder's first branch instead"
            )
