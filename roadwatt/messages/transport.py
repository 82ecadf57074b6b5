"""What the nodes settle among themselves: uploads, sessions and rosters."""

from typing import Annotated

import msgspec

from roadwatt.messages.parts import (
    Boot,
    ClockReading,
    Count,
    Message,
    Part,
    Stamp,
    Text,
    Token,
)


class Entry(Part, frozen=True):
    """A record as journals and the store hold it. The body is JSON, so unknown kinds are kept whole."""

    boot: Boot
    sequence: Count
    mono_s: ClockReading
    wall_s: ClockReading
    kind: Text
    body: str


class Span(Part, frozen=True):
    """The records `first` to `last` of one boot."""

    boot: Boot
    first: Count
    last: Count


class Upload(Message, frozen=True, tag=11):
    entries: Annotated[list[Entry], msgspec.Meta(max_length=1000)]
    doubted: Annotated[tuple[Span, ...], msgspec.Meta(max_length=200)] = ()
    """Records that another generation of the store acknowledged."""


class Stored(Message, frozen=True, tag=12):
    """Exactly the records that the store has committed."""

    spans: Annotated[list[Span], msgspec.Meta(max_length=1000)]
    generation: Count = 0
    """It changes when the store is restored or replaced."""
    checked: Annotated[tuple[Span, ...], msgspec.Meta(max_length=200)] = ()
    """What the upload doubted. The store has all of it but `lacking`."""
    lacking: Annotated[tuple[Span, ...], msgspec.Meta(max_length=200)] = ()


class Challenge(Message, frozen=True, tag=30):
    """The message that it answers had no valid session. Send with this token from now on."""

    answers: Stamp
    token: Token


class RosterPart(Message, frozen=True, tag=31):
    """Coordinator to a device whose roster is older."""

    number: Count
    index: Count
    count: Count
    data: bytes


class Delivered(Message, frozen=True, tag=32):
    """The message that it answers came by radio, and need not be sent through the broker."""

    answers: Stamp


class PackedUpload(Message, frozen=True, tag=33):
    """An `Upload`, compressed."""

    data: bytes
