"""What every source of stations gives, whatever its format."""

import re
import unicodedata
from dataclasses import dataclass
from typing import Literal

from roadwatt.geo import Position

MAX_POINTS = 10_000
MAX_POINT_KW = 5_000.0  # above any real charger, so a larger figure is probably in watts
_STEM_LENGTH = 32  # leaves room in an id for a number


@dataclass(frozen=True)
class ListedStation:
    id: str
    name: str
    position: Position
    kw: float | None = None
    """The rating of each point; None where the source does not say."""
    points: int = 1
    bus: int | None = None
    current: Literal["ac", "dc"] | None = None


@dataclass(frozen=True)
class StationList:
    stations: list[ListedStation]
    skipped: int
    notes: list[str]


class StationIds:
    """Makes ids from names: 'Café Süd' is `cafe-sud`, and a second one `cafe-sud-2`."""

    def __init__(self) -> None:
        self._taken: set[str] = set()
        self._last_number: dict[str, int] = {}

    def new(self, name: str) -> str:
        letters = unicodedata.normalize("NFKD", name.casefold())
        words = re.findall("[a-z0-9]+", "".join(c for c in letters if not unicodedata.combining(c)))
        candidate = stem = "-".join(words)[:_STEM_LENGTH].rstrip("-") or "station"
        while candidate in self._taken:
            self._last_number[stem] = self._last_number.get(stem, 1) + 1
            candidate = f"{stem}-{self._last_number[stem]}"
        self._taken.add(candidate)
        return candidate
