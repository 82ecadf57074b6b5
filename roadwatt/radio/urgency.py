"""Which messages are worth both links, and which give way when the cellular budget runs low."""

from roadwatt.messages import (
    AnyMessage,
    BookingCancel,
    BookingRequest,
    ChargeQuery,
    PackedUpload,
    Reply,
    SaleBid,
    StatementQuery,
    StationTelemetry,
    TruckReport,
    VehicleReport,
    ZoneLeft,
)
from roadwatt.radio.budget import Priority

LOW_RANGE_KM = 10.0


def is_urgent(message: AnyMessage) -> bool:
    if isinstance(message, VehicleReport) and (need := message.need):
        return need.stored_kwh - need.reserve_kwh <= LOW_RANGE_KM * need.kwh_per_km
    return isinstance(message, BookingRequest | BookingCancel)


def priority_of(message: AnyMessage) -> Priority:
    """Whatever serves a vehicle in need is never held back."""
    match message:
        case PackedUpload() | Reply() | StationTelemetry():
            return Priority.LOG
        case (
            VehicleReport(need=None)
            | SaleBid()
            | TruckReport()
            | ZoneLeft()
            | ChargeQuery()
            | StatementQuery()
        ):
            return Priority.ROUTINE
    return Priority.SAFETY
