"""A balanced radial feeder. Powers are the sum of the three phases; `base_kv` is between phases."""

from typing import Annotated

import msgspec
from msgspec.structs import replace

from roadwatt.config import NonNegative, Positive, Settings, require_unique

VOLTAGE_LIMIT_PU = 0.9

PerUnit = Annotated[float, msgspec.Meta(ge=0.5, le=1.5)]


class Bus(Settings, frozen=True, omit_defaults=True):
    id: int
    load_kw: float = 0.0
    load_kvar: float = 0.0
    generation_kw: float = 0.0
    """Fixed: unlike the load, it does not follow the load factor."""
    generation_kvar: float = 0.0
    shunt_kw: float = 0.0
    """Drawn at 1 pu."""
    capacitor_kvar: float = 0.0
    """Supplied at 1 pu; negative for a reactor."""


class Branch(Settings, frozen=True, omit_defaults=True):
    """A line or transformer. Its ohms are referred to the feeder's `base_kv`."""

    from_bus: int
    to_bus: int
    r_ohm: NonNegative
    x_ohm: float
    rating_kva: Positive | None = None
    charging_kvar: float = 0.0
    """Supplied by the line's capacitance at 1 pu."""
    tap: PerUnit = 1.0
    """The voltage at `from_bus` over that at `to_bus`, in pu, with no load."""


class Feeder(Settings, frozen=True):
    """A radial distribution feeder: its buses, its branches and its voltage limit."""

    name: str
    base_kv: Annotated[float, msgspec.Meta(ge=0.01, le=2000)]
    source_bus: int
    buses: tuple[Bus, ...]
    branches: tuple[Branch, ...]
    source_voltage_pu: PerUnit = 1.0
    voltage_limit_pu: PerUnit = VOLTAGE_LIMIT_PU

    def __post_init__(self) -> None:
        require_unique((str(bus.id) for bus in self.buses), "bus")
        _require_radial(self)

    @property
    def load_kw(self) -> float:
        return sum(bus.load_kw for bus in self.buses)

    def scaled(self, factor: float) -> "Feeder":
        """A feeder with the same voltages, that carries `factor` times the power."""
        if not factor > 0:
            raise ValueError(f"a feeder's scale must be above 0, not {factor}")
        buses = tuple(
            Bus(bus.id, *(power * factor for power in msgspec.structs.astuple(bus)[1:])) for bus in self.buses
        )
        branches = tuple(
            replace(
                branch,
                r_ohm=branch.r_ohm / factor,
                x_ohm=branch.x_ohm / factor,
                rating_kva=branch.rating_kva and branch.rating_kva * factor,
                charging_kvar=branch.charging_kvar * factor,
            )
            for branch in self.branches
        )
        return replace(self, buses=buses, branches=branches)


def _require_radial(feeder: Feeder) -> None:
    """Join buses into groups, branch by branch: a branch within one group closes a loop."""
    leaders = {bus.id: bus.id for bus in feeder.buses}

    def group(bus: int) -> int:
        while leaders[bus] != bus:
            leaders[bus] = leaders[leaders[bus]]
            bus = leaders[bus]
        return bus

    if feeder.source_bus not in leaders:
        raise ValueError(f"the source, bus {feeder.source_bus}, is not among the buses")
    for branch in feeder.branches:
        name = f"the branch from bus {branch.from_bus} to bus {branch.to_bus}"
        if branch.from_bus not in leaders or branch.to_bus not in leaders:
            raise ValueError(f"{name} ends at a bus that is not listed")
        if group(branch.from_bus) == group(branch.to_bus):
            raise ValueError(f"the feeder is meshed: {name} closes a loop, and only radial feeders are read")
        leaders[group(branch.to_bus)] = group(branch.from_bus)
    for bus in feeder.buses:
        if group(bus.id) != group(feeder.source_bus):
            raise ValueError(f"bus {bus.id} is islanded: no branch in service leads to it from the source")
