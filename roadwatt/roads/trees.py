"""Shortest ways from everywhere to one destination, searched only as far as they are asked for."""

import math
from array import array
from collections.abc import Sequence
from heapq import heapify, heappop, heappush
from threading import Lock
from typing import NamedTuple

from roadwatt.roads.arcs import ArcsByNode, starts_and_ends
from roadwatt.roads.network import Network
from roadwatt.roads.rules import DrivingStates, unpack_paths

ARRIVED = -1
BYTES_PER_STATE = 20


class Access(NamedTuple):
    """The stretch of road between a state's node and a point on one of its segments."""

    state: int
    km: float
    duration_s: float


class Arrivals:
    """The arcs that lead into each state: those of state n are at `first[n]` up to `first[n + 1]`.

    A state is a node, with what the map's rules need to know of how the car came there.
    """

    def __init__(self, network: Network) -> None:
        node_count = len(network.lat)
        origins, ends = starts_and_ends(arc[:2] for arc in network.arcs())
        arcs: Sequence[int] = range(len(origins))
        self.nodes: Sequence[int] = range(node_count)
        """Of each state."""
        self._starts: dict[tuple[int, ...], int] = {}
        self._more_states: dict[int, list[int]] = {}
        if network.banned_turns or network.no_through:
            rules = list(unpack_paths(network.banned_turns)), unpack_paths(network.no_through)
            states = DrivingStates(node_count, zip(origins, ends, strict=True), *rules)
            origins, ends, arcs = states.origins, states.ends, states.arcs
            self.nodes, self._starts = states.nodes, states.starts
            for state in range(node_count, len(self.nodes)):
                self._more_states.setdefault(self.nodes[state], []).append(state)
        into = ArcsByNode(len(self.nodes), ends)
        arc_km = array("d", (km for _, _, km, _ in network.arcs()))
        arc_s = array("d", (km * 3600 / kmh for _, _, km, kmh in network.arcs()))
        self.first = into.first
        self.origin = array("I", (origins[step] for step in into.arcs))
        self.km = array("d", (arc_km[arcs[step]] for step in into.arcs))
        self.duration_s = array("d", (arc_s[arcs[step]] for step in into.arcs))

    def start(self, *nodes: int) -> int:
        """The state of a car that sets off at one node, or between two towards the second."""
        return self._starts.get(nodes, nodes[-1])

    def states_at(self, node: int) -> list[int]:
        return [node, *self._more_states.get(node, ())]

    def states_into(self, start: int, end: int) -> list[int]:
        """Those at `start` from which a car may drive on towards `end`."""
        if start not in self._more_states:
            return [start]
        origins = (self.origin[self.first[state] : self.first[state + 1]] for state in self.states_at(end))
        return [origin for some in origins for origin in some if self.nodes[origin] == start]


class Tree:
    """The shortest paths to one destination, by Dijkstra's search backwards.

    It resumes where it stopped, so no answer depends on earlier ones. Threads may share it.
    """

    def __init__(self, arrivals: Arrivals, entries: tuple[Access, ...]) -> None:
        count = len(arrivals.first) - 1
        self._arrivals = arrivals
        self.km = array("d", [math.inf]) * count
        self.duration_s = array("d", [0.0]) * count
        self.next_state = array("i", [ARRIVED]) * count
        for state, km, duration_s in entries:
            self.km[state], self.duration_s[state] = km, duration_s
        self._frontier = [(km, state) for state, km, _ in entries]
        heapify(self._frontier)
        self._lock = Lock()

    def km_from(self, state: int) -> float:
        """After this call the arrays are final for `state` and for every state on its way."""
        with self._lock:
            if self._frontier and self._frontier[0][0] < self.km[state]:
                self._search_until(state)
        return self.km[state]

    def _search_until(self, wanted: int) -> None:
        frontier, best_km, duration_s, next_state = self._frontier, self.km, self.duration_s, self.next_state
        arrivals = self._arrivals
        first, origins, arc_km, arc_s = arrivals.first, arrivals.origin, arrivals.km, arrivals.duration_s
        while frontier and frontier[0][0] < best_km[wanted]:
            km, state = heappop(frontier)
            if km > best_km[state]:
                continue
            for arc in range(first[state], first[state + 1]):
                origin, via_km = origins[arc], km + arc_km[arc]
                if via_km < best_km[origin]:
                    best_km[origin] = via_km
                    duration_s[origin] = duration_s[state] + arc_s[arc]
                    next_state[origin] = state
                    heappush(frontier, (via_km, origin))
