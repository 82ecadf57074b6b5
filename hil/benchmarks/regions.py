"""Seeded dispatch problems of any size: a region with hot spots and tight feeders."""

import math
import random

from coordinator.solvers.dispatch.problem import (
    DispatchPolicy,
    DispatchProblem,
    DispatchStation,
    DispatchVehicle,
    GridLimit,
)

POINTS_PER_VEHICLE = {"scarce": 0.25, "ample": 1.2}
KM2_PER_STATION = 8.4
KM_PER_DEGREE = 111.195
ORIGIN_LAT, ORIGIN_LON = 43.47, -80.54


def make_region(vehicles: int, stations: int, points_per_vehicle: float, seed: int) -> DispatchProblem:
    rng = random.Random(seed)
    side_km = math.sqrt(KM2_PER_STATION * stations)

    def anywhere() -> tuple[float, float]:
        return rng.uniform(0, side_km), rng.uniform(0, side_km)

    def near(spot: tuple[float, float]) -> tuple[float, float]:
        east_km, north_km = (min(side_km, max(0, rng.gauss(centre, 2.5))) for centre in spot)
        return east_km, north_km

    sites = []
    for index, place in enumerate(
        sorted((anywhere() for _ in range(stations)), key=lambda p: (p[1] // 6, p[0]))
    ):
        points = max(1, round(points_per_vehicle * vehicles / stations * rng.uniform(0.4, 1.6)))
        max_kw = round(points * 60 * rng.uniform(0.6, 1.1))
        sites.append(DispatchStation(f"s{index}", max_kw, points, *_degrees(*place)))

    limits = []
    for start in range(0, stations, 4):
        feeder = sites[start : start + 4]
        weights = {site.id: round(rng.randint(1, 11) / 11, 3) for site in feeder}
        limits.append(
            GridLimit(weights, round(0.75 * sum(weights[site.id] * site.max_kw for site in feeder), 1))
        )

    hot_spots = [anywhere() for _ in range(max(2, stations // 20))]
    fleet = []
    for index in range(vehicles):
        lat, lon = _degrees(*(near(rng.choice(hot_spots)) if index % 2 else anywhere()))
        energy_kwh, idle_kwh = round(rng.uniform(1, 80), 2), round(rng.uniform(0, 10), 2)
        fleet.append(DispatchVehicle(f"v{index}", energy_kwh, 85, 60, 0.2, idle_kwh, lat=lat, lon=lon))
    return DispatchProblem(DispatchPolicy(delay_km=0.15), sites, limits, fleet)


def _degrees(east_km: float, north_km: float) -> tuple[float, float]:
    lon_km = KM_PER_DEGREE * math.cos(math.radians(ORIGIN_LAT))
    return round(ORIGIN_LAT + north_km / KM_PER_DEGREE, 6), round(ORIGIN_LON + east_km / lon_km, 6)
