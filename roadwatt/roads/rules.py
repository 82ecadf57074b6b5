"""Banned turns and roads closed to through traffic, as states that a plain shortest-path search can walk."""

from array import array
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from enum import IntEnum
from itertools import chain
from typing import NamedTuple

from roadwatt.roads.arcs import ArcsByNode, starts_and_ends

Arc = tuple[int, int]
"""A segment in one direction, by its nodes."""
Turn = tuple[int, ...]
"""Three nodes or more, in the order in which they are driven."""


class _Phase(IntEnum):
    """Roads that are closed to through traffic may begin a drive, and end it."""

    LEAVING = 0
    THROUGH = 1
    ARRIVING = 2


class _State(NamedTuple):
    behind: tuple[int, ...]
    """The car's node, after as many of its last ones as might be the start of a banned turn."""
    phase: _Phase


class DrivingStates:
    """The states of a car that obeys the rules, and the steps between them.

    State n is node n with nothing to remember. Only near a rule does a node have more states.
    """

    def __init__(
        self,
        node_count: int,
        arcs: Iterable[Arc],
        banned: Collection[Turn],
        no_through: Iterable[tuple[int, ...]],
    ) -> None:
        self._node_count, self._banned, self._no_through = node_count, set(banned), set(no_through)
        self._begun = {turn[:length] for turn in banned for length in range(2, len(turn))}
        self._states: list[_State] = []
        self._numbers: dict[_State, int] = {}
        self.starts: dict[tuple[int, ...], int] = {}
        """The state of a car that sets off along an arc, or at a node, unless it is that of the last node."""
        self.origins, self.ends, self.arcs = array("I"), array("I"), array("I")
        """Of each step: from which state to which, and by the arc of which index."""
        starts, ends = starts_and_ends(arcs)
        onward = ArcsByNode(node_count, starts)
        for index, node in enumerate(starts):
            if (own := onward.of(node))[0] == index:
                self._add_steps(node, _State((node,), _Phase.THROUGH), own, ends)
                self._add_starts(node, [ends[arc] for arc in own])
        for number, state in enumerate(self._states, node_count):  # The list grows as it is walked.
            self._add_steps(number, state, onward.of(state.behind[-1]), ends)
        self.nodes = array("I", chain(range(node_count), (state.behind[-1] for state in self._states)))
        """Of each state."""

    def _add_steps(self, number: int, state: _State, arcs: Iterable[int], ends: Sequence[int]) -> None:
        for arc in arcs:
            if (after := self._after(state, ends[arc])) is not None:
                self.origins.append(number)
                self.ends.append(after)
                self.arcs.append(arc)

    def _add_starts(self, node: int, ends: list[int]) -> None:
        leaving = _State((node,), _Phase.LEAVING)
        if all((node, end) in self._no_through for end in ends):
            self.starts[node,] = self._number(leaving)
        for end in ends:
            if (after := self._after(leaving, end)) not in (None, end):
                self.starts[node, end] = after

    def _after(self, state: _State, end: int) -> int | None:
        """None if the car may not drive on to `end`."""
        path, phase = (*state.behind, end), state.phase
        if path[-2:] in self._no_through:
            phase = _Phase.LEAVING if phase == _Phase.LEAVING else _Phase.ARRIVING
        elif phase == _Phase.ARRIVING:
            return None
        else:
            phase = _Phase.THROUGH
        tails = [path[first:] for first in range(len(path) - 1)]
        if not self._banned.isdisjoint(tails):
            return None
        return self._number(_State(next((tail for tail in tails if tail in self._begun), (end,)), phase))

    def _number(self, state: _State) -> int:
        if len(state.behind) == 1 and state.phase == _Phase.THROUGH:
            return state.behind[0]
        if state not in self._numbers:
            self._numbers[state] = self._node_count + len(self._states)
            self._states.append(state)
        return self._numbers[state]


def u_turns_around(banned: Collection[Turn], arcs: Collection[Arc]) -> set[Turn]:
    """Those short of the next junction, on each street that meets a banned turn. Without a ban on them, a
    search would pass the turn, turn round at the first bend, and take it from the other side."""
    neighbours: dict[int, set[int]] = defaultdict(set)
    for start, end in arcs:
        neighbours[start].add(end)
        neighbours[end].add(start)
    u_turns: set[Turn] = set()
    for junction in {node for turn in banned for node in turn[1:-1]}:
        for node in neighbours[junction]:
            last = junction
            while node != junction and len(neighbours[node]) == 2 and (node, last) in arcs:
                (ahead,) = neighbours[node] - {last}
                if (node, ahead) not in arcs:
                    break
                u_turns.add((last, node, last))
                last, node = node, ahead
    return u_turns


def pack_paths(paths: Iterable[tuple[int, ...]]) -> "array[int]":
    """Each as its count of nodes, and then those."""
    return array("I", (number for path in sorted(paths) for number in (len(path), *path)))


def unpack_paths(packed: "array[int]") -> Iterator[tuple[int, ...]]:
    at = 0
    while at < len(packed):
        end = at + 1 + packed[at]
        if end > len(packed):
            raise ValueError("a path is cut short")
        yield tuple(packed[at + 1 : end])
        at = end
