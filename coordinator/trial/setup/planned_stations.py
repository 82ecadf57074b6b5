"""The coordinator's stations with their floors, as the set-up tells of them and hands them to devices."""

import math
from itertools import islice
from pathlib import Path
from typing import Literal, NamedTuple

from coordinator.config import CoordinatorConfig, StationSite
from coordinator.grid import Connection, GridSegment, SegmentSetup, buses_by_name, connect
from coordinator.importers.stations import Points, RatedPoints, read_station_list
from coordinator.role import load_setup
from coordinator.trial.stated_station import Charger
from roadwatt.config import beside
from roadwatt.floor import round_down_kw

MAX_SINGLE_PHASE_KW = 7.4
MAX_CHARGERS = 200


class PlannedStation(NamedTuple):
    """A station on the coordinator's list, with its floor and its charge points."""

    listed: StationSite
    floor_kw: float
    points: tuple[RatedPoints, ...]
    limit_kw: float | None = None
    """Of the site's connection, where the list states it."""
    unbalance_limit_a: float | None = None
    connection: Connection | None = None
    """On a three-phase model."""
    floor_phase_kw: float | None = None
    """On each phase, where the feeder's model tells them apart."""
    name: str = ""
    """For drivers, where the list gives one."""
    cap_kw: float = math.inf
    """The operator's, where that is below the floor."""

    @property
    def phase_bound_kw(self) -> float:
        return math.inf if self.floor_phase_kw is None else self.floor_phase_kw

    @property
    def has_three_phase_rating_on_one(self) -> bool:
        """As when `L2` was written for a site whose L1 is on that phase."""
        connection = self.connection
        has_one_of_three = (
            connection and len(connection.phases or ()) == 1 and len(connection.bus.phases) == 3
        )
        return bool(has_one_of_three) and any(phases(points) == 3 for points in self.points)

    @property
    def chargers(self) -> list[Charger]:
        """As a new config has them: one for each point."""
        each = (points for points in self.points for _ in range(points.number))
        return [self.charger(f"cp{at}", it) for at, it in enumerate(islice(each, MAX_CHARGERS), start=1)]

    def charger(self, name: str, points: RatedPoints) -> Charger:
        has_one_phase = self.connection is not None and len(self.connection.phases or ()) == 1
        count = 1 if has_one_phase and points.current == "ac" else phases(points)
        return Charger(name, points.kw, points.current, points.plug, count)


def phases(points: RatedPoints) -> Literal[1, 3]:
    """Where a list does not say: a J1772 plug has one, and so has what one phase can give."""
    is_single = points.kw <= MAX_SINGLE_PHASE_KW or points.plug in ("type1", "nacs")
    return 1 if is_single and points.current == "ac" else 3


class Zone(NamedTuple):
    """What devices are told of a zone: its stations, its road map and its time zone."""

    sites: dict[str, PlannedStation]
    road_map: bytes | None
    timezone: str | None = None
    segments: tuple[SegmentSetup, ...] = ()


def plan_stations(config: CoordinatorConfig, config_file: Path) -> Zone:
    """By the code that the coordinator runs, so the floors are those that it will lease."""
    setup = load_setup(config, config_file)
    rows = {}
    if isinstance(config.stations, str):
        listing = read_station_list(beside(config_file, config.stations))
        rows = {row.id: row for row in listing.stations}
    sites = {}
    for segment in setup.segments:
        grid = GridSegment(segment, config.policy.floor_share)
        buses = buses_by_name(segment.network) if segment.network else {}
        for listed, floor_kw, phase_kw in zip(
            segment.sites, grid.floors_kw, grid.floors_phase_kw, strict=True
        ):
            row = rows.get(listed.id)
            points = tuple(alike.rated() for alike in (row.points if row else [Points(kw=listed.max_kw)]))
            sites[listed.id] = PlannedStation(
                listed,
                min(floor_kw, round_down_kw(floor_kw)),
                points,
                row.limit_kw if row else None,
                row.unbalance_limit_a if row else None,
                connect(buses, str(listed.bus)) if buses else None,
                phase_kw and min(phase_kw, round_down_kw(phase_kw)),
                row.shown_name if row else "",
            )
    return Zone(sites, setup.road_map, config.timezone, setup.segments)


def floor_warning(site: PlannedStation) -> str | None:
    # A floor that is split over the phases must be larger, for one of them to carry a car.
    split = site.floor_kw / site.floor_phase_kw if site.floor_phase_kw else 0.0
    kinds = (site.charger("", it).claim for it in site.points)
    least_kw = min(claim.min_kw * max(claim.loads.total, split * max(claim.loads.lines)) for claim in kinds)
    if site.floor_kw >= least_kw:
        return None
    if site.listed.max_kw < least_kw:
        remedy = f"no floor can exceed the {site.listed.max_kw:g} kW that the whole site may draw"
    elif site.listed.floor_kw is None:
        remedy = "raise policy.floor_share, or give it a floor_kw in the list of stations"
    else:
        remedy = "the list of stations states this floor, so raise it there unless that is what you want"
    return (
        f"the floor of '{site.listed.id}', {site.floor_kw:g} kW, is below the {least_kw:.2f} kW that a car"
        f" may need, so nothing charges there while it is cut off; {remedy}"
    )
