"""What a station or a feeder's terminal unit logs."""

from typing import Self

import msgspec

from roadwatt.messages import (
    BookingState,
    ChargerAction,
    ChargerOrder,
    ChargerOrderAnswer,
    Current,
    OrderOutcome,
    Plug,
)
from roadwatt.records.base import Record


class StationDescribed(Record, frozen=True):
    kind = "station"
    lat: float
    lon: float
    limit_kw: float | None
    points: tuple[tuple[float, Current, Plug], ...]
    """The kW of each comes first."""
    connectors: dict[str, int] = msgspec.field(default_factory=dict)
    """How many each charger has, by its id."""
    phase_limit_a: float | None = None
    volts: float | None = None
    """Nominal, phase to neutral."""


class ChargerOrderEnded(Record, frozen=True):
    """What came of the operator's order for a charger. The station and the coordinator each log it."""

    kind = "charger_order"
    id: str
    action: ChargerAction
    charger: str
    connector: int | None
    outcome: OrderOutcome
    detail: str
    station: str | None = None
    """Only in the coordinator's."""

    @classmethod
    def of(cls, order: ChargerOrder, answer: ChargerOrderAnswer, station: str | None = None) -> Self:
        named = order.id, order.action, order.charger, order.connector
        return cls(*named, answer.outcome, answer.detail, station)


class CurtailmentMetered(Record, frozen=True):
    """What a station drew from the grid during a curtailment, in the `span_s` up to this record."""

    kind = "curtailment"
    cause: str
    """The id of a scheduled cap; or else cap, closure, input or silent input."""
    asked_kw: float
    span_s: float
    drawn_kw: list[tuple[float, float | None]]
    """Each change, with the seconds since the span began. None is not known."""
    is_first: bool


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


class PricedEnergy(msgspec.Struct, frozen=True, array_like=True):
    """What a charge took in one price slot, which is given in Unix time."""

    start_s: float
    end_s: float
    energy_kwh: float
    per_kwh: float | None


class ChargeReceipt(Record, frozen=True):
    kind = "receipt"
    charge: str
    point: str
    id_tag: str | None
    booking: str | None
    vehicle: str | None
    energy_kwh: float | None
    duration_s: float
    late_s: float = 0.0
    """How long after the charge's end this was written, for want of the charger's stop."""
    slots: tuple[PricedEnergy, ...] = ()
    """Empty without dated prices."""
    cost: float | None = None
    """In whole currency. None if any of the energy has no price."""
    charged_after_s: float | None = None
    """From its start until power last flowed. None if no reading showed any."""


class SignedSample(msgspec.Struct, frozen=True):
    """A meter's signed value. Its data, methods and key are exactly as the charger sent them."""

    taken_s: float | None
    """Unix time, by the charger's clock."""
    context: str
    measurand: str
    data: str
    encoding_method: str | None = None
    signing_method: str | None = None
    public_key: str | None = None


class SignedMeterValue(Record, frozen=True):
    kind = "signed_meter_value"
    charger: str
    connector: int | None
    charge: str | None
    id_tag: str | None
    sample: SignedSample | None
    """None once it has been erased."""


class PowerSummary(msgspec.Struct, frozen=True, gc=False):
    """What chargers or a meter read during a minute. Power below zero is export."""

    mean_kw: float
    peak_kw: float
    peak_a: tuple[float | None, float | None, float | None]
    """The highest current on L1, L2 and L3."""
    lowest_v: float | None
    """Between any phase and neutral."""


class StationSample(Record, frozen=True, omit_defaults=True):
    """A minute at a station, or several idle ones that were alike. The first four fields are of its end."""

    kind = "station_sample"
    routine = True
    draw_kw: float | None
    limit_kw: float
    floor_kw: float
    charging: int
    span_s: float = 0.0
    """The time that the fields below are of. It is 0 in the logs of releases that lacked them."""
    late_s: float = 0.0
    """How long after the span's end this was written."""
    energy_kwh: float | None = None
    """Given to cars, by the chargers' registers. What a silent charger gave counts once it tells."""
    supplied_kwh: float = 0.0
    """Taken from cars."""
    price_per_kwh: float | None = None
    """Where AC and DC differ, their mean by energy."""
    lease_kw: float | None = None
    """The most that the lease or the floor allowed."""
    chargers: PowerSummary | None = None
    """None if a running charge went without readings, or no charger was connected."""
    site: PowerSummary | None = None
    """By the site meter, chargers included."""
    unheard: int = 0
    """Points whose chargers were not connected, and which `chargers` leaves out."""


class FeederSample(Record, frozen=True):
    """What a terminal unit's meter read: the whole feeder, stations included."""

    kind = "feeder_sample"
    routine = True
    power_kw: float
    currents_a: tuple[float | None, float | None, float | None]
    span_s: float = 0.0
    """The time up to this record that `feeder` is of."""
    feeder: PowerSummary | None = None


class Settlement(Record, frozen=True):
    """One stretch of trade at an aggregator. The keys are charges, as in their receipts."""

    kind = "settlement"
    sold_wh: dict[str, int]
    bought_wh: dict[str, int]
    grid_wh: int
    payout_cents: dict[str, int]
    bill_cents: dict[str, int]
    grid_cents: int
