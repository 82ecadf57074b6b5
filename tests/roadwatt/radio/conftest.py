from functools import partial
from random import Random

import pytest

from roadwatt.radio.frames import Packet
from roadwatt.radio.router import Router
from roadwatt.radio_config import RadioPolicy


class Mesh:
    """Routers that hear each other exactly where a test says so. Names that begin with `unit` are bridges."""

    def __init__(self, *chains, loss=0.0, **policy):
        self.now_s, self.loss, self.rng = 0.0, loss, Random(1)
        self.arrived, self.packets, self.on_air = [], [], []
        self.routers = {}
        for name in dict.fromkeys(" ".join(chains).split()):
            is_post = name.startswith(("unit", "station"))
            radiate, deliver = partial(self.radiate, name), partial(self.deliver, name)
            self.routers[name] = Router(
                name, RadioPolicy(**policy), Random(name), radiate, deliver, is_post=is_post
            )
            self.routers[name].is_bridge = name.startswith("unit")
        self.arrange(*chains)
        self.run(len(self.routers) + 2)

    def arrange(self, *chains):
        pairs = [pair for chain in chains for pair in zip(chain.split(), chain.split()[1:], strict=False)]
        self.pairs = pairs + [pair[::-1] for pair in pairs]

    def radiate(self, sender, body):
        self.on_air.append((sender, body))
        if isinstance(body, Packet):
            self.packets.append((sender, body.via))

    def deliver(self, name, packet):
        self.arrived.append((name, packet.payload))

    def send(self, sender, receiver, payload=b"hello"):
        is_outbound = sender.startswith(("unit", "station"))
        return self.routers[sender].send(receiver, payload, self.now_s, is_outbound=is_outbound)

    def route(self, name, receiver="coordinator"):
        return self.routers[name].neighbours.route_to(receiver, self.now_s)

    def run(self, seconds):
        for _ in range(round(seconds * 20)):
            while self.on_air:
                sender, body = self.on_air.pop(0)
                for one, other in self.pairs:
                    if one == sender and self.rng.random() >= self.loss:
                        self.routers[other].hear(sender, body, self.now_s)
            self.now_s += 0.05
            for router in self.routers.values():
                router.advance(self.now_s)


@pytest.fixture(scope="session")
def mesh():
    return Mesh
