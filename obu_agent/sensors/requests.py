"""The only two frames that an OBU ever puts on a bus: a read request, and "go on" to its answer."""

from obu_agent.profiles.sources import Polled
from obu_agent.sensors.frames import CanFrame

_GO_ON = bytes([0x30, 0, 0])  # ISO-TP flow control: all the rest, at full speed
_FIRST_FRAME = 1


class Requester:
    """Builds the CAN frames of a poll: the ISO-TP read request, and the flow control for its answer."""

    def __init__(self) -> None:
        self._asked: Polled | None = None

    def request(self, source: Polled) -> CanFrame:
        self._asked = source
        return _frame(source, bytes([len(source.request_bytes)]) + source.request_bytes)

    def reaction(self, frame: CanFrame) -> CanFrame | None:
        """Flow control, once, if this frame starts a long answer to our own last request."""
        source = self._asked
        if source is None or (frame.can_id, frame.extended) not in source.heard_on:
            return None
        address = _prefix(source.reply_address)
        data = frame.data[len(address) :]
        starts_long_answer = len(data) > 2 and data[0] >> 4 == _FIRST_FRAME
        if not (frame.data.startswith(address) and starts_long_answer):
            return None
        if not all(got == wanted for got, wanted in zip(data[2:], source.reply_start, strict=False)):
            return None
        self._asked = None
        return _frame(source, _GO_ON)


def flow_control(source: Polled) -> bytes:
    return _prefix(source.request_address) + _GO_ON


def _frame(source: Polled, data: bytes) -> CanFrame:
    # Many controllers ignore a frame that is not padded to 8 bytes.
    return CanFrame(
        source.request_id, (_prefix(source.request_address) + data).ljust(8, b"\0"), source.extended
    )


def _prefix(address: int | None) -> bytes:
    return b"" if address is None else bytes([address])
