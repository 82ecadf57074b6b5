"""Trips on the paper's corridor, and the plain search that the planner is measured against."""

import math
from random import Random

from hil.problems.kinds.trip import CorridorTrip, RoadsideStation, Route
from obu_agent.planner import EnergySource, Vehicle

KM_PER_MILE = 1.609344
ROUTE = Route(length_km=400 * KM_PER_MILE, speed_kmh=60 * KM_PER_MILE)
KWH_PER_KM = 0.12 / KM_PER_MILE
LONGEST_WAIT_MIN = 30


def make_corridor(stations: int, swap_share: float, seed: int) -> CorridorTrip:
    """Every station has DC and AC, and `swap_share` of them swap batteries too."""
    random = Random(seed)

    def station(number: int) -> RoadsideStation:
        price = 0.35 * random.uniform(0.9, 1.1)
        options = [
            EnergySource("dc", price, kw=20, wait_min=random.uniform(0, LONGEST_WAIT_MIN)),
            EnergySource("ac", price, kw=7, wait_min=random.uniform(0, LONGEST_WAIT_MIN)),
        ]
        if random.random() < swap_share:
            options.append(EnergySource("swap", price, wait_min=random.uniform(0, LONGEST_WAIT_MIN)))
        at_km, detour_km = random.uniform(0, ROUTE.length_km), random.uniform(0, 2 * KM_PER_MILE)
        return RoadsideStation(f"s{number}", tuple(options), at_km, detour_km)

    battery_kwh = random.choice((16.0, 22.0, 30.0))
    return CorridorTrip(
        route=ROUTE,
        vehicle=Vehicle(battery_kwh, battery_kwh * random.uniform(0.3, 0.9), KWH_PER_KM, min_soc=0.1),
        stations=tuple(map(station, range(stations))),
        min_per_money=3,
    )


def plain_objective_min(trip: CorridorTrip) -> float:
    """One pass in road order over every edge between states. It knows fixed waits and no taper."""
    vehicle, min_per_km = trip.vehicle, 60 / trip.route.speed_kmh
    reserve_kwh = vehicle.min_soc * vehicle.battery_kwh
    departures = [(0.0, vehicle.energy_kwh, 0.0)]  # from which km of the road, as if driven; kWh; cost
    for station in sorted(trip.stations, key=lambda station: station.at_km):
        best: dict[float, float] = {}
        for from_km, kwh, cost in departures:
            km = station.at_km + station.detour_km - from_km
            if (arrival_kwh := kwh - km * vehicle.kwh_per_km) < reserve_kwh:
                continue
            for option in station.options:
                ready = cost + km * min_per_km + option.expected_wait_min()
                for soc in trip.target_socs if option.kw else (option.swap_soc,):
                    if (bought_kwh := soc * vehicle.battery_kwh - arrival_kwh) > 0:
                        service_min = 60 * bought_kwh / option.kw if option.kw else option.swap_min
                        total = ready + service_min + trip.min_per_money * option.price_per_kwh * bought_kwh
                        best[soc] = min(total, best.get(soc, math.inf))
        from_km = station.at_km - station.detour_km
        departures += [(from_km, soc * vehicle.battery_kwh, cost) for soc, cost in best.items()]
    endings = (
        cost + (trip.route.length_km - from_km) * min_per_km
        for from_km, kwh, cost in departures
        if kwh - (trip.route.length_km - from_km) * vehicle.kwh_per_km >= reserve_kwh
    )
    return min(endings, default=math.inf)
