"""The scenario file. A pair `[low, high]` is a range that the seed draws from."""

import math
from datetime import UTC, datetime
from typing import Annotated, Literal

import msgspec

from coordinator.config import CoordinatorPolicy, DailyLoad
from firmware_stubs.charger.quirks import Quirks
from hil.scenario.faults import KINDS, AnyFault
from hil.scenario.radio import AcrossKm, AirSpec, Hole, RoadsideUnitSpec, Spot
from obu_agent.config import Discharge, ObuPolicy
from roadwatt.agent_config import JournalConfig
from roadwatt.config import (
    Fraction,
    Id,
    Latitude,
    Longitude,
    NonNegative,
    Percent,
    Positive,
    Settings,
    require_unique,
    suggest,
)
from roadwatt.messages import Current, Plug
from roadwatt.radio_config import CellularConfig, RadioPolicy
from roadwatt.records import DecidedBy
from roadwatt.roads.traffic import SpeedFactors
from roadwatt.timezones import IanaName, iana_zone
from station_agent.chargers.interface import SwapCabinet
from station_agent.chargers.settings import ChargerQuirks
from station_agent.config import StationPolicy, Tariffs, require_distinct

MAX_STEPS = 2_000_000
YEARS = range(1970, 2200)
TWELVE_BUS = "twelve-bus"
MIN_MAINS_V, MAX_MAINS_V = 100, 300

Size = Annotated[float, msgspec.Meta(gt=0, le=100_000)]
"""In kW or kWh: far beyond any real device, and far from overflowing."""
Many = Annotated[int, msgspec.Meta(ge=1, le=100_000)]
# Not tuple[X, X]: in a union with a bounded number, that crashes msgspec 0.23 in the garbage collector.
_PAIR = msgspec.Meta(min_length=2, max_length=2)
Seconds = NonNegative | Annotated[tuple[NonNegative, ...], _PAIR]
PositiveRange = Positive | Annotated[tuple[Positive, ...], _PAIR]
SizeRange = Size | Annotated[tuple[Size, ...], _PAIR]
SignedKw = Annotated[float, msgspec.Meta(ge=-100_000, le=100_000)]
PercentRange = Percent | Annotated[tuple[Percent, ...], _PAIR]


class MapSpec(Settings, frozen=True):
    file: str | None = None
    """OpenStreetMap or a SUMO network. Without it, a grid of streets is generated."""
    width_km: Annotated[float, msgspec.Meta(gt=0, le=200)] = 6.0
    height_km: Annotated[float, msgspec.Meta(gt=0, le=200)] = 2.8
    roam_km: Positive = 6.0
    """Generated trips begin and end within this distance of a station."""
    speed_factors: SpeedFactors = (1.0,)
    """By the hour. They slow every vehicle; the agents know them, unless their settings state others."""


class FeederSpec(Settings, frozen=True):
    file: str = TWELVE_BUS
    scale: Positive = 1.0
    daily_load: DailyLoad | str | None = None
    """By default the twelve-bus feeder's own, and a flat 1 for any other."""
    metered: bool | None = None
    """By default it is metered if the scenario can step its load."""


class ZoneSpec(Settings, frozen=True):
    """A zone in a scenario file: its feeder or shared cap, and whether its coordinator has a standby."""

    id: Annotated[str, msgspec.Meta(pattern=r"^[A-Za-z0-9][A-Za-z0-9_-]{0,19}\Z")]
    feeder: FeederSpec | None = None
    shared_cap_kw: Positive | None = None
    standby: bool = False

    def __post_init__(self) -> None:
        if self.feeder and self.shared_cap_kw:
            raise ValueError("shared_cap_kw is for use without a feeder")


