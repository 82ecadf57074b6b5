"""What a reader of one CAN log format yields: for each row, a frame or the reason why it is none."""

import math
from typing import NamedTuple

from firmware_stubs.slcan import Frame

ERROR_FRAME = "error frames"
REMOTE_FRAME = "remote frames"
NO_FRAME = "titles, notes and other lines that are no frames"
DAMAGED = "damaged or cut-off rows"

MAX_STANDARD_ID = 0x7FF
_ERROR_FLAG, _REMOTE_FLAG, _EXTENDED_FLAG = 0x20000000, 0x40000000, 0x80000000


class Stamped(NamedTuple):
    time_s: float
    frame: Frame


Row = Stamped | str


def row_of(time_s: float, can_id: int, data: bytes, extended: bool) -> Row:
    """The id may still bear SocketCAN's flags."""
    if not (math.isfinite(time_s) and 0 <= can_id < 1 << 32 and len(data) <= 64):
        return DAMAGED
    if can_id & _ERROR_FLAG:
        return ERROR_FRAME
    if can_id & _REMOTE_FLAG:
        return REMOTE_FRAME
    return Stamped(time_s, Frame(can_id & ~_EXTENDED_FLAG, data, extended or can_id > MAX_STANDARD_ID))
