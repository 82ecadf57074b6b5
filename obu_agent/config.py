"""An OBU's config file."""

from typing import Annotated, Literal

import msgspec

from obu_agent.input_config import CanConfig, GpsConfig, PowerConfig
from obu_agent.page_config import PageConfig
from roadwatt.agent_config import AgentConfig, require_device_id
from roadwatt.config import (
    Id,
    Latitude,
    Longitude,
    Name,
    NonNegative,
    Percent,
    Positive,
    Settings,
    require_unique,
)
from roadwatt.messages import IdTag, Inlet, Plug, SellerCosts
from roadwatt.modes import Moment
from roadwatt.plugins.names import require_algorithm
from roadwatt.radio_config import CellularConfig
from roadwatt.roads import Traffic
from roadwatt.roads.drives import TOWN_KMH
from roadwatt.schedule import ModeSchedule
from roadwatt.timezones import Timezone


class Home(Settings, frozen=True):
    lat: Latitude
    """Its latitude."""
    lon: Longitude
    """Its longitude."""


class Discharge(Settings, frozen=True):
    """The V2G settings of a vehicle: the power that it can give, and what that costs its owner."""

    max_kw: Positive
    """The most that it can give."""
    paid_cents_per_kwh: NonNegative = 15.0
    """What the stored energy cost."""
    wear_cents_per_kwh2: NonNegative = 0.05
    """The cost of battery wear for each kWh squared."""
    wear_cents_per_kwh: NonNegative = 2.0
    """Its linear cost."""
    wear_cents_per_swap: NonNegative = 5.0
    """Its fixed cost for each sale."""
    max_sales_per_day: Annotated[int, msgspec.Meta(ge=1, le=48)] = 3
    """How often it may sell in a day."""

    @property
    def costs(self) -> SellerCosts:
        return SellerCosts(
            self.paid_cents_per_kwh,
            self.wear_cents_per_kwh2,
            self.wear_cents_per_kwh,
            self.wear_cents_per_swap,
        )


class Car(Settings, frozen=True):
    """The vehicle that an OBU is fitted to: its CAN profile, battery, consumption and plugs."""

    profile: str
    """A built-in vehicle profile, or the path of your own."""
    battery_kwh: Positive
    """The usable capacity, from 0 to 100 % on the car's display."""
    kwh_per_km: Positive = 0.2
    """The consumption on level ground, until it has been learned."""
    max_ac_kw: NonNegative = 11.0
    """The most that it takes on AC, or 0."""
    max_dc_kw: NonNegative = 50.0
    """The most that it takes on DC, or 0."""
    dc_taper_pct: Percent = 60.0
    """The charge from which DC power falls."""
    can_swap: bool = False
    """Its battery can be swapped."""
    plugs: Annotated[tuple[Plug, ...], msgspec.Meta(min_length=1, max_length=8)] = ("type2", "ccs2")
    """The plugs that fit it."""
    id_tags: Annotated[tuple[IdTag, ...], msgspec.Meta(max_length=8)] = ()
    """The cards that this car's driver starts a charge with."""
    home: Home | None = None
    """Where the driver has a charger of their own."""
    discharge: Discharge | None = None
    """With it, the owner may consent to selling energy (V2G)."""
    role: Literal["car", "truck"] = "car"
    """A storage truck goes where the coordinator sends it, and seeks no charge of its own."""
    mass_kg: Annotated[float, msgspec.Meta(ge=100, le=60_000)] | None = None
    """With its usual load. By default it is estimated from the battery and the consumption."""
    usual_kmh: Annotated[float, msgspec.Meta(ge=TOWN_KMH, le=200)] = TOWN_KMH
    """The speed up to which `kwh_per_km` holds. Faster roads take more."""

    def __post_init__(self) -> None:
        if self.role == "truck" and not self.discharge:
            raise ValueError("a truck needs [car.discharge], with its max_kw")
        if self.discharge and not self.id_tags:
            raise ValueError("a vehicle that gives energy needs id_tags, by which a station knows it")

    @property
    def inlet(self) -> Inlet:
        return Inlet(self.plugs, self.max_ac_kw, self.max_dc_kw)


BUILT_IN_CHOICE = "best-plan"


