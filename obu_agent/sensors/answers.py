"""Puts a controller's ISO-TP frames together into whole answers. It only listens."""

import logging
import math
from collections import Counter

import isotp

from obu_agent.sensors.frames import CanFrame

LONGEST_PAUSE_S = 5.0
_FULL_FRAME_BYTES = 8
_PARAMETERS = {
    "listen_mode": True,
    "rx_consecutive_frame_timeout": 10**9,  # the library would time pauses by the host's clock, not the log's
    "logger_name": __name__,
}
logging.getLogger(__name__).setLevel(logging.ERROR)  # what it would warn of is counted instead


class AnswerAssembler:
    """A passive ISO-TP receiver, which joins frames into whole diagnostic answers.

    It serves one reply id, and one address byte where the car uses extended addressing.
    """

    def __init__(self, address: int | None, skipped: Counter[str]) -> None:
        self._address, self._skipped = address, skipped
        self._inbox: list[isotp.CanMessage] = []
        self._last_data, self._last_s = b"", -math.inf
        mode = isotp.AddressingMode.Normal_11bits if address is None else isotp.AddressingMode.Extended_11bits
        self._layer = isotp.TransportLayerLogic(
            rxfn=lambda timeout: self._inbox.pop() if self._inbox else None,
            txfn=lambda message: None,
            # The caller has picked the frames by their id already, so these ids are mere names.
            address=isotp.Address(mode, txid=0, rxid=1, source_address=address, target_address=address),
            error_handler=self._count_broken,
            params=dict(_PARAMETERS),
        )

    def feed(self, frame: CanFrame, mono_s: float) -> bytes | None:
        if self._address is not None and frame.data[:1] != bytes([self._address]):
            return None
        if mono_s - self._last_s > LONGEST_PAUSE_S:
            self._give_up()
        elif frame.data == self._last_data and self._layer.is_rx_active():
            return None  # a repeat: the frames of one answer are numbered, so no two are alike
        self._last_data, self._last_s = frame.data, mono_s
        self._inbox.append(isotp.CanMessage(arbitration_id=1, data=frame.data))
        self._layer.process()
        answer = self._layer.recv()
        # Only the last frame may be short. The library would go on, with all later bytes out of place.
        if answer is None:
            if len(frame.data) != _FULL_FRAME_BYTES:
                self._give_up()
            return None
        # A dongle may run its last two lines together. The bytes before them are sound.
        return bytes(answer[: -len(frame.data)] if len(frame.data) > _FULL_FRAME_BYTES else answer)

    def _give_up(self) -> None:
        if self._layer.is_rx_active():
            self._layer.stop_receiving()
            self._count_broken()

    def _count_broken(self, error: Exception | None = None) -> None:
        self._skipped["stray frames and broken answers"] += 1
