"""The broker, and each device's link to it."""

from typing import Protocol

from hil.world.timeline import Timeline
from hil.world.world import World
from roadwatt.messages import EVERYONE

HOP_S = 0.05
CONNECT_S = 1.0


class Client(Protocol):
    def link_came_up(self) -> None: ...

    def link_went_down(self) -> None: ...

    def data_arrived(self, sender: str, data: bytes) -> None: ...


class Network:
    def __init__(self, world: World, timeline: Timeline) -> None:
        self._world, self._timeline = world, timeline
        self._is_broker_up = True
        self._clients: dict[str, Client] = {}
        self._linked: set[str] = set()
        self._listening: dict[str, None] = {}
        self._retained: dict[str, bytes] = {}

    def join(self, device: str, client: Client) -> None:
        self._clients[device] = client
        self._timeline.after(CONNECT_S, self._connect, device)

    def leave(self, device: str) -> None:
        self._clients.pop(device, None)
        self._linked.discard(device)
        self._listening.pop(device, None)

    def set_broker(self, is_up: bool) -> None:
        self._is_broker_up = is_up
        if is_up:
            for device in self._clients:
                self._timeline.after(CONNECT_S, self._connect, device)
        else:
            linked, self._linked = self._linked, set()
            for device, client in self._clients.items():
                if device in linked:
                    client.link_went_down()
            self._retained.clear()

    def transmit(self, sender: str, receiver: str, data: bytes) -> None:
        if sender in self._linked:
            self._world.meter(sender, data)
            for delay_s in self._world.conditions.delays_s(sender):
                self._timeline.after(HOP_S + delay_s, self._publish, sender, receiver, data)

    def inject(self, sender: str, receiver: str, data: bytes) -> None:
        """As a broker that lies would."""
        self._timeline.after(HOP_S, self._deliver, sender, receiver, data)

    def listen(self, device: str, on: bool) -> None:
        if on:
            self._listening[device] = None
            self._send_retained(device)
        else:
            self._listening.pop(device, None)

    def _connect(self, device: str) -> None:
        if self._is_broker_up and device in self._clients and device not in self._linked:
            self._linked.add(device)
            if device in self._listening:
                self._send_retained(device)
            self._clients[device].link_came_up()

    def _publish(self, sender: str, receiver: str, data: bytes) -> None:
        if not (self._is_broker_up and self._world.overhear(sender, receiver, data, self._timeline.now_s)):
            return
        if receiver == EVERYONE:
            self._retained[sender] = data
        for device in self._listening if receiver == EVERYONE else (receiver,):
            self._forward(sender, device, data)

    def _send_retained(self, device: str) -> None:
        for sender, data in self._retained.items():
            self._forward(sender, device, data)

    def _forward(self, sender: str, device: str, data: bytes) -> None:
        if device in self._linked:
            for delay_s in self._world.conditions.delays_s(device):
                self._timeline.after(HOP_S + delay_s, self._deliver, sender, device, data)

    def _deliver(self, sender: str, device: str, data: bytes) -> None:
        if device in self._linked:
            self._world.meter(device, data)
            self._clients[device].data_arrived(sender, data)
