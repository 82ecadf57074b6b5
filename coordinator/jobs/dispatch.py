"""The background job for one round of dispatch: find the road distances, ask the dispatcher, and check it."""

import heapq
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

from msgspec.structs import replace

from coordinator.config import CoordinatorPolicy
from coordinator.jobs.dispatchers.baselines import nearest_free, nobody
from coordinator.jobs.dispatchers.most_energy import MostEnergy
from coordinator.jobs.dispatchers.soonest import soonest
from coordinator.jobs.weighing import UnavailableStation, Weighing
from coordinator.solvers.budget import Budget
from coordinator.solvers.dispatch.problem import DispatchPrices, GridLimit
from roadwatt.core import Work, WorkDone
from roadwatt.geo import Position, great_circle_km
from roadwatt.messages import ConnectorGroup, Inlet, Need, Part
from roadwatt.plugins import Dispatcher, FeederLimit, Round, Station, Vehicle
from roadwatt.plugins.names import PluginError
from roadwatt.plugins.process import shared_plugin
from roadwatt.records import WeighedStation
from roadwatt.roads import RoadGraph, Roads

# Beyond so many pairs, each vehicle gets only its nearest stations, by straight lines.
MAX_ROUTED_PAIRS, NEAREST_STATIONS = 2_000_000, 50
SAMPLED_VEHICLES, SAMPLED_STATIONS = 4, 4
ASSUMED_SPEED_KMH = 50.0
MAX_REASON_CHARS = 200
MAX_WAIT_LIMIT_S = 1e6


class WaitingVehicle(Part, frozen=True):
    id: str
    position: Position
    need: Need
    delay_km: float = 0.0
    """What it will have driven from `position` when the offer reaches it."""
    charges_left: int | None = None
    by_radio: bool = False


class StationLoad(NamedTuple):
    """What a station's cars want, against what it and its feeder can give. `Station` explains each."""

    cars: int = 0
    wanted_kw: float = 0.0
    limit_kw: float = math.inf
    feeder: str = ""
    alone_kw: float = math.inf
    booked_kw: float = 0.0
    booked_kwh: float = 0.0


class OpenStation(Part, frozen=True):
    """A station that takes bookings, with the points and the power that it can still offer."""

    id: str
    position: Position
    spare_kw: float
    free_points: int
    options: tuple[ConnectorGroup, ...]
    load: StationLoad = StationLoad()

    def max_kw_for(self, inlet: Inlet, *, is_free: bool = True) -> float:
        return inlet.strongest(it for it in self.options if (it.free if is_free else it.working))[1]

    def wait_s_for(self, inlet: Inlet) -> float:
        """From now until the strongest kind of point that fits has one free."""
        group, _ = inlet.strongest(it for it in self.options if it.working)
        return group.wait_s if group else 0.0


class Match(Part, frozen=True):
    vehicle: str
    station: str
    distance_km: float
    power_kw: float
    reason: str
    weighed: tuple[WeighedStation, ...] = ()
    queue_kw: float | None = None
    """With it, the vehicle may book up to so much for later, whatever can be held for it now."""
    wait_limit_s: float | None = None


class DispatchWork(Work, frozen=True):
    vehicles: list[WaitingVehicle]
    stations: list[OpenStation]
    grid_limits: list[list[GridLimit]]
    """For this period, and for each that is looked ahead to."""
    last_prices: DispatchPrices | None = None
    unavailable: tuple[UnavailableStation, ...] = ()
    speed_factor: float = 1.0
    """What the traffic at this hour leaves of the roads' speeds."""


class DispatchDone(WorkDone, frozen=True):
    matches: list[Match]
    objective_kwh: float | None = None
    upper_bound_kwh: float | None = None
    """These two only by `most-energy`."""
    prices: DispatchPrices | None = None
    plugin_failure: str = ""


class DispatcherKind(NamedTuple):
    """How to make a dispatcher for one round, and what that round must hold."""

    make: Callable[[DispatchWork, CoordinatorPolicy, Budget], Dispatcher]
    offers_queues: bool = False
    """Otherwise a round is not worth solving while no point is free."""
    looks_ahead: bool = False
    """It goes by the feeder's limits in later periods too."""


_SOONEST = DispatcherKind(lambda _work, _policy, budget: partial(soonest, budget=budget), offers_queues=True)
_PLUGIN = DispatcherKind(
    lambda _work, policy, _budget: shared_plugin("dispatch", policy.dispatch), offers_queues=True
)
_BUILT_IN = {
    "soonest": _SOONEST,
    "most-energy": DispatcherKind(
        lambda work, policy, budget: MostEnergy(policy, budget, work.grid_limits[1:], work.last_prices),
        looks_ahead=True,
    ),
    "nearest-free": DispatcherKind(lambda *_: nearest_free),
    "none": DispatcherKind(lambda *_: nobody),
}


def dispatcher_kind(name: str) -> DispatcherKind:
    return _BUILT_IN.get(name, _PLUGIN)


