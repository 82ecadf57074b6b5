"""The conversation with an ELM327 dongle, which does the requests and flow control on the bus itself."""

import re
from collections import deque

from obu_agent.profiles.sources import Polled
from obu_agent.sensors.frames import CanFrame
from obu_agent.sensors.requests import flow_control

PROTOCOLS = {(500_000, False): 6, (500_000, True): 7, (250_000, False): 8, (250_000, True): 9}
"""By bitrate and whether ids have 29 bits. It is never left to search, which sends requests of its own."""
MAX_UNANSWERED = 3
MAX_LINE_BYTES = 128

_RESET = "ATZ"
# No echo, line feeds or spaces; ids and ISO-TP bytes shown.
_SET_UP = (_RESET, "ATE0", "ATL0", "ATS0", "ATH1")
_NEEDS_RESET = re.compile(rb"ELM327|LVRESET|CANERROR|BUSERROR|ERR\d\d")


class Elm327Error(OSError):
    """The ELM327 dongle does not answer, or cannot be used as it is."""


class Elm327Dialogue:
    """The AT command exchange with an ELM327 dongle.

    It sends one command at a time, each after the prompt: anything sent sooner would abort the one before.
    """

    def __init__(self, bitrate: int) -> None:
        self._bitrate = bitrate
        self._commands: deque[str] = deque()
        self._running: str | None = None
        self._set_up_for: Polled | None = None
        self._extended = self._has_reset = False
        self._unanswered = 0
        self._unfinished = b""

    def ask(self, source: Polled) -> bytes:
        """What to send now. A dongle that is still busy is left to finish."""
        if self._running is not None:
            self._unanswered += 1
            if self._unanswered >= MAX_UNANSWERED:
                raise Elm327Error(f"it does not answer {self._running}; is its baud rate right?")
            return f"{_RESET}\r".encode() if self._running == _RESET else b""
        if source != self._set_up_for:
            self._commands.extend((*_SET_UP, *self._addressing(source)))
            self._set_up_for, self._extended, self._has_reset = source, source.extended, False
        self._commands.append(source.request_bytes.hex().upper())
        return self._next_command()

    def feed(self, data: bytes) -> tuple[list[CanFrame], bytes]:
        """The frames in the dongle's output, and what to send now."""
        *parts, rest = re.split(rb"([\r\n>])", self._unfinished + data.translate(None, b" \0"))
        self._unfinished = rest[:MAX_LINE_BYTES]
        frames, prompted = [], False
        for part in parts:
            if part == b">":
                prompted = self._running != _RESET or self._has_reset
            elif frame := self._read(part.upper()):
                frames.append(frame)
        if not prompted:
            return frames, b""
        self._unanswered = 0
        return frames, self._next_command()

    def _read(self, line: bytes) -> CanFrame | None:
        if self._running == _RESET:
            self._has_reset |= b"ELM" in line
        elif line == b"?" and self._running:
            raise Elm327Error(f"it does not know the command {self._running}, which this car needs")
        elif _NEEDS_RESET.search(line):  # a brown-out has wiped its settings, or the bus went off
            self._set_up_for = None
            self._commands.clear()
        elif match := re.fullmatch(
            rb"([0-9A-F]{%d})((?:[0-9A-F]{2}){1,18})" % (8 if self._extended else 3), line
        ):
            return CanFrame(int(match[1], 16), bytes.fromhex(match[2].decode()), self._extended)
        return None

    def _next_command(self) -> bytes:
        self._running = self._commands.popleft() if self._commands else None
        return f"{self._running}\r".encode() if self._running else b""

    def _addressing(self, source: Polled) -> list[str]:
        digits, all_bits = (8, 0x1FFFFFFF) if source.extended else (3, 0x7FF)
        free_bits = (source.reply_id ^ (source.reply_id + source.reply_ids - 1)).bit_length()
        mask = all_bits >> free_bits << free_bits
        request_id = f"{source.request_id:0{digits}X}"
        commands = [f"ATTP{PROTOCOLS[self._bitrate, source.extended]}"]
        commands += (
            [f"ATCP{request_id[:2]}", f"ATSH{request_id[2:]}"] if source.extended else [f"ATSH{request_id}"]
        )
        commands += [f"ATCF{source.reply_id & mask:0{digits}X}", f"ATCM{mask:0{digits}X}"]
        if source.request_address is not None:
            commands += [f"ATCEA{source.request_address:02X}", f"ATTA{source.reply_address:02X}"]
        if source.reply_ids == 1:  # its own flow control suits only the standard OBD ids
            commands += [f"ATFCSH{request_id}", f"ATFCSD{flow_control(source).hex().upper()}", "ATFCSM1"]
        return commands
