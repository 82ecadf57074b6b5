"""What the agents say to each other.

Messages travel as arrays, and a reader ignores what follows the fields that it knows; so a new field goes
last, with a default. No message holds a time of day: a moment is "so long after this was sent".
"""

from typing import Annotated, Literal

import msgspec

from roadwatt.admission.bucket_sort import Answer, Question, Verdict
from roadwatt.config import Id, Latitude, Longitude, Percent

COORDINATOR = "coordinator"
EVERYONE = "all"
SLOT_S = 300.0
MAX_REPLY_BYTES = 32_000_000

Amount = Annotated[float, msgspec.Meta(ge=0, le=1e9)]
SignedAmount = Annotated[float, msgspec.Meta(ge=-1e9, le=1e9)]
Count = Annotated[int, msgspec.Meta(ge=0, le=2**62)]
Boot = Annotated[int, msgspec.Meta(ge=-(2**63), le=2**63 - 1)]
Token = Annotated[int, msgspec.Meta(ge=0, le=2**63 - 1)]
ClockReading = Annotated[float, msgspec.Meta(ge=-1e12, le=1e12)]
Text = Annotated[str, msgspec.Meta(max_length=400)]
IdTag = Annotated[str, msgspec.Meta(min_length=1, max_length=36)]

Mode = Literal["observe", "active"]
Current = Literal["ac", "dc"]
Plug = Literal["type1", "type2", "ccs1", "ccs2", "chademo", "nacs"]


class Part(msgspec.Struct, frozen=True, array_like=True):
    """A group of fields inside a message."""


class Stamp(Part, frozen=True):
    """Names one message, and when its sender sent it.

    A message that commands echoes a stamp of its receiver. The receiver times it on its own monotonic
    clock, so a late or repeated command does nothing, whatever the wall clocks say.
    """

    boot: Boot
    sequence: Count
    mono_s: ClockReading

    def age_s(self, boot: int, mono_s: float) -> float:
        """How long ago this device sent it; infinite if it was not sent in this boot."""
        return mono_s - self.mono_s if self.boot == boot and self.mono_s <= mono_s else float("inf")

    def is_before(self, other: "Stamp | None") -> bool:
        return other is not None and self.boot == other.boot and self.sequence < other.sequence


class Inlet(Part, frozen=True):
    """What a vehicle can plug into, and how much it takes there."""

    plugs: Annotated[tuple[Plug, ...], msgspec.Meta(max_length=8)]
    max_ac_kw: Amount
    max_dc_kw: Amount

    def max_kw_at(self, current: Current, plug: Plug, rating_kw: float) -> float:
        """0 where it does not fit."""
        own_kw = self.max_dc_kw if current == "dc" else self.max_ac_kw
        return min(own_kw, rating_kw) if plug in self.plugs else 0.0


class Need(Part, frozen=True):
    stored_kwh: Amount
    wanted_kwh: Amount
    reserve_kwh: Amount
    kwh_per_km: Amount
    inlet: Inlet


class Price(Part, frozen=True):
    from_in_s: Amount
    per_kwh: Amount


class Swap(Part, frozen=True):
    duration_s: Amount
    soc_pct: Percent
    """Of the pack that is handed out."""


class Option(Part, frozen=True):
    """The points of one kind at a station. A status leaves out swaps, and all that follows `free`."""

    current: Current
    plug: Plug
    rating_kw: Amount
    working: Count
    free: Count
    """Neither in use nor booked."""
    queue: Count = 0
    """Booked vehicles that have yet to start."""
    wait_s: Amount = 0.0
    """Until a vehicle that arrived now would get a point, by what is booked."""
    arrivals_per_h: Amount = 0.0
    mean_service_s: Amount = 0.0
    """0 until a charge has been seen."""
    capacity: Count = 0
    """The C of M/M/s/C, where s is `working`: the vehicles that it takes in, those at points included."""
    prices: Annotated[tuple[Price, ...], msgspec.Meta(max_length=49)] = ()
    """In rising time, the first from now; the last runs on. Without any, no price is stated."""
    swap: Swap | None = None
    """Makes it a battery swap. Then `rating_kw` is 0, and `current` and `plug` mean nothing."""

    @property
    def kind(self) -> Literal["ac", "dc", "swap"]:
        return "swap" if self.swap else self.current

    def price_per_kwh(self, in_s: float) -> float | None:
        """So long after the advert was sent."""
        return next((price.per_kwh for price in reversed(self.prices) if price.from_in_s <= in_s), None)


