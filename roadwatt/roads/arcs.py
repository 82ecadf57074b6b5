"""A directed graph in flat arrays. Lists of tuples take ten times the memory, and Python keeps it."""

from array import array
from collections.abc import Iterable, Sequence
from itertools import accumulate


class ArcsByNode:
    """The indices of each node's arcs, in rising order: `arcs[first[n]:first[n + 1]]` for node n."""

    def __init__(self, node_count: int, nodes: Sequence[int]) -> None:
        """`nodes` has each arc's start, or each arc's end."""
        counts = array("I", [0]) * node_count
        for node in nodes:
            counts[node] += 1
        self.first = array("I", accumulate(counts, initial=0))
        self.arcs, free = array("I", [0]) * len(nodes), self.first[:]
        for arc, node in enumerate(nodes):
            self.arcs[free[node]] = arc
            free[node] += 1

    def of(self, node: int) -> Sequence[int]:
        return self.arcs[self.first[node] : self.first[node + 1]]


def starts_and_ends(arcs: Iterable[tuple[int, int]]) -> tuple[Sequence[int], Sequence[int]]:
    starts, ends = array("I"), array("I")
    for start, end in arcs:
        starts.append(start)
        ends.append(end)
    return starts, ends


def largest_strong_component(node_count: int, arcs: Iterable[tuple[int, int]]) -> Sequence[int]:
    """Its nodes, by Kosaraju's two searches."""
    starts, ends = starts_and_ends(arcs)
    back, taken, largest = ArcsByNode(node_count, ends), bytearray(node_count), array("I")
    for root in reversed(_finishing_order(ArcsByNode(node_count, starts), ends)):
        if taken[root]:
            continue
        taken[root] = 1
        component = array("I", [root])
        for node in component:
            for arc in back.of(node):
                if not taken[other := starts[arc]]:
                    taken[other] = 1
                    component.append(other)
        largest = max(largest, component, key=len)
    return largest


def _finishing_order(onward: ArcsByNode, ends: Sequence[int]) -> Sequence[int]:
    first, untried = onward.first, onward.first[:-1]
    seen, order = bytearray(len(untried)), array("I")
    for root in range(len(seen)):
        if seen[root]:
            continue
        seen[root] = 1
        stack = array("I", [root])
        while stack:
            if untried[node := stack[-1]] == first[node + 1]:
                order.append(stack.pop())
                continue
            other = ends[onward.arcs[untried[node]]]
            untried[node] += 1
            if not seen[other]:
                seen[other] = 1
                stack.append(other)
    return order
