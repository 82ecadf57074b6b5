"""The world's own arithmetic of phases. All loads are at unity power factor."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

RATED_V = 230.0
"""The voltage at which an AC charger, and a car's on-board one, have their stated power."""


class ByPhase(NamedTuple):
    """A value for each of a site's phases."""

    l1: float = 0.0
    l2: float = 0.0
    l3: float = 0.0

    def times(self, factor: float) -> "ByPhase":
        return ByPhase(self.l1 * factor, self.l2 * factor, self.l3 * factor)

    def seen_from(self, first_phase: int) -> tuple[float, float, float]:
        """On the L1, L2 and L3 of a device whose L1 is wired to that phase."""
        return self[first_phase - 1], self[first_phase % 3], self[(first_phase + 1) % 3]


def total(loads: Iterable[ByPhase]) -> ByPhase:
    return ByPhase(*map(sum, zip(*loads, strict=True)))


def shares(weights: Sequence[float], first_phase: int) -> ByPhase:
    """How a device's power divides among the site's phases.

    `weights` are for its own L1, L2 and L3, as far as it uses them. Its L1 is wired to the site's
    `first_phase`, and the others follow in turn.
    """
    by_phase, whole = [0.0, 0.0, 0.0], sum(weights)
    for index, weight in enumerate(weights):
        by_phase[(first_phase - 1 + index) % 3] = weight / whole
    return ByPhase(*by_phase)


NO_LOAD = ByPhase()
EVENLY = shares((1, 1, 1), 1)
