"""The bench's MQTT broker: mosquitto if it is installed, else the embedded one, or one that a rig names."""

import asyncio
import logging
import os
import shutil
import socket
from contextlib import ExitStack

from hil.bench import broker_process
from hil.bench.folder import RunFolder
from hil.bench.nats import NatsCluster
from hil.bench.processes import Child, reserve_port
from hil.bench.rig import LOOPBACK, RigBroker
from roadwatt.errors import RunError

START_PATIENCE_S = 120.0
OUTSIDE_PATIENCE_S = 10.0
RETRY_S = 0.02

# The harness has clients of its own, and the outages that they would tell of are its own doing.
logging.getLogger("roadwatt.runtime.mqtt").addHandler(logging.NullHandler())


def find_mosquitto() -> str | None:
    """Debian keeps it outside a user's PATH."""
    return shutil.which("mosquitto") or shutil.which("mosquitto", path="/usr/sbin:/usr/local/sbin")


class Broker:
    """The single MQTT broker of a bench run, which can be stopped and started as a fault."""

    live_node = 0

    def __init__(self, wanted: RigBroker, folder: RunFolder, stack: ExitStack) -> None:
        self._folder, self._is_outside = folder, wanted.use == "outside"
        self._mosquitto = find_mosquitto() if wanted.use in ("auto", "mosquitto") else None
        if wanted.use == "mosquitto" and not self._mosquitto:
            raise RunError("the rig asks for mosquitto, which is not installed")
        self.host = wanted.host or LOOPBACK
        self.port = wanted.port if self._is_outside else reserve_port(stack)
        self.ports = [self.port]
        self.name = "outside" if self._is_outside else "mosquitto" if self._mosquitto else "embedded"
        self.is_up = False
        self._child: Child | None = None
        stack.callback(self.stop)

    async def start(self) -> None:
        if not self._is_outside:
            self._lifeline, theirs = socket.socketpair()
            with theirs:
                self._child = Child(
                    [broker_process.__name__, str(self.port), *self._mosquitto_arguments()],
                    self._folder.log("broker"),
                    {broker_process.LIFELINE_VARIABLE: theirs},
                )
        try:
            async with asyncio.timeout(OUTSIDE_PATIENCE_S if self._is_outside else START_PATIENCE_S):
                await self._reach()
        except TimeoutError:
            raise RunError(f"the broker at {self.host}:{self.port} cannot be reached") from None
        self.is_up = True

    def stop(self) -> None:
        """An outside broker runs on; the links then only cut their connections."""
        self.is_up = False
        if self._child:
            self._child.kill()
            self._lifeline.close()
            self._child = None

    def require_alive(self) -> None:
        if self._child and self._child.has_ended:
            raise RunError(f"the broker has stopped; {self._child.last_words()}")

    async def _reach(self) -> None:
        while True:
            self.require_alive()
            try:
                _, writer = await asyncio.open_connection(self.host, self.port)
            except OSError:
                await asyncio.sleep(RETRY_S)
            else:
                writer.close()
                return

    def _mosquitto_arguments(self) -> list[str]:
        if not self._mosquitto:
            return []
        lines = [f"listener {self.port} {LOOPBACK}", "allow_anonymous true", "set_tcp_nodelay true"]
        # Started by root, it would change to a user that may not exist.
        lines += ["user root"] if os.geteuid() == 0 else []
        config = self._folder.configs / "mosquitto.conf"
        config.write_text("\n".join(lines) + "\n")
        return [self._mosquitto, str(config)]


class Cluster:
    """A broker cluster for a bench run: three nodes of NATS, through their MQTT listeners."""

    name, host = "nats", LOOPBACK

    def __init__(self, folder: RunFolder, stack: ExitStack) -> None:
        self._nats = NatsCluster(folder, stack)
        self.ports = self._nats.ports
        self.is_up = self._has_started = False
        self._lost: set[int] = set()

    @property
    def live_node(self) -> int:
        return min(set(range(len(self.ports))) - self._lost)

    async def start(self) -> None:
        if not self._has_started:
            await self._nats.start()
        self.is_up = self._has_started = True

    def stop(self) -> None:
        """As with an outside broker, the links only cut their connections."""
        self.is_up = False

    async def lose(self, nodes: set[int]) -> None:
        """All others run."""
        for node in self._lost - nodes:
            await self._nats.restart(node)
        for node in nodes - self._lost:
            self._nats.kill(node)
        self._lost = nodes

    def require_alive(self) -> None:
        self._nats.require_alive()


AnyBroker = Broker | Cluster
