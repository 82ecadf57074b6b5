"""Positions on the earth, in degrees, and the distances between them."""

import math
from typing import NamedTuple

EARTH_RADIUS_KM = 6371.0088
KM_PER_DEGREE = EARTH_RADIUS_KM * math.pi / 180


class Position(NamedTuple):
    lat: float
    lon: float


def great_circle_km(start: Position, end: Position) -> float:
    start_lat, end_lat = math.radians(start.lat), math.radians(end.lat)
    half_chord = (
        math.sin((end_lat - start_lat) / 2) ** 2
        + math.cos(start_lat) * math.cos(end_lat) * math.sin(math.radians(end.lon - start.lon) / 2) ** 2
    )
    return 2 * EARTH_RADIUS_KM * math.asin(math.sqrt(min(1.0, half_chord)))


def offset(origin: Position, east_km: float, north_km: float) -> Position:
    """The position so far east and north of `origin`; good for the size of a region."""
    lon = origin.lon + east_km / (KM_PER_DEGREE * math.cos(math.radians(origin.lat)))
    return Position(origin.lat + north_km / KM_PER_DEGREE, (lon + 180) % 360 - 180)
