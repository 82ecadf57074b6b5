"""Sites from Open Charge Map's API, verbose or compact. Compact answers have only the numbers below."""

import math

from coordinator.importers.stations.entries import Entry
from coordinator.importers.stations.listing import OTHER_PLUG, Collector
from coordinator.importers.stations.points import Points, current_of, plug_named
from roadwatt.messages import Current, Plug

_PLUGS: dict[str, Plug] = {
    "1": "type1",
    "2": "chademo",
    "25": "type2",
    "27": "nacs",
    "30": "nacs",
    "32": "ccs1",
    "33": "ccs2",
    "1036": "type2",
}
_THREE_PHASE = "20"
_CURRENTS: dict[str, Current] = {"10": "ac", _THREE_PHASE: "ac", "30": "dc"}
_IDLE_STATUSES = ("100", "150", "200", "210")


def add_site(site: Entry, collector: Collector) -> None:
    address = site.child("addressinfo")
    if (position := address.position_or_skip()) is None:
        return
    collector.note_repeat(site.text("id"))
    connections = site.children("connections")
    points = [_points(connection, collector) for connection in connections]
    idle = [alike for alike, connection in zip(points, connections, strict=True) if _is_idle(connection)]
    name = address.text("title") or address.text("addressline1")
    collector.add(name, position, points, is_in_service=not _is_idle(site), idle_points=idle)


def _is_idle(entry: Entry) -> bool:
    return _reference(entry, "statustype") in _IDLE_STATUSES


def _points(connection: Entry, collector: Collector) -> Points:
    plug = _PLUGS.get(_reference(connection, "connectiontype"))
    plug = plug or plug_named(connection.child("connectiontype").text("title"))
    if plug is None:
        collector.note(OTHER_PLUG)
    number = connection.count("quantity")
    if not number:
        collector.note("a connection has no quantity, so 1 is assumed")
    supply = _reference(connection, "currenttype")
    kw = collector.power_kw(connection.number("powerkw"))
    volts, amps = connection.number("voltage"), connection.number("amps")
    if kw is None and volts and amps:
        collector.note("no power is stated, so it is worked out from voltage and amperage")
        factor = 1 if supply != _THREE_PHASE else math.sqrt(3) if volts > 300 else 3
        kw = collector.power_kw(round(factor * volts * amps / 1000, 1))
    return Points(number or 1, kw, current_of(plug) or _CURRENTS.get(supply), plug)


def _reference(entry: Entry, name: str) -> str:
    return entry.text(f"{name}id") or entry.child(name).text("id")
