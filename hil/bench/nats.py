"""A real NATS cluster on loopback, reached through its MQTT listeners."""

import asyncio
import secrets
import shutil
import socket
from contextlib import ExitStack

from hil.bench import broker_process
from hil.bench.folder import RunFolder
from hil.bench.processes import Child, reserve_port
from hil.bench.rig import LOOPBACK
from hil.scenario.faults import BROKER_NODES
from roadwatt.agent_config import BrokerAddress, BrokerConfig
from roadwatt.errors import RunError
from roadwatt.runtime.mqtt import MqttLink

START_PATIENCE_S = 120.0
RETRY_S = 0.1


def find_nats() -> str | None:
    """Debian keeps it outside a user's PATH."""
    return shutil.which("nats-server") or shutil.which("nats-server", path="/usr/sbin:/usr/local/sbin")


class NatsCluster:
    """The NATS server processes of a broker cluster, which can be killed and restarted one by one."""

    def __init__(self, folder: RunFolder, stack: ExitStack) -> None:
        program = find_nats()
        if not program:
            raise RunError("the broker cluster needs nats-server, which is not installed")
        self._program, self._folder = program, folder
        self.host = LOOPBACK
        self.ports = [reserve_port(stack) for _ in range(BROKER_NODES)]
        """Of the MQTT listeners."""
        self._client_ports = [reserve_port(stack) for _ in range(BROKER_NODES)]
        self._route_ports = [reserve_port(stack) for _ in range(BROKER_NODES)]
        self._running: dict[int, tuple[Child, socket.socket]] = {}
        for index in range(BROKER_NODES):
            stack.callback(self.kill, index)

    @property
    def addresses(self) -> list[BrokerAddress]:
        return [BrokerAddress(self.host, port) for port in self.ports]

    async def start(self) -> None:
        """Returns when every node takes a client, and passes its messages to every other."""
        for index in range(BROKER_NODES):
            self._launch(index)
        await self._until_serving()

    def kill(self, index: int) -> None:
        if index in self._running:
            child, lifeline = self._running.pop(index)
            child.kill()
            lifeline.close()

    async def restart(self, index: int) -> None:
        """With the data that it had. Clients are served only while two nodes run."""
        self.kill(index)
        self._launch(index)
        if len(self._running) > BROKER_NODES // 2:
            await self._until_serving()

    def require_alive(self) -> None:
        """The nodes that were not killed."""
        for index, (child, _) in self._running.items():
            if child.has_ended:
                raise RunError(f"node {index} of the broker cluster has stopped; {child.last_words()}")

    def _launch(self, index: int) -> None:
        if index in self._running:
            return
        name = f"nats-{index}"
        routes = ", ".join(f'"nats://{LOOPBACK}:{port}"' for port in self._route_ports)
        config = self._folder.configs / f"{name}.conf"
        data = config.with_suffix("")
        config.write_text(f"""\
server_name: {name}
listen: "{LOOPBACK}:{self._client_ports[index]}"
client_advertise: "{LOOPBACK}:{self._client_ports[index]}"
jetstream {{ store_dir: "{data}", max_memory_store: 64MB, max_file_store: 256MB }}
cluster {{
  name: roadwatt
  listen: "{LOOPBACK}:{self._route_ports[index]}"
  advertise: "{LOOPBACK}:{self._route_ports[index]}"
  routes: [{routes}]
}}
mqtt {{
  listen: "{LOOPBACK}:{self.ports[index]}"
  stream_replicas: {BROKER_NODES}
}}
""")
        lifeline, theirs = socket.socketpair()
        with theirs:
            arguments = [broker_process.__name__, str(self.ports[index]), self._program, str(config)]
            child = Child(arguments, self._folder.log(name), {broker_process.LIFELINE_VARIABLE: theirs})
        self._running[index] = child, lifeline

    async def _until_serving(self) -> None:
        names = {index: f"probe-{secrets.token_hex(4)}" for index in self._running}
        heard: dict[str, set[str]] = {name: set() for name in names.values()}

        def probe(index: int) -> MqttLink:
            config, name = BrokerConfig(self.host, self.ports[index], max_reconnect_s=1), names[index]
            return MqttLink(config, "probe", name, lambda: None, lambda sender, _: heard[name].add(sender))

        links = [probe(index) for index in names]
        for link in links:
            link.start()
        try:
            async with asyncio.timeout(START_PATIENCE_S):
                while any(len(senders) < len(links) for senders in heard.values()):
                    self.require_alive()
                    for link in links:
                        for name in heard:
                            link.transmit(name, b"?")
                    await asyncio.sleep(RETRY_S)
        except TimeoutError:
            child, _ = self._running[min(names, key=lambda index: len(heard[names[index]]))]
            raise RunError(f"the broker cluster does not serve; {child.last_words()}") from None
        finally:
            for link in links:
                link.stop()
