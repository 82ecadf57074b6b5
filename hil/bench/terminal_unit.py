"""A feeder's terminal unit on the bench's broker."""

import asyncio
from contextlib import ExitStack

from hil.bench.links import Link
from hil.scenario.zones import ZonePlan
from hil.world.timeline import Timeline
from hil.world.world import World
from roadwatt.runtime.clocks import Progress
from roadwatt.runtime.mqtt import MqttLink


class BenchTerminalUnit:
    """A feeder's simulated remote terminal unit, connected to the bench's MQTT broker."""

    def __init__(
        self, zone: ZonePlan, world: World, timeline: Timeline, link: Link, stack: ExitStack
    ) -> None:
        self.name, self._timeline, self._link, self._received = zone.segment.id, timeline, link, 0
        loop = asyncio.get_running_loop()
        self._client = MqttLink(
            link.config,
            zone.name,
            self.name,
            lambda: None,
            lambda sender, data: loop.call_soon_threadsafe(self._receive, data),
        )
        self._unit = world.connect_terminal_unit(zone, self._client.transmit)
        self._client.start()
        stack.callback(self._client.stop)

    @property
    def has_caught_up(self) -> bool:
        client = self._client
        return self._link.has_caught_up(Progress(client.sent, self._received, client.is_up, False, False))

    def _receive(self, data: bytes) -> None:
        self._received += 1
        self._unit.receive(data, self._timeline.now_s)