class LocalSupply(Part, frozen=True):
    """What the market and the storage trucks need to know of a station."""

    two_way: Annotated[tuple[Option, ...], msgspec.Meta(max_length=64)]
    """The points that can take energy from a vehicle."""
    supply_kw: Amount
    """Booked by sellers and trucks, there or on their way."""
    chargers: Count
    charger_kw: Amount
    """Of the points that drivers use."""
    arrivals_per_h: Amount
    """Those who were turned away included."""
    mean_charge_kwh: Amount


class SellerCosts(Part, frozen=True):
    paid_cents_per_kwh: Amount
    wear_cents_per_kwh2: Amount
    wear_cents_per_kwh: Amount
    wear_cents_per_swap: Amount


Task = Literal["sell", "load", "stand_by"]


class Errand(Part, frozen=True):
    """A seller sells what it can. A truck loads, or stands by and gives only what the lease lacks."""

    id: Id
    """Also that of its booking."""
    task: Task
    power_kw: Amount
    energy_kwh: Amount
    stay_s: Amount
    """It ends with the energy or the stay, whichever runs out first."""
    price_cents_per_kwh: Amount = 0.0
    fee_cents: Amount = 0.0
    """What the radio costs a seller."""
    grid_price_cents_per_kwh: Amount = 0.0
    """For what its buyers draw beyond what is sold."""


class Entry(Part, frozen=True):
    """A record as journals and the store hold it. The body is JSON, so unknown kinds are kept whole."""

    boot: Boot
    sequence: Count
    mono_s: ClockReading
    wall_s: ClockReading
    kind: Text
    body: str


class Span(Part, frozen=True):
    """The records `first` to `last` of one boot."""

    boot: Boot
    first: Count
    last: Count


class Message(msgspec.Struct, frozen=True, array_like=True):
    pass


class VehicleReport(Message, frozen=True, tag=1):
    """Vehicle to coordinator. A stale or unknown reading is None."""

    lat: Latitude | None
    lon: Longitude | None
    soc_pct: Percent | None
    need: Need | None


class Offer(Message, frozen=True, tag=2):
    """Coordinator to vehicle. It promises nothing until the station confirms a booking."""

    answers: Stamp
    valid_for_s: Amount
    station: Id
    station_stamp: Stamp
    lat: Latitude
    lon: Longitude
    distance_km: Amount
    power_kw: SignedAmount
    reason: Text


class BookingRequest(Message, frozen=True, tag=3):
    """Vehicle to station. Sent again with the same id, it updates the arrival."""

    answers: Stamp | None
    booking: Id
    arrive_in_s: Amount
    energy_kwh: SignedAmount
    inlet: Inlet
    id_tags: Annotated[tuple[IdTag, ...], msgspec.Meta(max_length=8)]
    power_kw: SignedAmount | None = None
    """The most to book, where an offer set it."""
    swap: bool = False
    wait_limit_s: Amount | None = None
    """A longer wait is still booked, with the hint to look elsewhere. By default the station's own."""
    leave_in_s: Amount | None = None
    """The booking ends by then, and spare power goes first to whoever leaves first."""
    is_dry_run: bool = False
    """From a vehicle that observes. It is answered as any other, and nothing is kept for it."""


class BookingCancel(Message, frozen=True, tag=4):
    answers: Stamp | None
    booking: Id


BookingState = Literal["confirmed", "charging", "refused", "cancelled", "expired", "ask_again"]


