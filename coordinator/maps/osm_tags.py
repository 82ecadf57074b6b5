"""What OpenStreetMap's tags say of a road or a charging station."""

import re
from collections.abc import Mapping
from typing import Literal

from coordinator.station_lists.listing import MAX_POINT_KW, MAX_POINTS

CHARGING_STATION = ("amenity", "charging_station")

# The drivable classes of road, each with its speed where no limit is tagged.
USUAL_SPEED_KMH = {
    "motorway": 110.0,
    "motorway_link": 60.0,
    "trunk": 80.0,
    "trunk_link": 50.0,
    "primary": 50.0,
    "primary_link": 40.0,
    "secondary": 50.0,
    "secondary_link": 40.0,
    "tertiary": 40.0,
    "tertiary_link": 30.0,
    "unclassified": 40.0,
    "residential": 30.0,
    "living_street": 10.0,
}

_KMH_PER_MPH = 1.609344
_SPEED = re.compile(r"([0-9]{1,3}(?:\.[0-9]+)?) ?(mph|km/h)?")
_POWER = re.compile(r"([0-9]+(?:[.,][0-9]+)?) ?(kw|kva|mw|w)\b")
_KW_PER_UNIT = {"w": 0.001, "kw": 1.0, "kva": 1.0, "mw": 1000.0}
_DC_SOCKETS = ("combo", "chademo", "supercharger", "ccs", "gb_dc", "mcs")
_AC_SOCKETS = ("type1", "type2", "type3", "schuko", "cee", "destination", "gb_ac", "typee", "nema", "bs1363")


def speeds_kmh(tags: Mapping[str, str]) -> tuple[float, float]:
    """Along the way and against it; 0 where that direction is closed."""
    oneway = tags.get("oneway", "yes" if tags.get("junction") == "roundabout" else "no")
    return (
        0.0 if oneway == "-1" else _speed_kmh(tags, "forward"),
        0.0 if oneway in ("yes", "true", "1") else _speed_kmh(tags, "backward"),
    )


def rating(tags: Mapping[str, str]) -> tuple[float | None, Literal["ac", "dc"] | None]:
    """The power and the current of the station's strongest socket."""
    sockets = [key for key in tags if key.startswith("socket:") and tags[key] not in ("no", "0")]
    outputs = {key: _kw(tags[key]) for key in sockets if key.endswith(":output")}
    kw = max(outputs.values(), default=0.0)
    if kw:
        sockets = [key for key in outputs if outputs[key] == kw]
    else:
        kw = _kw(tags.get("charging_station:output", "")) or _kw(tags.get("maxpower", ""))
    if any(word in key for key in sockets for word in _DC_SOCKETS):
        return kw or None, "dc"
    return kw or None, "ac" if any(word in key for key in sockets for word in _AC_SOCKETS) else None


def points(tags: Mapping[str, str]) -> int:
    """The stated capacity; or else the most sockets of one type, since one point often has several types."""
    sockets = [_count(value) for key, value in tags.items() if re.fullmatch("socket:[^:]+", key)]
    return _count(tags.get("capacity", "")) or max(sockets, default=0) or 1


def _speed_kmh(tags: Mapping[str, str], direction: str) -> float:
    limit = _SPEED.fullmatch(tags.get(f"maxspeed:{direction}") or tags.get("maxspeed", ""))
    if limit and float(limit[1]) >= 1:
        return float(limit[1]) * (_KMH_PER_MPH if limit[2] == "mph" else 1)
    return USUAL_SPEED_KMH[tags["highway"]]


def _kw(text: str) -> float:
    """The largest believable power in a value such as '22 kW;50 kW', or 0."""
    stated = _POWER.findall(text.lower()) or _POWER.findall(f"{text} kw")
    powers = [float(number.replace(",", ".")) * _KW_PER_UNIT[unit] for number, unit in stated]
    return max((kw for kw in powers if kw <= MAX_POINT_KW), default=0.0)


def _count(text: str) -> int:
    return int(text) if re.fullmatch("[0-9]{1,5}", text) and int(text) <= MAX_POINTS else 0
