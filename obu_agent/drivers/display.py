"""A serial display, in lines of JSON: each new guidance to it, and the driver's controls from it."""

import logging

import msgspec

from obu_agent.config import DisplayConfig, ObuPolicy
from obu_agent.drivers.controls import read_controls
from obu_agent.drivers.input_device import Fail
from obu_agent.drivers.serial_port import SerialDevice
from roadwatt.drivers import DriverHost
from roadwatt.records import Guidance

MAX_LINE_BYTES = 1024

_log = logging.getLogger(__name__)


class Display(SerialDevice):
    """The driver's display on a serial line, which shows guidance and sends back button presses."""

    def __init__(self, config: DisplayConfig, policy: ObuPolicy, host: DriverHost) -> None:
        super().__init__("the display", config.port, config.baud)
        self._policy, self._host = policy, host
        self._fail: Fail | None = None
        self._line = self._unfinished = b""
        self._has_complained = False

    def show(self, guidance: Guidance) -> None:
        self._line = msgspec.json.encode(guidance) + b"\n"
        if self._fail:
            try:
                self.write(self._line)
            except OSError as error:
                self._fail(error)

    def start(self, fail: Fail) -> None:
        """A display that comes back is shown the current guidance again."""
        self._fail, self._unfinished = fail, b""
        if self._line:
            self.write(self._line)

    def handle(self, received: bytes) -> bool:
        *lines, rest = (self._unfinished + received).split(b"\n")
        self._unfinished = rest[:MAX_LINE_BYTES]
        for line in filter(bytes.strip, lines):
            try:
                event = read_controls(line, self._policy)
            except ValueError as error:
                if not self._has_complained:
                    _log.warning("%s sent a line that is ignored: %s", self.name, error)
                self._has_complained = True
            else:
                self._has_complained = False
                self._host.post(event)
        return bool(lines)

    def stop(self) -> None:
        self._fail = None
