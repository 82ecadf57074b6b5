"""An ELM327 dongle on a serial line. It can only poll."""

from obu_agent.drivers.input_device import Fail
from obu_agent.drivers.readings import Readings
from obu_agent.drivers.serial_port import SerialDevice
from obu_agent.input_config import CanConfig
from obu_agent.sensors.elm327 import PROTOCOLS, Elm327Dialogue
from roadwatt.errors import InputError

DEFAULT_BAUD = 38_400


class Elm327Bus(SerialDevice):
    """The car's CAN bus, polled through an ELM327 OBD-II dongle."""

    def __init__(self, config: CanConfig, bitrate: int, readings: Readings) -> None:
        super().__init__("the ELM327 dongle", str(config.channel), DEFAULT_BAUD, config.serial_options())
        if not readings.polls:
            raise InputError(self.name, "can only poll, and this vehicle's profile has no polled source")
        if (bitrate, False) not in PROTOCOLS:
            raise InputError(self.name, f"runs at 250000 or 500000 bit/s, not {bitrate}")
        self._bitrate, self._readings = bitrate, readings
        self._dialogue = Elm327Dialogue(bitrate)

    def start(self, fail: Fail) -> None:
        self._dialogue = Elm327Dialogue(self._bitrate)
        self._readings.bus_opened(lambda source: self.write(self._dialogue.ask(source)), fail)

    def handle(self, received: bytes) -> bool:
        frames, command = self._dialogue.feed(received)
        if command:
            self.write(command)
        for frame in frames:
            self._readings.on_frame(frame)
        return bool(frames)

    def stop(self) -> None:
        self._readings.bus_closed()
