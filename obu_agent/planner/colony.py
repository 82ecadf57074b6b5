"""The paper's ant colony, corrected. Ants walk the same states as the exact search, by feasible moves."""

import math
from bisect import bisect_right
from itertools import accumulate, chain
from operator import itemgetter
from random import Random
from typing import Annotated, NamedTuple

import msgspec

from obu_agent.planner.legs import ORIGIN
from obu_agent.planner.services import Service
from obu_agent.planner.space import SLACK_KWH, Move, SearchSpace
from roadwatt.config import Settings

BETA = 2
EVAPORATION = 0.1
MOST_PHEROMONE = 1 / EVAPORATION
LEAST_PHEROMONE = MOST_PHEROMONE / 300
CANDIDATES = 16
"""From each state, ants consider this many options, each with all its levels."""
LEAST_USEFUL_KWH = 1e-3
LEAST_COST_MIN = 1e-3


class Colony(Settings, frozen=True):
    ants: Annotated[int, msgspec.Meta(ge=1, le=1000)] = 20
    iterations: Annotated[int, msgspec.Meta(ge=1, le=10_000)] = 440
    seed: int = 0


class _Fork:
    """The moves from one state. Most never get a deposit, and share one amount of pheromone."""

    def __init__(self, moves: list[Move], appeal: list[float]) -> None:
        self.moves, self._appeal = moves, appeal
        self._running_appeal = list(accumulate(appeal))
        self.trails: dict[int, float] = {}
        """By move, the pheromone that it has above the shared amount."""

    def choose(self, shared: float, random: Random) -> int:
        if not self.trails:
            draw = random.random() * self._running_appeal[-1]
            return min(bisect_right(self._running_appeal, draw), len(self.moves) - 1)
        on_trails = [(index, extra * self._appeal[index]) for index, extra in self.trails.items()]
        draw = random.random() * (shared * self._running_appeal[-1] + sum(map(itemgetter(1), on_trails)))
        for index, weight in on_trails:
            if draw < weight:
                return index
            draw -= weight
        return min(bisect_right(self._running_appeal, draw / shared), len(self.moves) - 1)


_Lead = tuple[float, float, Service, float, float, float, float]
"""What is known of an option from one station, at whatever level that is left: the drive's kWh and minutes,
the option, the change in the kWh still needed, the fixed cost, and the top useful level with its cost."""


class _Tour(NamedTuple):
    cost: float
    choices: list[tuple[_Fork, int]]


def colony_search(space: SearchSpace, colony: Colony) -> list[Move] | None:
    """None if no ant got through."""
    nest = _Nest(space, Random(colony.seed))
    best: _Tour | None = None
    for _ in range(colony.iterations):
        tours = [tour for _ in range(colony.ants) if (tour := nest.walk())]
        if not tours:
            continue
        leader = min(tours, key=itemgetter(0))
        if best is None or leader.cost < best.cost:
            best = leader
        if not best.choices:
            break
        nest.evaporate()
        nest.deposit(leader, best.cost / leader.cost if leader.cost > 0 else 1.0)
        nest.deposit(best, 1.0)
    return [fork.moves[index] for fork, index in best.choices] if best else None


