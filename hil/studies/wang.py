"""The town that both of Wang's papers study, with scripted vehicles around the real coordinator."""

import math
from collections.abc import Mapping, Sequence
from functools import cache
from random import Random
from typing import NamedTuple

from coordinator.config import CoordinatorPolicy, StationSite
from coordinator.core import CoordinatorSetup
from coordinator.grid import (
    TWELVE_BUS_DAILY_LOAD,
    Background,
    GridSegment,
    PowerFlow,
    SegmentSetup,
    twelve_bus,
)
from hil.rigs.coordinator import CoordinatorRig
from hil.street_map import DEFAULT_ORIGIN, street_map
from hil.studies import mobility_blind
from hil.studies.claims import ratio
from roadwatt.geo import Position, offset
from roadwatt.messages import ConnectorGroup, Inlet, LocalSupply, Need, Offer, StationStatus, VehicleReport
from roadwatt.plugins import FeederLimit

PERIOD_H, CHARGER_KW, BATTERY_KWH, KWH_PER_KM, RESERVE_KWH, MIN_CHARGE_KWH = 0.5, 60.0, 85.0, 0.2, 0.5, 5.0
INLET = Inlet(("ccs2",), 0.0, CHARGER_KW)
ROADS = street_map(6.0, 2.8, DEFAULT_ORIGIN)
EAST_KM, NORTH_KM = {"west": 1.5, "east": 4.5}, 1.4
STATIONS = {name: ROADS.snap(offset(DEFAULT_ORIGIN, km, NORTH_KM)) for name, km in EAST_KM.items()}
BUSES = {"west": 2, "east": 11}
DISPATCHER = "most-energy"
VOLTAGE_LIMIT_PU = 0.9
# Urgent below 5 kWh, the mean use in a period.
POLICY = CoordinatorPolicy(
    dispatch=DISPATCHER, period_h=PERIOD_H, min_charge_kwh=MIN_CHARGE_KWH, urgent_range_km=22.5
)
TOWN = (
    "The paper's 12-bus feeder on a base of 45 MVA, with stations at buses 2 and 11. A street grid of 6 x"
    " 2.8 km. Batteries of 85 kWh, which take 30 kWh in half an hour and use 0.2 kWh/km."
)
SCRIPTED = (
    f"At the paper's size, the coordinator's real core decides, with the dispatcher {DISPATCHER}. Vehicles"
    " and stations are scripts that send it real messages and do as they are offered."
)


class Car(NamedTuple):
    """A car in the study's town, with its position and its stored energy."""

    id: str
    position: Position
    energy_kwh: float

    @property
    def wanted_kwh(self) -> float:
        return min(PERIOD_H * CHARGER_KW, BATTERY_KWH - self.energy_kwh)

    def travel_kwh(self, station: str) -> float:
        return KWH_PER_KM * _drive_km(self.position, station)


class Booked(NamedTuple):
    car: Car
    station: str
    energy_kwh: float


class Served(NamedTuple):
    """The bookings whose vehicles get there, and how many were made."""

    charges: list[Booked]
    sent: int

    @classmethod
    def of(cls, bookings: Sequence[Booked]) -> "Served":
        arriving = [one for one in bookings if one.car.travel_kwh(one.station) <= one.car.energy_kwh]
        return cls(arriving, len(bookings))

    def tally(self) -> "Tally":
        energy_kwh = math.fsum(charge.energy_kwh for charge in self.charges)
        travel_kwh = math.fsum(one.car.travel_kwh(one.station) for one in self.charges)
        return Tally(energy_kwh, travel_kwh, self.sent, len(self.charges))

    def min_voltage_pu(self, hour: float, local_kw: Mapping[str, float]) -> float:
        kw = {name: -local_kw.get(name, 0.0) for name in STATIONS}
        for charge in self.charges:
            kw[charge.station] += charge.energy_kwh / PERIOD_H
        by_bus = {BUSES[name]: max(0.0, draw_kw) for name, draw_kw in kw.items()}
        return PowerFlow(twelve_bus()).solve(TWELVE_BUS_DAILY_LOAD[int(hour)], by_bus).min_voltage_pu


