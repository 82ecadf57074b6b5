"""What OpenStreetMap's tags say of a road."""

import re
from collections.abc import Mapping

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


def speeds_kmh(tags: Mapping[str, str]) -> tuple[float, float]:
    """Along the way and against it; 0 where that direction is closed."""
    oneway = tags.get("oneway", "yes" if tags.get("junction") == "roundabout" else "no")
    return (
        0.0 if oneway == "-1" else _speed_kmh(tags, "forward"),
        0.0 if oneway in ("yes", "true", "1") else _speed_kmh(tags, "backward"),
    )


def _speed_kmh(tags: Mapping[str, str], direction: str) -> float:
    limit = _SPEED.fullmatch(tags.get(f"maxspeed:{direction}") or tags.get("maxspeed", ""))
    if limit and float(limit[1]) >= 1:
        return float(limit[1]) * (_KMH_PER_MPH if limit[2] == "mph" else 1)
    return USUAL_SPEED_KMH[tags["highway"]]
