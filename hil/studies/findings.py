"""What a study finds, beside what its paper says."""

from dataclasses import dataclass, field
from typing import NamedTuple

from coordinator.html import Figure


class Claim(NamedTuple):
    subject: str
    paper: str
    ours: str
    remark: str = ""
    """Under which conditions it holds, or why it does not."""


@dataclass
class Findings:
    claims: list[Claim] = field(default_factory=list)
    assumptions: list[str] = field(default_factory=list)
    charts: dict[str, Figure] = field(default_factory=dict)
    """By title."""
    tables: dict[str, list[list[object]]] = field(default_factory=dict)
    """By title. The first row holds the headings."""
    figures: dict[str, object] = field(default_factory=dict)
    """The numbers behind the claims, for `summary.json`."""
