"""What a car's wires carry: made by the stand-ins from the world's truth, or played from recordings."""

from collections import deque
from typing import Protocol

from firmware_stubs.battery import BatteryController
from firmware_stubs.gnss import GnssReceiver
from firmware_stubs.slcan import Frame
from hil.recordings.can import CanLog
from hil.recordings.gps import GpsLog
from hil.scenario.faults import CanNoise, CanSilence, GpsLoss
from hil.scenario.source import random_for
from hil.world.world import World


class Signals(Protocol):
    def at(self, now_s: float) -> tuple[list[Frame], bytes]:
        """The CAN frames and the receiver's bytes of this step."""


class StandIns:
    def __init__(self, vehicle: str, world: World) -> None:
        self._name, self._world, self._body = vehicle, world, world.vehicles[vehicle].body
        self._battery, self._receiver = BatteryController(self._body.car.profile), GnssReceiver()
        self._rng = random_for(world.stage.seed, f"noise of {vehicle}")

    def at(self, now_s: float) -> tuple[list[Frame], bytes]:
        name, body, conditions = self._name, self._body, self._world.conditions
        if name not in self._world.awake:
            return [], b""
        frames = []
        if not conditions.of(CanSilence, name):
            is_noisy = conditions.of(CanNoise, name)
            frames = self._battery.noise(self._rng) if is_noisy else self._battery.frames(body.soc_pct, now_s)
        position = None if conditions.of(GpsLoss, name) else body.position
        unix_s = self._world.stage.epoch_s + now_s
        return frames, self._receiver.sentences(position, body.speed_kmh, body.course_deg, unix_s)


class Recordings:
    """Both start at time 0, whenever they were made."""

    def __init__(self, can_log: CanLog, gps_log: GpsLog) -> None:
        self._frames, self._chunks = deque(can_log.frames), deque(gps_log.chunks)

    def at(self, now_s: float) -> tuple[list[Frame], bytes]:
        frames, data = [], bytearray()
        while self._frames and self._frames[0][0] <= now_s:
            frames.append(self._frames.popleft()[1])
        while self._chunks and self._chunks[0][0] <= now_s:
            data += self._chunks.popleft()[1]
        return frames, bytes(data)
