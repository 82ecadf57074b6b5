"""The trip paper's corridor: one road with stations beside it, and cars that must each stop on the way."""

import math
import statistics
from collections import defaultdict
from collections.abc import Sequence
from itertools import islice
from random import Random
from typing import NamedTuple

from hil.scenario.source import random_for
from hil.studies.claims import ratio
from hil.studies.corridor_trips import KM_PER_MILE, KWH_PER_KM

DC_KW, AC_KW = 20.0, 7.0
FLOOR_PCT, FULL_PCT = 10.0, 90.0
CONSUMPTION_FACTOR = 1.06
PRICE, PEAK_PRICE = 0.35, 0.56
PEAK_FROM_H, PEAK_TO_H = 4.0, 6.0
DRAWS_PER_VEHICLE = 1000
SET_OFF_KM = 3.0
"""What a car drives before it has heard back from a station."""


class Layout(NamedTuple):
    miles: int
    stations: int
    most_points: int
    """Of each kind, at one station."""
    vehicles: int
    departures_h: float
    trip_miles: tuple[int, int] = (30, 150)


class Policy(NamedTuple):
    """What the planner is told, and may choose. The defaults are the paper's baseline."""

    knows_queues: bool = False
    weighs_money: bool = False
    may_use_ac: bool = False
    may_swap: bool = False
    may_charge_partly: bool = False
    has_peak_price: bool = False

    @property
    def min_per_money(self) -> float:
        return 3.0 if self.weighs_money else 0.0


BLIND = Policy()
INFORMED = Policy(knows_queues=True)
FILLING = INFORMED._replace(weighs_money=True, may_use_ac=True)
SWAPPING = FILLING._replace(may_swap=True)
PARTIAL = FILLING._replace(may_charge_partly=True)
PEAK_PRICED = PARTIAL._replace(has_peak_price=True)


class CorridorStation(NamedTuple):
    mile: int
    detour_km: float
    dc_points: int
    ac_points: int
    swap_points: int
    price_factor: float

    @property
    def id(self) -> str:
        return f"mile-{self.mile}"

    def price(self, at_s: float, policy: Policy) -> float:
        return self.price_factor * (PEAK_PRICE if policy.has_peak_price and _is_peak(at_s) else PRICE)


class Traveller(NamedTuple):
    from_mile: int
    to_mile: int
    battery_kwh: float
    soc_pct: float
    depart_s: float


class Corridor(NamedTuple):
    miles: int
    stations: list[CorridorStation]
    """In the order of the road."""
    travellers: list[Traveller]


class Visit(NamedTuple):
    """One car's stop at one station."""

    station: CorridorStation
    arrived_s: float
    began_s: float
    left_s: float
    energy_kwh: float


class Result(NamedTuple):
    """The figures of one run of the corridor. Means are for each vehicle."""

    queue_min: float
    wait_min: float
    """Queueing and charging, which is what the paper calls waiting."""
    trip_min: float
    cost: float
    kwh: float
    cost_per_kwh: float
    arrival_pct: float
    unfinished: int
    worst_queue_min: float
    """The mean at the station where that is longest."""
    busiest_hour_kwh: float
    """Of all charges that began in it."""
    peak_wait_min: float
    """This and the next are for each stop that began in the peak hours."""
    peak_cost: float


def draw_corridor(layout: Layout, seed: int) -> Corridor:
    """The stations are drawn anew if they lie so that hardly anyone could travel."""
    rng = random_for(seed, "corridor")
    while True:
        miles = sorted(rng.sample(range(1, layout.miles), layout.stations))
        stations = [_draw_station(mile, layout.most_points, rng) for mile in miles]
        drawn = (_draw_traveller(layout, rng) for _ in range(DRAWS_PER_VEHICLE * layout.vehicles))
        suited = (it for it in drawn if _must_stop(it) and _can_arrive(it, stations))
        if len(travellers := list(islice(suited, layout.vehicles))) == layout.vehicles:
            return Corridor(layout.miles, stations, travellers)


