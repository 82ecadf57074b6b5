"""What a coordinator logs."""

from typing import Literal

import msgspec

from roadwatt.messages import Task
from roadwatt.records.base import Record
from roadwatt.timezones import local_clock


class FeederDescribed(msgspec.Struct, frozen=True):
    """A group of stations that a feeder or a shared cap limits together."""

    id: str
    stations: tuple[str, ...]
    cap_kw: float | None
    timezone: str

    def __post_init__(self) -> None:
        local_clock(self.timezone)  # One that this machine does not know makes the record unreadable.


class ZoneDescribed(Record, frozen=True):
    kind = "feeders"
    feeders: tuple[FeederDescribed, ...]


class ClockHeard(Record, frozen=True):
    """A device's monotonic clock, in a message that the coordinator has just received."""

    kind = "clock"
    device: str
    boot: int
    mono_s: float


class OperatorActed(Record, frozen=True):
    kind = "operator"
    action: str
    device: str | None
    text: str
    author: str | None = None
    """The login that gave it."""


CapScope = Literal["station", "feeder", "zone"]


class CapOrdered(Record, frozen=True):
    """A scheduled cap has reached the holder of its zone, or is cancelled. Each new holder repeats it."""

    kind = "cap"
    cap: str
    scope: CapScope
    target: str
    stations: tuple[str, ...]
    kw: float
    start_s: float | None
    """Unix time, as ordered. None is at once."""
    end_s: float | None
    is_cancelled: bool = False


class LeadershipChanged(Record, frozen=True):
    """A change in a coordinator's hold on its zone."""

    kind = "tenure"
    state: Literal["active", "standby", "lost"]


class OfferMade(Record, frozen=True):
    kind = "offer"
    vehicle: str
    station: str
    distance_km: float
    power_kw: float
    reason: str


class LeaseGranted(Record, frozen=True):
    kind = "lease"
    station: str
    number: int
    limit_kw: float
    floor_kw: float
    term_s: float
    reason: str


class DispatchRound(Record, frozen=True):
    kind = "dispatch_round"
    vehicles: int
    offers: int
    objective_kwh: float | None
    upper_bound_kwh: float | None
    """These two only by the dispatcher `most-energy`."""
    planned_kw: float
    offered_kw: float
    """What was left of the plan after the AC check."""
    round_trip_s: float


class MarketRound(Record, frozen=True):
    kind = "market_round"
    regime: str
    price_cents_per_kwh: float
    sellers: int
    buyers: int
    sold_kwh: float
    regret_cents: float | None
    constrained: bool


class StoragePlan(Record, frozen=True):
    kind = "storage_plan"
    need_kw: dict[str, float]
    shortfall_kw: dict[str, float]
    cost: float
    allocation_cost: float


class V2gOffered(Record, frozen=True):
    kind = "errand"
    vehicle: str
    station: str
    task: Task
    power_kw: float
    energy_kwh: float
    price_cents_per_kwh: float
