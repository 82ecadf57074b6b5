"""What a station may draw from the grid, in total and on each of its phases."""

import math
from operator import ge
from typing import NamedTuple

from roadwatt.floor import MAINS_TOLERANCE
from roadwatt.messages import PhaseKw


class Draw(NamedTuple):
    """The most that a station may draw. The phases are the site's own, and mean what `PhaseKw` says."""

    total_kw: float
    l1_kw: float
    l2_kw: float
    l3_kw: float
    balanced_kw: float

    @staticmethod
    def of(total_kw: float, phases: PhaseKw | None = None) -> "Draw":
        """With no word on its phases, all of it may be on any one."""
        if phases is None:
            return Draw(total_kw, total_kw, total_kw, total_kw, 0.0)
        return Draw(total_kw, phases.l1, phases.l2, phases.l3, phases.balanced)

    @staticmethod
    def of_floor(total_kw: float, phase_kw: float | None) -> "Draw":
        phase_kw = total_kw if phase_kw is None else phase_kw
        return Draw(total_kw, phase_kw, phase_kw, phase_kw, 0.0)

    @staticmethod
    def balanced(kw: float) -> "Draw":
        return Draw(kw, 0.0, 0.0, 0.0, kw)

    @property
    def lines_kw(self) -> tuple[float, float, float]:
        return self.l1_kw, self.l2_kw, self.l3_kw

    @property
    def phases(self) -> PhaseKw:
        return PhaseKw(*self[1:])

    @property
    def highest_phase_kw(self) -> float:
        return max(self.lines_kw) + self.balanced_kw / 3

    def plus(self, other: "Draw") -> "Draw":
        return Draw(*(own + more for own, more in zip(self, other, strict=True)))

    def times(self, factor: float) -> "Draw":
        return Draw(*(kw * factor for kw in self))

    def capped(self, most_kw: float) -> "Draw":
        return self if max(self) <= most_kw else Draw(*(min(kw, most_kw) for kw in self))

    def within_total(self) -> "Draw":
        """Without the room on its phases that no draw within its total could use."""
        lines_kw = [min(kw, (1 + MAINS_TOLERANCE) * self.total_kw) for kw in self.lines_kw]
        balanced_kw = min(self.balanced_kw, max(0.0, round(self.total_kw - min(lines_kw), 3)))
        return Draw(self.total_kw, lines_kw[0], lines_kw[1], lines_kw[2], balanced_kw)

    def holds(self, other: "Draw") -> bool:
        return self.at_least(other) == self

    def at_least(self, other: "Draw") -> "Draw":
        """Raised until it holds the other too. Its room on the single phases can carry balanced power."""
        if self is other or all(map(ge, self, other)):
            return self
        raised = Draw._make(map(max, self, other))
        if other.balanced_kw <= self.balanced_kw:
            return raised
        lacking_kw = other.balanced_kw - _spare_kw(raised, other)
        return raised._replace(balanced_kw=max(self.balanced_kw, round(lacking_kw, 6)))

    def at_most(self, room: "Draw") -> "Draw":
        """As much of it as fits in the room."""
        cut = Draw._make(map(min, self, room))
        balanced_kw = min(self.balanced_kw, round(room.balanced_kw + _spare_kw(room, cut), 6))
        return cut if balanced_kw == cut.balanced_kw else cut._replace(balanced_kw=balanced_kw)

    def towards(self, high: "Draw", share: float) -> "Draw":
        """That share of the way, rounded down to 10 W."""
        if share == 1 or high == self:
            return high
        return Draw(*(a + math.floor(100 * share * (b - a)) / 100 for a, b in zip(self, high, strict=True)))


Draws = tuple[Draw, ...]
"""One for each station of a grid segment."""

NO_DRAW = Draw.of(0.0)


def _spare_kw(room: Draw, draw: Draw) -> float:
    """The balanced power that fits in what the draw leaves of the room's single phases."""
    return 3 * min(room.l1_kw - draw.l1_kw, room.l2_kw - draw.l2_kw, room.l3_kw - draw.l3_kw)


def blend(low: Draws, high: Draws, share: float) -> Draws:
    return tuple(a.towards(b, share) for a, b in zip(low, high, strict=True))


def total_kw(draws: Draws) -> float:
    return sum([draw.total_kw for draw in draws])
