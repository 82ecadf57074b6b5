"""`roadwatt hil stand-in`."""

import argparse
import math
import time
from collections.abc import Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from hil.commands.story import positive
from hil.stand_in_backend import serve_backends
from hil.stand_ins import LinkedCharger, SetControlBox, StandingCar, SteadyMeter
from obu_agent.config import ObuConfig
from roadwatt.config import load_toml, read_toml, suggest
from roadwatt.errors import InputError
from roadwatt.geo import Position
from station_agent.config import load_config
from station_agent.terminal_unit.config import TerminalUnitConfig

STEP_S = 0.02
DEFAULT_SOC_PCT = 20.0
MAX_LOAD_KW = 1_000_000
# By the table that tells whose config it is: the agent, and the options that it takes.
_ROLES = {
    "car": ("an OBU", ["soc"]),
    "site": ("a station", ["plug_in", "backend", "phases", "curtail", "load_kw"]),
    "meter": ("a terminal unit", ["load_kw"]),
}

_tell = partial(print, flush=True)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--config", type=Path, required=True, metavar="FILE", help="of the agent")
    parser.add_argument(
        "--soc", type=positive, metavar="PCT", help=f"of the car (default {DEFAULT_SOC_PCT:g})"
    )
    parser.add_argument("--plug-in", metavar="CHARGER", help="a car charges there once")
    parser.add_argument("--kwh", type=positive, default=0.5, help="what that car takes (default 0.5)")
    parser.add_argument("--phases", type=int, choices=(1, 2, 3), help="of that car (default 3)")
    parser.add_argument(
        "--backend", action="store_true", default=None, help="also play the chargers' billing backends"
    )
    parser.add_argument("--curtail", type=float, metavar="KW", help="the station's control box asks for this")
    parser.add_argument(
        "--load-kw",
        type=float,
        metavar="KW",
        help="what the meter reads beside the chargers; below 0 for export",
    )
    parser.set_defaults(run=_run)


def _run(arguments: argparse.Namespace) -> int:
    tables = read_toml(arguments.config)
    table = next((table for table in _ROLES if table in tables), None)
    if table is None:
        raise InputError(arguments.config, "is not the config of an OBU, a station or a terminal unit")
    for option, value in vars(arguments).items():
        roles = [role for role, options in _ROLES.values() if option in options]
        if roles and value is not None and option not in _ROLES[table][1]:
            raise InputError(f"--{option.replace('_', '-')}", f"is only for {' or '.join(roles)}")
    if not abs(arguments.load_kw or 0) < MAX_LOAD_KW:
        raise InputError("--load-kw", f"must be within {MAX_LOAD_KW:,} kW of 0")
    with ExitStack() as stack:
        devices: Sequence[StandingCar | LinkedCharger | SetControlBox | SteadyMeter]
        if table == "site":
            if arguments.backend:
                serve_backends(load_config(arguments.config).chargers, arguments.config, _tell, stack)
            boxes, chargers = _control_box(arguments, stack), _chargers(arguments, stack)
            devices = [*boxes, *chargers, *_site_meter(arguments, chargers, stack)]
        else:
            devices = [_car(arguments, stack) if table == "car" else _meter(arguments, stack)]
        started_s = time.monotonic()
        while True:
            for device in devices:
                device.step(time.monotonic() - started_s)
            time.sleep(STEP_S)


def _car(arguments: argparse.Namespace, stack: ExitStack) -> StandingCar:
    config, soc_pct = load_toml(arguments.config, ObuConfig), arguments.soc or DEFAULT_SOC_PCT
    if soc_pct > 100:
        raise InputError("--soc", "must be at most 100")
    if not config.stations:
        raise InputError(arguments.config, "lists none, so the car has nowhere to stand", "stations")
    station = config.stations[0]
    car = StandingCar(config, arguments.config, soc_pct, Position(station.lat, station.lon), stack)
    _tell(f"{config.id} stands at {station.id}, with {soc_pct:g} %; Ctrl-C ends it")
    return car


def _meter(arguments: argparse.Namespace, stack: ExitStack) -> SteadyMeter:
    config, kw = load_toml(arguments.config, TerminalUnitConfig), arguments.load_kw
    if kw is None:
        raise InputError("--load-kw", "is needed, to say what the meter reads")
    meter = SteadyMeter(config.meter, arguments.config, kw, stack)
    _tell(f"the meter of {config.id} reads {kw:g} kW; Ctrl-C ends it")
    return meter


def _site_meter(
    arguments: argparse.Namespace, chargers: list[LinkedCharger], stack: ExitStack
) -> list[SteadyMeter]:
    meter, kw = load_config(arguments.config).meter, arguments.load_kw
    if kw is None:
        if meter:
            _tell(
                "the site meter is not played without --load-kw, and cars may get nothing while it is silent"
            )
        return []
    if meter is None:
        raise InputError("--load-kw", "needs a [meter] table in the config")
    return [SteadyMeter(meter, arguments.config, kw, stack, chargers)]


def _control_box(arguments: argparse.Namespace, stack: ExitStack) -> list[SetControlBox]:
    config, kw = load_config(arguments.config), arguments.curtail
    if kw is not None and not (config.curtailment and 0 <= kw < math.inf):
        raise InputError("--curtail", "needs 0 kW or more, and a [curtailment] table in the config")
    return [SetControlBox(config, arguments.config, kw, stack)] if config.curtailment else []


def _chargers(arguments: argparse.Namespace, stack: ExitStack) -> list[LinkedCharger]:
    config = load_config(arguments.config)
    chargers = {charger.id: charger for charger in config.chargers if not charger.pilot}
    if not chargers:
        raise InputError(arguments.config, "has none that speaks OCPP", "chargers")
    if arguments.plug_in and arguments.plug_in not in chargers:
        cause = f"there is no OCPP charger '{arguments.plug_in}'; {suggest(arguments.plug_in, chargers)}"
        raise InputError("--plug-in", cause)
    wanted_kwh, phases = {arguments.plug_in: arguments.kwh}, arguments.phases or 3
    return [
        LinkedCharger(charger, config.ocpp, arguments.config, wanted_kwh.get(name, 0.0), phases, _tell, stack)
        for name, charger in chargers.items()
    ]
