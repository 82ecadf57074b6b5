"""GPX tracks: each track is one trace, and its segments are joined."""

from pathlib import Path

from coordinator.importers import Element, elements
from coordinator.importers.tables import times
from hil.inputs.traces.trace import Trace, TraceCollector
from roadwatt.errors import InputError
from roadwatt.geo import Position


def read_gpx(path: Path) -> list[Trace]:
    collector = TraceCollector(path)
    names: set[str] = set()
    name, time_s = "", None
    points: list[tuple[float | None, Position | None]] = []
    for element in elements(path):
        text = "".join(element.text).strip()
        match element.parent and element.parent.tag, element.tag:
            case "trkpt", "time" if text:
                time_s = _time_s(text, element, path)
            case _, "trkpt":
                points.append((time_s, _position(element, path)))
                time_s = None
            case "trk", "name":
                name = text
            case _, "trk":
                name = name or path.stem
                while name in names:
                    name = f"{name}-{len(names) + 1}"
                names.add(name)
                for at_s, position in points:
                    collector.add(name, at_s, position, None)
                name, points = "", []
    return collector.traces()


def _time_s(text: str, element: Element, path: Path) -> float:
    try:
        return times.seconds(text)
    except ValueError:
        raise InputError(path, f"{text[:40]!r} is not a time", f"line {element.line}") from None


def _position(point: Element, path: Path) -> Position | None:
    try:
        lat, lon = float(point.attributes["lat"]), float(point.attributes["lon"])
        if abs(lat) <= 90 and abs(lon) <= 180:
            return Position(lat, lon) if lat or lon else None
    except (KeyError, ValueError):
        pass
    raise InputError(path, "a track point needs lat and lon in degrees", f"line {point.line}")
