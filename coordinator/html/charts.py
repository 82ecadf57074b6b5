"""The two kinds of chart: places on a map, and lines over time."""

import math
from collections.abc import Mapping, Sequence
from html import escape
from typing import Any, NamedTuple

from coordinator.html.page import Figure
from roadwatt.geo import Position

COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#7a5195", "#8c8c00")
INK, LIMIT, ROAD = "#1d2733", "#c0272d", "#d9dee4"
MAX_ROAD_POINTS = 60_000
MAP_MARGIN_DEGREES = 0.003

_LAYOUT = {
    "margin": {"l": 56, "r": 8, "t": 8, "b": 44},
    "font": {"family": "system-ui, sans-serif", "color": INK},
    "legend": {"orientation": "h", "y": 1.0, "yanchor": "bottom"},
    "showlegend": True,
}


class Line(NamedTuple):
    name: str
    x: Sequence[float]
    y: Sequence[float | None]
    colour: str
    dash: str = "solid"
    is_stepped: bool = False
    is_filled: bool = False


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def time_chart(lines: Sequence[Line], x_title: str, y_title: str, height: int = 300) -> Figure:
    data = [
        {
            "name": escape(line.name),
            "x": _rounded(line.x, 3),
            "y": _rounded(line.y, 5),
            "mode": "lines",
            "fill": "tozeroy" if line.is_filled else "none",
            "line": {
                "color": line.colour,
                "dash": line.dash,
                "width": 1.6,
                "shape": "hv" if line.is_stepped else "linear",
            },
        }
        for line in lines
    ]
    axes = {"xaxis": {"title": {"text": x_title}, "zeroline": False}, "yaxis": {"title": {"text": y_title}}}
    return {"data": data, "layout": {**_LAYOUT, **axes, "height": height, "hovermode": "x unified"}}


def map_chart(
    roads: Sequence[Sequence[Position]],
    tracks: Mapping[str, Sequence[Position]],
    stations: Mapping[str, Position],
) -> Figure:
    """It shows the tracks and stations, and the roads around them."""
    shown = [*stations.values(), *(position for track in tracks.values() for position in track)]
    lats, lons = (
        (min(values) - MAP_MARGIN_DEGREES, max(values) + MAP_MARGIN_DEGREES)
        for values in zip(*shown, strict=True)
    )
    points: list[Position | None] = []
    for road in roads:
        is_near = any(lats[0] <= p.lat <= lats[1] and lons[0] <= p.lon <= lons[1] for p in road)
        if is_near and len(points) < MAX_ROAD_POINTS:
            points += [*road, None]
    data = [_path("roads", points, ROAD, 1) | {"hoverinfo": "skip", "showlegend": False}]
    data += [_path(name, track, colour(index), 2) for index, (name, track) in enumerate(tracks.items())]
    data.append(
        _path("stations", list(stations.values()), INK, 1)
        | {
            "mode": "markers+text",
            "text": [f"<b>{escape(name)}</b>" for name in stations],
            "textposition": "top right",
            "marker": {"size": 14, "symbol": "square", "color": INK, "line": {"color": "white", "width": 2}},
        }
    )
    plain = {"showgrid": False, "zeroline": False}
    stretch = 1 / max(0.01, math.cos(math.radians(sum(lats) / 2)))
    axes = {
        "xaxis": {**plain, "title": {"text": "longitude"}, "range": lons},
        "yaxis": {**plain, "range": lats, "scaleanchor": "x", "scaleratio": stretch},
    }
    return {"data": data, "layout": {**_LAYOUT, **axes, "height": 560}}


def _path(name: str, points: Sequence[Position | None], colour: str, width: float) -> dict[str, Any]:
    return {
        "name": escape(name),
        "x": _rounded([point.lon if point else None for point in points], 5),
        "y": _rounded([point.lat if point else None for point in points], 5),
        "mode": "lines",
        "line": {"color": colour, "width": width},
    }


def _rounded(values: Sequence[float | None], digits: int) -> list[float | None]:
    return [None if value is None else round(value, digits) for value in values]
