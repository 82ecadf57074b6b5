"""A CAN adapter that speaks slcan on a serial line."""

import contextlib
from collections.abc import Callable, Collection

from obu_agent.drivers.serial_port import SerialDevice
from obu_agent.drivers.settings import SLCAN_BITRATES, CanConfig
from obu_agent.sensors.frames import CanFrame, SlcanDecoder
from roadwatt.errors import InputError

DEFAULT_BAUD = 115_200


class SlcanBus(SerialDevice):
    def __init__(
        self, config: CanConfig, bitrate: int, can_ids: Collection[int], on_frame: Callable[[CanFrame], None]
    ) -> None:
        super().__init__("the CAN adapter", str(config.channel), DEFAULT_BAUD, config.serial_options())
        if bitrate not in SLCAN_BITRATES:
            raise InputError(str(config.channel), f"an slcan adapter cannot run at {bitrate} bit/s")
        self._bitrate, self._can_ids, self._on_frame = bitrate, can_ids, on_frame
        self._decoder = SlcanDecoder(can_ids)

    def start(self) -> None:
        self._decoder = SlcanDecoder(self._can_ids)
        # Closed first, since it may have been left open. Listening only, it does not even acknowledge frames.
        self.write(b"C\rS%d\rL\r" % SLCAN_BITRATES.index(self._bitrate))

    def handle(self, received: bytes) -> None:
        for frame in self._decoder.feed(received):
            self._on_frame(frame)

    def stop(self) -> None:
        with contextlib.suppress(OSError):
            self.write(b"C\r")
