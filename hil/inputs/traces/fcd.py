"""SUMO's floating car data (`--fcd-output`): one trace for each vehicle."""

import math
from pathlib import Path
from typing import NamedTuple

from coordinator.importers import Element, elements, head_text
from coordinator.importers.maps import SumoNet
from hil.inputs.traces.trace import Trace, TraceCollector
from roadwatt.errors import InputError
from roadwatt.geo import Position
from roadwatt.text import read_head

# The names of today's SUMO, then those of older versions.
_LEVEL_WH = ("device.battery.chargeLevel", "device.battery.actualBatteryCapacity")
_CAPACITY_WH = ("device.battery.capacity", "device.battery.maximumBatteryCapacity")


class _Sample(NamedTuple):
    vehicle: str
    time_s: float
    x: float
    y: float
    level_wh: float | None
    capacity_wh: float | None


def read_fcd(path: Path, net: Path | None) -> list[Trace]:
    samples = [_sample(element, path) for element in elements(path) if element.tag == "vehicle"]
    sumo = SumoNet(net) if net else None
    if _in_degrees(path, samples, sumo):
        sumo = None
    elif sumo is None:
        raise InputError(
            path, "has positions in metres; name its SUMO network, or record with --fcd-output.geo"
        )
    collector = TraceCollector(path)
    if any(sample.level_wh is not None and not sample.capacity_wh for sample in samples):
        collector.notes.append(f"battery levels are ignored: add {_CAPACITY_WH[0]} to --fcd-output.params")
    for vehicle, time_s, x, y, level_wh, capacity_wh in samples:
        soc_pct = 100 * level_wh / capacity_wh if level_wh is not None and capacity_wh else None
        collector.add(vehicle, time_s, sumo.position(x, y) if sumo else Position(y, x), soc_pct)
    return collector.traces()


def _in_degrees(path: Path, samples: list[_Sample], sumo: SumoNet | None) -> bool:
    """Degrees go in x and y too. SUMO lists its options in a comment; `geo` needs a projection to work."""
    options = head_text(read_head(path))
    asked_for_metres = "<fcd-output " in options and '<fcd-output.geo value="true"' not in options
    if asked_for_metres or (sumo and not sumo.is_projected):
        return False
    return all(abs(sample.x) <= 180 and abs(sample.y) <= 90 for sample in samples)


def _sample(vehicle: Element, path: Path) -> _Sample:
    values = vehicle.attributes
    try:
        time_s = _time_s(vehicle.parent.attributes["time"] if vehicle.parent else "")
        x, y = float(values["x"]), float(values["y"])
        level_wh, capacity_wh = (
            next((float(values[name]) for name in names if values.get(name)), None)
            for names in (_LEVEL_WH, _CAPACITY_WH)
        )
        if math.isfinite(time_s + x + y):
            return _Sample(values["id"], time_s, x, y, level_wh, capacity_wh)
    except (KeyError, ValueError):
        pass
    cause = "a vehicle needs an id, numbers for x, y and any battery level, and a timestep with a time"
    raise InputError(path, cause, f"line {vehicle.line}")


def _time_s(text: str) -> float:
    """Seconds, or [days:]hours:minutes:seconds."""
    parts = reversed(text.split(":"))
    return sum(float(part) * unit_s for part, unit_s in zip(parts, (1, 60, 3600, 86_400), strict=False))