def dispatch(work: DispatchWork, policy: CoordinatorPolicy, roads: Roads, budget: Budget) -> DispatchDone:
    round_, failure = _as_round(work, policy, roads), ""
    dispatcher = dispatcher_kind(policy.dispatch).make(work, policy, budget)
    try:
        matches = list(_matches(dispatcher, round_, work, roads))
    except PluginError as error:
        dispatcher, failure = _SOONEST.make(work, policy, budget), str(error)
        matches = list(_matches(dispatcher, round_, work, roads))
    waiting = {vehicle.id: vehicle for vehicle in work.vehicles}
    given_kw = [(match.station, match.power_kw) for match in matches]
    weighing = Weighing(work.stations, work.unavailable, given_kw, roads, policy.max_trip_km)
    for index, match in enumerate(matches[: weighing.room]):
        vehicle = waiting[match.vehicle]
        weighed = weighing.weigh(vehicle.position, vehicle.need, match.station, match.power_kw)
        matches[index] = replace(match, weighed=weighed)
    if isinstance(dispatcher, MostEnergy) and (plan := dispatcher.plan):
        return DispatchDone(work.job, matches, plan.objective_kwh, plan.upper_bound_kwh, plan.prices, failure)
    return DispatchDone(work.job, matches, plugin_failure=failure)


def _matches(dispatcher: Dispatcher, round_: Round, work: DispatchWork, roads: Roads) -> Iterator[Match]:
    """A station that the vehicle cannot reach or use is left out, and too much power is cut."""
    vehicles, stations = {it.id: it for it in round_.vehicles}, {it.id: it for it in work.stations}
    for name, station, asked_kw, reason, may_wait, wait_limit_s in dispatcher(round_):
        if (vehicle := vehicles.pop(name, None)) is None:
            raise PluginError(f"named the vehicle '{name[:40]}' twice, or although it is not in the round")
        if station not in stations:
            raise PluginError(f"named the station '{station[:40]}', which is not in the round")
        if asked_kw is not None and not asked_kw >= 0:
            raise PluginError(f"asked for {asked_kw} kW")
        if wait_limit_s is not None and not 0 <= wait_limit_s <= MAX_WAIT_LIMIT_S:
            raise PluginError(f"set a wait limit of {wait_limit_s} s")
        most_kw = stations[station].max_kw_for(vehicle.inlet, is_free=not may_wait)
        if station in vehicle.distance_km and (kw := most_kw if asked_kw is None else min(most_kw, asked_kw)):
            km = roads.drive(Position(vehicle.lat, vehicle.lon), stations[station].position).km
            reason = reason[:MAX_REASON_CHARS] or "the trial's dispatcher chose it"
            yield Match(
                name, station, km, kw, reason, queue_kw=kw if may_wait else None, wait_limit_s=wait_limit_s
            )


def _as_round(work: DispatchWork, policy: CoordinatorPolicy, roads: Roads) -> Round:
    vehicles = []
    for vehicle, distances_km in zip(work.vehicles, _distances_km(work, policy, roads), strict=True):
        need = vehicle.need
        range_km = (need.stored_kwh - need.reserve_kwh) / max(1e-9, need.kwh_per_km) - vehicle.delay_km
        range_km = min(range_km, policy.max_trip_km or math.inf)
        vehicles.append(
            Vehicle(
                vehicle.id,
                vehicle.position.lat,
                vehicle.position.lon,
                need.stored_kwh,
                need.wanted_kwh,
                need.reserve_kwh,
                need.kwh_per_km,
                need.inlet,
                policy.is_urgent(need),
                {station.id: km for station, km in distances_km if km <= range_km},
                vehicle.delay_km,
                vehicle.charges_left,
            )
        )
    stations = {
        it.id: Station(it.id, *it.position, it.options, it.free_points, it.spare_kw, **it.load._asdict())
        for it in work.stations
    }
    limits = [FeederLimit(limit.weights, limit.max_kw) for limit in work.grid_limits[0]]
    return Round(vehicles, stations, limits, work.speed_factor * _usual_speed_kmh(vehicles, stations, roads))


def _usual_speed_kmh(vehicles: list[Vehicle], stations: dict[str, Station], roads: Roads) -> float:
    """On empty roads, by a sample of the drives that this round chooses among."""
    drives = [
        roads.drive(Position(vehicle.lat, vehicle.lon), Position(stations[name].lat, stations[name].lon))
        for vehicle in vehicles[:SAMPLED_VEHICLES]
        for name in heapq.nsmallest(SAMPLED_STATIONS, vehicle.distance_km, vehicle.distance_km.__getitem__)
    ]
    km, duration_s = sum(it.km for it in drives), sum(it.duration_s for it in drives)
    return 3600 * km / duration_s if km and duration_s else ASSUMED_SPEED_KMH


def _distances_km(
    work: DispatchWork, policy: CoordinatorPolicy, roads: Roads
) -> Iterator[Iterable[tuple[OpenStation, float]]]:
    """For each vehicle."""
    stations: Sequence[OpenStation] = work.stations
    is_few = len(work.vehicles) * len(stations) <= MAX_ROUTED_PAIRS
    if is_few and isinstance(roads, RoadGraph):
        for row in roads.km_table([it.position for it in work.vehicles], [it.position for it in stations]):
            yield zip(stations, row, strict=True)
        return
    for vehicle in work.vehicles:
        straight_km = partial(great_circle_km, vehicle.position)
        pairs = ((it, policy.detour_factor * straight_km(it.position)) for it in stations)
        yield list(pairs) if is_few else heapq.nsmallest(NEAREST_STATIONS, pairs, key=lambda pair: pair[1])
