"""Periods of dispatch in Wang's town, under the real coordinator and under the mobility-blind baseline."""

from collections.abc import Callable, Iterator
from contextlib import closing
from functools import partial
from random import Random
from typing import Literal, NamedTuple, get_args

from hil.rigs.coordinator import START_S, CoordinatorRig
from hil.studies import wang
from hil.studies.wang import PERIOD_H, Car, Served, Tally

MAX_USE_KWH = 10.0

Baseline = Literal["any car", "cars that can drive", "emptiest first"]
"""Whom the baseline takes, of the many that would give it the same energy."""


class Setting(NamedTuple):
    """A fleet and two stations, for some periods from midnight on."""

    vehicles: int
    initial_kwh: tuple[int, int]
    station_kw: float
    points: int
    periods: int


class Periods(NamedTuple):
    ours: list[Tally]
    baselines: dict[Baseline, list[Tally]]
    min_voltages_pu: list[float]
    """Under ours."""


def run_periods(setting: Setting, seed: int) -> Periods:
    with closing(wang.open_rig(setting.station_kw)) as rig:
        ours = list(_roll(partial(_dispatched, rig, setting.points), setting, seed))
    baselines = {
        name: [served.tally() for served in _roll(partial(_baseline, name, setting), setting, seed)]
        for name in get_args(Baseline)
    }
    voltages_pu = [served.min_voltage_pu(period * PERIOD_H, {}) for period, served in enumerate(ours)]
    return Periods([served.tally() for served in ours], baselines, voltages_pu)


def _dispatched(rig: CoordinatorRig, points: int, cars: list[Car], hour: float) -> Served:
    # A minute past, since at the hour itself the last hour's load is still allowed for.
    rig.wait(START_S + 3600 * hour + 60 - rig.now_s)
    for station in wang.STATIONS:
        wang.announce(rig, station, points)
    wang.ask_for_charges(rig, cars)
    rig.wait(wang.POLICY.gather_s)
    return wang.take_offers(rig, cars)


def _baseline(name: Baseline, setting: Setting, cars: list[Car], hour: float) -> Served:
    if name == "cars that can drive":
        cars = [car for car in cars if car.energy_kwh]
    elif name == "emptiest first":
        cars = sorted(cars, key=lambda car: car.energy_kwh)
    return wang.baseline(cars, setting.station_kw, hour, setting.points, {})


def _roll(decide: Callable[[list[Car], float], Served], setting: Setting, seed: int) -> Iterator[Served]:
    """Every policy meets the same positions and the same use."""
    rng = Random(f"{seed} day")
    cars = wang.draw_cars("car", setting.vehicles, setting.initial_kwh, rng)
    for period in range(setting.periods):
        rng.shuffle(cars)
        yield (served := decide(cars, period * PERIOD_H))
        gained = {one.car.id: one.energy_kwh - one.car.travel_kwh(one.station) for one in served.charges}
        cars = [
            Car(car.id, wang.somewhere(rng), max(0.0, car.energy_kwh + gained.get(car.id, -use_kwh)))
            for car in cars
            for use_kwh in [rng.uniform(0, MAX_USE_KWH)]
        ]
