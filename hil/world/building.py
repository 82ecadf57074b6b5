"""A building that shares a station's connection, and the meter that sees them both."""

from random import Random

from firmware_stubs.modbus_meter import ModbusMeter
from hil.scenario.model import BuildingSpec
from hil.scenario.source import draw
from hil.world.phases import EVENLY, ByPhase, shares, total


class Building:
    """The building load behind a station's grid connection, with the simulated site meter."""

    def __init__(self, spec: BuildingSpec, rng: Random) -> None:
        self._spec, self._rng = spec, rng
        self._shares = EVENLY if spec.phase is None else shares((1,), spec.phase)
        self._loads_kw: list[ByPhase] = []
        self.meter = ModbusMeter("tcp")

    def loads_kw(self, from_s: float, to_s: float) -> list[ByPhase]:
        """Each load that it has between two times. Below zero it exports."""
        first, last = (int(max(0.0, at_s) // self._spec.every_s) for at_s in (from_s, to_s))
        while len(self._loads_kw) <= last:
            self._loads_kw.append(self._shares.times(draw(self._spec.kw, self._rng)))
        return self._loads_kw[first : last + 1]

    def step(self, chargers_kw: ByPhase, mains_v: float, now_s: float, step_s: float) -> None:
        l1, l2, l3 = total([chargers_kw, *self.loads_kw(now_s, now_s)])
        self.meter.volts = mains_v
        self.meter.carry((l1, l2, l3), step_s)
