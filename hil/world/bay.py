"""A parking bay in the simulated world: its charger, the car that is plugged in, and the power that flows."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

from firmware_stubs.charger import Charger, Quirks
from hil.world.car import Body
from hil.world.phases import EVENLY, RATED_V, ByPhase, shares
from hil.world.reporting import Reporting, reporting_of
from hil.world.truth import Charge
from station_agent.chargers.interface import ChargerConfig

CONNECTOR = 1
OBEDIENT_LAG_S = 10.0
"""IEC 61851 gives a car 5 s to follow a lower offer, and the charger needs some too."""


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
    phase: int = 1
    """The site's phase that its L1 is really on."""
    send: Callable[[list[str]], None] = lambda frames: None
    """Carries the charger's frames to its station. Whoever runs the world sets it."""
    read_meter: Callable[[], tuple[float, Sequence[float]]] | None = None
    """For a real charger, which draws whatever is really plugged into it: kW, and any amps by phase."""
    is_linked: bool = False
    has_power: bool = True
    swapping_until_s: float = 0.0
    body: Body | None = None
    charge: Charge | None = None
    draw_kw: float = 0.0
    obedient_kw: float = 0.0
    """What it would draw if it kept to its limit."""
    shares: ByPhase = EVENLY
    """How its draw divides among the site's phases."""
    volts: tuple[float, float, float] = (RATED_V, RATED_V, RATED_V)
    """On its own L1, L2 and L3."""
    empty_s: float = math.inf
    _has_lost_limits: bool = False
    _mains_v: ByPhase | None = None

    @property
    def point(self) -> str:
        """Its name in a booking."""
        return f"{self.config.id}/{CONNECTOR}"

    def max_kw_for(self, body: Body) -> float:
        config, car = self.config, body.car
        if config.swap or config.plug not in car.plugs:
            return 0.0
        return min(config.kw, car.max_dc_kw if config.current == "dc" else car.max_ac_kw)

    def live_phases(self, body: Body) -> int:
        config = self.config
        return min(config.phases, body.onboard.ac_phases) if config.current == "ac" else config.phases

    def kw_per_a(self, body: Body) -> float:
        """Of the same current on each phase that the car uses."""
        return sum(self.volts[: self.live_phases(body)]) / 1000

    def full_kw(self, body: Body) -> float:
        """What that car would draw now with no limit."""
        uptake = body.onboard.uptake if self.config.current == "ac" else 1.0
        return min(uptake * self._rating_kw(body), self._intake_kw(body))

    @property
    def kept_for(self) -> str | None:
        """The tag that its display says it is reserved for."""
        if not isinstance(self.charger, Charger):
            return None
        reservation = self.charger.device.connectors[CONNECTOR].reservation
        return reservation.id_tag if reservation else None

    @cached_property
    def reporting(self) -> Reporting:
        quirks = self.charger.device.quirks if isinstance(self.charger, Charger) else Quirks()
        return reporting_of(quirks, self.config.current, self.config.phases)

    def is_open_to(self, body: Body) -> bool:
        return self.has_power and self.kept_for in (None, body.car.id_tags[0])

    def plug_in(self, body: Body, now_s: float, charge: Charge | None = None) -> None:
        self.body, self.charge, self.empty_s = body, charge, 0.0
        body.onboard.plug_in(now_s)
        if isinstance(self.charger, Charger):
            self.charger.device.connectors[CONNECTOR].lag_s = body.onboard.lag_s
        self.send(self.charger.plug_in(CONNECTOR, body.car.id_tags[0], now_s, body.onboard.ac_phases))

    def unplug(self, now_s: float) -> None:
        self.body, self.charge, self.draw_kw, self.obedient_kw = None, None, 0.0, 0.0
        self.send(self.charger.unplug(CONNECTOR, now_s))

    def set_power(self, has_power: bool, now_s: float) -> None:
        """A real charger keeps its power."""
        if isinstance(charger := self.charger, Charger) and has_power != self.has_power:
            self.has_power = has_power
            if has_power:
                self.send(charger.reboot(now_s))
                self._has_lost_limits = charger.device.quirks.forgets_profiles

    def step(self, mains_v: ByPhase, now_s: float, step_s: float) -> None:
        if mains_v is not self._mains_v:
            self._mains_v, self.volts = mains_v, mains_v.seen_from(self.phase)
            if isinstance(self.charger, Charger):
                self.charger.device.mains_v = self.volts
        if self.body is None:
            self.empty_s += step_s
        else:
            self._feed(self.body, now_s, step_s)
        if self.read_meter:
            power_kw, currents_a = self.read_meter()
            self.draw_kw = self.obedient_kw = power_kw
            self.shares = shares(currents_a if any(currents_a) else [1] * self.config.phases, self.phase)
        if self.has_power and (frames := self.charger.step(now_s)):
            self.send(frames)

    def _feed(self, body: Body, now_s: float, step_s: float) -> None:
        charger = self.charger
        if now_s >= body.onboard.drops_phases_s and isinstance(charger, Charger):
            body.onboard.ac_phases = 1
            charger.device.connectors[CONNECTOR].live_phases = self.live_phases(body)
        power_kw = offer_kw = charger.allowed_kw(CONNECTOR, now_s) if self.has_power else 0.0
        if offer_kw >= 0:
            offer_a = offer_kw / self.kw_per_a(body) if self.config.current == "ac" else None
            most_kw = min(self._rating_kw(body), self._intake_kw(body))
            power_kw = body.onboard.take_kw(offer_kw, offer_a, most_kw, now_s, step_s)
        self.draw_kw = self.obedient_kw = body.charge(power_kw, step_s)
        self.shares = shares(self.volts[: self.live_phases(body)], self.phase)
        charger.deliver(CONNECTOR, self.draw_kw, step_s)
        if self.charge:
            self.charge.add(self.draw_kw, body.soc_pct, now_s, step_s)
        if isinstance(charger, Charger) and self.draw_kw > 0:
            self._has_lost_limits &= not charger.device.profiles
            limit_kw = 0.0 if self._has_lost_limits else charger.limit_kw(CONNECTOR, now_s, OBEDIENT_LAG_S)
            self.obedient_kw = min(self.draw_kw, limit_kw)

    def _rating_kw(self, body: Body) -> float:
        config = self.config
        if config.current == "dc":
            return config.kw
        return config.kw * 1000 * self.kw_per_a(body) / (RATED_V * config.phases)

    def _intake_kw(self, body: Body) -> float:
        return body.intake_kw(self.config.current, 1000 * self.kw_per_a(body) / self.live_phases(body))