class ChargerSpec(Settings, frozen=True):
    """A group of identical chargers in a scenario file."""

    kw: Size = 50.0
    count: Annotated[int, msgspec.Meta(ge=1, le=500)] = 1
    current: Current | None = None
    """By default AC up to 22 kW."""
    plug: Plug | None = None
    protocol: Literal["ocpp1.6", "ocpp2.0.1", "ocpp2.1"] = "ocpp1.6"
    quirks: Quirks = Quirks()
    """How the stand-in misbehaves."""
    overrides: ChargerQuirks = ChargerQuirks()
    """What the station's config says of it."""
    phase: Literal[1, 2, 3] | None = None
    """The site's phase that its L1 is on. By default 1, but chargers on one phase take the three in turn."""
    swap: SwapCabinet | None = None
    two_way: bool = False

    def __post_init__(self) -> None:
        if (self.swap or self.two_way) and self.protocol != "ocpp2.1":
            raise ValueError("a swap or a two-way charger needs protocol = 'ocpp2.1'")
        if self.swap and self.two_way:
            raise ValueError("a battery swap cannot be two_way")


class BuildingSpec(Settings, frozen=True):
    kw: SignedKw | Annotated[tuple[SignedKw, ...], _PAIR]
    """Below zero it exports."""
    every_s: Annotated[float, msgspec.Meta(ge=1)] = 120.0
    """How often its load is drawn anew."""
    phase: Literal[1, 2, 3] | None = None
    """By default it loads the three evenly."""


class StationSpec(Settings, frozen=True):
    """One or more stations in a scenario file: their place, chargers and grid connection."""

    id: Id = "station"
    count: Many | None = None
    """So many stations at random places; or at most so many from `file` or the map."""
    file: str | None = None
    from_map: bool = False
    lat: Latitude | None = None
    lon: Longitude | None = None
    x_km: AcrossKm | None = None
    """East of the map's south-west corner."""
    y_km: AcrossKm | None = None
    zone: str | None = None
    """Needed only where there are several."""
    bus: int | None = None
    limit_kw: Positive | None = None
    floor_kw: NonNegative | None = None
    chargers: Annotated[tuple[ChargerSpec, ...], msgspec.Meta(min_length=1)] = (ChargerSpec(count=2),)
    """For listed stations, these stand in where the list gives no power. Otherwise all are like the first."""
    phase_limit_a: Positive | None = None
    building: BuildingSpec | None = None
    """It shares the site's limits, and the station gets a site meter."""
    prices: Tariffs = ()
    expected_arrivals_per_h: Annotated[float, msgspec.Meta(ge=0, le=1e6)] | None = None
    radio: bool = False
    """It is a roadside unit too."""
    mains_v: float | Annotated[tuple[float, ...], _PAIR] = 230.0
    """Its true voltage, phase to neutral, which the agents are not told."""

    def __post_init__(self) -> None:
        for volts in self.mains_v if isinstance(self.mains_v, tuple) else (self.mains_v,):
            if not MIN_MAINS_V <= volts <= MAX_MAINS_V:
                raise ValueError(
                    f"mains_v is {volts:g}; give the volts between a phase and neutral, "
                    f"from {MIN_MAINS_V} to {MAX_MAINS_V}"
                )
        require_distinct(self.prices)
        if self.limit_kw and (self.floor_kw or 0.0) > self.limit_kw:
            raise ValueError("floor_kw is more than limit_kw")
        if self.building and not (self.limit_kw or self.phase_limit_a):
            raise ValueError("a building needs limit_kw or phase_limit_a")
        if (self.lat is None) != (self.lon is None) or (self.x_km is None) != (self.y_km is None):
            raise ValueError("give both lat and lon, or both x_km and y_km")
        if sum([self.file is not None, self.from_map, self.lat is not None, self.x_km is not None]) > 1:
            raise ValueError("give only one of file, from_map, lat and lon, or x_km and y_km")


class DriverSpec(Settings, frozen=True):
    ignores: Fraction = 0.0
    """The share of drivers who never look at guidance."""
    late: Fraction = 0.0
    """The chance that a driver sets off `late_s` after being guided."""
    late_s: Seconds = 600.0
    no_show: Fraction = 0.0
    """The chance that a guided driver parks for an hour instead."""
    navigates: bool = False
    """The driver gives the OBU the destination of each trip."""
    unplugs_after_s: Seconds | None = None
    """A seller or a truck pulls the plug without warning, once, after giving energy for so long."""


Hour = Annotated[float, msgspec.Meta(ge=0, le=24)]
HourRange = Hour | Annotated[tuple[Hour, ...], _PAIR]


