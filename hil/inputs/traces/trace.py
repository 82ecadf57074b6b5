"""A trace, and the tidying that every format's points go through."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from roadwatt.errors import InputError
from roadwatt.geo import Position


class TracePoint(NamedTuple):
    time_s: float
    """From the earliest point of the file, so that its traces keep their timing among each other."""
    position: Position
    soc_pct: float | None = None


@dataclass(frozen=True)
class Trace:
    name: str
    points: list[TracePoint]
    """At least one, in strictly rising time."""
    notes: list[str]


class TraceCollector:
    """Builds vehicle traces from points in any order, and counts those that it cannot use."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._points: defaultdict[str, dict[float, TracePoint]] = defaultdict(dict)
        self._faults: defaultdict[str, Counter[str]] = defaultdict(Counter)
        self.notes: list[str] = []
        """Those that concern the whole file."""

    def add(self, name: str, time_s: float | None, position: Position | None, soc_pct: float | None) -> None:
        if time_s is None or position is None:
            self._faults[name]["points skipped for want of a time or a position"] += 1
        elif time_s in self._points[name]:
            self._faults[name]["points skipped because their time is repeated"] += 1
        else:
            if soc_pct is not None and not 0 <= soc_pct <= 100:
                self._faults[name]["states of charge ignored as outside 0 to 100 %"] += 1
                soc_pct = None
            self._points[name][time_s] = TracePoint(time_s, position, soc_pct)

    def traces(self) -> list[Trace]:
        if not self._points:
            raise InputError(self._path, "has no point with both a time and a position")
        if lost := len(self._faults.keys() - self._points.keys()):
            self.notes.append(
                f"traces left out because none of their points has a time and a position: {lost}"
            )
        start_s = min(map(min, self._points.values()))
        return [
            Trace(
                name,
                [TracePoint(round(at - start_s, 6), *points[at][1:]) for at in sorted(points)],
                self.notes + [f"{fault}: {count:,}" for fault, count in self._faults[name].items()],
            )
            for name, points in self._points.items()
        ]
