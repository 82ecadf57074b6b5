"""What a car's wires carry: made by the stand-ins from the world's truth, or played from recordings."""

from collections import deque
from typing import Protocol

from firmware_stubs.gnss import GnssReceiver
from firmware_stubs.slcan import Frame
from hil.controllers import answerer, broadcaster
from hil.inputs.recordings.can import CanLog
from hil.inputs.recordings.gps import GpsLog
from hil.scenario.faults import CanNoise, CanSilence, GpsLoss
from hil.scenario.source import random_for
from hil.world.world import World
from obu_agent.core.preferences import Preferences


class Signals(Protocol):
    """The source of one car's CAN frames, GNSS bytes and driver's input."""

    def at(self, now_s: float) -> tuple[list[Frame], bytes]:
        """The CAN frames and the receiver's bytes of this step."""

    def answer(self, request: Frame) -> list[Frame]:
        """What the car says to a frame of the OBU's."""

    def take_preferences(self) -> Preferences | None:
        """What the driver enters now."""


class StandIns:
    """A simulated car's CAN and GNSS signals, from a stand-in battery controller and receiver."""

    def __init__(self, vehicle: str, world: World) -> None:
        self._name, self._world, self._body = vehicle, world, world.vehicles[vehicle].body
        profile, self._receiver, self._now_s = self._body.car.profile, GnssReceiver(), 0.0
        self._battery = broadcaster(profile, self._body.own_profile)
        self._polled = None if self._battery else answerer(profile, self._body.own_profile)
        self._rng = random_for(world.stage.seed, f"noise of {vehicle}")

    def at(self, now_s: float) -> tuple[list[Frame], bytes]:
        name, body, conditions = self._name, self._body, self._world.conditions
        self._now_s = now_s
        if name not in self._world.awake:
            return [], b""
        frames = []
        if self._battery and not conditions.of(CanSilence, name):
            is_noisy = conditions.of(CanNoise, name)
            frames = self._battery.noise(self._rng) if is_noisy else self._battery.frames(body.soc_pct, now_s)
        position = None if conditions.of(GpsLoss, name) else body.position
        unix_s = self._world.stage.epoch_s + now_s
        return frames, self._receiver.sentences(position, body.speed_kmh, body.course_deg, unix_s)

    def answer(self, request: Frame) -> list[Frame]:
        conditions = self._world.conditions
        if self._polled is None or conditions.of(CanSilence, self._name):
            return []
        soc_pct = self._rng.uniform(0, 100) if conditions.of(CanNoise, self._name) else self._body.soc_pct
        return self._polled.receive(request, soc_pct, self._now_s)

    def take_preferences(self) -> Preferences | None:
        return self._world.vehicles[self._name].take_preferences()


class Recordings:
    """A car's CAN and GNSS signals, played from recordings. Both start at time 0, whenever they were made."""

    def __init__(self, can_log: CanLog, gps_log: GpsLog) -> None:
        self._frames, self._chunks = deque(can_log.frames), deque(gps_log.chunks)

    def at(self, now_s: float) -> tuple[list[Frame], bytes]:
        frames, data = [], bytearray()
        while self._frames and self._frames[0][0] <= now_s:
            frames.append(self._frames.popleft()[1])
        while self._chunks and self._chunks[0][0] <= now_s:
            data += self._chunks.popleft()[1]
        return frames, bytes(data)

    def answer(self, request: Frame) -> list[Frame]:
        return []

    def take_preferences(self) -> Preferences | None:
        return None
