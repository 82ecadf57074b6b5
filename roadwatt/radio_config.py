"""The `[radio]` and `[cellular]` tables of an agent's config."""

from ipaddress import IPv4Address
from typing import Annotated

import msgspec

from roadwatt.config import Fraction, NonNegative, Port, Positive, Settings

MAX_HOPS = 32
MAX_CARRY_S = 600.0

BeaconInterval = Annotated[float, msgspec.Meta(ge=0.1, le=30)]


class RadioPolicy(Settings, frozen=True):
    beacon_s: BeaconInterval = 1.0
    """The time between beacons. Give every device the same."""
    max_hops: Annotated[int, msgspec.Meta(ge=1, le=MAX_HOPS)] = 16
    """How many hops a message may take."""
    carry_s: Annotated[float, msgspec.Meta(ge=1, le=MAX_CARRY_S)] = 30.0
    """How long a message may be under way, waiting for relays included."""
    threshold: Fraction = 0.8
    """Above this chance of getting through, a vehicle prefers the radio to cellular."""
    ack_wait_s: Positive = 3.0
    """A message that is not acknowledged by then also goes through the broker."""


class RadioConfig(RadioPolicy, frozen=True, kw_only=True):
    """The settings of a device's radio: its UDP addresses and its routing."""

    send_to: str
    """The IPv4 address to send to: in the field, the radio interface's broadcast address."""
    send_port: Port = 4747
    """The UDP port to send to."""
    host: str = "127.0.0.1"
    """The address to listen on: in the field, `0.0.0.0`."""
    port: Port = 4747
    """The UDP port to listen on."""
    emulate_range_m: Positive | None = None
    """For trials on Wi-Fi: frames from further away are ignored."""

    def __post_init__(self) -> None:
        for key, address in (("send_to", self.send_to), ("host", self.host)):
            try:
                IPv4Address(address)
            except ValueError:
                raise ValueError(f"{key} must be an IPv4 address, not {address!r}") from None


class CellularConfig(Settings, frozen=True):
    """The settings of a cellular link to the broker, which the device pays for by the byte."""

    enabled: bool = True
    """False for a vehicle with no modem."""
    monthly_mb: Positive | None = None
    """The monthly data budget."""
    batch_s: NonNegative = 300.0
    """Routine records are uploaded no more often than this, and those of a standing car a sixth as often."""
    keepalive_s: Annotated[int, msgspec.Meta(ge=5, le=3600)] = 300
    """Replaces `broker.keepalive_s`."""
    idle_keepalive_s: Annotated[int, msgspec.Meta(ge=5, le=3600)] = 1680
    """The longest time between pings after 20 minutes without a message."""
