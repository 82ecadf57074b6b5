"""The coordinator's config file."""

from typing import Annotated, Any, ClassVar, Literal
from urllib.parse import urlsplit

import msgspec
import tomlkit

from coordinator.solvers.dispatch.problem import DispatchPolicy
from coordinator.solvers.market.parties import BUYER_VALUE_CENTS_PER_KWH, MarketPolicy, Wear
from coordinator.solvers.storage.fleet import TruckPolicy
from coordinator.solvers.storage.routes import Road
from roadwatt.agent_config import AgentConfig, require_device_id
from roadwatt.config import Fraction, Id, Latitude, Longitude, NonNegative, Positive, Settings, require_unique
from roadwatt.messages import COORDINATOR, Need
from roadwatt.plugins import Vehicle
from roadwatt.plugins.names import require_algorithm
from roadwatt.prices import PricePerKwh
from roadwatt.roads import Traffic
from roadwatt.timezones import Timezone

DISPATCHERS = ("soonest", "most-energy", "nearest-free", "none")
_DISPATCH = DispatchPolicy()

DailyLoad = Annotated[tuple[NonNegative, ...], msgspec.Meta(min_length=1, max_length=1440)]


class FeederLimits(Settings, frozen=True, kw_only=True):
    """What a feeder's owner states beside its model."""

    voltage_limit_pu: Annotated[float, msgspec.Meta(ge=0.5, le=1.5)] | None = None
    """The lowest voltage allowed. By default the model's own, or 0.9."""
    upper_voltage_limit_pu: Annotated[float, msgspec.Meta(ge=0.5, le=1.5)] | None = None
    """The highest, on a three-phase model. By default 1.1."""
    ratings_a: dict[str, Positive] = msgspec.field(default_factory=dict)
    """The ratings of a three-phase model's lines, by name, line code or `default`."""
    ratings_kva: dict[str, Positive] = msgspec.field(default_factory=dict)
    """Those of its transformers, or of a balanced feeder's branches (`"1-2"`), by name or `default`."""
    cap_kw: Positive | None = None
    """The most that all its stations together may draw."""


class FeederConfig(FeederLimits, frozen=True):
    had_utc_offset: ClassVar[bool] = True
    file: str
    """The feeder's model, for OpenDSS, pandapower or MATPOWER, or as TOML or JSON of Roadwatt's own."""
    id: Id = "feeder"
    """Its id, which is also that of its terminal unit."""
    daily_load: DailyLoad | str = (1.0,)
    """Factors on the file's loads, evenly spaced from midnight; or a CSV file of them."""
    timezone: Timezone | None = None
    """The time zone of its loads, if it is not the coordinator's."""
    metered: bool = False
    """A terminal unit reports its load. While that is silent, stations get only their floors."""
    readings: str | None = None
    """A CSV file of measured load, which raises the forecast."""


class StationSite(Settings, frozen=True):
    """A charging station in the config: its position, its rating and its place on the grid."""

    id: Id
    """The station's id."""
    lat: Latitude
    """Its latitude."""
    lon: Longitude
    """Its longitude."""
    max_kw: Positive
    """The rating of its chargers together, or of its connection if that is less."""
    bus: int | str | None = None
    """Its bus. On a three-phase model, `"898.2.3.1"` also says which phases its L1, L2 and L3 are on."""
    feeder: Id | None = None
    """The feeder's id, if there are several."""
    floor_kw: NonNegative | None = None
    """Its floor. By default, its part of `floor_share`."""

    def __post_init__(self) -> None:
        require_device_id(self.id)


class Roadside(Settings, frozen=True):
    spacing_m: Positive
    """The distance between roadside units."""
    range_m: Positive = 150.0
    """The radio's range."""
    headway_m: Positive = 30.0
    """The mean distance between vehicles."""


class MarketSettings(MarketPolicy, frozen=True):
    interval_s: Annotated[float, msgspec.Meta(ge=30)] = 300.0
    """The least time between two rounds."""
    buyer_value_cents_per_kwh: NonNegative = BUYER_VALUE_CENTS_PER_KWH
    """What energy is worth to a buyer."""
    buyer_wear: Wear = Wear()
    """The cost of a buyer's battery wear."""
    cellular_fee_cents: NonNegative = 5.0
    """What a vehicle pays to trade by cellular."""
    roadside: Roadside | None = None
    """With it, the fee is waived if the chance of a radio relay chain is above 0.8."""


