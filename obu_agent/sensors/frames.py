"""CAN frames, and their text form on the serial line of an slcan adapter."""

import re
from collections.abc import Collection
from typing import NamedTuple

_FD_LENGTHS = (*range(9), 12, 16, 20, 24, 32, 48, 64)
_TIME_STAMP_DIGITS = 4
_LONGEST_LINE = 1 + 8 + 1 + 2 * 64 + _TIME_STAMP_DIGITS
_FRAME = re.compile(rb"(?:[tdb]([0-7][0-9A-Fa-f]{2})|[TxDB]([01][0-9A-Fa-f]{7}))([0-9A-Fa-f])([0-9A-Fa-f]*)")
_LINE_ENDS = bytes.maketrans(b"\n\a", b"\r\r")


class CanFrame(NamedTuple):
    can_id: int
    data: bytes
    extended: bool = False


class SlcanDecoder:
    """A decoder of an slcan adapter's bytes, in chunks of any size, into CAN frames.

    It is used because python-can's reader costs a system call per byte.
    """

    def __init__(self, wanted_ids: Collection[int] | None = None) -> None:
        self._wanted_ids = wanted_ids
        self._unfinished = b""

    def feed(self, data: bytes) -> list[CanFrame]:
        *lines, rest = (self._unfinished + data.translate(_LINE_ENDS)).split(b"\r")
        self._unfinished = rest[: _LONGEST_LINE + 1]  # an endless line stays too long, in bounded memory
        frames = []
        for line in lines:
            if match := _FRAME.fullmatch(line):
                standard_id, extended_id, length_code, digits = match.groups()
                count = 2 * _FD_LENGTHS[int(length_code, 16)]
                if len(digits) - count in (0, _TIME_STAMP_DIGITS):
                    can_id = int(standard_id or extended_id, 16)
                    if self._wanted_ids is None or can_id in self._wanted_ids:
                        frames.append(
                            CanFrame(can_id, bytes.fromhex(digits[:count].decode()), not standard_id)
                        )
        return frames


def slcan_line(frame: CanFrame) -> bytes:
    head = f"T{frame.can_id:08X}" if frame.extended else f"t{frame.can_id:03X}"
    return f"{head}{len(frame.data)}{frame.data.hex().upper()}\r".encode()
