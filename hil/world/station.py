"""A station in the simulated world: its chargers, and who is plugged into each."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Protocol

from firmware_stubs.charger import Charger
from hil.scenario.places import PlacedStation
from hil.world.building import Building
from hil.world.car import Body
from hil.world.phases import EVENLY, RATED_V, ByPhase, shares, total
from station_agent.chargers.interface import ChargerConfig

CONNECTOR = 1
CHANGEOVER_S = 15.0
# A driver who was told a point takes another only once that has stood empty for so long.
STRAY_AFTER_S = 90.0


class ChargerDevice(Protocol):
    """A stand-in charger, or the harness's view of a real one. Lists are the frames that it sends."""

    ignores_limits: bool

    def plug_in(self, connector: int, id_tag: str, now_s: float, ac_phases: int = 3) -> list[str]: ...

    def unplug(self, connector: int, now_s: float) -> list[str]: ...

    def step(self, now_s: float) -> list[str]: ...

    def allowed_kw(self, connector: int, now_s: float) -> float: ...

    def deliver(self, connector: int, power_kw: float, duration_s: float) -> None: ...

    def is_charging(self, connector: int) -> bool: ...


@dataclass(eq=False)
class Bay:
    """One parking bay with its charger, the car that is plugged in, and the power that flows."""

    name: str
    station: str
    config: ChargerConfig
    charger: ChargerDevice
    send: Callable[[list[str]], None] = lambda frames: None
    """Carries the charger's frames to its station. Whoever runs the world sets it."""
    read_meter: Callable[[], tuple[float, Sequence[float]]] | None = None
    """For a real charger, which draws whatever is really plugged into it: kW, and any amps by phase."""
    is_linked: bool = False
    swapping_until_s: float = 0.0
    body: Body | None = None
    draw_kw: float = 0.0
    obedient_kw: float = 0.0
    """What it would draw if it kept to its limit."""
    shares: ByPhase = EVENLY
    """How its draw divides among the site's phases."""
    empty_s: float = math.inf

    @property
    def point(self) -> str:
        """Its name in a booking."""
        return f"{self.config.id}/{CONNECTOR}"

    def max_kw_for(self, body: Body) -> float:
        config = self.config
        return 0.0 if config.swap else body.car.inlet.max_kw_at(config.current, config.plug, config.kw)

    def live_phases(self, body: Body) -> int:
        return min(self.config.phases, body.ac_phases) if self.config.current == "ac" else self.config.phases

    def full_kw(self, body: Body, mains_v: float) -> float:
        """What that car would draw now with no limit."""
        config = self.config
        factor = mains_v / RATED_V * (self.live_phases(body) / config.phases) if config.current == "ac" else 1
        return min(config.kw * factor, body.intake_kw(config.current, mains_v))

    @property
    def kept_for(self) -> str | None:
        """The tag that its display says it is reserved for."""
        if not isinstance(self.charger, Charger):
            return None
        reservation = self.charger.device.connectors[CONNECTOR].reservation
        return reservation.id_tag if reservation else None

    def is_open_to(self, body: Body) -> bool:
        return self.kept_for in (None, body.car.id_tags[0])

    def plug_in(self, body: Body, now_s: float) -> None:
        self.body, self.empty_s = body, 0.0
        self.shares = shares([1] * self.live_phases(body), self.config.phase)
        self.send(self.charger.plug_in(CONNECTOR, body.car.id_tags[0], now_s, body.ac_phases))

    def unplug(self, now_s: float) -> None:
        self.body, self.draw_kw, self.obedient_kw = None, 0.0, 0.0
        self.send(self.charger.unplug(CONNECTOR, now_s))

    def step(self, mains_v: float, now_s: float, step_s: float) -> None:
        charger, config = self.charger, self.config
        if self.body is None:
            self.empty_s += step_s
        else:
            allowed_kw = charger.allowed_kw(CONNECTOR, now_s)
            self.draw_kw = self.obedient_kw = self.body.charge(config.current, allowed_kw, mains_v, step_s)
            charger.deliver(CONNECTOR, self.draw_kw, step_s)
            if charger.ignores_limits:
                charger.ignores_limits = False
                self.obedient_kw = min(self.draw_kw, charger.allowed_kw(CONNECTOR, now_s))
                charger.ignores_limits = True
        if self.read_meter:
            power_kw, currents_a = self.read_meter()
            self.draw_kw = self.obedient_kw = power_kw
            self.shares = shares(currents_a if any(currents_a) else [1] * config.phases, config.phase)
        if frames := charger.step(now_s):
            self.send(frames)


@dataclass(eq=False)
class TrueStation:
    """The physical state of a station: its bays, its queue of cars and its building."""

    plan: PlacedStation
    bays: list[Bay]
    queue: list[Body] = field(default_factory=list)
    building: Building | None = None
    mains_v: float = RATED_V
    """The true voltage, phase to neutral."""

    @property
    def chargers_kw(self) -> ByPhase:
        return total(bay.shares.times(bay.draw_kw) for bay in self.bays)

    def step(self, now_s: float, step_s: float) -> None:
        for bay in self.bays:
            bay.step(self.mains_v, now_s, step_s)
        if self.building:
            self.building.step(self.chargers_kw, self.mains_v, now_s, step_s)

    def bays_for(self, body: Body, shunned: set[str]) -> list[Bay]:
        return [bay for bay in self.bays if bay.max_kw_for(body) and bay.name not in shunned]

    def free_bay(self, body: Body, booked_point: str | None, shunned: set[str]) -> Bay | None:
        """The booked point if it is free, else the fastest. Drivers take turns in the order they came."""
        free = [
            bay
            for bay in self.bays_for(body, shunned)
            if bay.body is None and bay.empty_s >= CHANGEOVER_S and bay.is_open_to(body)
        ]
        if kept := next((bay for bay in free if bay.kept_for), None):
            return kept
        free = [bay for bay in free if booked_point in (None, bay.point) or bay.empty_s >= STRAY_AFTER_S]
        for earlier in self.queue[: self.queue.index(body)] if free and not booked_point else ():
            if claimed := next((bay for bay in free if bay.max_kw_for(earlier)), None):
                free.remove(claimed)
        return max(free, key=lambda bay: (bay.point == booked_point, bay.max_kw_for(body)), default=None)
