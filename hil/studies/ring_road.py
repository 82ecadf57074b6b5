"""Traffic on a ring road with evenly spaced roadside units, and the real routers on the harness's channel."""

import math
from dataclasses import dataclass, field
from functools import partial
from random import Random
from typing import NamedTuple

from hil.scenario.radio import AirSpec
from hil.world.air import Air
from hil.world.timeline import Timeline
from roadwatt.messages import COORDINATOR
from roadwatt.radio.frames import Frame, Packet, encode_frame
from roadwatt.radio.router import Body, Router
from roadwatt.radio_config import MAX_HOPS, RadioPolicy

SPEEDS_M_PER_S = (30 / 3.6, 60 / 3.6)
HOLD_S = 60.0
POLICY = RadioPolicy(max_hops=MAX_HOPS, carry_s=120.0)
WARM_UP_S = 15
REPORT = bytes(250)


class Road(NamedTuple):
    headway_m: float
    range_m: float
    spacing_m: float


@dataclass
class Sample:
    """One report from each vehicle."""

    sent: int = 0
    preferred: int = 0
    """Those whose own estimate was above the threshold."""
    delays_s: list[float] = field(default_factory=list)


class RingRoad:
    """A simulated ring road, whose vehicles relay reports to a roadside unit.

    A ring is one stretch between two units: the unit at its start is also the one at its end.
    """

    def __init__(self, road: Road, rng: Random, edge_loss: float) -> None:
        self._road, self._rng, self._timeline = road, rng, Timeline()
        self._air = Air(AirSpec(road.range_m, edge_loss), rng)
        self._at_m: dict[str, float] = {}
        at_m = rng.expovariate(1 / road.headway_m)
        while at_m < road.spacing_m:
            self._at_m[f"car-{len(self._at_m)}"] = at_m
            at_m += rng.expovariate(1 / road.headway_m)
        self._speeds = {name: rng.choice(SPEEDS_M_PER_S) for name in self._at_m}
        self._routers = {
            name: Router(
                name, POLICY, rng, partial(self._radiate, name), self._arrive, is_post=name == "unit"
            )
            for name in ("unit", *self._at_m)
        }
        self._routers["unit"].is_bridge = True
        self._wake_s = dict.fromkeys(self._routers, math.inf)
        self._delays_s: list[float] = []
        self._sent_at_s: dict[str, float] = {}

    def count_chained(self) -> tuple[int, int]:
        """The vehicles that have a chain of others to the unit, and all vehicles."""
        self._place()
        chained, frontier = {"unit"}, ["unit"]
        while frontier:
            found = {other for other, _ in self._air.in_range(frontier.pop())} - chained
            chained |= found
            frontier += found
        return len(chained) - 1, len(self._at_m)

    def add_to(self, sample: Sample) -> None:
        for name in self._routers:
            self._timeline.after(self._rng.random(), self._advance, name)
        for _ in range(WARM_UP_S):
            self._drive_one_second()
        self._place()
        now_s = self._timeline.now_s
        sample.sent += len(self._at_m)
        for name in self._at_m:
            router = self._routers[name]
            route = router.neighbours.route_to(COORDINATOR, now_s)
            sample.preferred += route is not None and route.chance > POLICY.threshold
            self._timeline.after(self._rng.random(), self._report, name)
        while len(self._delays_s) < len(self._at_m) and self._timeline.now_s < now_s + POLICY.carry_s:
            self._drive_one_second()
        sample.delays_s += self._delays_s

    def _drive_one_second(self) -> None:
        self._place()
        self._timeline.run_until(self._timeline.now_s + 1)
        for name, speed in self._speeds.items():
            self._at_m[name] = (self._at_m[name] + speed) % self._road.spacing_m
            if self._rng.random() < 1 / HOLD_S:
                self._speeds[name] = sum(SPEEDS_M_PER_S) - speed

    def _place(self) -> None:
        """On a circle, with the range bent to suit, so that distances count along the road."""
        radius_m = self._road.range_m / (2 * math.sin(math.pi * self._road.range_m / self._road.spacing_m))
        angles = {"unit": 0.0} | {name: math.tau * m / self._road.spacing_m for name, m in self._at_m.items()}
        self._air.place(
            {name: (radius_m * math.cos(a), radius_m * math.sin(a)) for name, a in angles.items()}
        )

    def _report(self, name: str) -> None:
        self._sent_at_s[name] = self._timeline.now_s
        self._routers[name].send(COORDINATOR, REPORT, self._timeline.now_s, is_outbound=False)
        self._schedule(name)

    def _arrive(self, packet: Packet) -> None:
        self._delays_s.append(self._timeline.now_s - self._sent_at_s[packet.origin])

    def _radiate(self, sender: str, body: Body) -> None:
        size_bytes = len(encode_frame(Frame("main", sender, body)))
        delay_s, hearers = self._air.send(sender, size_bytes, self._timeline.now_s)
        self._timeline.after(delay_s, self._hear, sender, body, hearers)

    def _hear(self, sender: str, body: Body, hearers: list[str]) -> None:
        for name in hearers:
            self._routers[name].hear(sender, body, self._timeline.now_s)
            self._schedule(name)

    def _advance(self, name: str) -> None:
        if self._wake_s[name] <= self._timeline.now_s:
            self._wake_s[name] = math.inf
        self._routers[name].advance(self._timeline.now_s)
        self._schedule(name)

    def _schedule(self, name: str) -> None:
        if -math.inf < (due_s := self._routers[name].due_s) < self._wake_s[name]:
            self._wake_s[name] = due_s
            self._timeline.after(due_s - self._timeline.now_s + 1e-9, self._advance, name)