def result_of(
    policy: Policy, visits: Sequence[Visit], trips_s: Sequence[float], arrivals_pct: Sequence[float]
) -> Result:
    """`trips_s` has every car, and `arrivals_pct` those that arrived."""
    count, kwh = len(trips_s), sum(it.energy_kwh for it in visits)
    in_peak = [visit for visit in visits if _is_peak(visit.began_s)]
    queues_s, by_hour_kwh = defaultdict(list), defaultdict[int, float](float)
    for visit in visits:
        queues_s[visit.station].append(visit.began_s - visit.arrived_s)
        by_hour_kwh[int(visit.began_s // 3600)] += visit.energy_kwh

    def cost(some: Sequence[Visit]) -> float:
        return sum(it.energy_kwh * it.station.price(it.began_s, policy) for it in some)

    def wait_min(some: Sequence[Visit]) -> float:
        return sum(it.left_s - it.arrived_s for it in some) / 60

    return Result(
        queue_min=sum(map(sum, queues_s.values())) / 60 / count,
        wait_min=wait_min(visits) / count,
        trip_min=statistics.fmean(trips_s) / 60,
        cost=cost(visits) / count,
        kwh=kwh / count,
        cost_per_kwh=ratio(cost(visits), kwh),
        arrival_pct=ratio(sum(arrivals_pct), len(arrivals_pct)),
        unfinished=count - len(arrivals_pct),
        worst_queue_min=max(map(statistics.fmean, queues_s.values()), default=math.nan) / 60,
        busiest_hour_kwh=max(by_hour_kwh.values(), default=math.nan),
        peak_wait_min=ratio(wait_min(in_peak), len(in_peak)),
        peak_cost=ratio(cost(in_peak), len(in_peak)),
    )


def _draw_station(mile: int, most_points: int, rng: Random) -> CorridorStation:
    dc, ac, swap = (rng.randint(1, most_points) for _ in range(3))
    return CorridorStation(mile, rng.uniform(0.05, 2 * KM_PER_MILE), dc, ac, swap, rng.uniform(0.9, 1.1))


def _draw_traveller(layout: Layout, rng: Random) -> Traveller:
    miles, battery_kwh = rng.randint(*layout.trip_miles), rng.choice((16.0, 22.0, 30.0))
    from_mile, soc_pct = rng.randint(0, layout.miles - miles), rng.uniform(FLOOR_PCT, FULL_PCT)
    depart_s = rng.uniform(60, 3600 * layout.departures_h)
    return Traveller(from_mile, from_mile + miles, battery_kwh, soc_pct, depart_s)


def _must_stop(car: Traveller) -> bool:
    return _range_km(car.battery_kwh, car.soc_pct) < (car.to_mile - car.from_mile) * KM_PER_MILE


def _can_arrive(traveller: Traveller, stations: Sequence[CorridorStation]) -> bool:
    first_km = _range_km(traveller.battery_kwh, traveller.soc_pct) / CONSUMPTION_FACTOR - SET_OFF_KM
    full_km = _range_km(traveller.battery_kwh, FULL_PCT - 3) / CONSUMPTION_FACTOR
    reach_km = traveller.from_mile * KM_PER_MILE + first_km
    for site in stations:
        if site.mile > traveller.from_mile and site.mile * KM_PER_MILE + site.detour_km <= reach_km:
            reach_km = max(reach_km, site.mile * KM_PER_MILE - site.detour_km + full_km)
    return reach_km >= traveller.to_mile * KM_PER_MILE


def _range_km(battery_kwh: float, soc_pct: float) -> float:
    return (soc_pct - FLOOR_PCT) / 100 * battery_kwh / KWH_PER_KM


def _is_peak(at_s: float) -> bool:
    return PEAK_FROM_H <= at_s / 3600 < PEAK_TO_H
