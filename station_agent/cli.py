"""`roadwatt station`."""

import argparse
from pathlib import Path

from roadwatt.agent_cli import add_run_command
from roadwatt.config import beside, load_toml
from roadwatt.core import Action
from roadwatt.runtime.host import Runtime
from station_agent.chargers.interface import ChargerCommand
from station_agent.chargers.server import ChargerServer
from station_agent.config import StationConfig
from station_agent.role import STATION, load_setup


def configure(parser: argparse.ArgumentParser) -> None:
    add_run_command(parser, run)


def run(config_file: Path) -> int:
    config = load_toml(config_file, StationConfig)
    runtime = Runtime(config.id, STATION, load_setup(config, config_file), config)
    server = ChargerServer(config.ocpp, config.chargers, runtime, config.policy.meter_interval_s)

    def perform(action: Action) -> None:
        assert isinstance(action, ChargerCommand)
        server.command(action)

    return runtime.run(
        beside(config_file, config.journal.file), perform, [server.run], is_busy=server.is_busy
    )
