"""The Bundesnetzagentur's Ladesäulenregister, in its layouts since 2017: a row for each device."""

import re

from coordinator.importers.stations.listing import OTHER_PLUG, Collector, StationList
from coordinator.importers.stations.points import MAX_POINTS, Points, current_of, plug_named
from coordinator.importers.stations.published import numbered_rows, position_or_skip
from coordinator.importers.tables import cells
from coordinator.importers.tables.headings import Layout
from coordinator.importers.tables.reader import Row, Table
from roadwatt.messages import Current

_SLOTS = range(1, 13)

LAYOUT = Layout(
    {
        "operator": "betreiber",
        "lat": "breitengrad breitengraddg",
        "lon": "langengrad laengengrad langengraddg l*ngengrad",
        "points": "anzahlladepunkte anzahlderladepunkte",
        "id": "ladeeinrichtungsid",
        "status": "status",
        "street": "strasse adresse stra*e",
        "house": "hausnummer",
        "device_kw": "nennleistungladeeinrichtung nennleistungladeeinrichtungkw anschlussleistung "
        "anschlussleistungkw",
        "kind": "artderladeeinrichtung artderladeeinrichung normalladeeinrichtung",
        **{f"plugs{slot}": f"steckertypen{slot}" for slot in _SLOTS},
        **{f"kw{slot}": f"p{slot} p{slot}kw nennleistungstecker{slot}" for slot in _SLOTS},
    },
    required=("operator", "lat", "lon", "points", "device_kw"),
)


def read_bnetza(table: Table) -> StationList:
    collector = Collector(table.path, table.unit)
    slots = [slot for slot in _SLOTS if f"plugs{slot}" in table.places or f"kw{slot}" in table.places]
    for row in numbered_rows(table, collector):
        if position := position_or_skip(row, collector):
            is_in_service = row.text("status").lower() in ("", "in betrieb")
            collector.note_repeat(row.text("id"))
            device_kw = max(filter(None, _powers_kw(row, "device_kw", collector)), default=None)
            name = f"{row.text('street')} {row.text('house')}".strip() or row.text("operator")
            points = _points(row, slots, device_kw, collector)
            collector.add(name, position, points, limit_kw=device_kw, is_in_service=is_in_service)
    return collector.finish("Bundesnetzagentur")


def _points(row: Row, slots: list[int], device_kw: float | None, collector: Collector) -> list[Points]:
    used = [slot for slot in slots if row.text(f"plugs{slot}") or row.text(f"kw{slot}")]
    points = [_point(row, slot, collector) for slot in used]
    number = row.whole_number("points", 0, MAX_POINTS) or len(points)
    if len(points) != number:
        collector.note("the count of points is followed where the columns for the points disagree with it")
        spare = Points(current="dc" if row.text("kind").lower().startswith("schnell") else None)
        points = (points + (points[-1:] or [spare]) * number)[:number]
    if device_kw and any(point.kw is None for point in points):
        collector.note("only the device's power is given, so its points share it equally")
        points = [point._replace(kw=point.kw or device_kw / number) for point in points]
    return points


def _point(row: Row, slot: int, collector: Collector) -> Points:
    """Newer files give a power for each of a point's plugs, and older ones one for all."""
    names = [name.strip() for name in re.split("[,;]", row.text(f"plugs{slot}")) if name.strip()] or [""]
    powers_kw = _powers_kw(row, f"kw{slot}", collector)
    if len(powers_kw) != len(names):
        powers_kw = [max(filter(None, powers_kw), default=None)] * len(names)
    outlets = []
    for name, kw in zip(names, powers_kw, strict=True):
        plug = plug_named(name)
        if name.startswith("DC") and plug in ("nacs", "type2"):  # Tesla's DC through a Type 2 plug
            plug = None
        current: Current | None = "dc" if name.startswith("DC") else "ac" if name.startswith("AC") else None
        outlets.append(Points(1, kw, current_of(plug) or current, plug))
    point = collector.one_point(outlets)
    if point.plug is None and names != [""]:
        collector.note(OTHER_PLUG)
    return point


def _powers_kw(row: Row, column: str, collector: Collector) -> list[float | None]:
    """No device has a thousand kW and a thousands mark, so 3,725 has decimals."""
    parts = [cells.tidy(part, "kw") for part in re.split(";|, ", row.text(column))]
    try:
        return [collector.power_kw(cells.number(part)) for part in parts if part]
    except ValueError:
        raise row.error(column, "is not a number") from None
