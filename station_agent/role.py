"""How a station's core is built from its config."""

from collections.abc import Callable
from pathlib import Path

from msgspec.structs import replace

from roadwatt.agent_config import BrokerConfig
from roadwatt.core import COMMON_EVENTS, Role, Stopping, Work, WorkDone
from roadwatt.errors import InputError
from roadwatt.plugins.names import located
from roadwatt.plugins.process import shared_plugin
from roadwatt.records import StationDescribed
from station_agent.chargers.interface import ChargerEvent
from station_agent.config import StationConfig
from station_agent.core.hidden_cards import hide_cards, hide_saved_cards
from station_agent.core.private_visits import is_private
from station_agent.core.sharing_plugin import SharingDone, SharingWork, ask_sharer
from station_agent.core.station import StationCore, StationSetup, StationState
from station_agent.curtailment.driver import InputReader
from station_agent.curtailment.interface import InputEvent
from station_agent.meter.interface import MeterEvent
from station_agent.meter.modbus import ModbusBus
from station_agent.meter.registers import load_map


def load_setup(config: StationConfig, config_file: Path) -> StationSetup:
    if config.meter and config.site.phase_limit_a:
        for phase in load_map(config.meter.model, config_file).missing_phases():
            cause = f"the site's 'phase_limit_a' needs '{phase}_amps' or '{phase}_watts' in this map"
            raise InputError(config_file, cause, "meter.model")
    return StationSetup(
        config.site,
        config.chargers,
        replace(config.policy, sharing=located(config.policy.sharing, config_file, "policy.sharing")),
        config.meter is not None,
        config.ocpp.access.who == "listed",
        config.trust is not None or config.broker != BrokerConfig(),
        input_silent_kw=config.curtailment.fail_safe_kw if config.curtailment else None,
    ).without_secrets()


def input_reader(config: StationConfig, meter_bus: ModbusBus | None = None) -> InputReader:
    """`meter_bus` is the one that a running site meter has opened."""
    assert config.curtailment
    if config.meter and config.curtailment.is_on_bus_of(config.meter):
        return InputReader(config.curtailment, meter_bus or ModbusBus(config.meter), config.rated_kw)
    return InputReader(config.curtailment, ModbusBus(config.curtailment), config.rated_kw)


def _make_core(setup: StationSetup, state: StationState | None) -> StationCore:
    return StationCore(setup, state or StationState())


def make_worker(setup: StationSetup) -> Callable[[Work], WorkDone]:
    """It gets work only where the sharer is a plug-in."""

    def share(work: Work) -> WorkDone:
        assert isinstance(work, SharingWork)
        return ask_sharer(shared_plugin("sharing", setup.policy.sharing), work)

    return share


def _describe(setup: StationSetup) -> StationDescribed:
    points = tuple(
        (c.kw, c.current, c.plug) for c in setup.chargers if not c.swap for _ in range(c.connectors)
    )
    connectors = {charger.id: charger.connectors for charger in setup.chargers}
    site = setup.site
    return StationDescribed(
        site.lat, site.lon, site.limit_kw, points, connectors, site.phase_limit_a, site.volts
    )


STATION = Role(
    "station",
    StationSetup,
    StationState,
    (
        *COMMON_EVENTS,
        *ChargerEvent.__subclasses__(),
        *MeterEvent.__subclasses__(),
        *InputEvent.__subclasses__(),
        SharingDone,
        Stopping,
    ),
    _make_core,
    make_worker,
    describe=_describe,
    is_private=lambda state, event: is_private(state.private, event),
    hide_cards=hide_cards,
    hide_saved_cards=hide_saved_cards,
)
