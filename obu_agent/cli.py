"""`roadwatt obu`."""

import argparse
import logging
from pathlib import Path

from obu_agent.config import ObuConfig
from obu_agent.core.guide import Show
from obu_agent.drivers.display import Display
from obu_agent.drivers.inputs import read_car
from obu_agent.profiles import load_profile
from obu_agent.role import OBU, load_setup
from roadwatt.agent_cli import add_run_command
from roadwatt.config import beside, load_toml
from roadwatt.core import Action
from roadwatt.runtime.host import Driver, Runtime


def configure(parser: argparse.ArgumentParser) -> None:
    add_run_command(parser, run)


def run(config_file: Path) -> int:
    config = load_toml(config_file, ObuConfig)
    profile = load_profile(config.car.profile, config_file.parent)
    runtime = Runtime(config.id, OBU, load_setup(config, config_file), config)
    drivers: list[Driver] = [lambda: read_car(profile, config.can, config.gps, runtime)]
    display = Display(config.display, runtime) if config.display else None
    if display:
        drivers.append(display.run)

    def perform(action: Action) -> None:
        assert isinstance(action, Show)
        guidance = action.guidance
        logging.info("%s %s: %s", guidance.advice, guidance.station or "", guidance.reason)
        if display:
            display.show(guidance)

    return runtime.run(beside(config_file, config.journal.file), perform, drivers)
