"""Puts what the vehicle knows to the trip planner, and takes the first stop. It runs beside the core."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import msgspec

from obu_agent import planner
from obu_agent.config import Car, KnownStation, ObuPolicy
from obu_agent.core.consumption_fit import Fit
from obu_agent.core.need import HYSTERESIS_PCT, required_pct
from obu_agent.core.preferences import Preferences
from obu_agent.core.range_model import RangeModel
from obu_agent.core.reach import Reach
from obu_agent.core.shortlist import shortlist
from obu_agent.core.stations import Directory, Heard, Place
from obu_agent.core.taper import intakes
from obu_agent.planner.legs import ORIGIN, Leg
from obu_agent.planner.trip import Kind
from roadwatt import messages
from roadwatt.core import Work, WorkDone
from roadwatt.geo import Position
from roadwatt.queues import Queue
from roadwatt.roads import Drive, Roads

LARGEST_QUEUE = 1000
LEAST_KW = 0.1
LEAST_CHARGE_PCT = 5.0
"""A stop on a trip is not worth making for less."""
NO_WAY = "the known stations do not lead to the destination"
LOW_WITH_NO_WAY = f"{NO_WAY}, but the battery needs a charge"


class PlannedStop(msgspec.Struct, frozen=True):
    station: str
    arrival_pct: float
    target_pct: float


class Itinerary(msgspec.Struct, frozen=True):
    """All the stops of a trip's plan, and the charge that is left at its end."""

    destination: Position
    stops: tuple[PlannedStop, ...]
    arrival_pct: float


class Choice(msgspec.Struct, frozen=True):
    """The station and target charge that the planner has chosen, and why."""

    place: Place
    target_pct: float
    reason: str
    kind: Kind | None = None
    """None leaves it to the station."""
    objective_min: float = 0.0
    trip_stops: int = 0
    """How many the plan makes on the way to the destination; 0 if it leads to none."""
    itinerary: Itinerary | None = None
    is_by_plugin: bool = False


class Quote(NamedTuple):
    """The start and power that a station has granted, which count before its advert."""

    start_s: float
    power_kw: float


class PlanWork(Work, frozen=True):
    """All that a plan depends on, apart from the OBU's setup."""

    now_s: float
    preferences: Preferences
    soc_pct: float
    position: Position
    fit: Fit
    recent_air_share: float
    has_heights: bool
    shortlists: list[list[Place]]
    """A later one is tried only if the earlier ones give no plan."""
    adverts: dict[str, Heard]
    quotes: dict[str, Quote]
    first: Place | None
    count: int


class PlanDone(WorkDone, frozen=True):
    choices: tuple[Choice, ...] = ()
    """The best plans that begin at different stations, best first."""
    kept: Choice | None = None
    """The best plan that begins at the station which was given as `first`."""
    is_out_of_reach: bool = False
    """No stations lead to the destination."""
    nearby: tuple[Choice, ...] = ()
    """In that case, the choices for a car that is low and must charge all the same."""
    plugin_failure: str = ""

    @property
    def best(self) -> Choice | None:
        return self.choices[0] if self.choices else None


def make_plans(
    work: PlanWork, car: Car, policy: ObuPolicy, listed: tuple[KnownStation, ...], roads: Roads
) -> PlanDone:
    model = RangeModel(car, work.fit, work.recent_air_share, work.has_heights)
    reach = Reach(car, work.preferences.applied_to(policy), work.soc_pct, work.position, model)
    planning = _Planning(work, reach, Directory(listed, car, work.adverts), roads)
    destination = Position(*work.preferences.destination) if work.preferences.destination else None
    choices = planning.ranking(destination)
    kept = planning.best(destination, [], work.first) if work.first else None
    if destination is None or planning.has_found_way:
        return PlanDone(work.job, choices, kept)
    nearby = tuple(msgspec.structs.replace(it, reason=LOW_WITH_NO_WAY) for it in planning.ranking(None))
    return PlanDone(work.job, is_out_of_reach=True, nearby=nearby)


