"""Roads as flat arrays of nodes and straight segments, and the builder that map readers fill."""

from array import array
from collections.abc import Collection, Hashable, Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

from roadwatt.geo import Position, great_circle_km
from roadwatt.roads.arcs import largest_strong_component
from roadwatt.roads.rules import Arc, DrivingStates, Turn, pack_paths, u_turns_around

UNITS_PER_DEGREE = 10_000_000  # about a centimetre, as in OpenStreetMap


class Network(NamedTuple):
    """A road network as arrays of nodes and straight segments.

    Segment i joins nodes `tail[i]` and `head[i]`. Each is open forwards, from tail to head.
    """

    lat: "array[int]"
    lon: "array[int]"
    tail: "array[int]"
    head: "array[int]"
    km: "array[float]"
    forward_kmh: "array[float]"
    backward_kmh: "array[float]"
    """0 on a one-way street."""
    height_m: "array[float]"
    """Of each node, and NaN where it is unknown. Empty if the map has no heights."""
    places: "array[int]"
    """The names of places and streets, as the bytes of `pack_places`."""
    banned_turns: "array[int]"
    """The sequences of nodes that may not be driven, as `pack_paths` gives them."""
    no_through: "array[int]"
    """The arcs that may only begin or end a drive, packed alike."""

    @classmethod
    def empty(cls) -> "Network":
        return cls._make(array(typecode) for typecode in "iiIIffffBII")

    def position(self, node: int) -> Position:
        return Position(self.lat[node] / UNITS_PER_DEGREE, self.lon[node] / UNITS_PER_DEGREE)

    def arcs(self) -> Iterable[tuple[int, int, float, float]]:
        """(from, to, km, km/h) for each direction in which a segment may be driven."""
        for tail, head, km, forward_kmh, backward_kmh in zip(
            self.tail, self.head, self.km, self.forward_kmh, self.backward_kmh, strict=True
        ):
            yield tail, head, km, forward_kmh
            if backward_kmh:
                yield head, tail, km, backward_kmh


class NetworkBuilder:
    """Builds a road network from roads between nodes that the caller names as it likes."""

    def __init__(self) -> None:
        self._numbers: dict[Hashable, int] = {}
        self._positions: list[Position] = []
        self._speeds_kmh: dict[Arc, float] = {}
        self._no_through: set[Arc] = set()
        self._banned: set[Turn] = set()

    @property
    def node_count(self) -> int:
        return len(self._positions)

    def node(self, name: Hashable, position: Position) -> int:
        """The number of the node with this name, which is added if it is new."""
        number = self._numbers.setdefault(name, len(self._positions))
        if number == len(self._positions):
            self._positions.append(position)
        return number

    def connect(self, start: int, end: int, speed_kmh: float, *, is_through: bool = True) -> None:
        """Allow driving straight from `start` to `end`, in that direction only."""
        if start == end:
            return
        if is_through:
            self._no_through.discard((start, end))
        elif (start, end) not in self._speeds_kmh:
            self._no_through.add((start, end))
        self._speeds_kmh[start, end] = max(speed_kmh, self._speeds_kmh.get((start, end), 0.0))

    def ban(self, names: Sequence[Hashable]) -> None:
        """Forbid driving through the nodes of these names, three or more, one after the other."""
        if all(name in self._numbers for name in names):
            self._banned.add(tuple(self._numbers[name] for name in names))

    def build(self) -> Network:
        """The largest part in which every node can be reached from every other. ValueError if none."""
        arcs, banned = _connected(self.node_count, self._speeds_kmh, ()), set[Turn]()
        if self._banned:
            banned = _within(arcs, self._banned)
            banned |= u_turns_around(banned, arcs)
            arcs = _connected(self.node_count, arcs, banned)
        if not arcs:
            raise ValueError("holds no road on which a car can drive there and back")
        # What lies behind a road that is closed to through traffic is closed to it too.
        through = _connected(self.node_count, arcs - self._no_through, banned) if self._no_through else arcs
        kept = sorted({start for start, _ in arcs})
        numbers = {old: new for new, old in enumerate(kept)}
        network = Network.empty()
        for column, paths in (
            (network.banned_turns, _within(arcs, banned)),
            (network.no_through, arcs - through),
        ):
            column.extend(pack_paths(tuple(numbers[node] for node in path) for path in paths))
        for node in kept:
            network.lat.append(round(self._positions[node].lat * UNITS_PER_DEGREE))
            network.lon.append(round(self._positions[node].lon * UNITS_PER_DEGREE))
        for (start, end), speed_kmh in self._speeds_kmh.items():
            backward_kmh = self._speeds_kmh[end, start] if (end, start) in arcs else 0.0
            if (start, end) in arcs and (start < end or not backward_kmh):
                tail, head = numbers[start], numbers[end]
                network.tail.append(tail)
                network.head.append(head)
                network.km.append(great_circle_km(network.position(tail), network.position(head)))
                network.forward_kmh.append(speed_kmh)
                network.backward_kmh.append(backward_kmh)
        return network


def _within(arcs: set[Arc], turns: set[Turn]) -> set[Turn]:
    return {turn for turn in turns if arcs.issuperset(pairwise(turn))}


def _connected(node_count: int, arcs: Collection[Arc], banned: Collection[Turn]) -> set[Arc]:
    """The arcs of the largest part that a car can drive all round without making a banned turn."""
    if not banned:
        nodes = set(largest_strong_component(node_count, arcs))
        return {arc for arc in arcs if nodes.issuperset(arc)}
    listed = sorted(arcs)
    states = DrivingStates(node_count, listed, banned, ())
    kept = set(largest_strong_component(len(states.nodes), zip(states.origins, states.ends, strict=True)))
    steps = zip(states.origins, states.ends, states.arcs, strict=True)
    return {listed[index] for start, end, index in steps if start in kept and end in kept}
