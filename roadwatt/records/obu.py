"""What a vehicle's on-board unit logs. The coordinator logs its `StationsWeighed` too."""

from typing import Literal, NamedTuple

from roadwatt.messages import Plug
from roadwatt.records.base import Record


class VehicleDescribed(Record, frozen=True):
    kind = "vehicle"
    battery_kwh: float
    kwh_per_km: float
    max_ac_kw: float
    max_dc_kw: float
    plugs: tuple[Plug, ...]
    id_tags: tuple[str, ...]
    stale_after_s: float


class ZoneEntered(Record, frozen=True):
    """A vehicle has entered a zone. A vehicle begins each boot in the zone of its config."""

    kind = "zone"
    zone: str


class VehicleSample(Record, frozen=True):
    kind = "vehicle_sample"
    routine = True
    lat: float | None
    lon: float | None
    speed_kmh: float | None
    soc_pct: float | None
    m: int = 0
    """Metres driven in this boot, summed over every fix. The short name saves cellular data."""


DecidedBy = Literal["coordinator", "own_plan", "nearest"]


class Guidance(Record, frozen=True):
    """What the driver is told, why, and who decided it."""

    kind = "guidance"
    advice: Literal["none", "go", "warning"]
    reason: str
    decided_by: DecidedBy | None = None
    station: str | None = None
    lat: float | None = None
    lon: float | None = None
    distance_km: float | None = None
    point: str | None = None
    start_in_s: float | None = None
    energy_kwh: float | None = None
    power_kw: float | None = None
    target_pct: float | None = None
    price_per_kwh: float | None = None
    swap: bool = False
    arrive_in_s: float | None = None
    departure_pct: float | None = None
    """Where the driver leaves before the target: what the booked power gives by then, as is `energy_kwh`."""


Verdict = Literal[
    "chosen",
    "silent",
    "closed",
    "no_plug",
    "no_free_point",
    "no_power",
    "out_of_range",
    "refused",
    "given_to_others",
    "not_offered",
    "longer_drive",
    "longer_wait",
    "less_power",
    "dearer",
    "out_of_the_way",
    "better_for_all",
    "worse_plan",
]
OTHERS_WEIGHED = 4


class WeighedStation(NamedTuple):
    """One station in a decision. None is not known."""

    station: str
    verdict: Verdict
    km: float
    drive_s: int
    wait_s: int | None = None
    power_kw: float | None = None
    price_per_kwh: float | None = None


class StationsWeighed(Record, frozen=True):
    """The station that was chosen for a vehicle, and then the nearest others, with why each lost."""

    kind = "decision"
    decided_by: DecidedBy
    stations: tuple[WeighedStation, ...]
    vehicle: str | None = None
    """Only in the coordinator's."""


class DriverAnswered(Record, frozen=True):
    kind = "driver_answer"
    station: str
    decided_by: DecidedBy | None
    accepted: bool


class PreferencesChanged(Record, frozen=True):
    """What the driver has set. The position is that of the destination."""

    kind = "driver_wishes"
    lat: float | None
    lon: float | None
    arrival_pct: float | None
    threshold_pct: float
    target_pct: float
    leave_in_s: float | None
    sell_down_to_pct: float | None = None


class PositionLogging(Record, frozen=True):
    """The driver has paused or resumed the logging of positions. A boot during a pause repeats it."""

    kind = "position_logging"
    is_paused: bool


class OfferDeclined(Record, frozen=True):
    kind = "offer_declined"
    station: str
    reason: str


class StatementReceived(Record, frozen=True):
    kind = "statement"
    station: str
    booking: str
    energy_kwh: float
    cents: int
