"""The export of the Alternative Fuels Data Center: a row for each station, or for each charging unit."""

import re

from coordinator.importers.stations.listing import OTHER_PLUG, Collector, StationList
from coordinator.importers.stations.points import MAX_POINTS, Points, current_of, plug_named
from coordinator.importers.stations.published import numbered_rows, position_or_skip
from coordinator.importers.tables.headings import Layout
from coordinator.importers.tables.reader import Row, Table
from roadwatt.messages import Current, Plug

_LEVELS: dict[str, tuple[str, float, Current]] = {
    "level1": ("Level 1", 1.9, "ac"),
    "level2": ("Level 2", 7.2, "ac"),
    "fast": ("DC fast", 50.0, "dc"),
}
_CONNECTORS: dict[str, Plug] = {"j1772": "type1", "ccs": "ccs1", "chademo": "chademo", "j3400": "nacs"}
_MAX_LEVEL2_KW = 22.0

LAYOUT = Layout(
    {
        "fuel": "fueltypecode",
        "name": "stationname",
        "lat": "latitude",
        "lon": "longitude",
        "id": "id",
        "status": "statuscode",
        "level1": "evlevel1evsenum",
        "level2": "evlevel2evsenum",
        "fast": "evdcfastcount evdcfastnum",
        "plugs": "evconnectortypes",
        **{f"{name}_count": f"ev{name}connectorcount" for name in _CONNECTORS},
        **{f"{name}_kw": f"ev{name}poweroutputkw" for name in _CONNECTORS},
    },
    required=("fuel", "lat", "lon"),
)
# The same, from someone who kept only the electric rows and dropped the column of fuels.
ELECTRIC_LAYOUT = Layout(LAYOUT.spellings, required=("level2", "lat", "lon"))


def read_afdc(table: Table) -> StationList:
    collector = Collector(table.path, table.unit)
    by_unit = "j1772_count" in table.places
    for row in numbered_rows(table, collector):
        if "fuel" in table.places and row.text("fuel").upper() not in ("ELEC", "ELECTRIC"):
            collector.skip("skipped as not electric")
        elif position := position_or_skip(row, collector):
            is_in_service = row.text("status").upper() not in ("P", "T")
            if not by_unit:
                collector.note_repeat(row.text("id"))
            points = _unit_points(row, collector) if by_unit else _station_points(row, collector)
            collector.add(row.text("name"), position, points, is_in_service=is_in_service)
    return collector.finish("AFDC", ["each row is one charging unit, and is taken as a station"] * by_unit)


def _station_points(row: Row, collector: Collector) -> list[Points]:
    """The plugs are listed for the station as a whole, so each level gets the commonest that suits it."""
    plugs = [plug_named(name) for name in re.findall(r"\w+", row.text("plugs"))]
    points = []
    for column, (level, kw, current) in _LEVELS.items():
        if number := row.whole_number(column, 0, MAX_POINTS):
            collector.note(f"no power is given, so {kw:g} kW is assumed for each {level} port")
            fitting: list[Plug | None] = [
                plug for plug in plugs if plug and current_of(plug) in (None, current)
            ]
            if not fitting:
                fitting = ["type1" if current == "ac" else "ccs1"]
                collector.note(f"no known plug is given for a {level} port, so {fitting[0]} is assumed")
            points.append(collector.one_point([Points(number, kw, current, plug) for plug in fitting]))
    return points


def _unit_points(row: Row, collector: Collector) -> list[Points]:
    """Here the counts of ports are the whole station's, repeated on each of its rows."""
    has_only_dc = not row.whole_number("level2", 0, MAX_POINTS)
    outlets = []
    for name, plug in _CONNECTORS.items():
        if row.whole_number(f"{name}_count", 0, MAX_POINTS):
            kw = collector.power_kw(row.number(f"{name}_kw"))
            is_dc = kw > _MAX_LEVEL2_KW if kw else has_only_dc
            outlets.append(Points(1, kw, current_of(plug) or ("dc" if is_dc else "ac"), plug))
    if not outlets:
        collector.note(OTHER_PLUG)
    return [collector.one_point(outlets)]
