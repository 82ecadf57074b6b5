"""The case of Chen (2018): two strong and two weak stations along the road from Los Angeles."""

from collections.abc import Sequence
from pathlib import Path
from random import Random
from statistics import fmean
from typing import NamedTuple

import msgspec

from coordinator.solvers import Road, Sink, Source, StationLoad, StorageProblem, fastest_routes, power_balance
from hil.scenario import source
from hil.scenario.model import Scenario

SOURCES = {"r1": (2400.0, 0.0332, 0.000167), "r2": (1800.0, 0.0, 0.00025)}
"""The feeder's kW, and the linear and the quadratic cost."""
SINKS_KW = {"q1": 480.0, "q2": 300.0}
SOURCE_CHARGER_KW, SINK_CHARGER_KW, MEAN_CHARGE_KWH, HAUL_COST = 120.0, 90.0, 15.0, 0.004
DAY, DAY_ARRIVALS_PER_H, TARGET = range(6, 23), (23, 35), 0.9
MORNING_ARRIVALS_PER_H, WARM_UP_S, TRUCKS = 32, 600, 4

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


class Hour(NamedTuple):
    """One hour of the day, with the arrivals at each weak station. The strong ones see twice as many."""

    hour: int
    arrivals_per_h: int

    def sink_load(self, name: str, target: float = TARGET) -> StationLoad:
        return StationLoad(SINKS_KW[name], SINK_CHARGER_KW, self.arrivals_per_h, MEAN_CHARGE_KWH, target)

    def spare_kw(self, name: str) -> float:
        load = StationLoad(
            SOURCES[name][0], SOURCE_CHARGER_KW, 2 * self.arrivals_per_h, MEAN_CHARGE_KWH, 0.95
        )
        return power_balance(load).spare_kw

    def problem(self, target: float = TARGET, haul_cost: float = HAUL_COST) -> StorageProblem:
        routes = {name: fastest_routes(ROADS, name, self.hour) for name in SOURCES}
        return StorageProblem(
            haul_cost,
            [Source(name, self.spare_kw(name), *costs) for name, (_, *costs) in SOURCES.items()],
            [
                Sink(
                    name,
                    power_balance(self.sink_load(name, target)).truck_kwh_per_h,
                    {start: routes[start][name].length_m / 1000 for start in SOURCES},
                )
                for name in SINKS_KW
            ],
        )


def draw_day(rng: Random) -> list[Hour]:
    return [Hour(hour, rng.randint(*DAY_ARRIVALS_PER_H)) for hour in DAY]


def served_share(day: Sequence[Hour], chargers: Sequence[int], days: int, rng: Random) -> float:
    """Of drivers who come at random, and leave if all of that hour's `chargers` are busy.

    It draws each driver, so that it does not rest on the formula that sized the trucks.
    """
    served = came = 0
    for _ in range(days):
        done_h: list[float] = []
        for (hour, arrivals_per_h), count in zip(day, chargers, strict=True):
            now_h = float(hour)
            while (now_h := now_h + rng.expovariate(arrivals_per_h)) < hour + 1:
                done_h, came = [at_h for at_h in done_h if at_h > now_h], came + 1
                if len(done_h) < count:
                    done_h.append(now_h + rng.expovariate(SINK_CHARGER_KW / MEAN_CHARGE_KWH))
                    served += 1
    return served / came


def random_cost(problem: StorageProblem, draws: int, rng: Random) -> float:
    """The mean cost of flows that are drawn evenly from all that the two sources can give."""
    costs = []
    for _ in range(draws):
        shares = [rng.random() for _ in problem.sinks]
        cost, fits = 0.0, True
        for origin, own in zip(problem.sources, (shares, [1 - share for share in shares]), strict=True):
            flows = [(sink, share * sink.need_kwh) for sink, share in zip(problem.sinks, own, strict=True)]
            kwh = sum(flow_kwh for _, flow_kwh in flows)
            fits &= kwh <= origin.spare_kwh
            cost += kwh * (origin.linear_cost_per_kwh + origin.quadratic_cost_per_kwh2 * kwh)
            cost += problem.haul_cost_per_kwh_km * sum(
                part * sink.distance_km[origin.id] for sink, part in flows
            )
        costs += [cost] if fits else []
    return fmean(costs)


def busy_morning(duration_s: int, has_trucks: bool) -> source.Source:
    """From 08:00 at q2, the weakest station, for the simulator. Its source r2 has just its spare power."""
    morning = Hour(8, MORNING_ARRIVALS_PER_H)
    cars = morning.arrivals_per_h * duration_s // 3600
    bay = {"kw": 250, "count": TRUCKS, "plug": "chademo"}
    chargers = [
        {"kw": SINK_CHARGER_KW, "count": min(12, cars)},
        bay | {"two_way": True, "protocol": "ocpp2.1"},
    ]
    weak = {
        "limit_kw": SINKS_KW["q2"],
        "chargers": chargers,
        "expected_arrivals_per_h": morning.arrivals_per_h,
    }
    stations = [
        {
            "id": "r2",
            "x_km": 0,
            "y_km": 0,
            "floor_kw": 0,
            "limit_kw": morning.spare_kw("r2"),
            "chargers": [bay],
        },
        {"id": "q2", "x_km": 16, "y_km": 0, "floor_kw": 0} | weak,
    ]
    drivers = {"id": "car", "count": cars, "start_at": "q2", "trips": 0, "driver": {"ignores": 1}}
    battery = {"battery_kwh": [25, 65], "soc_pct": 22, "max_dc_kw": SINK_CHARGER_KW}
    trucks = {"id": "truck", "count": TRUCKS, "role": "truck", "start_at": "q2", "discharge": {"max_kw": 250}}
    load = {"battery_kwh": 220, "soc_pct": 95, "kwh_per_km": 0.01, "plugs": ["chademo"], "max_dc_kw": 250}
    storage = {
        "trucks": [f"truck-{number + 1}" for number in range(TRUCKS)],
        "source_costs": {"r2": {"per_kwh": SOURCES["r2"][1], "per_kwh2": SOURCES["r2"][2]}},
        "roads": msgspec.to_builtins(ROADS),
    }
    scenario = {
        "duration_s": WARM_UP_S + duration_s,
        "step_s": 10,
        "start": "2026-06-01T07:50:00Z",
        "map": {"width_km": 16, "height_km": 0.4},
        "stations": stations,
        "fleet": [drivers | battery | {"depart_s": [WARM_UP_S, WARM_UP_S + duration_s]}, trucks | load],
        "settings": {
            "coordinator": {"dispatch": "most-energy", "max_trip_km": 1}
            | ({"storage": storage} if has_trucks else {}),
            "station": {"meter_interval_s": 10},
            "obu": {"target_pct": 55},
        },
    }
    return source.Source("Chen's case", Path(), msgspec.convert(scenario, Scenario))
