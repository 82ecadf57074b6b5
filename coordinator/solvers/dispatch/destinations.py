"""Where each vehicle may go and what that is worth, and the plan that follows from a choice among these."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from coordinator.solvers.dispatch.problem import (
    Assignment,
    DispatchPlan,
    DispatchPolicy,
    DispatchProblem,
    DispatchStation,
    DispatchVehicle,
)
from roadwatt.geo import Position, great_circle_km

# So that a vehicle with exactly enough energy is not refused over a rounding error.
SLACK_KWH = 1e-9
# A battery that fills up scores the same at every station. This much extra travel weight picks the nearest.
TIE_BREAK = 1e-5


class Destination(NamedTuple):
    station: int
    travel_kwh: float
    max_kwh: float
    worth_kwh: float  # bonus less weighted travel: what going is worth before any energy is counted


class Row(NamedTuple):
    """A grid limit in energy, over station indices."""

    weights: list[tuple[int, float]]
    max_kwh: float


def station_indices(problem: DispatchProblem) -> dict[str, int]:
    return {station.id: index for index, station in enumerate(problem.stations)}


def grid_rows(problem: DispatchProblem) -> list[Row]:
    index_of = station_indices(problem)
    return [
        Row(
            sorted((index_of[name], weight) for name, weight in limit.weights.items() if weight > 0),
            limit.max_kw * problem.policy.period_h,
        )
        for limit in problem.grid_limits
    ]


def _distances_km(
    policy: DispatchPolicy, vehicle: DispatchVehicle, stations: Sequence[DispatchStation]
) -> Mapping[str, float]:
    if vehicle.distance_km is not None:
        return vehicle.distance_km
    if vehicle.lat is None or vehicle.lon is None:
        return {}
    here = Position(vehicle.lat, vehicle.lon)
    return {
        station.id: policy.detour_factor * great_circle_km(here, Position(station.lat, station.lon))
        for station in stations
        if station.lat is not None and station.lon is not None
    }


def own_terms(policy: DispatchPolicy, vehicle: DispatchVehicle) -> tuple[float, float, float]:
    """The vehicle's reserve (kWh), its delay (km), and its bonus (kWh) for charging at all."""
    return (
        policy.reserve_kwh if vehicle.reserve_kwh is None else vehicle.reserve_kwh,
        policy.delay_km if vehicle.delay_km is None else vehicle.delay_km,
        (policy.urgent_bonus_kwh if vehicle.urgent else 0.0) - vehicle.charge_price_kwh,
    )


def travel_kwh_to(problem: DispatchProblem, vehicle: DispatchVehicle, station: DispatchStation) -> float:
    """The kWh that a vehicle spends on the way to a station that it was given."""
    trip_km = _distances_km(problem.policy, vehicle, [station])[station.id]
    return vehicle.kwh_per_km * (trip_km + own_terms(problem.policy, vehicle)[1])


def list_options(problem: DispatchProblem, vehicle: DispatchVehicle) -> list[Destination]:
    """The stations that this vehicle can reach and where it can take the minimum charge."""
    policy = problem.policy
    reserve_kwh, delay_km, bonus_kwh = own_terms(policy, vehicle)
    room_kwh = vehicle.battery_kwh - vehicle.energy_kwh
    distances, slower = _distances_km(policy, vehicle, problem.stations), vehicle.max_kw_at or {}
    options = []
    for index, station in enumerate(problem.stations):
        trip_km = distances.get(station.id)
        if trip_km is None or station.points == 0:
            continue
        if policy.max_trip_km is not None and trip_km > policy.max_trip_km:
            continue
        travel_kwh = vehicle.kwh_per_km * (trip_km + delay_km)
        power_kw = min(vehicle.max_kw, slower.get(station.id, vehicle.max_kw), station.max_kw)
        max_kwh = min(policy.period_h * power_kw, room_kwh + travel_kwh)
        in_reach = travel_kwh + reserve_kwh <= vehicle.energy_kwh + SLACK_KWH
        if in_reach and max_kwh + SLACK_KWH >= policy.min_charge_kwh:
            worth_kwh = bonus_kwh - policy.travel_weight * travel_kwh
            options.append(Destination(index, travel_kwh, max(max_kwh, policy.min_charge_kwh), worth_kwh))
    return options


def make_plan(
    problem: DispatchProblem,
    chosen: Sequence[Destination | None],
    station_kwh: Sequence[float],
    upper_bound_kwh: float,
) -> DispatchPlan:
    """Give each chosen vehicle the minimum, and share the rest of a station by what each can take."""
    min_kwh = problem.policy.min_charge_kwh
    least_kwh, room_kwh = [0.0] * len(problem.stations), [0.0] * len(problem.stations)
    for option in chosen:
        if option is not None:
            least_kwh[option.station] += min_kwh
            room_kwh[option.station] += option.max_kwh - min_kwh
    extra_kwh = extra_within_limits(problem, station_kwh, least_kwh, room_kwh)
    assignments, unserved, objective_kwh = [], [], 0.0
    for vehicle, option in zip(problem.vehicles, chosen, strict=True):
        if option is not None:
            extra, room = extra_kwh[option.station], room_kwh[option.station]
            kwh = option.max_kwh if extra >= room else min_kwh + (option.max_kwh - min_kwh) * extra / room
            assignments.append(Assignment(vehicle.id, problem.stations[option.station].id, kwh))
            objective_kwh += kwh + option.worth_kwh
        elif vehicle.urgent:
            unserved.append(vehicle.id)
    return DispatchPlan(assignments, objective_kwh, max(upper_bound_kwh, objective_kwh), unserved)


def extra_within_limits(
    problem: DispatchProblem, station_kwh: Sequence[float], least_kwh: list[float], room_kwh: list[float]
) -> list[float]:
    """Energy above the minimum charges. A solver may overshoot a limit by its tolerance; a plan may not."""
    extra_kwh = [
        max(0.0, min(room, min(kwh, station.max_kw * problem.policy.period_h) - least))
        for station, kwh, least, room in zip(problem.stations, station_kwh, least_kwh, room_kwh, strict=True)
    ]
    for row in grid_rows(problem):
        left_kwh = max(0.0, row.max_kwh - sum(weight * least_kwh[index] for index, weight in row.weights))
        used_kwh = sum(weight * extra_kwh[index] for index, weight in row.weights)
        if used_kwh > left_kwh:
            for index, _ in row.weights:
                extra_kwh[index] *= left_kwh / used_kwh
    return extra_kwh
