"""The dispatcher of Wang et al. (2014), which delivers the most energy in one period."""

from collections.abc import Sequence
from functools import cache, partial

from msgspec.structs import replace

from coordinator.config import CoordinatorPolicy
from coordinator.solvers.budget import Budget
from coordinator.solvers.dispatch.contenders import contenders
from coordinator.solvers.dispatch.lookahead import plan_ahead
from coordinator.solvers.dispatch.problem import (
    DispatchPlan,
    DispatchPolicy,
    DispatchPrices,
    DispatchProblem,
    DispatchStation,
    DispatchVehicle,
    GridLimit,
)
from coordinator.solvers.dispatch.solve import solve_dispatch
from roadwatt.messages import Inlet
from roadwatt.plugins import Assignment, Round, Station, Vehicle

# With so few points, and more vehicles than points, it pays to leave out those that cannot win one.
FEW_POINTS = 50


class MostEnergy:
    """Solves one round by the paper's objective, among the free points, and keeps the plan with its bound."""

    def __init__(
        self,
        policy: CoordinatorPolicy,
        budget: Budget,
        later_limits: Sequence[Sequence[GridLimit]] = (),
        last_prices: DispatchPrices | None = None,
    ) -> None:
        """`later_limits` are for the periods that it looks ahead to."""
        self._policy, self._budget = policy, budget
        self._later_limits, self._last_prices = later_limits, last_prices
        self.plan: DispatchPlan | None = None

    def __call__(self, round_: Round) -> list[Assignment]:
        stations = [it for it in round_.stations.values() if it.free_points and it.spare_kw > 0]
        if not stations:
            return []
        self.plan, vehicles = self._solve(round_, stations), {it.id: it for it in round_.vehicles}
        assignments = []
        for planned in self.plan.assignments:
            vehicle, station = vehicles[planned.vehicle], round_.stations[planned.station]
            power_kw = min(planned.energy_kwh / self._policy.period_h, _free_kw(station, vehicle.inlet))
            nearest_km = min(vehicle.distance_km[it.id] for it in stations if it.id in vehicle.distance_km)
            reason = f"it can give {power_kw:.0f} kW, which nearer stations cannot"
            if vehicle.distance_km[station.id] <= nearest_km:
                reason = f"the nearest station with a free point can give {power_kw:.0f} kW"
            assignments.append(Assignment(vehicle.id, station.id, power_kw, reason, may_wait=False))
        return assignments

    def _solve(self, round_: Round, stations: list[Station]) -> DispatchPlan:
        policy, names = self._policy, {station.id for station in stations}
        rates = cache(partial(_rates_kw, stations, policy))
        problem = DispatchProblem(
            DispatchPolicy(
                period_h=policy.period_h,
                min_charge_kwh=policy.min_charge_kwh,
                urgent_bonus_kwh=policy.urgent_bonus_kwh,
                travel_weight=policy.travel_weight,
                detour_factor=policy.detour_factor,
                max_trip_km=policy.max_trip_km,
            ),
            [DispatchStation(it.id, it.spare_kw, it.free_points, it.lat, it.lon) for it in stations],
            [GridLimit(limit.weights, limit.max_kw) for limit in round_.feeder_limits],
            [_as_solver_input(it, names, *rates(it.inlet), policy) for it in round_.vehicles],
        )
        if charges_left := {it.id: it.charges_left for it in round_.vehicles if it.charges_left is not None}:
            periods = [problem, *(replace(problem, grid_limits=limits) for limits in self._later_limits)]
            return plan_ahead(periods, charges_left, self._budget).plan
        if sum(station.free_points for station in stations) <= min(FEW_POINTS, len(round_.vehicles) // 2):
            problem = replace(problem, vehicles=contenders(problem))
        return solve_dispatch(problem, self._budget, self._last_prices)


def _free_kw(station: Station, inlet: Inlet) -> float:
    return inlet.strongest(group for group in station.connectors if group.free)[1]


def _rates_kw(
    stations: Sequence[Station], policy: CoordinatorPolicy, inlet: Inlet
) -> tuple[float, dict[str, float]]:
    """The most that a car takes anywhere, and the stations where it takes less. A car too slow for the
    minimum charge in one period holds that much all the same."""
    least_kw = policy.min_charge_kwh / policy.period_h
    rates_kw = {it.id: max(kw, least_kw) if (kw := _free_kw(it, inlet)) else 0.0 for it in stations}
    most_kw = max(rates_kw.values(), default=0.0)
    return most_kw, {station: kw for station, kw in rates_kw.items() if kw < most_kw}


def _as_solver_input(
    vehicle: Vehicle,
    stations: set[str],
    max_kw: float,
    slower_kw: dict[str, float],
    policy: CoordinatorPolicy,
) -> DispatchVehicle:
    """The solver weighs one period. A charge that lasts n enters as an nth of the car, so that each period
    bears its share of the drive; reach and urgency are the same."""
    wanted_kwh = vehicle.wanted_kwh
    share = min(1.0, policy.period_h * max_kw / wanted_kwh) if wanted_kwh and max_kw else 1.0
    return DispatchVehicle(
        vehicle.id,
        energy_kwh=share * vehicle.stored_kwh,
        battery_kwh=share * (vehicle.stored_kwh + wanted_kwh),
        max_kw=max_kw,
        kwh_per_km=share * vehicle.kwh_per_km,
        idle_kwh=share * policy.urgent_below_kwh(vehicle),
        distance_km={name: km for name, km in vehicle.distance_km.items() if name in stations},
        lat=vehicle.lat,
        lon=vehicle.lon,
        max_kw_at=slower_kw,
        reserve_kwh=share * vehicle.reserve_kwh,
        delay_km=vehicle.delay_km,
    )
