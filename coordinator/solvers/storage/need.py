"""A station as a loss system: how many chargers keep it available, and what that leaves or lacks in power."""

import math
from typing import Annotated

import msgspec

from coordinator.solvers.quantities import Amount, PositiveAmount
from roadwatt.config import Settings


class StationLoad(Settings, frozen=True):
    """A station's chargers, grid supply and charging demand, as the inputs of a queueing model."""

    feeder_kw: Amount
    charger_kw: PositiveAmount
    arrivals_per_h: Amount  # those turned away included
    mean_charge_kwh: PositiveAmount
    target_availability: Annotated[float, msgspec.Meta(ge=0, lt=1)]
    chargers: Annotated[int, msgspec.Meta(ge=0)] = 10_000  # installed; no truck helps beyond these

    @property
    def service_per_h(self) -> float:
        return self.charger_kw / self.mean_charge_kwh

    @property
    def erlangs(self) -> float:
        return self.arrivals_per_h / self.service_per_h

    @property
    def feeder_chargers(self) -> int:
        return min(self.chargers, math.floor(self.feeder_kw / self.charger_kw + 1e-9))


class Balance(msgspec.Struct, frozen=True):
    chargers: int  # that must be able to run at once
    availability: float  # with those; under the target only if too few are installed
    truck_kw: float
    truck_kwh_per_h: float  # the mean, with no reserve
    spare_kw: float


def availability(chargers: int, erlangs: float) -> float:
    """The share of arrivals that find a charger: one less Erlang's loss formula."""
    lost = 1.0
    for count in range(1, chargers + 1):
        lost = _with_one_more(lost, count, erlangs)
    return 1 - lost


def power_balance(load: StationLoad) -> Balance:
    """A parked truck is extra power. A station needs some, or has some to spare, never both."""
    if load.arrivals_per_h == 0:
        return Balance(0, 1.0, 0.0, 0.0, load.feeder_kw)
    chargers, lost, mean_excess_kw = 0, 1.0, 0.0
    while 1 - lost < load.target_availability and chargers < load.chargers:
        chargers += 1
        lost = _with_one_more(lost, chargers, load.erlangs)
        # `lost` is also the share of time with every charger busy; the other states keep their proportions.
        mean_excess_kw += lost * (max(0.0, chargers * load.charger_kw - load.feeder_kw) - mean_excess_kw)
    lacking_kw = chargers * load.charger_kw - load.feeder_kw
    return Balance(chargers, 1 - lost, max(0.0, lacking_kw), mean_excess_kw, max(0.0, -lacking_kw))


def _with_one_more(lost: float, chargers: int, erlangs: float) -> float:
    return erlangs * lost / (chargers + erlangs * lost)
