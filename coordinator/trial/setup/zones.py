"""A trial's zones side by side: what no two may share, and which of them a device belongs to."""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from msgspec.structs import replace

from coordinator.config import CoordinatorConfig, FeederConfig
from coordinator.trial.folder import TrialFolder
from coordinator.trial.setup.planned_stations import PlannedStation, Zone, plan_stations
from roadwatt.agent_config import is_reserved
from roadwatt.config import suggest
from roadwatt.errors import InputError
from roadwatt.geo import Position, great_circle_km
from roadwatt.roads.graph import OFF_MAP_KM, RoadGraph
from roadwatt.trust.members import Member

MAX_FOREIGN_STATIONS = 1000
MOVING = "switch it off, revoke it, and enrol it again"


class TrialZone(NamedTuple):
    """One zone of a trial: its coordinator's config, and the stations and map that follow from it."""

    file: Path
    config: CoordinatorConfig
    plan: Zone

    @property
    def name(self) -> str:
        return self.config.zone

    @property
    def sites(self) -> dict[str, PlannedStation]:
        return self.plan.sites

    @property
    def feeders(self) -> dict[str, FeederConfig]:
        return {feeder.id: feeder for feeder in self.config.feeders}


def read_zones(folder: TrialFolder) -> list[TrialZone]:
    """The first zone comes first."""
    configs = folder.configs() or {folder.config_file: folder.config()}
    return [TrialZone(file, config, plan_stations(config, file)) for file, config in configs.items()]


def zone_named(zones: list[TrialZone], name: str | None, flag: str = "--zone") -> TrialZone:
    """By default the first."""
    for zone in zones:
        if name in (None, zone.name):
            return zone
    raise InputError(flag, f"there is no zone {name!r}; {suggest(name or '', (it.name for it in zones))}")


def conflicts(own: TrialZone, others: Iterable[TrialZone], members: Mapping[str, Member]) -> Iterator[str]:
    """Two coordinators would each lease out the whole headroom of what they share."""
    feeders = _feeders(own)
    for name in (*own.sites, *feeders):
        member, role = members.get(name), "station" if name in own.sites else "feeder"
        if is_reserved(name):
            yield f"the id '{name}' is reserved"
        elif name in own.sites and name in feeders:
            yield f"the station '{name}' has the id of a feeder; give it another in the list's column `id`"
        elif member and member.role != role:
            yield f"the {role} '{name}' has the id of an enrolled {member.role}"
    for other in others:
        if other.name == own.name or other.config.id == own.config.id:
            yield f"{other.file} has the same zone or the same id"
        also = f"is also in the zone '{other.name}'"
        yield from (f"the station '{name}' {also}" for name in own.sites if name in other.sites)
        for theirs, model in _feeders(other).items():
            if theirs in feeders:
                yield f"the feeder '{theirs}' {also}"
            elif model in feeders.values():
                yield f"the same feeder model {also}, as '{theirs}'"
    for name, member in members.items():
        if name in own.sites and member.role == "station" and member.zone not in (None, own.name):
            yield f"the station '{name}' is enrolled in the zone '{member.zone}'; to move it, {MOVING}"
        elif member.role == "coordinator" and member.zone == own.name and name != own.config.id:
            yield f"the roster has another coordinator for the zone '{own.name}': '{name}'"


def nearest_zone(zones: list[TrialZone], position: Position) -> TrialZone:
    """That of the nearest station; with no stations, the first."""

    def distance_km(zone: TrialZone) -> float:
        each_km = (great_circle_km(position, position_of(site)) for site in zone.sites.values())
        return min(each_km, default=float("inf"))

    return min(zones, key=distance_km)


def for_vehicle(home: TrialZone, zones: list[TrialZone]) -> Zone:
    """What it carries: every station of its own zone, the nearest of the others, and one map."""
    foreign = [site for zone in zones if zone is not home for site in zone.sites.values()]
    if own := [position_of(site) for site in home.sites.values()]:
        middle = sorted(own)[len(own) // 2]
        foreign.sort(key=lambda site: great_circle_km(middle, position_of(site)))
    sites = home.sites | {site.listed.id: site for site in foreign[:MAX_FOREIGN_STATIONS]}

    def coverage(road_map: bytes) -> tuple[int, int]:
        graph = RoadGraph.from_bytes(road_map, "the road map")
        places = {name: position_of(site) for name, site in sites.items()}
        covered = {name for name, at in places.items() if great_circle_km(at, graph.snap(at)) <= OFF_MAP_KM}
        return len(covered & home.sites.keys()), len(covered)

    maps = list(dict.fromkeys(filter(None, (zone.plan.road_map for zone in (home, *zones)))))
    road_map = max(maps, key=coverage) if len(maps) > 1 else next(iter(maps), None)
    return home.plan._replace(sites=sites, road_map=road_map)


def position_of(site: PlannedStation) -> Position:
    return Position(site.listed.lat, site.listed.lon)


def _feeders(zone: TrialZone) -> dict[str, object]:
    """What tells one feeder from another: not its name, which may be only its file's, nor its limits."""
    feeders: dict[str, object] = {}
    for segment in zone.plan.segments:
        if network := segment.network:
            feeders[segment.id] = network.buses, network.loads
        elif feeder := segment.feeder:
            feeders[segment.id] = feeder.buses, [replace(it, rating_kva=None) for it in feeder.branches]
    return feeders