class _Planning:
    """Chooses the next charging stop, by running the trip planner on the shortlisted stations."""

    def __init__(self, work: PlanWork, reach: Reach, directory: Directory, roads: Roads) -> None:
        self._work, self._reach, self._directory, self._roads = work, reach, directory, roads
        self._drives = _LevelDrives(roads, reach)
        self.has_found_way = False
        """With stops or without."""

    def ranking(self, destination: Position | None) -> tuple[Choice, ...]:
        choices: list[Choice] = []
        while len(choices) < self._work.count and (
            choice := self.best(destination, [it.place.station for it in choices])
        ):
            choices.append(choice)
        return tuple(choices)

    def best(
        self, destination: Position | None, without: list[str], first: Place | None = None
    ) -> Choice | None:
        """`first` forces the first stop."""
        for places in self._work.shortlists:
            places = [place for place in places if place.station not in without]
            if destination is None:
                places = shortlist(places, self._reach.position, None)
            if first:
                places = [first, *(place for place in places if place.station != first.station)]
            if places and (choice := self._best_of(places, destination, is_first_fixed=bool(first))):
                return choice
        return None

    def _best_of(
        self, places: list[Place], destination: Position | None, is_first_fixed: bool
    ) -> Choice | None:
        reach, policy, leave_in_s = self._reach, self._reach.policy, self._work.preferences.leave_in_s
        legs_type = _FirstStopFixed if is_first_fixed else planner.MapLegs
        legs = legs_type(self._drives, reach.position, destination, [place.position for place in places])
        stations, vehicle = self._stations(places), _vehicle(reach)
        max_wait_min = None if leave_in_s is None else leave_in_s / 60
        for levels_pct, final_pct in _aims(reach, destination):
            levels, weight = tuple(pct / 100 for pct in levels_pct), policy.min_per_money
            trip = planner.Trip(
                vehicle, stations, levels, weight, final_pct / 100, max_wait_min, policy.stop_min
            )
            if plan := planner.plan_trip(trip, legs, policy.planner):
                self.has_found_way = True
                return (
                    self._worth_stopping(_first_stop(plan, trip, places, destination)) if plan.stops else None
                )
        return None

    def _worth_stopping(self, choice: Choice) -> Choice:
        """The plan counts on the margin being used up. The car will likely come with more, and so might
        have nothing to charge."""
        if not choice.trip_stops or choice.kind == "swap":
            return choice
        reach = self._reach
        drive_pct = reach.pct(reach.energy_to(self._roads, choice.place.position).expected_kwh)
        least_pct = min(100.0, math.ceil(reach.soc_pct - drive_pct + LEAST_CHARGE_PCT))
        return msgspec.structs.replace(choice, target_pct=max(choice.target_pct, float(least_pct)))

    def _stations(self, places: list[Place]) -> tuple[planner.Station, ...]:
        directory, priced = self._directory, []
        for place in places:
            at_s = self._work.now_s + self._roads.drive(self._reach.position, place.position).duration_s
            groups = directory.connector_groups(place.station, self._work.now_s)
            priced.append([(o, directory.price_per_kwh(place.station, [o], at_s)) for o in groups])
        # A station that states no price is not free, and does not pay.
        stated = [max(0.0, price) for here in priced for _, price in here if price is not None]
        usual = math.fsum(stated) / len(stated) if stated else 0.0
        return tuple(
            planner.Station(
                place.station,
                tuple(self._energy_source(place, o, usual if price is None else price) for o, price in here),
            )
            for place, here in zip(places, priced, strict=True)
        )

    def _energy_source(
        self, place: Place, group: messages.ConnectorGroup, price: float
    ) -> planner.EnergySource:
        asked = self._work
        heard, quote = self._directory.heard(place.station), asked.quotes.get(place.station)
        kw, free_at_s, queue = group.rating_kw, asked.now_s, None
        if quote:
            kw, free_at_s = min(kw, quote.power_kw or kw), quote.start_s
        elif heard and heard.is_live(asked.now_s):
            free_at_s = heard.at_s + group.wait_s
        else:
            queue = _steady_queue(group)
        free_in_min = max(0.0, free_at_s - asked.now_s) / 60
        if swap := group.swap:
            swap_min, swap_soc = swap.duration_s / 60, swap.soc_pct / 100
            return planner.EnergySource("swap", price, None, swap_min, swap_soc, None, queue, free_in_min)
        return planner.EnergySource(
            group.current, price, max(kw, LEAST_KW), queue=queue, free_in_min=free_in_min
        )