class HomeSpec(Settings, frozen=True):
    """Where the car starts, and spends its nights. Its charger is not on the scenario's feeder."""

    kw: NonNegative = 0.0
    leave_h: HourRange = (7.0, 9.0)
    return_h: HourRange = (17.0, 19.0)


class FleetSpec(Settings, frozen=True):
    """A group of similar vehicles in a scenario file, with their drivers and trips."""

    id: Id = "car"
    count: Many | None = None
    """So many, named `car-1` and so on. With a trace: at most so many of its vehicles."""
    profile: str | None = None
    """By default, each stand-in car that broadcasts its charge, in turn. Any other is polled."""
    battery_kwh: SizeRange = 50.0
    soc_pct: PercentRange = (26.0, 60.0)
    kwh_per_km: Positive = 0.2
    max_ac_kw: NonNegative = 11.0
    max_dc_kw: NonNegative = 50.0
    plugs: Annotated[tuple[Plug, ...], msgspec.Meta(min_length=1, max_length=8)] = ("type2", "ccs2")
    can_swap: bool = False
    start_at: Id | None = None
    """A station. By default a random place."""
    start_spot: Spot | None = None
    depart_s: Seconds = (0.0, 300.0)
    pause_s: Seconds = (60.0, 600.0)
    trips: Annotated[int, msgspec.Meta(ge=0)] | None = None
    trace: str | None = None
    passive: bool = False
    """It keeps to its trace or its trips, and never charges."""
    driver: DriverSpec = DriverSpec()
    home: HomeSpec | None = None
    obu_power: Literal["always", "ignition"] = "always"
    """On `ignition`, the OBU loses power without warning whenever the car parks or plugs in."""
    discharge: Discharge | None = None
    sell_down_to_pct: Percent | None = None
    """The consent that the owner gives on the driver's page."""
    role: Literal["car", "truck"] = "car"
    ac_phases: Annotated[int, msgspec.Meta(ge=1, le=3)] = 3
    """How many of a charger's phases its cars use, from L1 on. The agents are not told."""

    def __post_init__(self) -> None:
        if (self.role == "truck" or self.sell_down_to_pct is not None) and not self.discharge:
            raise ValueError("a truck or a seller needs discharge = { max_kw = ... }")


class RandomFaults(Settings, frozen=True):
    """Faults that the seed draws: how many, of which kinds, and when."""

    count: Annotated[int, msgspec.Meta(ge=0, le=10_000)]
    kinds: Annotated[tuple[str, ...], msgspec.Meta(min_length=1)] = tuple(KINDS)
    from_s: NonNegative = 60.0
    """The first minute is spared, because a charger that has never met its station knows no floor."""
    to_s: Positive | None = None
    for_s: PositiveRange = (5.0, 900.0)

    def __post_init__(self) -> None:
        for kind in self.kinds:
            if kind not in KINDS:
                raise ValueError(f"unknown kind '{kind}'; {suggest(kind, KINDS)}")


class Window(Settings, frozen=True):
    """What one station, or all together, must do between two times."""

    from_s: NonNegative
    to_s: Positive
    station: Id | None = None
    min_energy_kwh: NonNegative | None = None
    max_kw: NonNegative | None = None
    within_floor: bool = False

    def __post_init__(self) -> None:
        if self.to_s <= self.from_s:
            raise ValueError("to_s must come after from_s")
        if self.min_energy_kwh is None and self.max_kw is None and not self.within_floor:
            raise ValueError("it expects nothing; give min_energy_kwh, max_kw or within_floor")

    def steps(self, step_s: float) -> range:
        """Those that begin in it."""
        return range(math.ceil(self.from_s / step_s), math.ceil(self.to_s / step_s))


Tally = Annotated[int, msgspec.Meta(ge=0)]


