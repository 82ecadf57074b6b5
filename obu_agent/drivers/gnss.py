"""A GNSS receiver that speaks NMEA."""

from collections.abc import Callable

from obu_agent.drivers.serial_port import SerialDevice
from obu_agent.drivers.settings import GpsConfig
from obu_agent.sensors import Fix
from obu_agent.sensors.nmea import NmeaParser


class NmeaReceiver(SerialDevice):
    def __init__(self, config: GpsConfig, on_fix: Callable[[Fix], None]) -> None:
        super().__init__("the GNSS receiver", config.port, config.baud)
        self._on_fix = on_fix
        self._parser = NmeaParser()

    def start(self) -> None:
        pass

    def handle(self, received: bytes) -> None:
        for fix in self._parser.feed(received):
            self._on_fix(fix)
