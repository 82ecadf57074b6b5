"""Power, or a share of it, as each limit on a site feels it: its connection, its fuses and its feeder."""

import math
from collections.abc import Iterable
from operator import add, sub
from typing import NamedTuple

MAX_ONE_PHASE_KW = 7.4
"""The most that a car takes on one phase: 32 A."""

_new = tuple.__new__  # A station does these sums at every reading, and this skips the check of the fields.


class Phases(NamedTuple):
    """A figure in kW for each of a site's budgets. Where it is a limit, infinity says that there is none."""

    total: float
    l1: float
    """What the fuse feels: the phase's current times the nominal voltage."""
    l2: float
    l3: float
    grid_l1: float
    """What the feeder feels: the phase's true power."""
    grid_l2: float
    grid_l3: float
    unbalanced_l1: float
    """Of loads that may not draw evenly from all three: the phase's current times the highest voltage."""
    unbalanced_l2: float
    unbalanced_l3: float

    @classmethod
    def of(
        cls, total: float, lines: Iterable[float], grid: Iterable[float], unbalanced: Iterable[float]
    ) -> "Phases":
        return cls(total, *lines, *grid, *unbalanced)

    @property
    def lines(self) -> tuple[float, float, float]:
        return self[1:4]

    @property
    def grid(self) -> tuple[float, float, float]:
        return self[4:7]

    @property
    def unbalanced(self) -> tuple[float, float, float]:
        return self[7:]

    def with_total(self, total: float) -> "Phases":
        return _new(Phases, (total, *self[1:]))

    def times(self, factor: float) -> "Phases":
        if not factor:
            return NOTHING
        total, l1, l2, l3, g1, g2, g3, u1, u2, u3 = self  # Written out, it takes half the time of a loop.
        f = factor
        return _new(
            Phases, (f * total, f * l1, f * l2, f * l3, f * g1, f * g2, f * g3, f * u1, f * u2, f * u3)
        )

    def at_least(self, other: "Phases") -> "Phases":
        if other is self:
            return self
        return _new(Phases, [a if a >= b else b for a, b in zip(self, other)])  # noqa: B905

    def at_most(self, other: "Phases") -> "Phases":
        return _new(Phases, [a if a <= b else b for a, b in zip(self, other)])  # noqa: B905

    def plus(self, *others: "Phases") -> "Phases":
        result = self
        for other in others:
            result = result if other is NOTHING else _new(Phases, map(add, result, other))
        return result

    def less(self, *others: "Phases") -> "Phases":
        result = self
        for other in others:
            result = result if other is NOTHING else _new(Phases, map(sub, result, other))
        return result

    def fits(self, loads: "Phases") -> float:
        """The most kW that this much room takes, where each kW adds `loads`."""
        return min([room / load for room, load in zip(self, loads) if load])  # noqa: B905


NO_LINES, THIRDS, UNLIMITED_LINES = (0.0,) * 3, (1 / 3,) * 3, (math.inf,) * 3
NOTHING = Phases.of(0.0, NO_LINES, NO_LINES, NO_LINES)
UNLIMITED = Phases.of(math.inf, UNLIMITED_LINES, UNLIMITED_LINES, UNLIMITED_LINES)

BALANCED = Phases.of(1.0, THIRDS, THIRDS, NO_LINES)
"""What one kW adds when it is drawn evenly."""
ANY_CAR = Phases.of(1.0, THIRDS, THIRDS, THIRDS)
"""What one kW of a three-phase AC limit may add, when the car might leave out any phase."""
ON_PHASE = {phase: Phases(1.0, *[float(n == phase) for n in (1, 2, 3)] * 3) for phase in (1, 2, 3)}
ANY_PHASE = Phases(*[1.0] * 10)
"""What one kW may add when it is drawn from one phase, and nobody knows which."""


def site_limits_kw(total_kw: float, fuse_kw: float = math.inf) -> Phases:
    return Phases.of(total_kw, (fuse_kw,) * 3, UNLIMITED_LINES, UNLIMITED_LINES)
