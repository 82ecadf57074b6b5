"""A table that someone typed: name, lat, lon, kw, points and so on. A trial keeps its stations as one."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace

from coordinator.importers.stations.connections import (
    names_phases_by_digit,
    read_connection,
    read_unbalance_limit_a,
)
from coordinator.importers.stations.listing import (
    NO_POSITION,
    OTHER_PLUG,
    Collector,
    ListedStation,
    StationList,
)
from coordinator.importers.stations.points import MAX_POINT_KW, MAX_POINTS, Points, current_of, plug_named
from coordinator.importers.tables.cells import as_text, from_text, is_number, tidy
from coordinator.importers.tables.headings import LATITUDE, LONGITUDE, TIME, Layout, plain, units_in
from coordinator.importers.tables.reader import Row, Table
from roadwatt.agent_config import is_reserved
from roadwatt.geo import Position
from roadwatt.messages import Current

_COLUMNS = {
    "id": "id stationid siteid",
    "name": "name stationname station sitename site locationname locationtitle title label bezeichnung "
    "standort nom nombre nome naam location place address adresse *name* *station nom*",
    "total_kw": "totalkw totalpower totalpowerkw sitekw limitkw sitelimit connectionkw anschlussleistung "
    "gesamtleistung total*kw total*power*",
    "floor_kw": "floorkw floorpower floorpowerkw powerfloor floorw floorwatts guaranteedkw guaranteedpower "
    "firmkw firmpower fallbackkw fallbackpower failsafekw failsafepower floor *floor*kw *floor*kva "
    "floor*power* guaranteed*kw fallback*kw",
    "watts": "powerw watts watt maxpowerw ratedpowerw leistungw",
    "kw": "kw kwperpoint powerkw maxkw maxpowerkw ratedkw ratingkw power maxpower ratedpower rating "
    "kilowatts leistungkw leistung ladeleistung puissance potencia potenza vermogen "
    "*kw kwper* kweach kwmax *power power* *leistung puissance*",
    "points": "points chargepoints chargingpoints numpoints numberofpoints noofpoints chargers connectors "
    "ports sockets outlets stalls bays evses quantity qty count number ladepunkte anzahl pts plugs "
    "*points *ladepunkte *chargers *connectors *ports *sockets *plugs *stalls *pdc "
    "*pointcount points* puntos*",
    "bus": "bus busid feederbus busnumber busno busname",
    "phases": "feederphase feederphases gridphase gridphases busphase busphases phaseorder phaserotation "
    "rotation phase phases phasing phasen",
    "unbalance_a": "unbalancelimita unbalancea unbalancelimit maxunbalance unbalance imbalance schieflast",
    "feeder": "feeder feederid feedername feedernumber feederno feederref abgang netzabgang lvfeeder "
    "mvfeeder gridfeeder",
    "current": "current currenttype acdc stromart",
    "plug": "plug plugtype connector connectortype connectiontype socket sockettype stecker steckertyp",
    "status": "status stationstatus sitestatus operationalstatus betriebsstatus statut estado stato",
    "time": TIME,
    "point_id": "evseid connectorid pointid chargepointid ladepunktid idpdc idpdcitinerance idpdclocal",
}
LAYOUT = Layout({"lat": f"{LATITUDE} y", "lon": f"{LONGITUDE} x", **_COLUMNS}, required=("lat", "lon"))
PAIR_LAYOUT = Layout(
    {"position": "latlon latlng latlong latitudelongitude coordinates coords koordinaten gps", **_COLUMNS},
    required=("position", "name"),
)

_PER_KW = {"w": 1000, "kw": 1}
# Too little for one three-phase car, so hardly meant as kW.
_STOREYS = {"0", "1", "2", "3", "4"}
_NOT_IN_SERVICE = re.compile(
    r"plan|propos|(under|in)?construction|notyet|remov|closed|decommission|dismantl|inactive|outof(service|order)"
    r"|not(inservice|operational)|geplant|inplanung|imbau|stillgelegt|abgebaut|ausserbetrieb|horsservice|prevu"
)
_AND = re.compile(r"(?<=[^eE\s])\s*\+|(?<=\s)\+")
_TIMES = re.compile(r"([0-9]{1,4}) ?[x\u00d7*] ?(.+)")


def read_typed(table: Table) -> StationList:
    collector = Collector(table.path, table.unit)
    first_lines: dict[str, int] = {}
    table, floor_notes = _without_storeys(table)
    digits_name_phases = names_phases_by_digit(table)
    counted_lines: dict[tuple[str, Position, int], int] = {}
    for row in table.rows():
        collector.at = row.line
        if (position := row.position()) is None:
            collector.skip(NO_POSITION)
            continue
        own_id = tidy(row.text("id"))
        if own_id and (first := first_lines.setdefault(own_id, row.line)) != row.line:
            raise row.error("id", f"is listed twice, first on {table.unit} {first}")
        if is_reserved(own_id):
            raise row.error("id", "is reserved")
        limit_kw = row.number("total_kw", "kw")
        is_in_kw = not table.has_other_unit("total_kw", "kw", "kva")
        if limit_kw is not None and not (is_in_kw and 0 < limit_kw <= MAX_POINTS * MAX_POINT_KW):
            raise row.error("total_kw", "must be above 0, and in kW")
        points = list(_points(row, limit_kw, collector))
        name = from_text(row.text("name")) or row.text("id")
        count = sum(alike.number for alike in points)
        if count > 1 and (first := counted_lines.setdefault((name, position, count), row.line)) != row.line:
            if row.text("point_id"):
                cause = f"repeats the count of {table.unit} {first}, so a row seems to be one point"
                raise row.error("points", f"{cause}; keep one row for each station, or remove this column")
            if not own_id:
                collector.note("repeats an earlier row's name, position and points, and is counted again")
        bus, phases = read_connection(row, collector, digits_name_phases=digits_name_phases)
        feeder = " ".join(from_text(row.text("feeder")).split()) if tidy(row.text("feeder")) else None
        collector.add(
            name,
            position,
            points,
            limit_kw=limit_kw,
            bus=bus,
            own_id=own_id,
            floor_kw=_floor_kw(row),
            feeder=feeder,
            phases=phases,
            unbalance_limit_a=read_unbalance_limit_a(row),
            is_in_service=not _NOT_IN_SERVICE.match(plain(row.text("status"))),
        )
    unread = [
        repr(cell[:40]) for at, cell in enumerate(table.header) if cell and at not in table.places.values()
    ]
    notes = (
        [f"columns that are not read: {', '.join(unread[:20])}{', ...' * (len(unread) > 20)}"]
        if unread
        else []
    )
    return collector.finish("table", notes + floor_notes)


def stations_to_csv(stations: Iterable[ListedStation]) -> str:
    """With all that was assumed written out, for its owner to correct."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    site_columns = ["total_kw", "bus", "feeder", "floor_kw", "feeder_phases", "unbalance_limit_a"]
    writer.writerow(["id", "name", "lat", "lon", "points", "kw", "current", "plug", *site_columns])
    for station in stations:
        rated = [points.rated() for points in station.points]
        kinds = [" + ".join(map(str, values)) for values in zip(*rated, strict=True)]
        bus = as_text(station.bus) if isinstance(station.bus, str) else station.bus
        site = [station.limit_kw, bus, as_text(station.feeder or ""), station.floor_kw]
        site += [" ".join(f"L{phase}" for phase in station.phases), station.unbalance_limit_a]
        writer.writerow([station.id, as_text(station.name), *station.position, *kinds, *site])
    return text.getvalue()


