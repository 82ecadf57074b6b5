"""The map of a scenario, and where its stations stand."""

import statistics
from dataclasses import dataclass
from random import Random

from msgspec.structs import replace

from coordinator.importers.maps import read_map
from coordinator.importers.stations import ListedStation, RatedPoints, in_service, read_station_list
from hil.scenario.recorded import recorded_places
from hil.scenario.source import Source
from hil.scenario.station_spec import ChargerSpec, StationSpec
from hil.street_map import DEFAULT_ORIGIN, street_map
from roadwatt.geo import Position, great_circle_km, offset
from roadwatt.roads import RoadGraph
from station_agent.chargers.interface import ChargerConfig

PLACES = 200
MAX_AC_KW = 22.0
MAX_ONE_PHASE_KW = 7.4
MAX_LISTED_POINTS = 8
ON_MAP_KM = 2.0
SPREAD_KM = 3.0
APART_KM = 0.3
MAX_GRID_LATITUDE = 85.0


@dataclass(frozen=True)
class PlacedStation:
    """One station of a scenario, with its position, its chargers and its bus decided."""

    id: str
    position: Position
    chargers: tuple[ChargerConfig, ...]
    bus: int | str | None
    spec: StationSpec

    @property
    def charger_specs(self) -> list[ChargerSpec]:
        """One for each charger."""
        return [spec for spec in self.spec.chargers for _ in range(spec.count)]

    @property
    def max_kw(self) -> float:
        rating_kw = sum(charger.kw for charger in self.chargers)
        return min(rating_kw, self.spec.limit_kw or rating_kw)


def lay_out(source: Source, rng: Random, notes: list[str]) -> tuple[RoadGraph, list[PlacedStation]]:
    specs, spec = source.scenario.stations, source.scenario.map
    lists = {
        name: read_station_list(source.path(name)) for name in dict.fromkeys(s.file for s in specs) if name
    }
    notes += [note for station_list in lists.values() for note in station_list.notes]
    mapped: list[ListedStation] = []
    stated = [Position(s.lat, s.lon) for s in specs if s.lat is not None and s.lon is not None]
    stated += [station.position for station_list in lists.values() for station in station_list.stations]
    if spec.file:
        road_map = read_map(source.path(spec.file), [source.path(name) for name in spec.heights], stated)
        notes += road_map.height_notes
        roads, mapped = road_map.graph, in_service(road_map.stations)
        notes += road_map.station_notes if any(station.from_map for station in specs) else []
    else:
        stated = stated or recorded_places(source)
        origin = (
            offset(_most_central(stated), -spec.width_km / 2, -spec.height_km / 2)
            if stated
            else DEFAULT_ORIGIN
        )
        if abs(origin.lat) > MAX_GRID_LATITUDE:
            cause = f"no streets are generated beyond {MAX_GRID_LATITUDE:g} degrees of latitude; give a map"
            raise source.error("stations", cause)
        roads = street_map(spec.width_km, spec.height_km, origin)
    stations = []
    for index, station in enumerate(specs):
        if station.file or station.from_map:
            listed = lists[station.file].stations if station.file else mapped
            chosen = _from_list(station, listed, roads, rng, notes, on_map_only=spec.file is not None)
            if not chosen:
                raise source.error(f"stations[{index}]", f"no station of {station.file} lies on the map")
            stations += chosen
        else:
            stations += _as_stated(station, roads, rng, notes)
    for placed in stations:
        if (off_km := great_circle_km(placed.position, roads.snap(placed.position))) > ON_MAP_KM:
            notes.append(f"{placed.id} lies {off_km:,.0f} km from the nearest road of the map")
    plugs = {plug for fleet in source.scenario.fleet for plug in fleet.plugs}
    unfit = [
        s.id
        for s in stations
        if (s.spec.file or s.spec.from_map) and plugs.isdisjoint(c.plug for c in s.chargers)
    ]
    if unfit and plugs:
        notes.append(f"no car has a plug for {len(unfit):,} of the listed stations, such as {unfit[0]}")
    return roads, stations


def trip_ends(roads: RoadGraph, stations: list[PlacedStation], roam_km: float, rng: Random) -> list[Position]:
    """A few places that all trips share, which keeps routing cheap."""
    nodes = list(range(roads.node_count))
    rng.shuffle(nodes)
    places = []
    for position in map(roads.position, nodes):
        if any(great_circle_km(position, station.position) <= roam_km for station in stations):
            places.append(position)
            if len(places) == PLACES:
                break
    return places or [station.position for station in stations]


def _as_stated(spec: StationSpec, roads: RoadGraph, rng: Random, notes: list[str]) -> list[PlacedStation]:
    names = [f"{spec.id}-{number}" for number in range(1, spec.count + 1)] if spec.count else [spec.id]
    return [
        PlacedStation(name, _position(spec, roads, rng, notes), _chargers(spec.chargers), spec.bus, spec)
        for name in names
    ]


def _position(spec: StationSpec, roads: RoadGraph, rng: Random, notes: list[str]) -> Position:
    if spec.lat is not None and spec.lon is not None:
        return Position(spec.lat, spec.lon)
    if spec.x_km is None or spec.y_km is None:
        return roads.position(rng.randrange(roads.node_count))
    stated = offset(south_west(roads), spec.x_km, spec.y_km)
    on_road = roads.snap(stated)
    if (off_km := great_circle_km(stated, on_road)) > ON_MAP_KM:
        notes.append(f"{spec.id}: x_km and y_km are off the map; moved {off_km:,.0f} km to the nearest road")
    return on_road


