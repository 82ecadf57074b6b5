"""The best plan for the given levels, by A* over the states. The energy on arrival is never rounded."""

import math
from bisect import bisect_right
from heapq import heappop, heappush
from itertools import count
from typing import NamedTuple

from obu_agent.planner.legs import ORIGIN
from obu_agent.planner.services import Service
from obu_agent.planner.space import SLACK_KWH, Move, SearchSpace

SAME_COST_MIN = 1e-9
MAX_LABELS = 16
"""Of one state. It has several only while a later but cheaper departure might meet the same free point."""


class _Label(NamedTuple):
    """One way to leave a station."""

    station: int
    kwh: float
    cost: float
    clock_min: float
    move: Move | None
    previous: "_Label | None"


def exact_search(space: SearchSpace) -> list[Move] | None:
    label, moves = _Search(space).run(), []
    if label is None:
        return None
    while label and label.move:
        moves.append(label.move)
        label = label.previous
    return moves[::-1]


class _Search:
    def __init__(self, space: SearchSpace) -> None:
        self._space = space
        services = [s for here in space.services for s in here if s.levels_kwh[-1] > space.reserve_kwh]
        # From this time on, no wait depends on when the vehicle comes.
        self._horizon_min = max((service.free_in_min for service in services), default=0.0)
        self._least_cost_per_kwh = min((self._cheapest_kwh(service) for service in services), default=0.0)
        self._frontier: list[tuple[float, int, _Label]] = []
        self._order = count(0, -1)  # among equals, the newest is nearest to the end
        self._best_total = math.inf
        self._settled: dict[tuple[int, float], list[_Label]] = {}
        self._cost_to_beat: dict[tuple[int, float], float] = {}
        self._entry_to_beat = {s: [math.inf] * len(s.levels_kwh) for here in space.services for s in here}

    def run(self) -> _Label | None:
        self._push(0.0, _Label(ORIGIN, self._space.start_kwh, 0.0, 0.0, None, None))
        while self._frontier:
            label = heappop(self._frontier)[2]
            if label.kwh >= self._space.enough_kwh[label.station]:
                return label
            settled = self._settled.setdefault((label.station, label.kwh), [])
            if len(settled) < MAX_LABELS and not any(self._beats(other, label) for other in settled):
                settled.append(label)
                self._drive_on(label)
        return None

    def _cheapest_kwh(self, service: Service) -> float:
        most_kwh = service.levels_kwh[-1] - self._space.reserve_kwh
        return service.least_cost_per_kwh + (service.wait_min + service.fixed_min) / most_kwh

    def _beats(self, one: _Label, other: _Label) -> bool:
        """Even if its lead is all lost in waiting for a point."""
        lead_min = max(0.0, min(other.clock_min, self._horizon_min) - one.clock_min)
        return one.cost + lead_min <= other.cost + SAME_COST_MIN

    def _drive_on(self, label: _Label) -> None:
        """A stop costs fill_cost(level) - fill_cost(arrival). So arrivals can be compared before a level
        is chosen, by their cost of entry, and most are dropped without looking at any level."""
        space, entry_to_beat = self._space, self._entry_to_beat
        _, kwh, cost, clock_min, _, _ = label
        usable_kwh = kwh - space.reserve_kwh
        for drive_kwh, drive_min, station in space.onward(label.station):
            if drive_kwh > usable_kwh:
                break
            arrival_kwh = kwh - drive_kwh
            for service in space.services[station]:
                lowest = bisect_right(service.levels_kwh, arrival_kwh + SLACK_KWH)
                to_beat = entry_to_beat[service]
                if lowest == len(to_beat):
                    continue
                # The hot loop: where they are plain, the wait and the fill cost are worked out in place.
                wait_min = service.wait_at(clock_min + drive_min) if service.free_in_min else service.wait_min
                if arrival_kwh <= service.curve.knee_kwh:
                    entry = cost + drive_min + wait_min - arrival_kwh * service.least_cost_per_kwh
                else:
                    entry = cost + drive_min + wait_min - service.fill_cost(arrival_kwh)
                if entry < to_beat[lowest]:
                    self._charge(label, Move(drive_kwh, drive_min, service, lowest), wait_min, entry)

    def _charge(self, label: _Label, lowest: Move, wait_min: float, entry: float) -> None:
        """To each level from that of `lowest` up."""
        drive_kwh, drive_min, service, _ = lowest
        station, to_beat = service.station, self._entry_to_beat[service]
        enough_kwh, to_go_min = self._space.enough_kwh[station], self._space.to_go_min[station]
        plugged_in_min = label.clock_min + drive_min + wait_min
        safe_entry = entry + max(0.0, self._horizon_min - plugged_in_min) - SAME_COST_MIN
        for level in range(lowest.level, len(to_beat)):
            if entry >= to_beat[level]:
                break
            to_beat[level] = min(to_beat[level], safe_entry)
            kwh = service.levels_kwh[level]
            cost = entry + service.fixed_min + service.fill_cost(kwh)
            least_total = cost + to_go_min + max(0.0, enough_kwh - kwh) * self._least_cost_per_kwh
            if least_total >= self._best_total or cost >= self._cost_to_beat.get((station, kwh), math.inf):
                continue
            if kwh >= enough_kwh:
                self._best_total = least_total
            clock_min = plugged_in_min + service.service_min(label.kwh - drive_kwh, kwh)
            move = Move(drive_kwh, drive_min, service, level)
            self._push(least_total, _Label(station, kwh, cost, clock_min, move, label))

    def _push(self, least_total: float, label: _Label) -> None:
        state = label.station, label.kwh
        safe_cost = label.cost + max(0.0, self._horizon_min - label.clock_min) - SAME_COST_MIN
        self._cost_to_beat[state] = min(safe_cost, self._cost_to_beat.get(state, math.inf))
        heappush(self._frontier, (least_total, next(self._order), label))