def _without_storeys(table: Table) -> tuple[Table, list[str]]:
    """A column of floors that names no unit may be a car park's. Returns a note of what it is taken for."""
    heading = table.heading("floor_kw")
    if "floor_kw" not in table.places or units_in(heading) or re.search("k?w$|power", plain(heading)):
        return table, []
    rows = replace(table, notes=[]).rows()
    if not (cells := list(filter(None, (tidy(row.text("floor_kw")) for row in rows)))):
        return table, []
    if any(cell.endswith("w") for cell in cells):
        return table, []
    if all(is_number(cell) and cell[0] != "-" for cell in cells) and not set(cells) <= _STOREYS:
        return table, [f"{heading!r} is taken as each station's floor in kW; if it is a storey, rename it"]
    places = {column: at for column, at in table.places.items() if column != "floor_kw"}
    return replace(table, places=places), [
        f"{heading!r} is taken as a storey; if it is power, head it floor_kw"
    ]


def _floor_kw(row: Row) -> float | None:
    if row.text("floor_kw") and row.table.has_other_unit("floor_kw", "kw", "kva", "w"):
        raise row.error("floor_kw", "is not in kW or W")
    unit = _unit_of(row, "floor_kw", row.text("floor_kw"))
    value = row.number("floor_kw", unit)
    if value is not None and value < 0:
        raise row.error("floor_kw", "must be 0 or more")
    return value and value / _PER_KW[unit]


