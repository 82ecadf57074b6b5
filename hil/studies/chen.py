"""The case of Chen (2018): two strong and two weak stations along the road from Los Angeles."""

from functools import cache
from pathlib import Path
from typing import Any

import msgspec

from coordinator.solvers import Road, Sink, Source, StationLoad, StorageProblem, fastest_routes, power_balance
from hil.scenario import source
from hil.scenario.model import Scenario

SOURCES = {"r1": (2400.0, 0.0332, 0.000167), "r2": (1800.0, 0.0, 0.00025)}
"""The feeder's kW, and the linear and the quadratic cost."""
SINKS_KW = {"q1": 480.0, "q2": 300.0}
SOURCE_CHARGER_KW, SINK_CHARGER_KW, MEAN_CHARGE_KWH, HAUL_COST = 120.0, 90.0, 15.0, 0.004
ARRIVALS_PER_H = (*[5] * 6, 23, 29, 32, 29, 26, 26, 29, 29, 29, 32, 35, 35, 32, 29, 26, 23, 23, 5)
PEAK_S, WARM_UP_S, TRUCKS = 7200, 600, 8

_MINUTES = {
    ("1", "r1", "r2", 10.6): "10 10 12 12 10 10 9 10 11 11 11 11 12 12 16 16 16 16 14 10 10 10 12 10",
    ("2", "r1", "r2", 8.1): "7 7 7 7 8 7 8 9 10 10 10 9 10 12 16 22 24 22 18 10 8 9 8 8",
    ("3", "r2", "q1", 8.0): "7 8 8 8 8 8 8 8 9 8 8 9 10 12 14 20 22 24 22 16 12 10 8 7",
    ("4", "q1", "q2", 8.0): "5 5 5 5 5 5 7 6 7 7 7 7 7 8 9 10 12 12 12 10 10 7 6 5",
    ("5", "r2", "q1", 16.0): "14 14 14 14 14 14 16 18 20 18 18 20 18 22 25 30 35 40 40 30 18 17 16 14",
}
ROADS = tuple(
    Road(name, *ends, round(1000 * km), [60 * int(each) for each in minutes.split()])
    for (name, start, end, km), minutes in _MINUTES.items()
    for ends in ((start, end), (end, start))
)


def sink_load(name: str, hour: int, target: float = 0.9) -> StationLoad:
    return StationLoad(SINKS_KW[name], SINK_CHARGER_KW, ARRIVALS_PER_H[hour], MEAN_CHARGE_KWH, target)


@cache
def spare_kw(name: str, hour: int) -> float:
    load = StationLoad(SOURCES[name][0], SOURCE_CHARGER_KW, 2 * ARRIVALS_PER_H[hour], MEAN_CHARGE_KWH, 0.95)
    return power_balance(load).spare_kw


def problem(hour: int, target: float = 0.9, haul_cost: float = HAUL_COST) -> StorageProblem:
    routes = {name: fastest_routes(ROADS, name, hour) for name in SOURCES}
    return StorageProblem(
        haul_cost,
        [Source(name, spare_kw(name, hour), *costs) for name, (_, *costs) in SOURCES.items()],
        [
            Sink(
                name,
                power_balance(sink_load(name, hour, target)).truck_kwh_per_h,
                {start: routes[start][name].length_m / 1000 for start in SOURCES},
            )
            for name in SINKS_KW
        ],
    )


def busy_morning(has_trucks: bool) -> source.Source:
    """Two hours from 08:00, for the simulator. The sources have just their spare power, and no drivers."""
    bay = {"kw": 250, "count": 4, "plug": "chademo"}
    two_way = bay | {"two_way": True, "protocol": "ocpp2.1"}
    stations: list[dict[str, Any]] = [
        {"id": name, "x_km": x_km, "y_km": 0, "limit_kw": spare_kw(name, 8), "floor_kw": 0, "chargers": [bay]}
        for name, x_km in (("r1", 0), ("r2", 8))
    ]
    fleet: list[dict[str, Any]] = []
    for name, x_km in (("q1", 16), ("q2", 24)):
        site = {"id": name, "x_km": x_km, "y_km": 0, "limit_kw": SINKS_KW[name], "floor_kw": 0}
        chargers = [{"kw": SINK_CHARGER_KW, "count": 12}, two_way]
        stations.append(site | {"chargers": chargers, "expected_arrivals_per_h": ARRIVALS_PER_H[8]})
        cars = {
            "id": f"{name}-car",
            "count": ARRIVALS_PER_H[8] * PEAK_S // 3600,
            "start_at": name,
            "trips": 0,
        }
        battery = {"battery_kwh": [25, 65], "soc_pct": 22, "max_dc_kw": SINK_CHARGER_KW}
        fleet.append(cars | battery | {"depart_s": [WARM_UP_S, WARM_UP_S + PEAK_S], "driver": {"ignores": 1}})
        trucks = {
            "id": f"{name}-truck",
            "count": TRUCKS // 2,
            "role": "truck",
            "start_at": name,
            "soc_pct": 95,
        }
        load = {"battery_kwh": 220, "kwh_per_km": 0.01, "plugs": ["chademo"], "max_dc_kw": 250}
        fleet.append(trucks | load | {"discharge": {"max_kw": 250}})
    storage = {
        "trucks": [f"{name}-truck-{number + 1}" for name in SINKS_KW for number in range(TRUCKS // 2)],
        "source_costs": {name: {"per_kwh": a, "per_kwh2": b} for name, (_, a, b) in SOURCES.items()},
        "roads": msgspec.to_builtins(ROADS),
    }
    scenario = {
        "duration_s": WARM_UP_S + PEAK_S,
        "step_s": 10,
        "start": "2026-06-01T07:50:00Z",
        "map": {"width_km": 24, "height_km": 0.4},
        "stations": stations,
        "fleet": fleet,
        "settings": {
            "coordinator": {"max_trip_km": 1} | ({"storage": storage} if has_trucks else {}),
            "station": {"meter_interval_s": 10},
            "obu": {"target_pct": 55},
        },
    }
    return source.Source("Chen's case", Path(), msgspec.convert(scenario, Scenario))