class _LevelDrives:
    """Gives the planner each drive as the km of level road that take as much, with the margin."""

    def __init__(self, roads: Roads, reach: Reach) -> None:
        self._roads, self._reach = roads, reach
        self._known: dict[tuple[Position, Position], Drive] = {}

    def drive(self, start: Position, end: Position) -> Drive:
        if (start, end) not in self._known:
            reach, roads = self._reach, self._roads
            is_first = start == reach.position
            energy = reach.energy_to(roads, end) if is_first else reach.energy_after_charge(roads, start, end)
            level_km = energy.peak_kwh / reach.model.kwh_per_km
            self._known[start, end] = Drive(level_km, roads.drive(start, end).duration_s)
        return self._known[start, end]


class _FirstStopFixed(planner.MapLegs):
    def onward(self, start: int, within_km: float) -> list[Leg]:
        legs = super().onward(start, within_km)
        return [leg for leg in legs if leg[0] == 0] if start == ORIGIN else legs


def _vehicle(reach: Reach) -> planner.Vehicle:
    car = reach.car
    return planner.Vehicle(
        car.battery_kwh,
        min(car.battery_kwh, reach.kwh(reach.soc_pct)),
        reach.model.kwh_per_km,
        reach.reserve_pct / 100,
        *intakes(car),
        car.can_swap,
    )


def _aims(reach: Reach, destination: Position | None) -> Iterator[tuple[list[float], float]]:
    """The levels at which a charge may end, and what must be left at the end: as wished, then as needed."""
    policy = reach.policy
    if destination is None:
        yield [policy.target_pct], policy.target_pct
        return
    steps = math.ceil((policy.target_pct - policy.reserve_pct) / policy.charge_step_pct)
    levels_pct = [policy.target_pct - step * policy.charge_step_pct for step in range(steps)]
    enough_pct = required_pct(reach, destination)
    wished_pct = (policy.threshold_pct if enough_pct is None else enough_pct) + HYSTERESIS_PCT
    # A charge that ends below this would send the driver to charge again at once.
    least_pct = min(wished_pct, policy.threshold_pct + HYSTERESIS_PCT, policy.target_pct)
    levels_pct = [pct for pct in levels_pct if pct >= least_pct]
    yield levels_pct, wished_pct
    levels_pct = [*levels_pct, (policy.target_pct + 100) / 2, 100.0]
    yield levels_pct, wished_pct
    yield levels_pct, policy.reserve_pct + HYSTERESIS_PCT


def _steady_queue(group: messages.ConnectorGroup) -> Queue | None:
    if group.mean_service_s < 1:
        return None
    points = min(max(1, group.working), LARGEST_QUEUE)
    capacity = min(max(group.capacity, points), LARGEST_QUEUE)
    return Queue(group.arrivals_per_h, 3600 / group.mean_service_s, points, capacity)


def _first_stop(
    plan: planner.Plan, trip: planner.Trip, places: list[Place], destination: Position | None
) -> Choice:
    stop, count = plan.stops[0], len(plan.stops)
    index = [place.station for place in places].index(stop.station)
    options = trip.stations[index].options
    # The station books whichever point ends soonest, unless it is told that a dearer kind will not do.
    is_cheaper = any(other.price_per_kwh > options[stop.option_index].price_per_kwh for other in options)
    kind = stop.option if is_cheaper or stop.option == "swap" else None
    if destination is None:
        reason = "of the stations in reach, this one is best for time and price"
    elif count == 1:
        reason = "one stop here is the best way to the destination"
    else:
        reason = f"it is the first of {count} stops on the best way to the destination"
    target_pct = round(100 * stop.target_soc, 1)
    if destination is None:
        return Choice(places[index], target_pct, reason, kind, plan.objective_min)
    stops = (
        PlannedStop(it.station, int(100 * it.arrival_soc), round(100 * it.target_soc)) for it in plan.stops
    )
    itinerary = Itinerary(destination, tuple(stops), int(100 * plan.arrival_soc))
    return Choice(places[index], target_pct, reason, kind, plan.objective_min, count, itinerary)
