"""Reads the car's state of charge and position, and hands the core the readings that matter."""

import asyncio
from collections.abc import Callable
from typing import Any

from obu_agent.drivers.device import Device, keep_reading
from obu_agent.drivers.gnss import NmeaReceiver
from obu_agent.drivers.settings import CanConfig, GpsConfig
from obu_agent.drivers.slcan import SlcanBus
from obu_agent.profiles import Profile
from obu_agent.sensors import Fix, Sensors
from obu_agent.sensors.charge import ChargeDecoder
from obu_agent.sensors.frames import CanFrame
from roadwatt.core import Event
from roadwatt.drivers import DriverHost

__all__ = ["CanConfig", "GpsConfig", "read_car"]


async def read_car(profile: Profile, can: CanConfig, gps: GpsConfig, host: DriverHost) -> None:
    """Runs until cancelled.

    Opening a port discards what it holds. The receiver's is tried first, so once the CAN adapter has
    been opened, nothing sent to either is lost.
    """
    readings = _Readings(profile, host)
    bus = _bus(can, can.bitrate or profile.bitrate, readings)
    gps_tried = asyncio.Event()

    async def read_bus() -> None:
        await gps_tried.wait()
        await keep_reading(bus, host, "can_lost", asyncio.Event())

    try:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(keep_reading(NmeaReceiver(gps, readings.on_fix), host, "gps_lost", gps_tried))
            tasks.create_task(read_bus())
    finally:
        readings.cancel_flush()


class _Readings:
    """Runs the sensors on the agent's clock."""

    def __init__(self, profile: Profile, host: DriverHost) -> None:
        self.decoder = ChargeDecoder(profile)
        self.cancel_flush: Callable[[], None] = lambda: None
        self._host = host
        self._sensors = Sensors()
        self._flush_at_s: float | None = None

    def on_frame(self, frame: CanFrame) -> None:
        mono_s = self._host.now().mono_s
        if (pct := self.decoder.decode(frame, mono_s)) is not None:
            self._post(self._sensors.soc(pct, mono_s))

    def on_fix(self, fix: Fix) -> None:
        self._post(self._sensors.fix(fix, self._host.now().mono_s))

    def _flush(self) -> None:
        self._flush_at_s = None
        self._post(self._sensors.flush(self._host.now().mono_s))

    def _post(self, events: list[Event]) -> None:
        for event in events:
            self._host.post(event)
        due_s = self._sensors.due_s
        if due_s is not None and (self._flush_at_s is None or due_s < self._flush_at_s):
            if self._flush_at_s is not None:
                self.cancel_flush()
            self._flush_at_s, self.cancel_flush = due_s, self._host.call_at(due_s, self._flush)


def _bus(config: CanConfig, bitrate: int, readings: _Readings) -> Device[Any]:
    if config.interface == "slcan":
        return SlcanBus(config, bitrate, readings.decoder.can_ids, readings.on_frame)
    from obu_agent.drivers.python_can import PythonCanBus  # large, and slcan does without it

    return PythonCanBus(config, bitrate, readings.decoder.can_ids, readings.on_frame)
