"""How a station's core is built from its config."""

from pathlib import Path

from roadwatt.core import COMMON_EVENTS, Role
from roadwatt.records import StationDescribed
from station_agent.chargers.interface import ChargerEvent
from station_agent.config import StationConfig
from station_agent.core.station import StationCore, StationSetup, StationState
from station_agent.meter.interface import MeterEvent


def load_setup(config: StationConfig, config_file: Path) -> StationSetup:
    return StationSetup(
        config.site,
        config.chargers,
        config.policy,
        config.meter is not None,
        config.ocpp.access.who == "listed",
    )


def _make_core(setup: StationSetup, state: StationState | None) -> StationCore:
    return StationCore(setup, state or StationState())


def _describe(setup: StationSetup) -> StationDescribed:
    points = tuple(
        (c.kw, c.current, c.plug) for c in setup.chargers if not c.swap for _ in range(c.connectors)
    )
    return StationDescribed(setup.site.lat, setup.site.lon, setup.site.limit_kw, points)


STATION = Role(
    "station",
    StationSetup,
    StationState,
    (*COMMON_EVENTS, *ChargerEvent.__subclasses__(), *MeterEvent.__subclasses__()),
    _make_core,
    describe=_describe,
)
