"""write a new trial's folder: keys, broker, coordinator and their systemd units"""

import argparse
import os
import sys
from pathlib import Path

from coordinator.deployment.broker import Address
from coordinator.deployment.server import Sources, create_trial
from coordinator.deployment.sites import floor_warning
from coordinator.trial.folder import TrialFolder
from roadwatt.config import convert, is_loopback
from roadwatt.errors import InputError


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--host", default="127.0.0.1", metavar="NAME", help="the name or address at which devices find it"
    )
    parser.add_argument("--port", type=int, default=8883, metavar="N", help="of the broker (default 8883)")
    parser.add_argument("--stations", type=Path, metavar="FILE", help="a list of name, lat, lon, kw, points")
    parser.add_argument("--feeder", type=Path, metavar="FILE", help="a MATPOWER case, or TOML")
    parser.add_argument("--map", type=Path, metavar="FILE", help="OpenStreetMap, or a SUMO network")
    parser.set_defaults(run=_run)


def _run(arguments: argparse.Namespace) -> int:
    address = _address(arguments.host, arguments.port)
    zone = create_trial(
        arguments.folder, address, Sources(arguments.stations, arguments.feeder, arguments.map)
    )
    folder = TrialFolder(arguments.folder)
    term_s = folder.config().policy.lease_term_s
    print(f"{folder.root}: a new trial, with its broker at {address.host}:{address.port}")
    print(f"Limits: {'the feeder, by AC power flow' if arguments.feeder else 'those of each site alone'}.")
    print(f"Lease term: {term_s:g} s. A station that is cut off for that long falls to its floor.")
    width = max(map(len, zone.sites), default=0)
    for name, site in zone.sites.items():
        print(f"  {name:<{width}}  floor {site.floor_kw:g} kW of {site.listed.max_kw:g} kW")
    warnings = list(filter(None, map(floor_warning, zone.sites.values())))
    if not zone.sites:
        warnings.append(f"there are no stations yet; list them in {folder.config_file}")
    if is_loopback(address.host):
        warnings.append("only this machine can reach the broker; a trial with devices needs --host")
    elif os.geteuid() == 0:
        warnings.append("the broker and the coordinator will run as root; make the trial as another user")
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)
    return 0


def _address(host: str, port: int) -> Address:
    if not 1 <= port <= 65535:
        raise InputError("--port", "must be from 1 to 65535")
    try:
        return convert({"host": host, "port": port}, Address, "--host")
    except InputError:
        raise InputError("--host", f"{host!r} is neither a host name nor an IP address") from None
