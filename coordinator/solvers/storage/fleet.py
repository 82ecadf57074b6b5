"""The next few hours of the storage trucks, in slots that count from now; and their schedule."""

from collections.abc import Sequence
from typing import Annotated

import msgspec

from coordinator.solvers.quantities import Amount, Count, Name, PositiveAmount
from roadwatt.config import Settings


class TruckPolicy(Settings, frozen=True):
    slots: Count = 12
    """How many slots are planned ahead."""
    slot_min: PositiveAmount = 15.0
    """The length of a slot."""
    connect_min: Amount = 10.0
    """The time that a truck takes to plug in."""
    round_trip_efficiency: Annotated[float, msgspec.Meta(gt=0, le=1)] = 0.9
    """The share of the loaded energy that is delivered."""
    reserve_share: Amount = 0.25
    """The share that is carried on top of the mean need."""
    cost_per_km: Amount = 0.5
    """The cost of driving, loaded or empty."""
    haul_cost_per_kwh_km: Amount = 0.004
    """The further cost of carrying energy."""
    shortfall_cost_per_kw_h: Amount = 5.0
    """The penalty for power that a station lacks."""


class Truck(Settings, frozen=True):
    """A storage truck: its place, its energy and when it is free.

    Leave a failed truck out. A late one is at the place it is heading for, but not yet free.
    """

    id: Name
    place: Name  # plugged in, if this is a source or a sink
    energy_kwh: Amount  # usable, when it is free
    free_in_min: Amount = 0.0
    capacity_kwh: Amount = 200.0
    max_kw: Amount = 250.0
    kwh_per_km: Amount = 0.0  # if it drives on its load


# In these three, a list has a value for each slot, and a short list repeats its last.
class TruckSource(Settings, frozen=True):
    id: Name
    spare_kw: Sequence[Amount]
    linear_cost_per_kwh: Amount = 0.0
    quadratic_cost_per_kwh2: Amount = 0.0


class TruckSink(Settings, frozen=True):
    id: Name
    truck_kw: Sequence[Amount]  # both from `power_balance`
    truck_kwh_per_h: Sequence[Amount]


class Leg(Settings, frozen=True):
    """The drive from one place to another, in one direction, by the slot of departure."""

    start: Name
    end: Name
    km: Sequence[Amount]
    minutes: Sequence[Amount]


class TruckProblem(Settings, frozen=True):
    policy: TruckPolicy
    trucks: Sequence[Truck]
    sources: Sequence[TruckSource]
    sinks: Sequence[TruckSink]
    legs: Sequence[Leg]


class Stop(msgspec.Struct, frozen=True):
    """A truck plugged in for consecutive slots."""

    truck: str
    place: str
    leave_by_min: float  # when it must set off for this stop
    first_slot: int
    kw: tuple[float, ...]  # for each slot: drawn at a source; or, negative, kept ready for a sink
    kwh: float  # drawn; or, negative, set aside for the sink, reserve included


class TruckSchedule(msgspec.Struct, frozen=True):
    stops: list[Stop]  # by truck, then by time
    cost: float  # energy and driving
    shortfall_kw: dict[str, list[float]]  # for each sink and slot


def in_slot(values: Sequence[float], slot: int) -> float:
    return values[min(slot, len(values) - 1)] if values else 0.0
