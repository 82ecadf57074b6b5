"""Shows guidance on a serial display, as one line of JSON each time that it changes."""

import asyncio
import contextlib

import msgspec
import serial

from obu_agent.config import DisplayConfig
from roadwatt.drivers import DriverHost
from roadwatt.records import Guidance

FIRST_RETRY_S = 0.5
LAST_RETRY_S = 30.0
WRITE_TIMEOUT_S = 0.2


class Display:
    def __init__(self, config: DisplayConfig, host: DriverHost) -> None:
        self._config, self._host = config, host
        self._port: serial.SerialBase | None = None
        self._line = b""
        self._broken = asyncio.Event()

    def show(self, guidance: Guidance) -> None:
        self._line = msgspec.json.encode(guidance) + b"\n"
        self._write()

    async def run(self) -> None:
        """Keeps the port open, and shows the current guidance again whenever it comes back."""
        retry_s = FIRST_RETRY_S
        while True:
            try:
                port = await asyncio.to_thread(
                    serial.serial_for_url, self._config.port, self._config.baud, write_timeout=WRITE_TIMEOUT_S
                )
            except (OSError, ValueError) as error:
                if retry_s == FIRST_RETRY_S:
                    self._host.alarm("display_lost", f"the display cannot be opened: {error}")
                await asyncio.sleep(retry_s)
                retry_s = min(2 * retry_s, LAST_RETRY_S)
                continue
            with contextlib.closing(port):
                self._port, retry_s = port, FIRST_RETRY_S
                self._broken.clear()
                self._write()
                await self._broken.wait()
            await asyncio.sleep(retry_s)

    def _write(self) -> None:
        if self._port and self._line:
            try:
                self._port.write(self._line)
            except OSError:
                self._port = None
                self._broken.set()
