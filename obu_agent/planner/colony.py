"""The paper's ant colony, corrected. Ants walk the same states as the exact search, by feasible moves."""

import math
from bisect import bisect_right
from heapq import nlargest
from itertools import accumulate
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
        on_trails = [(index, extra * self._appeal[index]) for index, extra in self.trails.items()]
        draw = random.random() * (shared * self._running_appeal[-1] + sum(map(itemgetter(1), on_trails)))
        for index, weight in on_trails:
            if draw < weight:
                return index
            draw -= weight
        return min(bisect_right(self._running_appeal, draw / shared), len(self.moves) - 1)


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

    def walk(self) -> _Tour | None:
        """None if the ant meets a dead end, or goes in a circle."""
        space = self._space
        here, kwh, clock_min, money_min = ORIGIN, space.start_kwh, 0.0, 0.0
        choices, visited = [], set()
        while kwh < space.enough_kwh[here]:
            fork = self._forks.get((here, kwh)) or self._survey(here, kwh, clock_min)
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

    def _survey(self, start: int, kwh: float, clock_min: float) -> _Fork:
        """A move appeals by its useful energy for its cost. Energy beyond the destination is of no use,
        nor is that which the detour takes."""
        space = self._space
        ranked: list[tuple[float, float, float, Service, float, float]] = []
        for drive_kwh, drive_min, station in space.onward(start):
            if drive_kwh > kwh - space.reserve_kwh:
                break
            arrival_kwh, enough_kwh = kwh - drive_kwh, space.enough_kwh[station]
            break_even_kwh = kwh + enough_kwh - space.enough_kwh[start]
            detour_min = drive_min + space.to_go_min[station] - space.to_go_min[start]
            for service in space.services[station]:
                if arrival_kwh + SLACK_KWH < service.levels_kwh[-1]:
                    entry = detour_min + service.wait_at(clock_min + drive_min) + service.fixed_min
                    entry -= service.fill_cost(arrival_kwh)
                    top_kwh = min(enough_kwh, service.levels_kwh[-1])
                    promise = _appeal(top_kwh - break_even_kwh, entry + service.fill_cost(top_kwh))
                    ranked.append((promise, drive_kwh, drive_min, service, break_even_kwh, entry))
        moves, appeal = [], []
        for _, drive_kwh, drive_min, service, break_even_kwh, entry in nlargest(
            CANDIDATES, ranked, key=itemgetter(0)
        ):
            levels_kwh, enough_kwh = service.levels_kwh, space.enough_kwh[service.station]
            for level in range(bisect_right(levels_kwh, kwh - drive_kwh + SLACK_KWH), len(levels_kwh)):
                moves.append(Move(drive_kwh, drive_min, service, level))
                useful_kwh = min(levels_kwh[level], enough_kwh) - break_even_kwh
                appeal.append(_appeal(useful_kwh, entry + service.fill_cost(levels_kwh[level])))
                if levels_kwh[level] >= enough_kwh:
                    break
        fork = self._forks[start, kwh] = _Fork(moves, appeal)
        return fork


def _appeal(useful_kwh: float, cost_min: float) -> float:
    return math.pow(max(useful_kwh, LEAST_USEFUL_KWH) / max(cost_min, LEAST_COST_MIN), BETA)
