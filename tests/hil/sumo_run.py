"""Runs the real SUMO, found on PATH, to make a network and a trace of electric cars on it."""

import re
import shutil
import subprocess
from pathlib import Path
from typing import NamedTuple

import pytest

from roadwatt.geo import Position, offset

SOUTH_WEST = Position(48.2, 11.4)
BLOCK_KM = 0.4
JUNCTIONS = 4  # each way
BATTERY_WH = 40_000
DEPARTURE_GAP_S = 10

# Keyed by whether SUMO is 1.20 or newer.
BATTERY_PARAMS = {
    True: "device.battery.chargeLevel,device.battery.capacity",
    False: "device.battery.actualBatteryCapacity,device.battery.maximumBatteryCapacity",
}


class SumoRun(NamedTuple):
    net: Path
    fcd: Path


def run_sumo(folder, *, vehicles=3, soc_pct=50.0, geo=True):
    """Cars `ev0`, `ev1`, ... each cross a 1.2 km grid from its south-west corner to its north-east one."""
    if not (shutil.which("sumo") and shutil.which("netconvert")):
        pytest.skip("SUMO is not installed")
    net, fcd = folder / "grid.net.xml", folder / ("geo.fcd.xml" if geo else "metres.fcd.xml")
    (folder / "grid.nod.xml").write_text(_nodes())
    (folder / "grid.edg.xml").write_text(_edges())
    (folder / "cars.rou.xml").write_text(_trips(vehicles, soc_pct))
    _run(folder, "netconvert", "-n", "grid.nod.xml", "-e", "grid.edg.xml", "--proj.utm", "-o", net.name)
    _run(
        folder,
        *("sumo", "-n", net.name, "-r", "cars.rou.xml", "--seed", "1", "--end", "3600"),
        *("--xml-validation.net", "never", "--xml-validation.routes", "never"),
        *("--fcd-output", fcd.name, "--fcd-output.params", BATTERY_PARAMS[_version() >= (1, 20)]),
        *(["--fcd-output.geo"] if geo else []),
    )
    return SumoRun(net, fcd)


def _run(folder, *command):
    # With validation on, SUMO may fetch its schemas from the web.
    done = subprocess.run(
        [*command, "--xml-validation", "never"], cwd=folder, capture_output=True, text=True, timeout=120
    )
    assert done.returncode == 0, done.stderr


def _version():
    banner = subprocess.run(["sumo", "--version"], capture_output=True, text=True, check=True).stdout
    return tuple(map(int, re.search(r"(\d+)[._](\d+)", banner).groups()))


def _nodes():
    places = {(x, y): offset(SOUTH_WEST, x * BLOCK_KM, y * BLOCK_KM) for x, y in _junctions()}
    nodes = (f'<node id="{x}{y}" x="{at.lon}" y="{at.lat}"/>' for (x, y), at in places.items())
    return f"<nodes>{''.join(nodes)}</nodes>"


def _edges():
    edges = (
        f'<edge id="{x}{y}-{u}{v}" from="{x}{y}" to="{u}{v}" speed="13.9"/>'
        for x, y in _junctions()
        for u, v in _junctions()
        if abs(x - u) + abs(y - v) == 1
    )
    return f"<edges>{''.join(edges)}</edges>"


def _junctions():
    return [(x, y) for x in range(JUNCTIONS) for y in range(JUNCTIONS)]


def _trips(vehicles, soc_pct):
    last = JUNCTIONS - 1
    level = f'<param key="actualBatteryCapacity" value="{BATTERY_WH * soc_pct / 100}"/>'
    trips = (
        f'<trip id="ev{number}" type="ev" depart="{number * DEPARTURE_GAP_S}" from="00-10" '
        f'to="{last}{last - 1}-{last}{last}">{level}</trip>'
        for number in range(vehicles)
    )
    return f"""<routes>
        <vType id="ev" emissionClass="Energy/unknown">
            <param key="has.battery.device" value="true"/>
            <param key="maximumBatteryCapacity" value="{BATTERY_WH}"/>
        </vType>
        {"".join(trips)}
    </routes>"""