def _unit_of(row: Row, column: str, part: str) -> str:
    """The cell's own outranks its heading's."""
    heading = row.table.heading(column)
    is_headed_watts = column == "watts" or units_in(heading) == {"w"} or plain(heading).startswith("floorw")
    in_watts = re.search("[0-9] ?w$", tidy(part)) or (is_headed_watts and not tidy(part).endswith("kw"))
    return "w" if in_watts else "kw"


def _points(row: Row, limit_kw: float | None, collector: Collector) -> Iterator[Points]:
    """A station with several kinds of point lists them with a plus: `2 + 1` points of `22 + 50` kW."""
    power = "watts" if row.text("watts") else "kw"
    parts = {column: _AND.split(row.text(column)) for column in (power, "points", "current", "plug")}
    kinds = max(len(parts[power]), len(parts["points"]))
    if kinds == 1:
        parts["plug"] = [row.text("plug")]
    for column, values in parts.items():
        if len(values) != kinds and (len(values) > 1 or (column == "points" and values[0])):
            raise row.error(column, f"must have a value for each of the row's {kinds} kinds of point")
    for rating, count, current, plugs in zip(
        *(it * (kinds // len(it)) for it in parts.values()), strict=True
    ):
        number = row.whole_number("points", 1, MAX_POINTS, count)
        if times := _TIMES.fullmatch(rating.strip().lower()):
            if int(times[1]) == 0 or number not in (None, int(times[1])):
                raise row.error(power, "does not agree with the count of points")
            number, rating = int(times[1]), times[2]
        if number is None:
            collector.note("no count of points is given, so 1 is assumed")
        kw = _rating_kw(row, power, rating)
        if kw is None and limit_kw and kinds == 1:
            collector.note("only the total power is given, so the points share it equally")
            kw = min(MAX_POINT_KW, limit_kw / (number or 1))
        named = [plug_named(name) for name in re.split("[,;/&+]", tidy(plugs)) if name.strip()]
        if named and not any(named):
            collector.note(OTHER_PLUG)
        stated = _current(row, current)
        fitting = [plug for plug in named if stated is None or current_of(plug) in (None, stated)]
        if named and not fitting:
            raise row.error("plug", f"is not a plug for {stated}")
        yield collector.one_point([Points(number or 1, kw, stated, plug) for plug in fitting or [None]])


def _rating_kw(row: Row, column: str, part: str) -> float | None:
    per_kw = _PER_KW[unit := _unit_of(row, column, part)]
    if row.table.has_other_unit(column, "kw", "kva", "w"):
        raise row.error(column, "is not in kW or W")
    value = row.number(column, unit, part)
    if value is None:
        return None
    if not 0 < value / per_kw <= MAX_POINT_KW:
        raise row.error(column, f"must be above 0 and at most {MAX_POINT_KW:,.0f} kW for each point")
    if unit == "w" and value < 1000:
        raise row.error(column, "is too little for watts; if it is kW, say so")
    return value / per_kw


def _current(row: Row, part: str) -> Current | None:
    match re.findall("(?<![a-z])[ad]c(?![a-z])", tidy(part)):
        case ["ac"]:
            return "ac"
        case ["dc"]:
            return "dc"
    if tidy(part):
        raise row.error("current", "must be ac or dc")
    return None
