"""Charge points as a list gives them, and what is assumed where it is silent."""

import re
from typing import NamedTuple

from roadwatt.messages import Current, Plug

MAX_POINTS = 10_000
MAX_POINT_KW = 5_000.0  # above any real charger, so a larger figure is probably in watts
MAX_AC_KW = 43.5
USUAL_KW: dict[Current, float] = {"ac": 11.0, "dc": 50.0}

# The first that matches counts, so CCS comes before the AC plugs that are part of its names.
_PLUG_NAMES: dict[Plug, str] = {
    "ccs1": "(ccs|combo)(type|typ)?1|(j1772|t1|type1)(combo|ccs)",
    "ccs2": "ccs|combo",
    "chademo": "chademo",
    "type2": "type?2|t2|mennekes",
    "type1": "type?1|62196t1|j1772",
    "nacs": "nacs|j3400|tesla(?!r)",
}
_CURRENTS: dict[Plug | None, Current] = {
    "ccs2": "dc",
    "ccs1": "dc",
    "chademo": "dc",
    "type2": "ac",
    "type1": "ac",
}
_COMMONEST_LAST = (None, "chademo", "nacs", "type1", "type2", "ccs1", "ccs2")


class RatedPoints(NamedTuple):
    number: int
    kw: float
    current: Current
    plug: Plug


class Points(NamedTuple):
    """A group of identical charge points. None is what the source does not say."""

    number: int = 1
    kw: float | None = None
    """The rating of each."""
    current: Current | None = None
    plug: Plug | None = None

    def rated(self) -> RatedPoints:
        current = self.current or current_of(self.plug) or ("dc" if (self.kw or 0) > MAX_AC_KW else "ac")
        plug: Plug = self.plug or ("ccs2" if current == "dc" else "type2")
        return RatedPoints(self.number, self.kw or USUAL_KW[current], current, plug)


def plug_named(name: str) -> Plug | None:
    """None for a plug that vehicles here cannot have, such as a household socket."""
    # Without its power, or 'CCS 150 kW' would begin like CCS 1.
    letters = re.sub("[^a-z0-9]", "", re.sub(r"\b[0-9][0-9.,]* ?kw", "", name[:200].lower()))
    return next((plug for plug, pattern in _PLUG_NAMES.items() if re.search(pattern, letters)), None)


def current_of(plug: Plug | None) -> Current | None:
    return _CURRENTS.get(plug)


def best_outlet(outlets: list[Points]) -> Points:
    """A point serves one car at a time, and has one plug here: its strongest, and then its commonest."""
    return max(
        outlets,
        key=lambda it: (bool(it.plug), it.rated().kw, it.rated().current, _COMMONEST_LAST.index(it.plug)),
    )
