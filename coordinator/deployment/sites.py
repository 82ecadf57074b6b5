"""The coordinator's stations with their floors, as the set-up tells of them and hands them to devices."""

import math
from pathlib import Path
from typing import NamedTuple

from coordinator.config import CoordinatorConfig, StationSite
from coordinator.role import load_setup
from coordinator.station_lists import Points, RatedPoints, read_station_list
from coordinator.supply import Supply
from roadwatt.config import beside

MAX_SINGLE_PHASE_KW = 7.4
LEAST_KW_PER_PHASE = 6 * 230 / 1000
LEAST_DC_KW = 1.0


class Site(NamedTuple):
    listed: StationSite
    floor_kw: float
    points: tuple[RatedPoints, ...]

    @property
    def least_kw(self) -> float:
        """Below this no car charges."""
        return min(
            min(it.kw, LEAST_DC_KW if it.current == "dc" else LEAST_KW_PER_PHASE * phases(it))
            for it in self.points
        )


def phases(points: RatedPoints) -> int:
    """Where a list does not say: a J1772 plug has one, and so has what one phase can give."""
    is_single = points.kw <= MAX_SINGLE_PHASE_KW or points.plug in ("type1", "nacs")
    return 1 if is_single and points.current == "ac" else 3


class Zone(NamedTuple):
    sites: dict[str, Site]
    road_map: bytes | None
    timezone: str | None = None


def survey(config: CoordinatorConfig, config_file: Path) -> Zone:
    """By the code that the coordinator runs, so the floors are those that it will lease."""
    setup = load_setup(config, config_file)
    rows = {}
    if isinstance(config.stations, str):
        listing = read_station_list(beside(config_file, config.stations))
        rows = {row.id: row.points for row in listing.stations}
    sites = {}
    for supply in setup.supplies:
        floors_kw = Supply(supply, config.policy.floor_share).floors_kw
        for listed, floor_kw in zip(supply.sites, floors_kw, strict=True):
            rounded_kw = min(floor_kw, math.floor(floor_kw * 100 + 1e-6) / 100)
            points = rows.get(listed.id, (Points(kw=listed.max_kw),))
            sites[listed.id] = Site(listed, rounded_kw, tuple(alike.rated() for alike in points))
    return Zone(sites, setup.road_map, config.timezone)


def floor_warning(site: Site) -> str | None:
    if site.floor_kw >= site.least_kw:
        return None
    return (
        f"the floor of '{site.listed.id}', {site.floor_kw:g} kW, is below the {site.least_kw:g} kW that a car"
        " needs, so nothing charges there while it is cut off; raise policy.floor_share, or list the"
        " stations in the config as [[stations]] and give it a floor_kw"
    )