class BookingUpdate(Message, frozen=True, tag=5):
    """Station to vehicle. `ask_again` answers a request whose stamp was too old, and brings a fresh one."""

    booking: Id
    state: BookingState
    point: Text = ""
    start_in_s: Amount = 0.0
    duration_s: Amount = 0.0
    power_kw: SignedAmount = 0.0
    reason: Text = ""
    look_elsewhere: bool = False
    """The wait is over the limit. A confirmed place is kept until the vehicle cancels it."""


class Receipt(Message, frozen=True, tag=6):
    """Station to vehicle, when a booked charge ends."""

    booking: Id
    energy_kwh: SignedAmount | None


class Advert(Message, frozen=True, tag=7):
    """Station to everyone."""

    lat: Latitude
    lon: Longitude
    options: Annotated[tuple[Option, ...], msgspec.Meta(max_length=64)]
    two_way_plugs: Annotated[tuple[Plug, ...], msgspec.Meta(max_length=8)] = ()
    """With any, it is an aggregator: it takes energy from vehicles."""


class StationStatus(Message, frozen=True, tag=8):
    """Station to coordinator. It holds sums, and no vehicle's identity."""

    lease_held: Count
    lease_confirmed: Count
    """The chargers comply with this lease, which releases those below it."""
    standing_kw: Amount
    """What the chargers may draw by themselves once every lease has ended."""
    booked_kw: Amount
    wanted_kw: Amount
    options: Annotated[tuple[Option, ...], msgspec.Meta(max_length=64)]
    wall_s: ClockReading
    """Only so that the coordinator can doubt its own clock."""
    local: LocalSupply | None = None


class Lease(Message, frozen=True, tag=9):
    """Coordinator to station. The term counts from when the station sent `answers`."""

    answers: Stamp
    number: Count
    limit_kw: Amount
    floor_kw: Amount
    term_s: Amount
    plan_kw: Annotated[tuple[Amount, ...], msgspec.Meta(max_length=288)] = ()
    """What bookings may count on in each slot from now; the last figure runs on. It allows no draw."""
    is_closed: bool = False
    """By the operator. The station then offers and books nothing."""


class FeederReading(Message, frozen=True, tag=10):
    """A feeder's terminal unit to the coordinator: the load of everything but the stations."""

    other_load_kw: Amount


class Upload(Message, frozen=True, tag=11):
    entries: Annotated[list[Entry], msgspec.Meta(max_length=1000)]
    doubted: Annotated[tuple[Span, ...], msgspec.Meta(max_length=200)] = ()
    """Records that another generation of the store acknowledged."""


class Stored(Message, frozen=True, tag=12):
    """Exactly the records that the store has committed."""

    spans: Annotated[list[Span], msgspec.Meta(max_length=1000)]
    generation: Count = 0
    """It changes when the store is restored or replaced."""
    checked: Annotated[tuple[Span, ...], msgspec.Meta(max_length=200)] = ()
    """What the upload doubted. The store has all of it but `lacking`."""
    lacking: Annotated[tuple[Span, ...], msgspec.Meta(max_length=200)] = ()


class Challenge(Message, frozen=True, tag=30):
    """The message that it answers had no valid session. Send with this token from now on."""

    answers: Stamp
    token: Token


class RosterPart(Message, frozen=True, tag=31):
    """Coordinator to a device whose roster is older."""

    number: Count
    index: Count
    count: Count
    data: bytes


class Delivered(Message, frozen=True, tag=32):
    """The message that it answers came by radio, and need not be sent through the broker."""

    answers: Stamp


class PackedUpload(Message, frozen=True, tag=33):
    """An `Upload`, compressed."""

    data: bytes


class SortWanted(Message, frozen=True, tag=40):
    """Station to coordinator: it has requests that its lease cannot cover, the nearest in this band."""

    band: Count


class SortQuestion(Message, frozen=True, tag=41):
    """Coordinator to station, in the bucket sort of one band."""

    answers: Stamp
    band: Count
    weight: Annotated[float, msgspec.Meta(ge=1e-6, le=1)]
    """How much of the feeder's headroom a watt takes at this station. The sort counts weighted watts."""
    headroom_w: Count
    question: Question