class ObuPolicy(Settings, frozen=True):
    """The settings that govern when an OBU seeks a charge, and how it chooses a station."""

    threshold_pct: Percent = 25.0
    """Below this charge the vehicle is in need."""
    target_pct: Percent = 80.0
    """How far to charge."""
    reserve_pct: Percent = 3.0
    """What must be left on arrival."""
    arrival_pct: Percent | None = None
    """What is enough at a destination. Without it, the threshold holds there too."""
    consumption_factor: Annotated[float, msgspec.Meta(ge=1)] = 1.15
    """A drive is assumed to take at least this many times its expected energy."""
    margin_sigmas: Annotated[float, msgspec.Meta(ge=0, le=10)] = 2.0
    """The margin on a drive's energy, in standard deviations, where that is more."""
    detour_factor: Annotated[float, msgspec.Meta(ge=1)] = 1.4
    """Without a map, a drive is this many times the straight line."""
    offer_wait_s: NonNegative = 90.0
    """How long to wait for an offer before deciding alone."""
    planner: Literal["exact", "aco"] = "exact"
    """The trip planner's method."""
    min_per_money: Annotated[float, msgspec.Meta(ge=0, le=1e6)] = 3.0
    """How many minutes the driver would spend to save one unit of money."""
    charge_step_pct: Annotated[float, msgspec.Meta(ge=2, le=100)] = 10.0
    """On a trip, a charge may end below the target in steps of this size."""
    switch_gain_min: NonNegative = 10.0
    """A station is given up for another only if that saves this much."""
    wait_limit_s: Annotated[float, msgspec.Meta(ge=0, le=1e6)] | None = None
    """A longer wait prompts a look at other stations. By default, the offer's or the station's limit."""
    peace_s: NonNegative = 1800.0
    """How long a driver who declines is left alone."""
    stale_after_s: Positive = 90.0
    """Nothing is decided on an older reading."""
    sample_interval_s: Positive = 30.0
    """The time between logged readings."""
    observe_until: Moment | None = None
    """Until then it decides and logs, but shows nothing and holds no booking."""
    traffic: Traffic = Traffic()
    """Traffic changes the arrival time that a booking states."""
    schedule: ModeSchedule | None = None
    """The days on which it observes, for an experiment. `trial schedule` writes it."""
    stop_min: Annotated[float, msgspec.Meta(ge=0, le=600)] = 3.0
    """What a stop takes beside its wait and its charge: parking, plugging in and paying."""
    choice: str = BUILT_IN_CHOICE
    """How it chooses among the stations in reach: `best-plan`, or a plug-in."""

    def __post_init__(self) -> None:
        require_algorithm("choice", self.choice, [BUILT_IN_CHOICE])
        if not self.reserve_pct < self.threshold_pct < self.target_pct:
            values = f"{self.reserve_pct:g}, {self.threshold_pct:g} and {self.target_pct:g}"
            raise ValueError(
                f"reserve_pct, threshold_pct and target_pct must rise in that order, and are {values}"
            )


class KnownStation(Settings, frozen=True):
    """A station that the vehicle can fall back on without ever having heard its advert."""

    id: Id
    """The station's id."""
    lat: Latitude
    """Its latitude."""
    lon: Longitude
    """Its longitude."""
    plugs: tuple[Plug, ...] = ("type2",)
    """Its plugs."""
    name: Name = ""
    """What the driver is shown in place of its id."""


class DisplayConfig(Settings, frozen=True):
    port: str
    """A serial port, or a pyserial URL."""
    baud: Annotated[int, msgspec.Meta(gt=0)] = 115200
    """Its speed."""


class ObuConfig(AgentConfig, frozen=True, kw_only=True):
    """The config file of one on-board unit (OBU)."""

    id: Id
    """The vehicle's id."""
    car: Car
    """The vehicle."""
    can: CanConfig
    """The connection to its CAN bus."""
    gps: GpsConfig
    """The GNSS receiver."""
    display: DisplayConfig | None = None
    """A serial screen for the driver."""
    page: PageConfig | None = None
    """With it, the OBU serves the driver's web page."""
    power: PowerConfig | None = None
    """With it, the board shuts down when the ignition goes off."""
    timezone: Timezone | None = None
    """The IANA time zone of `policy.traffic`. By default UTC."""
    map: str | None = None
    """The file of a compact road map."""
    route_cache_mb: Annotated[int, msgspec.Meta(ge=1, le=4096)] = 8
    """The memory for searched routes."""
    cellular: CellularConfig | None = CellularConfig()
    """An OBU treats its link as metered by default."""
    policy: ObuPolicy = ObuPolicy()
    """When and where it seeks a charge."""
    stations: tuple[KnownStation, ...] = ()
    """Stations that it knows without an advert."""

    def __post_init__(self) -> None:
        require_device_id(self.id)
        require_unique((station.id for station in self.stations), "station")
