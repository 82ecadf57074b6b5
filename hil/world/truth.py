"""What really happened. Runs are judged on this, never on what the agents say of themselves."""

import math
from array import array
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from hil.world.grid_draw import GridDraw
from hil.world.phases import ByPhase
from roadwatt.geo import Position

MAX_MOMENTS = 5000
MAX_INCIDENTS_OF_A_KIND = 100

MomentKind = Literal["need", "guidance", "booking", "charge", "lease", "cap", "zone", "fault", "trouble"]
ChargeKind = Literal["charge", "swap", "supply"]
IncidentKind = Literal[
    "limit_violation",
    "stranded",
    "sent_out_of_range",
    "forged_obeyed",
    "wrong_plug",
    "needless_guidance",
    "oversold",
    "booking_broken",
    "departure_missed",
    "billing_error",
]


class Moment(NamedTuple):
    time_s: float
    device: str
    kind: MomentKind
    text: str


def clock_text(time_s: float) -> str:
    minutes, seconds = divmod(int(time_s), 60)
    return f"{minutes // 60}:{minutes % 60:02d}:{seconds:02d}"


class TrackPoint(NamedTuple):
    time_s: float
    position: Position
    soc_pct: float


class LeaseSeen(NamedTuple):
    time_s: float
    number: int
    limit_kw: float
    floor_kw: float
    term_s: float


@dataclass
class Need:
    """One spell below the driver's threshold."""

    vehicle: str
    since_s: float
    nearest_drive_s: float
    guided_s: float | None = None
    powered_s: float | None = None
    met_s: float | None = None
    """When the car reached its target."""
    detour_km: float = 0.0
    """What it drove until it had power, less the drive to the nearest station."""


@dataclass(eq=False)
class Charge:
    """One car's stay at one point, finished or not."""

    vehicle: str
    station: str
    point: str
    arrived_s: float
    plugged_in_s: float
    start_soc_pct: float | None = None
    """A walk-in has none."""
    end_soc_pct: float | None = None
    kind: ChargeKind = "charge"
    """A seller's or a truck's stay is a supply."""
    is_booked: bool = False
    is_walk_in: bool = False
    """Its car has no OBU."""
    energy_kwh: float = 0.0
    """Into the battery so far. Below zero the car gave."""
    max_kw: float = 0.0
    powered_s: float | None = None
    """When power first flowed."""
    left_s: float | None = None
    """None while the car is there, and if it still was when the run ended."""
    is_finished: bool = False
    """The driver got all that they came for."""
    departure_s: float = math.inf
    """As its driver stated it."""
    target_pct: float = 100.0
    may_wait: bool = False
    """Cheaper slots before its departure would give all that it still needs."""
    forgone_kwh: float = 0.0
    """What was free, and it did not get, while it might wait."""
    kwh_by_slot: dict[int, float] = field(default_factory=dict)
    """Where there are dated prices."""
    last_powered_s: float | None = None

    def add(self, power_kw: float, soc_pct: float, now_s: float, step_s: float) -> None:
        self.energy_kwh += power_kw * step_s / 3600
        self.max_kw, self.end_soc_pct = max(self.max_kw, abs(power_kw)), None if self.is_walk_in else soc_pct
        if power_kw:
            self.powered_s, self.last_powered_s = now_s if self.powered_s is None else self.powered_s, now_s

    def until_s(self, end_s: float) -> float:
        """When the car left, or else the run's end."""
        return end_s if self.left_s is None else self.left_s


@dataclass
class TrueDrive:
    """A spell in which a car moved without a halt."""

    start_s: float
    start: Position
    end_s: float
    end: Position
    start_soc_pct: float
    km: float = 0.0
    used_kwh: float = 0.0
    max_kmh: float = 0.0
    least_used_kwh: float = 0.0
    most_used_kwh: float = 0.0
    """At any moment of it: a descent gives energy back."""
    steepest_kwh_per_km: float = 0.0
    """Used or given back."""

    def add(self, position: Position, speed_kmh: float, used_kwh: float, now_s: float, step_s: float) -> None:
        self.end_s, self.end, self.max_kmh = now_s, position, max(self.max_kmh, speed_kmh)
        self.km += speed_kmh * step_s / 3600
        self.used_kwh += used_kwh
        self.least_used_kwh = min(self.least_used_kwh, self.used_kwh)
        self.most_used_kwh = max(self.most_used_kwh, self.used_kwh)
        self.steepest_kwh_per_km = max(self.steepest_kwh_per_km, abs(used_kwh) * 3600 / (speed_kmh * step_s))