def south_west(roads: RoadGraph) -> Position:
    nodes = [roads.position(node) for node in range(roads.node_count)]
    return Position(min(node.lat for node in nodes), min(node.lon for node in nodes))


def _from_list(
    spec: StationSpec,
    listed: list[ListedStation],
    roads: RoadGraph,
    rng: Random,
    notes: list[str],
    *,
    on_map_only: bool,
) -> list[PlacedStation]:
    usable = [
        s
        for s in listed
        if not on_map_only or great_circle_km(s.position, roads.snap(s.position)) <= ON_MAP_KM
    ]
    if not usable:
        return _invented(spec, roads, rng, notes) if spec.from_map else []
    centre = _most_central([station.position for station in usable])
    chosen = sorted(usable, key=lambda station: great_circle_km(centre, station.position))
    chosen = _apart(chosen, spec.count) if spec.count else chosen
    if len(chosen) < len(listed):
        notes.append(
            f"using {len(chosen)} of the {len(listed)} listed stations: the most central ones on the map"
        )
    stations = []
    for station in chosen:
        if not any(points.kw for points in station.points):
            specs = spec.chargers
            count = sum(charger.count for charger in specs)
            notes.append(f"{station.id}: no power is given; assumed {count} points of {specs[0].kw:g} kW")
        else:
            rated = _fewer(station, notes) if spec.count else [points.rated() for points in station.points]
            specs = tuple(
                replace(spec.chargers[0], kw=it.kw, count=it.number, current=it.current, plug=it.plug)
                for it in rated
            )
        chargers = _chargers(specs)
        bus = spec.bus if station.bus is None else station.bus_with_phases
        own = _limited(replace(spec, chargers=specs, name=station.shown_name), station, chargers)
        stations.append(PlacedStation(station.id, station.position, chargers, bus, own))
    return stations


def _fewer(station: ListedStation, notes: list[str]) -> list[RatedPoints]:
    """Its strongest points."""
    rated: list[RatedPoints] = []
    room = MAX_LISTED_POINTS
    for points in sorted((points.rated() for points in station.points), key=lambda points: -points.kw):
        if room:
            rated.append(points._replace(number=min(room, points.number)))
            room -= rated[-1].number
    if station.point_count > MAX_LISTED_POINTS:
        notes.append(f"{station.id}: using {MAX_LISTED_POINTS} of its {station.point_count} points")
    notes.append(f"{station.id}: {', '.join(f'{it.number} x {it.kw:g} kW {it.plug}' for it in rated)}")
    return rated


def _limited(spec: StationSpec, station: ListedStation, chargers: tuple[ChargerConfig, ...]) -> StationSpec:
    """The list's limit on the site holds, and its floor, unless the scenario has its own."""
    if spec.floor_kw is None and station.floor_kw is not None:
        spec = replace(spec, floor_kw=min(station.floor_kw, spec.limit_kw or station.floor_kw))
    if spec.limit_kw or not station.limit_kw or station.limit_kw >= sum(charger.kw for charger in chargers):
        return spec
    return replace(
        spec, limit_kw=station.limit_kw, floor_kw=spec.floor_kw and min(spec.floor_kw, station.limit_kw)
    )


def _apart(stations: list[ListedStation], count: int) -> list[ListedStation]:
    """The first that do not share a car park; its other posts only if those are too few."""
    apart: list[ListedStation] = []
    for station in stations:
        if len(apart) < count and all(
            great_circle_km(station.position, s.position) > APART_KM for s in apart
        ):
            apart.append(station)
    return (apart + [station for station in stations if station not in apart])[:count]


def _invented(spec: StationSpec, roads: RoadGraph, rng: Random, notes: list[str]) -> list[PlacedStation]:
    """Two, well apart, around the middle of the map."""
    nodes = [roads.position(rng.randrange(roads.node_count)) for _ in range(PLACES)]
    centre = _most_central(nodes)
    near = sorted(
        (node for node in nodes if great_circle_km(node, centre) <= SPREAD_KM), key=lambda node: node.lon
    )
    chargers = _chargers(spec.chargers)
    points = f"{len(chargers)} points of {chargers[0].kw:g} kW"
    notes.append(f"the map has no station by its roads; placed two, each with {points}")
    return [
        PlacedStation(name, near[len(near) * quarter // 4], chargers, spec.bus, spec)
        for name, quarter in (("west", 1), ("east", 3))
    ]


def _chargers(specs: tuple[ChargerSpec, ...]) -> tuple[ChargerConfig, ...]:
    chargers: list[ChargerConfig] = []
    for spec in specs:
        current = spec.current or ("ac" if spec.kw <= MAX_AC_KW else "dc")
        plug = spec.plug or ("type2" if current == "ac" else "ccs2")
        for _ in range(spec.count):
            name = f"cp{len(chargers) + 1}"
            config = ChargerConfig(
                name, spec.kw, current, plug, quirks=spec.overrides, swap=spec.swap, two_way=spec.two_way
            )
            if spec.kw <= MAX_ONE_PHASE_KW:
                config = replace(config, phases=1, phase=spec.phase or len(chargers) % 3 + 1)
            elif spec.phase:
                config = replace(config, phase=spec.phase)
            chargers.append(replace(config, backend=spec.backend.config(name)) if spec.backend else config)
    return tuple(chargers)


def _most_central(positions: list[Position]) -> Position:
    middle = Position(
        statistics.median(p.lat for p in positions), statistics.median(p.lon for p in positions)
    )
    return min(positions, key=lambda position: great_circle_km(position, middle))
