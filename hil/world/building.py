"""A building that shares a station's connection, and the meter that sees them both."""

from collections.abc import Sequence
from random import Random

from firmware_stubs.modbus_meter import ModbusMeter
from hil.scenario.model import BuildingSpec
from hil.scenario.source import draw

EVENLY = (1.0, 1 / 3, 1 / 3, 1 / 3)


class Building:
    def __init__(self, spec: BuildingSpec, rng: Random) -> None:
        self._spec, self._rng = spec, rng
        self._loads = EVENLY if spec.phase is None else (1.0, *(float(n == spec.phase) for n in (1, 2, 3)))
        self._levels_kw: list[float] = []
        self.meter = ModbusMeter("tcp")

    def least_kw(self, from_s: float, to_s: float) -> list[float]:
        """The total, L1, L2 and L3."""
        first, last = (int(max(0.0, at_s) // self._spec.every_s) for at_s in (from_s, to_s))
        while len(self._levels_kw) <= last:
            self._levels_kw.append(draw(self._spec.kw, self._rng))
        return [load * min(self._levels_kw[first : last + 1]) for load in self._loads]

    def step(self, chargers_kw: Sequence[float], now_s: float, step_s: float) -> None:
        _, l1, l2, l3 = (own + kw for own, kw in zip(self.least_kw(now_s, now_s), chargers_kw, strict=True))
        self.meter.carry((l1, l2, l3), step_s)
