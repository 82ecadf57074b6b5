"""Assigns a feeder bus to each station whose list names none."""

from collections.abc import Mapping

from coordinator.grid.feeder import Feeder
from coordinator.grid.power_flow import PowerFlow

MAX_BUSES_TRIED = 200
MAX_NAMED = 20


def assume_buses(
    feeder: Feeder, peak_factor: float, max_kw: Mapping[str, float], notes: list[str]
) -> dict[str, int]:
    """Spread from the weakest bus to the strongest, among those that can carry one of the stations."""
    if not max_kw:
        return {}
    flow = PowerFlow(feeder)
    buses = [bus.id for bus in feeder.buses if bus.id != feeder.source_bus] or [feeder.source_bus]
    voltages = dict(
        zip((bus.id for bus in feeder.buses), flow.solve(peak_factor, {}).voltages_pu, strict=True)
    )
    buses.sort(key=voltages.__getitem__)
    buses = buses[:: -(len(buses) // MAX_BUSES_TRIED + 1)][::-1]
    least_kw = min(max_kw.values())
    able = [bus for bus in buses if flow.solve(peak_factor, {bus: least_kw}).within_limits] or buses[-1:]
    assumed = {name: able[index * len(able) // len(max_kw)] for index, name in enumerate(max_kw)}
    listing = ", ".join(f"{name} at bus {bus}" for name, bus in list(assumed.items())[:MAX_NAMED])
    notes.append(f"no bus is given; assumed {listing}{', ...' if len(assumed) > MAX_NAMED else ''}")
    return assumed