class SourceCost(Settings, frozen=True):
    per_kwh: NonNegative = 0.0
    """The linear cost."""
    per_kwh2: NonNegative = 0.0
    """The cost for each kWh squared."""


Availability = Annotated[float, msgspec.Meta(ge=0, lt=1)]


class StorageSettings(TruckPolicy, frozen=True, kw_only=True):
    """The settings for storage trucks, which carry energy from strong stations to weak ones."""

    trucks: tuple[Id, ...]
    """The ids of the trucks' OBUs."""
    interval_s: Annotated[float, msgspec.Meta(ge=30, le=3600)] = 300.0
    """The time between plans."""
    sink_availability: Availability = 0.9
    """The share of drivers who should get full power at a weak station."""
    source_availability: Availability = 0.95
    """The same share at a station where trucks load."""
    need_model: Literal["power", "chain"] = "power"
    """How a station's need is estimated. The paper's `chain` asks for far more energy."""
    source_cost: SourceCost = SourceCost()
    """The cost of energy where trucks load."""
    source_costs: dict[Id, SourceCost] = msgspec.field(default_factory=dict)
    """That cost by station, where it differs."""
    roads: tuple[Road, ...] = ()
    """One-way roads between stations and named junctions. Other drives go by the map."""

    def __post_init__(self) -> None:
        require_unique(self.trucks, "truck")
        if not 1 <= self.slots <= 96:
            raise ValueError("slots must be from 1 to 96")
        if any(len(road.time_s_by_hour) not in (1, 24) for road in self.roads):
            raise ValueError("a road's time_s_by_hour has 24 values, or one for the whole day")


class CoordinatorPolicy(Settings, frozen=True):
    """The settings that govern leases and the dispatch of vehicles to stations."""

    lease_term_s: Annotated[float, msgspec.Meta(ge=60, le=3600)] = 300.0
    """How long a lease lasts."""
    floor_share: Fraction = 0.3
    """The share of the headroom at the daily peak that goes to floors. The rest is their margin."""
    reading_stale_s: Positive = 30.0
    """A terminal unit counts as silent after this."""
    period_h: Positive = _DISPATCH.period_h
    """The period that one dispatch round plans for."""
    gather_s: NonNegative = 10.0
    """How long a new need waits to be dispatched with others. Keep it well below the OBUs' `offer_wait_s`."""
    offer_valid_s: Positive = 60.0
    """How long an offer holds its point and power."""
    min_charge_kwh: Positive = 2.0
    """The least energy worth offering for a period, to `most-energy` and the market."""
    urgent_bonus_kwh: NonNegative = _DISPATCH.urgent_bonus_kwh
    """What serving an urgent vehicle is worth, beyond its energy."""
    urgent_range_km: NonNegative = 15.0
    """A vehicle with less range than this above its reserve is urgent."""
    travel_weight: NonNegative = _DISPATCH.travel_weight
    """The cost of a kWh spent driving to a station, in kWh delivered."""
    max_trip_km: Positive | None = None
    """The longest drive to offer."""
    detour_factor: Annotated[float, msgspec.Meta(ge=1)] = _DISPATCH.detour_factor
    """Without a map, a drive is this many times the straight line."""
    traffic: Traffic = Traffic()
    """Traffic changes driving times, but not routes."""
    max_charges_per_day: Annotated[int, msgspec.Meta(ge=1, le=48)] | None = None
    """How many offers a vehicle may take in 24 hours."""
    lookahead_periods: Annotated[int, msgspec.Meta(ge=1, le=48)] = 6
    """How far `most-energy` plans ahead, where charges are limited."""
    solve_deadline_s: Annotated[float, msgspec.Meta(gt=0, le=200)] = 10.0
    """When the solver stops and rounds off its best plan."""
    solve_iterations: Annotated[int, msgspec.Meta(ge=0)] = 2000
    """Takes the deadline's place in the simulator and in replay."""
    market: MarketSettings | None = None
    """With it, the coordinator runs the V2G market."""
    storage: StorageSettings | None = None
    """With it, the coordinator schedules storage trucks. Their costs are in whole currency, not cents."""
    dispatch: str = "soonest"
    """How vehicles are sent to stations: `soonest`, `most-energy`, `nearest-free`, `none`, or a plug-in."""

    def __post_init__(self) -> None:
        require_algorithm("dispatch", self.dispatch, DISPATCHERS)

    def urgent_below_kwh(self, need: Need | Vehicle) -> float:
        return need.reserve_kwh + self.urgent_range_km * need.kwh_per_km

    def is_urgent(self, need: Need) -> bool:
        return need.stored_kwh < self.urgent_below_kwh(need)


