"""One period's dispatch and its answer. These structs are also the format of `roadwatt solve dispatch`."""

from collections.abc import Sequence

import msgspec

from coordinator.solvers.quantities import Amount, Count, Name, PositiveAmount
from roadwatt.config import Latitude, Longitude, Settings
from roadwatt.roads.drives import DETOUR_FACTOR


class DispatchPolicy(Settings, frozen=True):
    period_h: PositiveAmount = 0.5
    min_charge_kwh: Amount = 5.0
    reserve_kwh: Amount = 0.5  # left in the battery on arrival
    urgent_bonus_kwh: Amount = 30.0  # for serving a vehicle that would run empty in this period
    travel_weight: Amount = 1.0  # what a kWh spent on the way costs, in kWh delivered
    delay_km: Amount = 0.129  # driven while the decision is in transit
    detour_factor: PositiveAmount = DETOUR_FACTOR  # road over great circle, where only positions are known
    max_trip_km: Amount | None = None


class DispatchStation(Settings, frozen=True):
    id: Name
    max_kw: Amount
    points: Count
    lat: Latitude | None = None
    lon: Longitude | None = None


class GridLimit(Settings, frozen=True):
    """A linear limit on the stations' joint power.

    The sum over stations of weight times mean power may not exceed `max_kw`.
    """

    weights: dict[str, Amount]
    max_kw: Amount


class DispatchVehicle(Settings, frozen=True, gc=False):
    """A vehicle to be dispatched: its battery, its charging power and its way to each station."""

    id: Name
    energy_kwh: Amount
    battery_kwh: PositiveAmount
    max_kw: Amount
    kwh_per_km: Amount
    idle_kwh: Amount  # used in this period if it does not charge
    distance_km: dict[str, Amount] | None = None  # a station left out is out of the question
    lat: Latitude | None = None  # used only without `distance_km`
    lon: Longitude | None = None
    max_kw_at: dict[str, Amount] | None = None  # stations where it charges more slowly
    reserve_kwh: Amount | None = None  # these two override the policy
    delay_km: Amount | None = None
    charge_price_kwh: Amount = 0.0  # taken off the objective if it charges

    @property
    def urgent(self) -> bool:
        return self.energy_kwh < self.idle_kwh


class DispatchProblem(Settings, frozen=True):
    policy: DispatchPolicy
    stations: Sequence[DispatchStation]
    grid_limits: Sequence[GridLimit]
    vehicles: Sequence[DispatchVehicle]


class Assignment(msgspec.Struct, frozen=True, gc=False):
    vehicle: str
    station: str
    energy_kwh: float


class DispatchPrices(msgspec.Struct, frozen=True):
    """The shadow price of each limit, in kWh of objective.

    They are a warm start for the next period, and never binding.
    """

    per_kwh: dict[str, float]  # by station
    per_point: dict[str, float]
    per_grid_kwh: list[float]  # in the order of the grid limits


class DispatchPlan(msgspec.Struct, frozen=True, omit_defaults=True):
    """The answer to a dispatch problem: who charges where and how much, with a bound on the optimum."""

    assignments: list[Assignment]  # in the order of the problem's vehicles
    objective_kwh: float  # energy delivered, plus bonuses, less weighted travel
    upper_bound_kwh: float  # no plan scores more
    unserved_urgent: list[str]
    prices: DispatchPrices | None = None  # only from the price-based method

    @property
    def gap(self) -> float:
        """The share of the bound that the plan may be missing."""
        return 1 - self.objective_kwh / self.upper_bound_kwh if self.upper_bound_kwh > 0 else 0.0
