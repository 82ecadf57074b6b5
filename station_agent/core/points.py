"""The station's chargers and their points: what each is doing, and what it must be counted at."""

import math
from dataclasses import dataclass
from typing import Literal

import msgspec

from station_agent.chargers.interface import ChargerConfig
from station_agent.core.exposure import Exposure, Hold


class Charge(msgspec.Struct):
    id: str
    point: str
    id_tag: str | None
    started_s: float
    first_kwh: float | None
    last_kwh: float | None
    appetite_kw: float
    """What the car would take if it were let."""
    power_kw: float | None = None
    overdraw_kw: float = 0.0
    is_disobedient: bool = False
    stop_again_at_s: float = -math.inf
    booking: str | None = None
    vehicle: str | None = None
    ended_s: float | None = None


class PointState(msgspec.Struct):
    limit: Exposure
    status: Literal["free", "occupied", "faulted"] = "free"
    charge: Charge | None = None
    distrusted_until_s: float = -math.inf


class ChargerState(msgspec.Struct):
    default: Exposure
    points: list[PointState]
    is_ready: bool = False


@dataclass(frozen=True, slots=True)
class Point:
    id: str
    connector: int
    config: ChargerConfig
    charger: ChargerState
    state: PointState

    def default_kw(self, at_s: float) -> float:
        return self.charger.default.most_kw(at_s)

    def allowed_kw(self, at_s: float) -> float:
        """The most that it draws if it obeys, whether it is busy, idle or out of reach."""
        return max(self.charger.default.most_kw(at_s), self.state.limit.most_kw(at_s))

    def counted_kw(self, now_s: float) -> float:
        charge = self.state.charge
        if charge and charge.is_disobedient:
            return self.config.kw
        return self.allowed_kw(now_s) + (charge.overdraw_kw if charge else 0.0)

    def is_working(self, now_s: float) -> bool:
        state = self.state
        return self.charger.is_ready and state.status != "faulted" and now_s >= state.distrusted_until_s


class Points:
    def __init__(self, configs: tuple[ChargerConfig, ...], states: dict[str, ChargerState]) -> None:
        for gone in states.keys() - {config.id for config in configs}:
            del states[gone]
        self.by_charger: dict[str, list[Point]] = {}
        for config in configs:
            if config.id not in states or len(states[config.id].points) != config.connectors:
                states[config.id] = _never_seen(config)
            charger = states[config.id]
            self.by_charger[config.id] = [
                Point(f"{config.id}/{connector}", connector, config, charger, state)
                for connector, state in enumerate(charger.points, start=1)
            ]
        self.all = [point for points in self.by_charger.values() for point in points]
        self.by_id = {point.id: point for point in self.all}

    def at(self, charger: str, connector: int) -> Point | None:
        return self.by_id.get(f"{charger}/{connector}")

    def booted(self, now_s: float, term_s: float, shift_s: float) -> None:
        for first, *_ in self.by_charger.values():
            first.charger.is_ready = False
            first.charger.default.rebooted(now_s + term_s)
        for point in self.all:
            point.state.limit.rebooted(now_s + term_s)
            point.state.distrusted_until_s = -math.inf
            if charge := point.state.charge:
                charge.started_s += shift_s
                charge.power_kw, charge.stop_again_at_s = None, -math.inf


def _never_seen(config: ChargerConfig) -> ChargerState:
    """It may have no default, and a limit from before our state was lost; so it counts at its rating."""
    points = [PointState(Exposure([Hold(config.kw, 0.0)])) for _ in range(config.connectors)]
    return ChargerState(Exposure([Hold(config.kw, math.inf)]), points)
