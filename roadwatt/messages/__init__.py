"""What the agents say to each other.

Messages travel as arrays, and a reader ignores what follows the fields that it knows; so a new field goes
last, with a default. No deadline is a time of day: it runs on the receiver's monotonic clock.
"""

from roadwatt.messages.charging import (
    PROGRESS_INTERVAL_S,
    Advert,
    BookingCancel,
    BookingRequest,
    BookingState,
    BookingUpdate,
    ChargeProgress,
    ChargeQuery,
    ChargeState,
    Offer,
    Receipt,
    VehicleReport,
    ZoneLeft,
)
from roadwatt.messages.leasing import (
    MAX_CAPS,
    CapTerm,
    FeederMetered,
    FeederReading,
    Lease,
    PhaseKw,
    PhaseNeeds,
    SortAnswer,
    SortQuestion,
    SortVerdict,
    SortWanted,
    StationDraw,
    StationStatus,
    StatusWanted,
)
from roadwatt.messages.operating import (
    MAX_REPLY_BYTES,
    Ask,
    ChargerAction,
    ChargerOrder,
    ChargerOrderAnswer,
    Health,
    Mode,
    ModeTaken,
    OrderOutcome,
    Reply,
    Request,
    SetMode,
)
from roadwatt.messages.parts import (
    COORDINATOR,
    EVERYONE,
    SLOT_S,
    Amount,
    ClockReading,
    ConnectorGroup,
    Count,
    Current,
    IdTag,
    Inlet,
    Message,
    Need,
    Part,
    Plug,
    Price,
    Stamp,
    Swap,
    Token,
)
from roadwatt.messages.pricing import Prices
from roadwatt.messages.privacy import Erasure, Forget, Forgotten, Retention
from roadwatt.messages.pushes import (
    MAX_MANIFEST_BYTES,
    MAX_PARTS_AT_ONCE,
    PUSH_PART_BYTES,
    UNDER_WAY,
    PushOffer,
    PushPart,
    PushPartsWanted,
    PushPhase,
    PushStatus,
    PushStatusWanted,
)
from roadwatt.messages.telemetry import PointTelemetry, StationTelemetry
from roadwatt.messages.transport import (
    Challenge,
    Delivered,
    Entry,
    PackedUpload,
    RosterPart,
    Span,
    Stored,
    Upload,
)
from roadwatt.messages.v2g import (
    LocalSupply,
    SaleBid,
    SellerCosts,
    Statement,
    StatementQuery,
    Task,
    TruckReport,
    V2gJob,
    V2gOffer,
    V2gOrder,
)

AnyMessage = (
    VehicleReport
    | ZoneLeft
    | Offer
    | BookingRequest
    | BookingCancel
    | BookingUpdate
    | Receipt
    | ChargeQuery
    | ChargeProgress
    | Advert
    | StationStatus
    | StatusWanted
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
    | V2gOffer
    | V2gOrder
    | Statement
    | StatementQuery
    | SetMode
    | ModeTaken
    | ChargerOrder
    | ChargerOrderAnswer
    | StationDraw
    | StationTelemetry
    | FeederMetered
    | FeederReading
    | Health
    | Ask
    | Reply
    | PushStatus
    | PushStatusWanted
    | PushOffer
    | PushPartsWanted
    | PushPart
    | Upload
    | Stored
    | Prices
    | Forget
    | Forgotten
)