class Journey(NamedTuple):
    vehicle: str
    arrived_s: float
    arrival_pct: float


class Renewal(NamedTuple):
    """A station's wait for its first lease after an outage."""

    station: str
    since_s: float
    wait_s: float


class NeedlessWait(NamedTuple):
    """A spell in which a plugged-in car went without power that was free."""

    charger: str
    since_s: float
    wait_s: float
    draw_kw: float
    free_kw: float
    """It could have had at least this."""


class FeederState(NamedTuple):
    """One feeder in one step. A balanced one has only its lowest voltage."""

    lowest_pu: ByPhase
    highest_pu: float = 0.0
    loading: float = 0.0
    """Of the busiest conductor that has a rating, as a share of it."""
    at_stations_pu: tuple[float, ...] = ()
    """The lowest phase at each station's bus."""


def _series() -> "array[float]":
    return array("d")


def _series_by_phase() -> list["array[float]"]:
    return [_series() for _ in range(3)]


@dataclass
class Truth:
    """The ground truth of a run: charges, power, voltages and incidents, as they really happened."""

    on_moment: Callable[[Moment], object] = lambda moment: None
    moments: list[Moment] = field(default_factory=list)
    incidents: dict[IncidentKind, list[Moment]] = field(default_factory=lambda: defaultdict(list))
    incident_counts: Counter[IncidentKind] = field(default_factory=Counter)
    needs: list[Need] = field(default_factory=list)
    guidance: Counter[str] = field(default_factory=Counter)
    charges_completed: int = 0
    charges: list[Charge] = field(default_factory=list)
    """In the order in which they began."""
    journeys: list[Journey] = field(default_factory=list)
    drives: dict[str, list[TrueDrive]] = field(default_factory=lambda: defaultdict(list))
    """By vehicle."""
    unwitnessed: set[str] = field(default_factory=set)
    """Cars and chargers with real sensors, and outside agents that died. Their logs are not judged."""
    billed_wh: dict[str, int] = field(default_factory=dict)
    """By charger whose backend's books were judged."""
    cost: float | None = None
    """Of the energy that had a price."""
    home_kwh: float = 0.0
    v2v_kwh: float = 0.0
    truck_kwh: float = 0.0
    truck_loaded_kwh: float = 0.0
    exported_kwh: float = 0.0
    early_unplugs: int = 0
    arrivals: dict[str, list[tuple[float, bool]]] = field(default_factory=lambda: defaultdict(list))
    """By station where it is watched: when each driver came, and whether it was available to them."""
    dsrc_messages: int = 0
    cellular_bytes: int = 0
    beyond_one_hop: set[str] = field(default_factory=set)
    """The vehicles with a radio that have never been in range of a post."""
    handovers: int = 0
    bookings_across_border: int = 0
    slowest_renewal: Renewal | None = None
    longest_needless_wait: NeedlessWait | None = None
    walk_ins_turned_away: int = 0
    excused_s: float = 0.0
    forged_sent: int = 0
    draw_kw: dict[str, "array[float]"] = field(default_factory=lambda: defaultdict(_series))
    """Of the chargers by station, one figure for each step."""
    grid_kw: dict[str, "array[float]"] = field(default_factory=lambda: defaultdict(_series))
    """Likewise: that draw, less what the rest of the site would export."""
    phases_kw: dict[str, list["array[float]"]] = field(default_factory=lambda: defaultdict(_series_by_phase))
    """The same on each of the site's phases."""
    bus_voltage_pu: dict[str, "array[float]"] = field(default_factory=lambda: defaultdict(_series))
    """Likewise, on a three-phase feeder: the lowest phase at its bus."""
    local_kw: dict[str, "array[float]"] = field(default_factory=lambda: defaultdict(_series))
    """Likewise, where it is watched: what sellers and trucks give, less what trucks load."""
    min_voltage_pu: "array[float]" = field(default_factory=_series)
    """Of all feeders and phases, one figure for each step."""
    min_phase_voltages_pu: list["array[float]"] = field(default_factory=_series_by_phase)
    max_voltage_pu: "array[float]" = field(default_factory=_series)
    """Likewise, of the three-phase feeders, as is the next."""
    max_loading: "array[float]" = field(default_factory=_series)
    leases: dict[str, list[LeaseSeen]] = field(default_factory=lambda: defaultdict(list))
    tracks: dict[str, list[TrackPoint]] = field(default_factory=lambda: defaultdict(list))

    def tell(self, time_s: float, device: str, kind: MomentKind, text: str) -> None:
        moment = Moment(time_s, device, kind, text)
        if len(self.moments) < MAX_MOMENTS:
            self.moments.append(moment)
        self.on_moment(moment)

    def note_draw(self, station: str, chargers_kw: float, from_grid: GridDraw) -> None:
        self.draw_kw[station].append(chargers_kw)
        self.grid_kw[station].append(from_grid.total_kw)
        (l1, l2, l3), phases_kw = self.phases_kw[station], from_grid.phases_kw
        l1.append(phases_kw.l1)
        l2.append(phases_kw.l2)
        l3.append(phases_kw.l3)

    def note_feeders(self, states: Sequence[FeederState]) -> None:
        self.min_voltage_pu.append(min(min(state.lowest_pu) for state in states))
        for phase, series in enumerate(self.min_phase_voltages_pu):
            series.append(min(state.lowest_pu[phase] for state in states))
        if by_phase := [state for state in states if state.at_stations_pu]:
            self.max_voltage_pu.append(max(state.highest_pu for state in by_phase))
            self.max_loading.append(max(state.loading for state in by_phase))

    def incident(
        self, kind: IncidentKind, time_s: float, device: str, text: str, *, is_news: bool = True
    ) -> None:
        self.incident_counts[kind] += 1
        if is_news and len(self.incidents[kind]) < MAX_INCIDENTS_OF_A_KIND:
            self.incidents[kind].append(Moment(time_s, device, "trouble", text))
            self.tell(time_s, device, "trouble", text)

    @property
    def charged_beyond_one_hop(self) -> int:
        served = {charge.vehicle for charge in self.charges if charge.left_s and charge.energy_kwh > 0}
        return len(self.beyond_one_hop & served)

    def energy_kwh(self, step_s: float) -> float:
        """What drivers got. A truck's load counts once it is passed on."""
        grid_kwh = sum(math.fsum(draws) for draws in self.draw_kw.values()) * step_s / 3600
        return grid_kwh + self.v2v_kwh + self.truck_kwh - self.truck_loaded_kwh

    def solar_kwh(self, step_s: float) -> float:
        """What chargers took of their sites' export."""
        sums_kw = (math.fsum(draws) - math.fsum(self.grid_kw[name]) for name, draws in self.draw_kw.items())
        return sum(sums_kw) * step_s / 3600

    def availability(self, station: str) -> float | None:
        arrivals = self.arrivals.get(station)
        return sum(was_served for _, was_served in arrivals) / len(arrivals) if arrivals else None

    def mean_wait_min(self, end_s: float) -> float:
        """From need to first power, less the drive to the nearest station. Open waits count too."""
        waits_s = [
            max(
                0.0,
                (end_s if need.powered_s is None else need.powered_s) - need.since_s - need.nearest_drive_s,
            )
            for need in self.needs
        ]
        return sum(waits_s) / len(waits_s) / 60 if waits_s else 0.0

    def mean_detour_km(self) -> float:
        """Of the needs that got as far as a charge."""
        detours_km = [max(0.0, need.detour_km) for need in self.needs if need.powered_s is not None]
        return sum(detours_km) / len(detours_km) if detours_km else 0.0

    def peak_kw(self) -> float:
        """Of all stations together, from the grid."""
        return max(map(sum, zip(*self.grid_kw.values(), strict=True)), default=0.0)

    def times_to_charged_min(self, end_s: float) -> list[float]:
        """From each need until the target was reached, or else until the run's end. The shortest first."""
        return sorted(
            ((end_s if need.met_s is None else need.met_s) - need.since_s) / 60 for need in self.needs
        )
