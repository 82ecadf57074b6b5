"""The messages that make devices forget a vehicle, a card, or whatever is old."""

from typing import Annotated

import msgspec

from roadwatt.messages.parts import Amount, ClockReading, Message, Part

ERASURES_PER_MESSAGE = 10
OrderId = Annotated[str, msgspec.Meta(pattern=r"^[0-9a-f]{16}\Z")]
Digest = Annotated[bytes, msgspec.Meta(max_length=16)]


class Erasure(Part, frozen=True):
    """An order to erase a vehicle or some cards. It is kept for good, so it holds only digests of them."""

    id: OrderId
    """Random. It is the salt of the digests too."""
    at_s: ClockReading
    vehicle: Digest | None
    vehicle_key: Digest | None
    """Of its public key, which tells it from a later vehicle of the same id. None if it was revoked."""
    cards: tuple[Digest, ...]
    signature: Annotated[bytes, msgspec.Meta(max_length=64)] = b""
    """The authority's. With it, a device can hand the order back to a store that has lost it."""


class Retention(Part, frozen=True):
    """An order to delete what is older than the retention period."""

    id: OrderId
    before_s: ClockReading
    keep_s: Amount


Erasures = Annotated[tuple[Erasure, ...], msgspec.Meta(max_length=ERASURES_PER_MESSAGE)]
OrderIds = Annotated[tuple[OrderId, ...], msgspec.Meta(max_length=ERASURES_PER_MESSAGE)]


class Forget(Message, frozen=True, tag=120):
    """Coordinator to a device. Each order counts once, and is never too late."""

    erasures: Erasures
    retention: Retention | None = None
    noted: OrderIds = ()
    """To an erased vehicle: the store has its word that these are cleared, so it may give up its keys."""


class Forgotten(Message, frozen=True, tag=121):
    """Any device to the coordinator: the orders that it has carried out."""

    erasures: Erasures
    retention: OrderId | None = None
    cleared: OrderIds = ()
    """The erasures that its rosters and configs are through with too. A vehicle is about to be removed."""