class SortAnswer(Message, frozen=True, tag=42):
    answer: Answer


class SortVerdict(Message, frozen=True, tag=43):
    """It follows the lease whose plan holds the granted power, and allows nothing by itself."""

    verdict: Verdict


class SaleBid(Message, frozen=True, tag=50):
    """Vehicle to coordinator, while its owner consents to selling. With no aggregator, it withdraws."""

    distance_km: Annotated[dict[Id, Amount], msgspec.Meta(max_length=8)]
    """To the nearest aggregators, which the vehicle picks itself."""
    stored_kwh: Amount
    keep_kwh: Amount
    max_kw: Amount
    kwh_per_km: Amount
    costs: SellerCosts


class TruckReport(Message, frozen=True, tag=51):
    """Storage truck to coordinator. Its energies leave out its own reserve."""

    lat: Latitude
    lon: Longitude
    stored_kwh: Amount
    capacity_kwh: Amount
    kwh_per_km: Amount
    inlet: Inlet
    station: Id | None = None
    errand: Errand | None = None
    """What is left of it."""
    is_plugged_in: bool = False


class ErrandOffer(Message, frozen=True, tag=52):
    """Coordinator to a seller or a truck."""

    answers: Stamp
    valid_for_s: Amount
    station: Id
    station_stamp: Stamp
    lat: Latitude
    lon: Longitude
    errand: Errand


class ErrandOrder(Message, frozen=True, tag=53):
    """Coordinator to station. Only a vehicle that is named here may supply it, and only on these terms."""

    answers: Stamp
    vehicle: Id
    errand: Errand


class Statement(Message, frozen=True, tag=54):
    """Station to a vehicle that has traded. Both figures are negative for a seller, who is paid."""

    booking: Id
    energy_kwh: SignedAmount
    cents: Annotated[int, msgspec.Meta(ge=-(2**62), le=2**62)]


class Health(Message, frozen=True, tag=80):
    """Any device to the coordinator."""

    version: Text
    backlog: Count
    """Records that the store has yet to acknowledge."""
    used_kb: Count
    """On its link to the broker, since its journal began."""
    is_budget_low: bool
    disk_free_mb: Count | None
    certificate_end_s: Count | None
    """Unix time, as the certificate states it."""


class Request(Part, frozen=True):
    number: Count
    what: Literal["checks", "replay"]
    from_wall_s: ClockReading = 0.0
    to_wall_s: ClockReading = 0.0
    """The stretch of the replay log, by the device's own clock."""


class Ask(Message, frozen=True, tag=81):
    """Coordinator to a device: the part of its answer that begins at `offset`."""

    answers: Stamp
    request: Request
    offset: Count


class Reply(Message, frozen=True, tag=82):
    """A part of the compressed answer to a request."""

    number: Count
    offset: Count
    total: Annotated[int, msgspec.Meta(ge=0, le=MAX_REPLY_BYTES)]
    digest: Annotated[bytes, msgspec.Meta(max_length=32)]
    data: bytes
    refusal: Text = ""

    @property
    def is_last(self) -> bool:
        return not self.data or self.offset + len(self.data) >= self.total


class SetMode(Message, frozen=True, tag=70):
    """Coordinator to a vehicle or a station. It overrides the date in their config."""

    answers: Stamp
    number: Count
    mode: Mode


class ModeTaken(Message, frozen=True, tag=71):
    number: Count


AnyMessage = (
    VehicleReport
    | Offer
    | BookingRequest
    | BookingCancel
    | BookingUpdate
    | Receipt
    | Advert
    | StationStatus
    | Lease
    | Challenge
    | RosterPart
    | Delivered
    | PackedUpload
    | SortWanted
    | SortQuestion
    | SortAnswer
    | SortVerdict
    | SaleBid
    | TruckReport
    | ErrandOffer
    | ErrandOrder
    | Statement
    | SetMode
    | ModeTaken
    | FeederReading
    | Health
    | Ask
    | Reply
    | Upload
    | Stored
)
