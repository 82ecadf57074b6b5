"""One round of dispatch as slow work: find the road distances, then solve."""

from coordinator.config import CoordinatorPolicy
from coordinator.solvers.dispatch.problem import (
    DispatchPolicy,
    DispatchProblem,
    DispatchStation,
    DispatchVehicle,
    GridLimit,
)
from roadwatt.core import Work, WorkDone
from roadwatt.geo import Position, great_circle_km
from roadwatt.messages import Need, Option, Part
from roadwatt.roads import Roads


class WaitingVehicle(Part, frozen=True):
    id: str
    position: Position
    need: Need


class OpenStation(Part, frozen=True):
    id: str
    position: Position
    spare_kw: float
    free_points: int
    options: tuple[Option, ...]


class Match(Part, frozen=True):
    vehicle: str
    station: str
    distance_km: float
    power_kw: float
    reason: str


class DispatchWork(Work, frozen=True):
    vehicles: list[WaitingVehicle]
    stations: list[OpenStation]
    grid_limits: list[GridLimit]


class DispatchDone(WorkDone, frozen=True):
    matches: list[Match]


def solve_work(work: DispatchWork, policy: CoordinatorPolicy, roads: Roads) -> DispatchDone:
    # Imported here, so that only the worker process pays for OR-Tools.
    from coordinator.solvers.dispatch.solve import solve_dispatch

    vehicles = {
        vehicle.id: _as_solver_input(vehicle, work.stations, policy, roads) for vehicle in work.vehicles
    }
    problem = DispatchProblem(
        DispatchPolicy(
            period_h=policy.period_h,
            min_charge_kwh=policy.min_charge_kwh,
            urgent_bonus_kwh=policy.urgent_bonus_kwh,
            travel_weight=policy.travel_weight,
            max_trip_km=policy.max_trip_km,
        ),
        [DispatchStation(station.id, station.spare_kw, station.free_points) for station in work.stations],
        work.grid_limits,
        list(vehicles.values()),
    )
    matches = []
    for assignment in solve_dispatch(problem).assignments:
        distances_km = vehicles[assignment.vehicle].distance_km or {}
        distance_km, power_kw = distances_km[assignment.station], assignment.energy_kwh / policy.period_h
        if distance_km <= min(distances_km.values()):
            reason = f"the nearest station with a free point has {power_kw:.0f} kW to spare"
        else:
            reason = f"it has {power_kw:.0f} kW to spare, which nearer stations have not"
        matches.append(Match(assignment.vehicle, assignment.station, distance_km, power_kw, reason))
    return DispatchDone(work.job, matches)


def _as_solver_input(
    vehicle: WaitingVehicle, stations: list[OpenStation], policy: CoordinatorPolicy, roads: Roads
) -> DispatchVehicle:
    need = vehicle.need
    distance_km, max_kw_at = {}, {}
    for station in stations:
        fitting_kw = [need.inlet.max_kw_at(o.current, o.plug, o.rating_kw) for o in station.options if o.free]
        least_kwh = great_circle_km(vehicle.position, station.position) * need.kwh_per_km
        if any(fitting_kw) and least_kwh <= need.stored_kwh:
            max_kw_at[station.id] = max(fitting_kw)
            distance_km[station.id] = roads.drive(vehicle.position, station.position).km
    return DispatchVehicle(
        vehicle.id,
        energy_kwh=need.stored_kwh,
        battery_kwh=need.stored_kwh + need.wanted_kwh,
        max_kw=max(max_kw_at.values(), default=0.0),
        kwh_per_km=need.kwh_per_km,
        idle_kwh=need.reserve_kwh + policy.urgent_range_km * need.kwh_per_km,
        distance_km=distance_km,
        max_kw_at=max_kw_at,
        reserve_kwh=need.reserve_kwh,
    )
