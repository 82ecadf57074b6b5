"""The messages of V2G: the energy market and the storage trucks."""

from typing import Annotated, Literal

import msgspec

from roadwatt.config import Id, Latitude, Longitude
from roadwatt.messages.parts import (
    Amount,
    ConnectorGroup,
    Count,
    Inlet,
    Message,
    Part,
    SignedAmount,
    Stamp,
)


class LocalSupply(Part, frozen=True):
    """What the market and the storage trucks need to know of a station."""

    two_way: Annotated[tuple[ConnectorGroup, ...], msgspec.Meta(max_length=64)]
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


class V2gJob(Part, frozen=True):
    """An energy transfer that a vehicle is to carry out at a station.

    A seller sells what it can. A truck loads, or stands by and gives only what the lease lacks.
    """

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
    v2g_job: V2gJob | None = msgspec.field(default=None, name="errand")
    """What is left of it."""
    is_plugged_in: bool = False


class V2gOffer(Message, frozen=True, tag=52):
    """Coordinator to a seller or a truck."""

    answers: Stamp
    valid_for_s: Amount
    station: Id
    station_stamp: Stamp
    lat: Latitude
    lon: Longitude
    v2g_job: V2gJob = msgspec.field(name="errand")


class V2gOrder(Message, frozen=True, tag=53):
    """Coordinator to station. Only a vehicle that is named here may supply it, and only on these terms."""

    answers: Stamp
    vehicle: Id
    v2g_job: V2gJob = msgspec.field(name="errand")


class StatementQuery(Message, frozen=True, tag=175):
    """Vehicle to station, for a statement that it may have missed. It is answered only if there is one."""

    booking: Id
    is_private: bool = False


class Statement(Message, frozen=True, tag=54):
    """Station to a vehicle that has traded. Both figures are negative for a seller, who is paid."""

    booking: Id
    energy_kwh: SignedAmount
    cents: Annotated[int, msgspec.Meta(ge=-(2**62), le=2**62)]