class Tally(NamedTuple):
    """The totals of one or more periods."""

    energy_kwh: float
    travel_kwh: float
    """Of the vehicles that were charged."""
    sent: int
    charged: int

    @classmethod
    def total(cls, periods: Sequence["Tally"]) -> "Tally":
        return cls(*map(sum, zip(*periods, strict=True)))

    @property
    def mean_travel_kwh(self) -> float:
        return ratio(self.travel_kwh, self.charged)


@cache
def _drive_km(position: Position, station: str) -> float:
    return ROADS.drive(position, STATIONS[station]).km


def somewhere(rng: Random) -> Position:
    return ROADS.position(rng.randrange(ROADS.node_count))


def draw_cars(name: str, count: int, energy_kwh: tuple[float, float], rng: Random) -> list[Car]:
    return [Car(f"{name}-{number}", somewhere(rng), rng.uniform(*energy_kwh)) for number in range(count)]


def segment_of(station_kw: float) -> SegmentSetup:
    sites = (StationSite(name, *at, station_kw, BUSES[name], floor_kw=0.0) for name, at in STATIONS.items())
    return SegmentSetup("feeder", tuple(sites), twelve_bus(), tuple(TWELVE_BUS_DAILY_LOAD))


def open_rig(station_kw: float, policy: CoordinatorPolicy = POLICY) -> CoordinatorRig:
    return CoordinatorRig(CoordinatorSetup(policy, (segment_of(station_kw),), ROADS.to_bytes()))


def announce(rig: CoordinatorRig, station: str, points: int, supply_kw: float | None = None) -> None:
    """With `supply_kw` it is an aggregator."""
    number = lease.number if (lease := rig.lease(station)) else 0
    groups = (ConnectorGroup("dc", "ccs2", CHARGER_KW, points, points),)
    local = None if supply_kw is None else LocalSupply(groups, supply_kw, points, CHARGER_KW, 0.0, 0.0)
    rig.receive(station, StationStatus(number, number, 0.0, 0.0, 0.0, groups, rig.true_wall_s, local=local))


def ask_for_charges(rig: CoordinatorRig, cars: Sequence[Car]) -> None:
    for car in cars:
        need = Need(car.energy_kwh, car.wanted_kwh, RESERVE_KWH, KWH_PER_KM, INLET)
        rig.receive(car.id, VehicleReport(*car.position, 100 * car.energy_kwh / BATTERY_KWH, need))


def take_offers(rig: CoordinatorRig, cars: Sequence[Car]) -> Served:
    offers = rig.last_sent(Offer)
    rig.sent.clear()
    for car in cars:
        rig.receive(car.id, VehicleReport(*car.position, None, None))
    return Served.of(
        [
            Booked(car, offer.station, offer.power_kw * PERIOD_H)
            for car in cars
            if (offer := offers.get(car.id))
        ]
    )


def baseline(
    cars: Sequence[Car], station_kw: float, hour: float, points: int, local_kw: Mapping[str, float]
) -> Served:
    """The mobility-blind plan, within the limits that the coordinator has. Ties go in the cars' order."""
    sites = {name: mobility_blind.Site(points, station_kw, local_kw.get(name, 0.0)) for name in STATIONS}
    by_id, wanted_kw = {car.id: car for car in cars}, {car.id: car.wanted_kwh / PERIOD_H for car in cars}
    plan = mobility_blind.plan(wanted_kw, sites, [feeder_limit(station_kw, int(hour))])
    return Served.of([Booked(by_id[it.vehicle], it.station, PERIOD_H * (it.power_kw or 0.0)) for it in plan])


@cache
def feeder_limit(station_kw: float, hour: int) -> FeederLimit:
    segment = GridSegment(segment_of(station_kw), floor_share=0.0)
    alone_kw = segment.alone_kw(Background.flat(TWELVE_BUS_DAILY_LOAD[hour]))
    return FeederLimit({site.id: 1 / kw for site, kw in zip(segment.sites, alone_kw, strict=True)}, 1.0)
