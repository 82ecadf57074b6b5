"""What the agents log for the trial. Each is kept as a JSON object, under its kind."""

from typing import ClassVar, Literal

import msgspec

from roadwatt.messages import BookingState, Span


class Record(msgspec.Struct, frozen=True):
    kind: ClassVar[str]
    routine: ClassVar[bool] = False
    """Routine readings are the first to go when a journal is full."""


class Started(Record, frozen=True):
    kind = "started"
    role: str
    version: str
    setup: str
    """A digest of the settings, map and feeder that the core was built from."""


class Alarm(Record, frozen=True):
    kind = "alarm"
    name: str
    text: str


class RecordsDropped(Record, frozen=True):
    """Records that the device gave up before the store had them."""

    kind = "records_dropped"
    spans: list[Span]
    reason: str


class VehicleSample(Record, frozen=True):
    kind = "vehicle_sample"
    routine = True
    lat: float | None
    lon: float | None
    speed_kmh: float | None
    soc_pct: float | None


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


class OfferMade(Record, frozen=True):
    kind = "offer"
    vehicle: str
    station: str
    distance_km: float
    power_kw: float
    reason: str


class OfferDeclined(Record, frozen=True):
    kind = "offer_declined"
    station: str
    reason: str


class BookingChanged(Record, frozen=True):
    kind = "booking"
    booking: str
    vehicle: str
    state: BookingState
    point: str
    start_in_s: float
    duration_s: float
    power_kw: float
    reason: str


class ChargeReceipt(Record, frozen=True):
    kind = "receipt"
    charge: str
    point: str
    id_tag: str | None
    booking: str | None
    vehicle: str | None
    energy_kwh: float | None
    duration_s: float


class StationSample(Record, frozen=True):
    kind = "station_sample"
    routine = True
    draw_kw: float | None
    limit_kw: float
    floor_kw: float
    charging: int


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
    objective_kwh: float
    upper_bound_kwh: float
    planned_kw: float
    offered_kw: float
    """What was left of the plan after the AC check."""
    round_trip_s: float
