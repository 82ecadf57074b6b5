"""A GNSS receiver that speaks NMEA: on a serial port, or behind gpsd."""

from collections.abc import Callable

from obu_agent.drivers.input_device import Fail
from obu_agent.drivers.serial_port import SerialDevice
from obu_agent.input_config import GpsConfig
from obu_agent.sensors import Fix
from obu_agent.sensors.nmea import NmeaParser

GPSD_SCHEME = "gpsd://"
GPSD_PORT = 2947
# gpsd then relays a receiver's sentences, and writes them itself for one that speaks a binary protocol.
_WATCH = b'?WATCH={"enable":true,"nmea":true};\n'


class NmeaReceiver(SerialDevice):
    """A GNSS receiver, whose NMEA sentences are read into position fixes."""

    def __init__(
        self, config: GpsConfig, on_fix: Callable[[Fix], None], tap: Callable[[bytes], None] | None = None
    ) -> None:
        self._is_gpsd = config.port.startswith(GPSD_SCHEME)
        if self._is_gpsd:
            address = config.port.removeprefix(GPSD_SCHEME).rstrip("/") or "127.0.0.1"
            has_port = ":" in address.rpartition("]")[2]
            super().__init__(
                "gpsd", f"socket://{address}" + ("" if has_port else f":{GPSD_PORT}"), config.baud
            )
        else:
            super().__init__("the GNSS receiver", config.port, config.baud)
        self._on_fix, self._tap = on_fix, tap
        self._parser = NmeaParser()

    def start(self, fail: Fail) -> None:
        if self._is_gpsd:
            self.write(_WATCH)

    def handle(self, received: bytes) -> bool:
        if self._tap:
            self._tap(received)
        sentences = self._parser.sentences
        for fix in self._parser.feed(received):
            self._on_fix(fix)
        return self._parser.sentences > sentences
