"""The ways in which a car tells its state of charge: the `[[sources]]` tables of a profile."""

from typing import Annotated, Literal

import msgspec

from obu_agent.profiles.signal import Selector, Signal
from roadwatt.config import Settings

MAX_STANDARD_ID = 0x7FF
READ_SERVICES = {0x01: "OBD-II current data", 0x21: "read by local id", 0x22: "read by identifier"}
"""All that may ever be asked of a car."""

CanId = Annotated[int, msgspec.Meta(ge=0, le=0x1FFFFFFF)]
Byte = Annotated[int, msgspec.Meta(ge=0, le=0xFF)]


class _Source(Settings, kw_only=True, frozen=True, tag_field="kind"):
    shows: Literal["dashboard", "pack", "unknown"] = "unknown"
    """The two differ by several percent, since the dashboard hides the pack's buffers."""
    checked_against: str = ""
    """The real recording on which this source gave the right values, if any."""


class Broadcast(_Source, kw_only=True, frozen=True, tag="broadcast"):
    """A state of charge in a CAN frame that the car sends unasked."""

    id: CanId
    signal: Signal
    when: tuple[Selector, ...] = ()
    extended: bool = False
    """Needed only for a 29-bit id that would fit in 11 bits."""

    @property
    def heard_on(self) -> list[tuple[int, bool]]:
        return [(self.id, self.extended or self.id > MAX_STANDARD_ID)]

    @property
    def label(self) -> str:
        return f"broadcast {self.id:03X}"


class DbcSignal(_Source, kw_only=True, frozen=True, tag="dbc"):
    """A broadcast that a DBC file describes."""

    file: str
    signal: str
    message: str | None = None


class Polled(_Source, kw_only=True, frozen=True, tag="polled"):
    """A state of charge that is read by a diagnostic request over ISO-TP.

    The signal's bits count from after the echoed request.
    """

    request_id: CanId
    reply_id: CanId
    request: str
    signal: Signal
    reply_ids: Annotated[int, msgspec.Meta(ge=1, le=256)] = 1
    """A request to all controllers may be answered on any of so many ids, from `reply_id` on."""
    request_address: Byte | None = None
    reply_address: Byte | None = None
    """With extended addressing, the first byte of each frame."""
    reply_bytes: Annotated[int, msgspec.Meta(ge=2, le=4095)] | None = None
    """Answers of another length are no reading: other model years lay them out differently."""

    def __post_init__(self) -> None:
        try:
            request = self.request_bytes
        except ValueError:
            request = b""
        if not 2 <= len(request) <= 6:
            raise ValueError(f"request must be 2 to 6 bytes in hex, such as '22 0105', not '{self.request}'")
        if request[0] not in READ_SERVICES:
            allowed = ", ".join(f"{service:02X} ({name})" for service, name in READ_SERVICES.items())
            raise ValueError(f"service {request[0]:02X} is not a read request; allowed are {allowed}")
        if (self.request_address is None) != (self.reply_address is None):
            raise ValueError("extended addressing needs both request_address and reply_address")
        if (self.request_id > MAX_STANDARD_ID) != self.extended:
            raise ValueError("request_id and reply_id must both have 11 bits or both 29")

    @property
    def request_bytes(self) -> bytes:
        return bytes.fromhex(self.request)

    @property
    def reply_start(self) -> bytes:
        """A positive answer echoes the request, with 0x40 added to the service."""
        request = self.request_bytes
        return bytes([request[0] + 0x40]) + request[1:]

    @property
    def extended(self) -> bool:
        return self.reply_id > MAX_STANDARD_ID

    @property
    def heard_on(self) -> list[tuple[int, bool]]:
        return [(self.reply_id + offset, self.extended) for offset in range(self.reply_ids)]

    @property
    def label(self) -> str:
        return f"request {self.request} to {self.request_id:03X}"


Source = Broadcast | Polled
