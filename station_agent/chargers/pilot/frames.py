"""The pilot board's lines: ASCII words, then `*` and their CRC-16/CCITT-FALSE in hex."""

from binascii import crc_hqx
from typing import Literal

import msgspec

MAX_LINE_BYTES = 160


class Report(msgspec.Struct, frozen=True, array_like=True):
    """One status line from a pilot board: the pilot state, the charge and the current drawn."""

    request: int
    verdict: Literal["OK", "NO", "NEWS"]
    boot: str
    uptime_ms: int
    lapses: int
    """How often it has lost our heartbeat."""
    state: Literal["A", "B", "C", "D", "E", "F", "-"]
    lacks_diode: bool
    charge: int
    """The latest one's number, or 0."""
    is_running: bool
    drawn_da: int
    drawn_da_s: int
    """By the latest charge."""

    @property
    def charge_id(self) -> str | None:
        return f"{self.boot}-{self.charge}" if self.charge else None

    @property
    def status(self) -> Literal["free", "occupied", "faulted"]:
        if self.lacks_diode or self.state in "DEF":
            return "faulted"
        return "free" if self.state == "A" else "occupied"


def request_line(*words: object) -> str:
    """The line break in front ends whatever noise came before."""
    body = " ".join(map(str, words))
    return f"\n{body}*{crc_hqx(body.encode(), 0xFFFF):04X}\n"


def read_report(line: bytes) -> Report | None:
    body, _, checksum = line.strip().rpartition(b"*")
    if checksum != b"%04X" % crc_hqx(body, 0xFFFF):
        return None
    try:
        return msgspec.convert(body.decode("ascii").split(), Report, strict=False)
    except (UnicodeDecodeError, msgspec.ValidationError):
        return None
