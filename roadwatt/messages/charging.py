"""The messages of one charge, from the vehicle's report to the station's receipt."""

from typing import Annotated, Literal

import msgspec

from roadwatt.config import Id, Latitude, Longitude, Name, Percent
from roadwatt.messages.parts import (
    Amount,
    ConnectorGroup,
    IdTag,
    Inlet,
    Message,
    Need,
    Plug,
    SignedAmount,
    Stamp,
    Text,
)

PROGRESS_INTERVAL_S = 1200.0
"""While power flows, a station repeats a `ChargeProgress` after this long at the latest."""


class VehicleReport(Message, frozen=True, tag=1):
    """Vehicle to coordinator. A stale or unknown reading is None."""

    lat: Latitude | None
    lon: Longitude | None
    soc_pct: Percent | None
    need: Need | None


class ZoneLeft(Message, frozen=True, tag=13):
    """Vehicle to the coordinator that it reported to until now."""

    entered: Id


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
    wait_limit_s: Amount | None = None
    """Up to such a wait, the coordinator knows of no better station."""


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
    is_private: bool = False
    """Its driver has paused the logging of positions, so the station logs the visit without a name."""
    card_hashes: tuple[IdTag, ...] = ()
    """Vehicles send none. The station fills them in from `id_tags`, since it knows charges by these."""

    @property
    def cards(self) -> tuple[str, ...]:
        """As the station's charges name them."""
        return self.card_hashes or self.id_tags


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
    cost: float | None = None
    """In whole currency. None if any of the energy has no price."""
    duration_s: Amount | None = None


class ChargeQuery(Message, frozen=True, tag=100):
    """Vehicle to station. It is answered with the charge's progress from now on, or with its receipt."""

    booking: Id
    is_private: bool = False


ChargeState = Literal["charging", "waiting", "paused", "stalled", "done"]
"""A charge waits for a lower price, is paused for want of power, and stalls when the car takes none."""


class ChargeProgress(Message, frozen=True, tag=101):
    """Station to vehicle, during a booked charge. What is not known is None."""

    booking: Id
    state: ChargeState
    power_kw: Amount | None
    energy_kwh: SignedAmount | None
    cost: float | None
    """So far, in whole currency."""
    price_per_kwh: SignedAmount | None
    finish_in_s: Amount | None


class Advert(Message, frozen=True, tag=7):
    """Station to everyone."""

    lat: Latitude
    lon: Longitude
    options: Annotated[tuple[ConnectorGroup, ...], msgspec.Meta(max_length=64)]
    two_way_plugs: Annotated[tuple[Plug, ...], msgspec.Meta(max_length=8)] = ()
    """With any, it is an aggregator: it takes energy from vehicles."""
    name: Name = ""
