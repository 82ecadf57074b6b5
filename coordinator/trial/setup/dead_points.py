"""Which of a station's chargers give nothing once its agent has died, since its floor does not reach them."""

import math
from collections.abc import Sequence
from pathlib import Path

from coordinator.trial.stated_station import Charger, StatedStation
from roadwatt.config import load_toml
from roadwatt.floor import share_floor
from roadwatt.phases import site_limits_kw

MAX_NAMED = 8


def dead_points(floor_kw: float, chargers: Sequence[Charger], phase_kw: float = math.inf) -> list[str]:
    """Their ids. `phase_kw` is what the fuse of each phase allows."""
    working = [charger for charger in chargers if charger.in_service]
    served = [charger for charger in working if not charger.two_way] or working
    shares_kw = share_floor(site_limits_kw(floor_kw, phase_kw), [charger.claim for charger in served])
    live = {charger.id for charger, kw in zip(served, shares_kw, strict=True) if kw}
    return [charger.id for charger in working if charger.id not in live]


def named(points: Sequence[str]) -> str:
    more = f" and {len(points) - MAX_NAMED} more" if len(points) > MAX_NAMED else ""
    return ", ".join(points[:MAX_NAMED]) + more


def dead_points_warning(floor_kw: float, config_file: Path, floor_phase_kw: float = math.inf) -> str | None:
    """By the station's config, which its owner may have edited. The floors are the coordinator's."""
    station = load_toml(config_file, StatedStation)
    site = station.site
    if site.floor_kw is None and station.has_building:
        return (
            "if its agent dies, every point will be dead: beside a meter, only site.floor_kw keeps power free"
        )
    floor_kw = min(floor_kw, site.limit_kw, math.inf if site.floor_kw is None else site.floor_kw)
    phase_kw = min(floor_phase_kw, site.phase_limit_a * site.volts / 1000)
    if dead := dead_points(floor_kw, station.chargers, phase_kw):
        return f"if its agent dies, these points will be dead on its floor of {floor_kw:g} kW: {named(dead)}"
    return None
