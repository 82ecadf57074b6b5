"""The coordinator's stations with their floors, as the set-up tells of them and hands them to devices."""

import math
from pathlib import Path
from typing import NamedTuple

from coordinator.config import CoordinatorConfig, StationSite
from coordinator.role import load_setup
from coordinator.station_lists import read_station_list
from coordinator.supply import Supply
from roadwatt.config import beside

# Where a list does not say: the most that one phase, and that AC, is likely to give.
MAX_SINGLE_PHASE_KW, MAX_AC_KW = 7.4, 43.5
LEAST_KW_PER_PHASE = 6 * 230 / 1000
LEAST_DC_KW = 1.0


class Site(NamedTuple):
    listed: StationSite
    floor_kw: float
    points: int = 1
    current: str | None = None

    @property
    def point_kw(self) -> float:
        return self.listed.max_kw / self.points

    @property
    def is_dc(self) -> bool:
        return self.current == "dc" if self.current else self.point_kw > MAX_AC_KW

    @property
    def phases(self) -> int:
        return 1 if self.point_kw <= MAX_SINGLE_PHASE_KW and not self.is_dc else 3

    @property
    def plug(self) -> str:
        return "ccs2" if self.is_dc else "type2"

    @property
    def least_kw(self) -> float:
        """Below this no car charges."""
        return min(self.point_kw, LEAST_DC_KW if self.is_dc else LEAST_KW_PER_PHASE * self.phases)


class Zone(NamedTuple):
    sites: dict[str, Site]
    road_map: bytes | None


def survey(config: CoordinatorConfig, config_file: Path) -> Zone:
    """By the code that the coordinator runs, so the floors are those that it will lease."""
    setup = load_setup(config, config_file)
    rows = {}
    if isinstance(config.stations, str):
        listing = read_station_list(beside(config_file, config.stations))
        rows = {row.id: (row.points, row.current) for row in listing.stations}
    sites = {}
    for supply in setup.supplies:
        floors_kw = Supply(supply, config.policy.floor_share).floors_kw
        for listed, floor_kw in zip(supply.sites, floors_kw, strict=True):
            rounded_kw = min(floor_kw, math.floor(floor_kw * 100 + 1e-6) / 100)
            sites[listed.id] = Site(listed, rounded_kw, *rows.get(listed.id, (1, None)))
    return Zone(sites, setup.road_map)


def floor_warning(site: Site) -> str | None:
    if site.floor_kw >= site.least_kw:
        return None
    return (
        f"the floor of '{site.listed.id}', {site.floor_kw:g} kW, is below the {site.least_kw:g} kW that a car"
        " needs, so nothing charges there while it is cut off; raise policy.floor_share or its floor_kw"
    )