class PricesConfig(Settings, frozen=True):
    """The dated prices that the coordinator hands to its stations."""

    file: str
    """A table of prices, or an export of ENTSO-E or SMARD. It is read again whenever it changes."""
    market: str | None = None
    """Which to take, where the file has several: its name, or a part that no other name has."""
    timezone: Timezone | None = None
    """That of the file's times, if the file does not tell and it is not the coordinator's."""
    markup_per_kwh: PricePerKwh = 0.0
    """What is added to every price for fees, taxes and margin, in whole currency."""
    markups_per_kwh: dict[Id, PricePerKwh] = msgspec.field(default_factory=dict)
    """That mark-up by station, where it differs."""


class DashboardConfig(Settings, frozen=True):
    """The settings of the operator's dashboard: its address, its tokens and its alarms."""

    host: Annotated[str, msgspec.Meta(min_length=1)] = "127.0.0.1"
    """The address to listen on. Any but loopback needs `tls_certificate`."""
    port: Annotated[int, msgspec.Meta(ge=1, le=65535)] = 8080
    """The port to listen on."""
    token_file: str = "dashboard.token"
    """The file of the shared token, which may give orders: one line of at least 16 characters."""
    read_token_file: str | None = None
    """The file of a second token that may only read, as for Prometheus."""
    webhook: str | None = None
    """The URL that alarms are posted to."""
    silent_min: Annotated[float, msgspec.Meta(ge=1)] | None = None
    """Silence for so long raises an alarm. By default 1.5 for a station, and 15 for other fixed units."""
    vehicle_silent_h: Positive | None = None
    """The same for a vehicle. It is off by default, since a parked car is silent too."""
    tls_certificate: str | None = None
    """A PEM file of the server's certificate and its chain. With it, the dashboard speaks HTTPS."""
    tls_key: str | None = None
    """The PEM file of that certificate's key."""

    def silent_s(self, role: str) -> float | None:
        """After how long a device of this role counts as silent; None if never."""
        if role == "obu":
            return self.vehicle_silent_h and 3600 * self.vehicle_silent_h
        default_min = {"station": 1.5, "rsu": 15.0, "feeder": 15.0}.get(role)
        return default_min and 60 * (self.silent_min or default_min)

    def __post_init__(self) -> None:
        if bool(self.tls_certificate) != bool(self.tls_key):
            raise ValueError("tls_certificate and tls_key go together")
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
    """The coordinator's id, which its standby shares."""
    stations: tuple[StationSite, ...] | str
    """The zone's stations, or the path of a station list."""
    timezone: Timezone | None = None
    """The IANA time zone of loads, traffic, the dashboard and reports. By default UTC."""
    store: str = "store.sqlite"
    """A SQLite file, or the postgresql:// URL of a database."""
    retention_days: Annotated[int, msgspec.Meta(ge=1, le=7300)] | None = None
    """`trial prune` deletes older records. Give every zone the same."""
    map: str | None = None
    """The file of a road map."""
    heights: tuple[str, ...] = ()
    """SRTM tiles or GeoTIFFs, which give that map its heights. A map from `trial init --heights` has them."""
    feeders: tuple[FeederConfig, ...] = ()
    """The zone's feeders."""
    shared_cap_kw: Positive | None = None
    """Without feeders: the most that all stations together may draw."""
    policy: CoordinatorPolicy = CoordinatorPolicy()
    """How it leases and dispatches."""
    dashboard: DashboardConfig | None = None
    """With it, the coordinator serves the dashboard and raises its alarms."""
    prices: PricesConfig | None = None
    """With it, stations get dated prices."""

    def __post_init__(self) -> None:
        if self.id != COORDINATOR and not self.trust:
            raise ValueError("an id needs [trust], since devices learn it from the roster")
        require_unique((feeder.id for feeder in self.feeders), "feeder")
        if not isinstance(self.stations, str):
            require_unique((station.id for station in self.stations), "station")
        if self.feeders and self.shared_cap_kw:
            raise ValueError("shared_cap_kw is for use without feeders; give the feeder a cap_kw instead")


def as_toml(config: Settings) -> str:
    """Any agent's config as the text of a file, without comments."""
    return tomlkit.dumps(_without_nones(msgspec.to_builtins(config)))


def _without_nones(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_nones(item) for key, item in value.items() if item is not None}
    return [_without_nones(item) for item in value] if isinstance(value, list | tuple) else value