class _Nest:
    def __init__(self, space: SearchSpace, random: Random) -> None:
        self._space, self._random = space, random
        self._forks: dict[tuple[int, float], _Fork] = {}
        self._marked: dict[_Fork, None] = {}
        self._shared = MOST_PHEROMONE
        self._leads: dict[int, list[_Lead]] = {}
        self._tops: dict[Service, tuple[float, float]] = {}
        self._fill_costs: dict[Service, list[float]] = {}
        for service in chain.from_iterable(space.services):
            top_kwh = min(space.enough_kwh[service.station], service.levels_kwh[-1])
            self._tops[service] = top_kwh, service.fill_cost(top_kwh)
            self._fill_costs[service] = [service.fill_cost(kwh) for kwh in service.levels_kwh]

    def walk(self) -> _Tour | None:
        """None if the ant meets a dead end, or goes in a circle."""
        space = self._space
        here, kwh, clock_min, money_min = ORIGIN, space.start_kwh, 0.0, 0.0
        choices, visited = [], set()
        while kwh < space.enough_kwh[here]:
            fork = self._forks.get((here, kwh)) or self._make_fork(here, kwh, clock_min)
            if not fork.moves or fork in visited:
                return None
            visited.add(fork)
            index = fork.choose(self._shared, self._random)
            choices.append((fork, index))
            drive_kwh, drive_min, service, level = fork.moves[index]
            here, arrival_kwh, kwh = service.station, kwh - drive_kwh, service.levels_kwh[level]
            clock_min += drive_min
            clock_min += service.wait_at(clock_min) + service.service_min(arrival_kwh, kwh)
            money_min += (kwh - arrival_kwh) * service.money_min_per_kwh
        return _Tour(clock_min + space.to_go_min[here] + money_min, choices)

    def evaporate(self) -> None:
        before, self._shared = self._shared, max(LEAST_PHEROMONE, self._shared * (1 - EVAPORATION))
        for fork in self._marked:
            extras = (
                (i, (before + old) * (1 - EVAPORATION) - self._shared) for i, old in fork.trails.items()
            )
            fork.trails = {index: extra for index, extra in extras if extra > 0}
        self._marked = {fork: None for fork in self._marked if fork.trails}

    def deposit(self, tour: _Tour, amount: float) -> None:
        for fork, index in tour.choices:
            fork.trails[index] = min(MOST_PHEROMONE - self._shared, fork.trails.get(index, 0.0) + amount)
            self._marked[fork] = None

    def _make_fork(self, start: int, kwh: float, clock_min: float) -> _Fork:
        """A move appeals by its useful energy for its cost. Energy beyond the destination is of no use,
        nor is that which the detour takes."""
        space = self._space
        usable_kwh, ranked = kwh - space.reserve_kwh, []
        for lead in self._leads.get(start) or self._find_leads(start):
            drive_kwh, drive_min, service, extra_kwh, entry, top_kwh, top_cost = lead
            if drive_kwh > usable_kwh:
                break
            arrival_kwh = kwh - drive_kwh
            if arrival_kwh + SLACK_KWH >= service.levels_kwh[-1]:
                continue
            # The hot loop: where they are plain, the wait and the fill cost are worked out in place.
            entry += service.wait_at(clock_min + drive_min) if service.free_in_min else service.wait_min
            is_plain = arrival_kwh <= service.curve.knee_kwh
            entry -= arrival_kwh * service.least_cost_per_kwh if is_plain else service.fill_cost(arrival_kwh)
            useful_kwh, cost = top_kwh - extra_kwh - kwh, entry + top_cost
            promise = (useful_kwh if useful_kwh > LEAST_USEFUL_KWH else LEAST_USEFUL_KWH) / (
                cost if cost > LEAST_COST_MIN else LEAST_COST_MIN
            )
            ranked.append((promise, entry, lead))
        ranked.sort(key=itemgetter(0), reverse=True)
        moves, appeal = [], []
        for _, entry, (drive_kwh, drive_min, service, extra_kwh, *_) in ranked[:CANDIDATES]:
            levels_kwh, enough_kwh = service.levels_kwh, space.enough_kwh[service.station]
            fill_costs = self._fill_costs[service]
            for level in range(bisect_right(levels_kwh, kwh - drive_kwh + SLACK_KWH), len(levels_kwh)):
                moves.append(Move(drive_kwh, drive_min, service, level))
                is_enough = levels_kwh[level] >= enough_kwh
                useful_kwh = (enough_kwh if is_enough else levels_kwh[level]) - extra_kwh - kwh
                appeal.append(_appeal(useful_kwh, entry + fill_costs[level]))
                if is_enough:
                    break
        fork = self._forks[start, kwh] = _Fork(moves, appeal)
        return fork

    def _find_leads(self, start: int) -> list[_Lead]:
        space, leads = self._space, []
        for drive_kwh, drive_min, station in space.onward(start):
            extra_kwh = space.enough_kwh[station] - space.enough_kwh[start]
            detour_min = drive_min + space.to_go_min[station] - space.to_go_min[start]
            for service in space.services[station]:
                entry = detour_min + service.fixed_min
                leads.append((drive_kwh, drive_min, service, extra_kwh, entry, *self._tops[service]))
        self._leads[start] = leads
        return leads


def _appeal(useful_kwh: float, cost_min: float) -> float:
    return math.pow(max(useful_kwh, LEAST_USEFUL_KWH) / max(cost_min, LEAST_COST_MIN), BETA)
