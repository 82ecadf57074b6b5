"""`roadwatt rsu`."""

import argparse
from pathlib import Path

from roadwatt.agent_cli import add_run_command
from roadwatt.config import beside, load_toml
from roadwatt.geo import Position
from roadwatt.runtime.host import Runtime
from station_agent.rsu.config import RsuConfig
from station_agent.rsu.role import RSU, load_setup


def configure(parser: argparse.ArgumentParser) -> None:
    add_run_command(parser, run)


def run(config_file: Path) -> int:
    config = load_toml(config_file, RsuConfig)
    runtime = Runtime(config.id, RSU, load_setup(config, config_file), config, config_file)
    journal_file = beside(config_file, config.journal.file)
    return runtime.run(journal_file, lambda action: None, [], position=Position(config.lat, config.lon))
