"""A typed table of stations: name, lat, lon, and optionally kw, points, bus and current."""

from pathlib import Path
from typing import Literal

from coordinator.station_lists.listing import MAX_POINT_KW, MAX_POINTS, ListedStation, StationIds, StationList
from coordinator.tables import LATITUDE, LONGITUDE, TIME, Layout, Row, columns_in, read_table
from roadwatt.errors import InputError

LAYOUT = Layout(
    {
        "name": "name stationname station sitename site locationname location title label standort nom id",
        "lat": LATITUDE,
        "lon": LONGITUDE,
        "watts": "powerw watts watt",
        "kw": "kw kwperpoint powerkw maxkw maxpowerkw ratedkw ratingkw power maxpower ratedpower rating "
        "kilowatts leistungkw leistung puissance",
        "points": "points chargepoints chargingpoints numpoints numberofpoints noofpoints chargers "
        "connectors plugs ports sockets outlets stalls evses quantity count ladepunkte",
        "bus": "bus busid feederbus busnumber",
        "current": "current currenttype acdc",
        "fuel": "fueltypecode",
        "time": TIME,
    },
    required=("name", "lat", "lon"),
)


def is_station_list(head: bytes) -> bool:
    """Named positions with times, and no count of points, are a trace."""
    columns = columns_in(head, LAYOUT)
    return columns >= set(LAYOUT.required) and ("time" not in columns or "points" in columns)


def read_station_list(path: Path) -> StationList:
    table = read_table(path, LAYOUT)
    if "fuel" in table.places:
        raise InputError(path, "is an AFDC export; give a table of name, lat, lon, kw and points instead")
    ids = StationIds()
    stations: list[ListedStation] = []
    unplaced: list[int] = []
    unrated: list[int] = []
    uncounted: list[int] = []
    for row in table.rows():
        position = row.position()
        if position is None:
            unplaced.append(row.line)
            continue
        kw, points = _rating_kw(row), row.whole_number("points", 1, MAX_POINTS)
        if kw is None:
            unrated.append(row.line)
        if points is None:
            uncounted.append(row.line)
        station_id = ids.new(row.text("name"))
        bus = row.whole_number("bus", 0, 10**9)
        name = row.text("name") or station_id
        stations.append(ListedStation(station_id, name, position, kw, points or 1, bus, _current(row)))
    if not stations:
        raise InputError(path, "lists no station with a position")
    notes = [
        f"{remark}: {_lines(lines)}"
        for remark, lines in (
            ("skipped for want of a position", unplaced),
            ("no power is given", unrated),
            ("no count of points is given, so 1 is assumed", uncounted),
        )
        if lines
    ]
    return StationList(stations, len(unplaced), notes)


def _rating_kw(row: Row) -> float | None:
    column, unit, per_kw = ("watts", "w", 1000) if row.text("watts") else ("kw", "kw", 1)
    value = row.number(column, unit)
    if value is None:
        return None
    if not 0 < value / per_kw <= MAX_POINT_KW:
        raise row.error(column, f"must be above 0 and at most {MAX_POINT_KW:,.0f} kW for each point")
    return value / per_kw


def _current(row: Row) -> Literal["ac", "dc"] | None:
    match row.text("current").lower():
        case "ac":
            return "ac"
        case "dc":
            return "dc"
        case "":
            return None
    raise row.error("current", "must be ac or dc")


def _lines(lines: list[int]) -> str:
    more = f" and {len(lines) - 5:,} more" if len(lines) > 5 else ""
    return f"line{'s' if len(lines) > 1 else ''} {', '.join(map(str, lines[:5]))}{more}"
