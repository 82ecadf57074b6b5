"""A device's radio: datagrams on one side, packets on the other."""

from collections.abc import Callable
from random import Random

from roadwatt.geo import Position, great_circle_km
from roadwatt.radio.frames import Frame, Packet, decode_frame, encode_frame
from roadwatt.radio.router import Body, Router
from roadwatt.radio_config import RadioConfig
from roadwatt.trust.zones import Whereabouts


class Transceiver:
    """Encodes a router's frames into radio datagrams, and decodes those of known zones in range."""

    def __init__(
        self,
        device: str,
        whereabouts: Whereabouts,
        boot: int,
        config: RadioConfig,
        radiate: Callable[[bytes], object],
        *,
        is_post: bool,
    ) -> None:
        self._device, self._whereabouts, self._range_m = device, whereabouts, config.emulate_range_m
        self._radiate = radiate
        self._arrived: list[Packet] = []
        self.router = Router(device, config, Random(boot), self._frame, self._arrived.append, is_post=is_post)
        self.position: Position | None = None
        """Used, and given away, only where the range is emulated."""

    def hear(self, datagram: bytes, now_s: float) -> list[Packet]:
        """The packets that have reached their end."""
        frame = decode_frame(datagram)
        if frame and self._whereabouts.knows(frame.zone) and self._is_in_range(frame):
            self.router.hear(frame.sender, frame.body, now_s)
        arrived = self._arrived[:]
        self._arrived.clear()
        return arrived

    def _frame(self, body: Body) -> None:
        position = self.position if self._range_m and self.position else (None, None)
        self._radiate(encode_frame(Frame(self._whereabouts.zone, self._device, body, *position)))

    def _is_in_range(self, frame: Frame) -> bool:
        if self._range_m is None:
            return True
        if self.position is None or frame.lat is None or frame.lon is None:
            return False
        return 1000 * great_circle_km(self.position, Position(frame.lat, frame.lon)) <= self._range_m