class Expect(Settings, frozen=True):
    max_limit_violations: Tally = 0
    max_stranded: Tally = 0
    max_sent_out_of_range: Tally = 0
    max_wrong_plug: Tally = 0
    max_needless_guidance: Tally | None = None
    min_guidance: dict[DecidedBy, Tally] = msgspec.field(default_factory=dict)
    max_records_lost: Tally = 0
    max_forged_obeyed: Tally = 0
    max_cellular_bytes: Tally | None = None
    min_charged_beyond_one_hop: Tally | None = None
    min_charges: Tally | None = None
    min_energy_kwh: NonNegative | None = None
    max_energy_kwh: NonNegative | None = None
    min_v2v_kwh: NonNegative | None = None
    min_truck_kwh: NonNegative | None = None
    min_early_unplugs: Tally | None = None
    min_availability: dict[Id, Fraction] = msgspec.field(default_factory=dict)
    """By station: the share of its drivers who charge at full power two minutes after they came."""
    max_mean_wait_min: NonNegative | None = None
    min_handovers: Tally | None = None
    min_bookings_across_border: Tally | None = None
    leases_renewed_within_s: Positive | None = None
    """After an outage, from when the broker, the store and a coordinator are there again."""
    guidance_within_s: Positive | None = None
    max_alarms: Tally | None = None
    alarms: tuple[str, ...] = ()
    """Each of these must be raised."""
    window: tuple[Window, ...] = ()


class AgentSettings(Settings, frozen=True):
    coordinator: CoordinatorPolicy = CoordinatorPolicy()
    station: StationPolicy = StationPolicy()
    obu: ObuPolicy = ObuPolicy()
    journal: JournalConfig = JournalConfig()
    radio: RadioPolicy = RadioPolicy()
    cellular: CellularConfig = CellularConfig()
    """Of the vehicles."""


class Scenario(Settings, frozen=True):
    """A scenario file: the map, grid, stations, vehicles and faults of a run, and what is expected of it."""

    duration_s: Annotated[float, msgspec.Meta(ge=1)]
    stations: Annotated[tuple[StationSpec, ...], msgspec.Meta(min_length=1)]
    fleet: tuple[FleetSpec, ...]
    description: str = ""
    step_s: Annotated[float, msgspec.Meta(ge=0.1, le=10)] = 5.0
    """How often the world moves, measures and judges."""
    start: datetime = datetime.fromisoformat("2026-06-01T10:00")
    """Without an offset, it is local time."""
    map: MapSpec = MapSpec()
    feeder: FeederSpec | None = None
    shared_cap_kw: Positive | None = None
    zones: Annotated[tuple[ZoneSpec, ...], msgspec.Meta(max_length=100)] = ()
    radio: AirSpec | None = None
    """With it, every vehicle has a radio."""
    roadside_units: tuple[RoadsideUnitSpec, ...] = ()
    cellular_holes: tuple[Hole, ...] = ()
    faults: tuple[AnyFault, ...] = ()
    random_faults: RandomFaults | None = None
    expect: Expect = Expect()
    settings: AgentSettings = AgentSettings()
    timezone: IanaName | None = None
    """Without it, local time keeps the offset of `start`, or is UTC."""

    @property
    def local_start(self) -> datetime:
        """Of an hour that comes twice, the first."""
        zone = iana_zone(self.timezone) if self.timezone else self.start.tzinfo or UTC
        return self.start.replace(tzinfo=self.start.tzinfo or zone).astimezone(UTC).astimezone(zone)

    def __post_init__(self) -> None:
        if self.duration_s / self.step_s > MAX_STEPS:
            raise ValueError(f"duration_s over step_s is more than {MAX_STEPS:,} steps")
        if 2 * self.settings.journal.upload_interval_s / self.step_s > MAX_STEPS:
            raise ValueError("settings.journal.upload_interval_s is too long to wait for the last records")
        if self.start.year not in YEARS:
            raise ValueError(f"start must be in the years {YEARS[0]} to {YEARS[-1]}")
        if not self.start.tzinfo and self.local_start.replace(tzinfo=None) != self.start:
            raise ValueError(
                f"start is at {self.start:%H:%M}, which the clocks of {self.timezone} skip that day"
            )
        if not self.radio and (self.roadside_units or any(station.radio for station in self.stations)):
            raise ValueError("roadside units and stations with a radio need [radio]")
        if self.feeder and self.shared_cap_kw:
            raise ValueError("shared_cap_kw is for use without a feeder")
        if self.zones and (self.feeder or self.shared_cap_kw):
            raise ValueError("with [[zones]], each zone has its own feeder or shared_cap_kw")
        require_unique((zone.id for zone in self.zones), "zone")
