"""Sends one device's traffic through mosquitto with TLS, and counts the bytes on that device's socket."""

import asyncio
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from coordinator.trial.authority.authority import TLS_FILES, Authority
from hil.bench.processes import reserve_port
from hil.bench.rig import LOOPBACK
from hil.benchmarks.tls_broker import start_tls_broker
from hil.scenario.zones import ZONE
from hil.sim.network import Carried
from roadwatt.agent_config import BrokerConfig
from roadwatt.errors import RunError
from roadwatt.runtime.mqtt import MqttLink, tls_context

PATIENCE_S = 120.0
POLL_S = 0.002


class SocketBytes(NamedTuple):
    """The bytes that a device's socket carried, both ways together."""

    connecting: int
    messages: int
    ping: int


def count_on_socket(mosquitto: str, device: str, messages: list[Carried]) -> SocketBytes:
    async def main() -> SocketBytes:
        with ExitStack() as stack:
            meter = _Meter(Path(stack.enter_context(TemporaryDirectory())), stack)
            return await meter.count(mosquitto, device, messages)

    return asyncio.run(main())


class _Meter:
    def __init__(self, folder: Path, stack: ExitStack) -> None:
        self._folder, self._stack = folder, stack
        self._authority = Authority.create(folder / "keys", folder / "roster")
        self._port = reserve_port(stack)
        self._counted = [0, 0]
        """Up and down."""
        self._sent = self._arrived = 0

    async def count(self, mosquitto: str, device: str, messages: list[Carried]) -> SocketBytes:
        self._broker = start_tls_broker(mosquitto, self._authority, self._port, self._folder, self._stack)
        others = {name for each in messages for name in (each.sender, each.receiver)} - {device}
        links = {name: await self._connect(name, self._port) for name in sorted(others)}
        server = await asyncio.start_server(self._relay, LOOPBACK, 0)
        self._stack.callback(server.close)
        port = server.sockets[0].getsockname()[1]

        idle = await self._connect("idle", port, keepalive_s=1)
        before, down = sum(self._counted), self._counted[1]
        await self._until(lambda: self._counted[1] > down)
        ping = sum(self._counted) - before
        await asyncio.to_thread(idle.stop)

        before = sum(self._counted)
        links[device] = await self._connect(device, port, is_listening=True)
        connected = sum(self._counted)
        for sender, receiver, data, _ in messages:
            self._sent += 1
            links[sender].transmit(receiver, data)
            await self._until(lambda: self._arrived >= self._sent)
        return SocketBytes(connected - before, sum(self._counted) - connected, ping)

    async def _connect(
        self, name: str, port: int, keepalive_s: int = 3600, is_listening: bool = False
    ) -> MqttLink:
        (folder := self._folder / f"device-{name}").mkdir()
        self._authority.enrol(name, "obu").write(folder)
        config = BrokerConfig(LOOPBACK, port, keepalive_s, max_reconnect_s=1)
        tls = tls_context(TLS_FILES, folder / "config.toml")
        link = MqttLink(config, ZONE, name, lambda: None, self._note_arrival, tls)
        link.listen([ZONE] if is_listening else [])
        link.start()
        self._stack.callback(link.stop)
        await self._until(lambda: link.is_up)
        return link

    def _note_arrival(self, sender: str, data: bytes) -> None:
        self._arrived += 1

    async def _until(self, holds: Callable[[], bool]) -> None:
        for _ in range(int(PATIENCE_S / POLL_S)):
            if holds():
                return
            if self._broker.has_ended:
                break
            await asyncio.sleep(POLL_S)
        raise RunError(f"mosquitto does not pass messages on; {self._broker.last_words()}")

    async def _relay(self, from_device: asyncio.StreamReader, to_device: asyncio.StreamWriter) -> None:
        async def pump(reader: asyncio.StreamReader, writer: asyncio.StreamWriter, way: int) -> None:
            with suppress(OSError):
                while data := await reader.read(65536):
                    self._counted[way] += len(data)
                    writer.write(data)
            writer.close()

        from_broker, to_broker = await asyncio.open_connection(LOOPBACK, self._port)
        with suppress(asyncio.CancelledError):
            await asyncio.gather(pump(from_device, to_broker, 0), pump(from_broker, to_device, 1))
