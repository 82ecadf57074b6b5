"""The broker, and each agent's link to it."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

from hil.scenario.faults import BROKER_NODES
from hil.world.timeline import Timeline
from hil.world.world import World
from roadwatt.messages import EVERYONE
from roadwatt.runtime.mqtt import first_node

HOP_S = 0.05
CONNECT_S = 1.0
# A cluster serves new clients only once it has elected a leader.
FAIL_OVER_S = 8.0


class Carried(NamedTuple):
    """A message between a vehicle and the broker."""

    sender: str
    receiver: str
    data: bytes
    time_s: float


class Client(Protocol):
    """What the simulated broker needs of a device that connects to it."""

    name: str
    device: str
    """A standby has a name of its own, and its coordinator's id."""

    def takes_from(self, zone: str) -> bool:
        """Whether it subscribes to its own messages under this zone."""

    def link_came_up(self) -> None: ...

    def link_went_down(self) -> None: ...

    def data_arrived(self, sender: str, data: bytes) -> None: ...


class Network:
    """The simulated MQTT broker and its links, with their delays, losses and outages."""

    def __init__(self, world: World, timeline: Timeline) -> None:
        self._world, self._timeline = world, timeline
        self._is_broker_up = True
        self._clients: dict[str, Client] = {}
        self._linked: dict[str, Client] = {}
        """By device: a broker keeps one connection for each id."""
        self._listening: dict[str, Sequence[str]] = {}
        self._retained: dict[tuple[str, str], bytes] = {}
        self.on_cellular: Callable[[Carried], object] | None = None

    def join(self, client: Client) -> None:
        self._clients[client.name] = client
        self._timeline.after(CONNECT_S, self._connect, client)

    def leave(self, client: Client) -> None:
        self._clients.pop(client.name, None)
        if self._linked.get(client.device) is client:
            del self._linked[client.device]

    def set_broker(self, is_up: bool) -> list[str]:
        """Returns the agents that lose their link."""
        self._is_broker_up = is_up
        if not is_up:
            self._retained.clear()
            return self._cut(list(self._linked.values()))
        for client in self._clients.values():
            self._timeline.after(CONNECT_S, self._connect, client)
        return []

    def lose_node(self, node: int) -> list[str]:
        """Returns the agents that lose their link."""
        clients = [c for c in self._linked.values() if first_node(c.device, BROKER_NODES) == node]
        for client in clients:
            self._timeline.after(FAIL_OVER_S, self._connect, client)
        return self._cut(clients)

    def transmit(self, client: Client, zone: str, receiver: str, data: bytes) -> None:
        if self._linked.get(client.device) is client:
            self._world.meter(client.name, data)
            if self.on_cellular and client.name in self._world.vehicles:
                self.on_cellular(Carried(client.device, receiver, data, self._timeline.now_s))
            for delay_s in self._world.conditions.delays_s(client.name):
                self._timeline.after(HOP_S + delay_s, self._publish, client.device, zone, receiver, data)

    def inject(self, sender: str, receiver: str, data: bytes) -> None:
        """As a broker that lies would."""
        self._timeline.after(HOP_S, self._deliver, sender, receiver, data)

    def listen(self, device: str, zones: Sequence[str]) -> None:
        before = self._listening.pop(device, ())
        if zones:
            self._listening[device] = zones
            self._send_retained(device, [zone for zone in zones if zone not in before])

    def _cut(self, clients: list[Client]) -> list[str]:
        for client in clients:
            del self._linked[client.device]
            client.link_went_down()
        return [client.name for client in clients]

    def _connect(self, client: Client) -> None:
        rival = self._linked.get(client.device)
        if self._is_broker_up and client.name in self._clients and rival is not client:
            self._cut([rival] if rival else [])
            self._linked[client.device] = client
            self._send_retained(client.device, self._listening.get(client.device, ()))
            client.link_came_up()

    def _publish(self, sender: str, zone: str, receiver: str, data: bytes) -> None:
        if not (self._is_broker_up and self._world.overhear(sender, receiver, data, self._timeline.now_s)):
            return
        if receiver == EVERYONE:
            self._retained[zone, sender] = data
            for device, zones in self._listening.items():
                if zone in zones:
                    self._forward(sender, device, data)
        elif (client := self._linked.get(receiver)) and client.takes_from(zone):
            self._forward(sender, receiver, data)

    def _send_retained(self, device: str, zones: Sequence[str]) -> None:
        for (zone, sender), data in self._retained.items() if zones else ():
            if zone in zones:
                self._forward(sender, device, data)

    def _forward(self, sender: str, device: str, data: bytes) -> None:
        if client := self._linked.get(device):
            for delay_s in self._world.conditions.delays_s(client.name):
                self._timeline.after(HOP_S + delay_s, self._deliver, sender, device, data)

    def _deliver(self, sender: str, device: str, data: bytes) -> None:
        if client := self._linked.get(device):
            self._world.deliver(client.name, data, self._timeline.now_s)
            if self.on_cellular and device in self._world.vehicles:
                self.on_cellular(Carried(sender, device, data, self._timeline.now_s))
            client.data_arrived(sender, data)
