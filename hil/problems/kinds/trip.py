"""Plan where to stop on a trip along one road, whether on AC, DC or a swap, and how far to charge."""

import argparse
from collections.abc import Iterator
from typing import get_args

from coordinator.solvers import Amount, Fault, repeated_ids
from hil.problems.files import load_problem, print_json
from obu_agent.planner import Colony, Corridor, Method, Plan, Station, Trip, plan_trip
from obu_agent.planner.trip import Size
from roadwatt.config import Settings


class Route(Settings, frozen=True):
    length_km: Amount
    speed_kmh: Size


class RoadsideStation(Station, frozen=True):
    at_km: Amount
    detour_km: Amount = 0.0
    """One way."""


class CorridorTrip(Trip, frozen=True, kw_only=True):
    """A trip along one road with stations beside it, as `roadwatt solve trip` reads it."""

    route: Route
    stations: tuple[RoadsideStation, ...]

    def corridor(self) -> Corridor:
        places = [(station.at_km, station.detour_km) for station in self.stations]
        return Corridor(self.route.length_km, self.route.speed_kmh, places)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--method", choices=get_args(Method), default="exact", help="exact search, or the ant colony"
    )
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="of the ant colony")
    parser.set_defaults(run=_run)


def _run(arguments: argparse.Namespace) -> int:
    trip = load_problem(arguments.file, CorridorTrip, _find_faults)
    plan = plan_trip(trip, trip.corridor(), arguments.method, Colony(seed=arguments.seed))
    if arguments.json:
        print_json(plan or dict.fromkeys(Plan.__struct_fields__))
    elif plan:
        _describe(plan)
    else:
        print("no plan reaches the destination with the charge that must be left")
    return 0


def _find_faults(trip: CorridorTrip) -> Iterator[Fault]:
    yield from repeated_ids("stations", (station.id for station in trip.stations))
    for index, station in enumerate(trip.stations):
        if station.at_km > trip.route.length_km:
            yield f"stations[{index}].at_km", f"is past the route's end at {trip.route.length_km:g} km"


def _describe(plan: Plan) -> None:
    for stop in plan.stops:
        print(
            f"after {stop.arrival_min:.0f} min  {stop.station}  {stop.option}"
            f"  {stop.arrival_soc:.0%} -> {stop.target_soc:.0%}  wait {stop.wait_min:.0f} min,"
            f" then {stop.service_min:.0f} min for {stop.energy_kwh:.2f} kWh, cost {stop.cost:.2f}"
        )
    print(
        f"after {plan.total_min:.0f} min  at the destination with {plan.arrival_soc:.0%},"
        f" cost {plan.cost:.2f}, objective {plan.objective_min:.2f} min"
    )
    if plan.over_wait_limit:
        print("a wait is longer than max_wait_min")
