"""What a study finds: its claims with their verdicts, and the charts and tables behind them."""

import math
import statistics
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from coordinator.html import Figure, Line, colour, time_chart
from hil.studies.claims import Claim


@dataclass
class Findings:
    claims: list[Claim] = field(default_factory=list)
    assumptions: list[str] = field(default_factory=list)
    charts: dict[str, Figure] = field(default_factory=dict)
    """By title."""
    tables: dict[str, Sequence[Sequence[object]]] = field(default_factory=dict)
    """By title. The first row holds the headings."""
    figures: dict[str, object] = field(default_factory=dict)
    """Further numbers for `summary.json`, as means over the seeds."""


def mean(values: Iterable[float | None]) -> float | None:
    """Of the seeds that have the figure, for a chart or a table."""
    known = [value for value in values if value is not None and math.isfinite(value)]
    return round(statistics.fmean(known), 4) if known else None


def means(series_by_seed: Iterable[Iterable[float | None]]) -> list[float | None]:
    return [mean(values) for values in zip(*series_by_seed, strict=True)]


def line_chart(
    x_title: str, x: Sequence[float], y_title: str, lines: Mapping[str, Sequence[float | None]]
) -> Figure:
    drawn = [Line(name, x, y, colour(index)) for index, (name, y) in enumerate(lines.items())]
    return time_chart(drawn, x_title, y_title)
