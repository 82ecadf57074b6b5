"""The envelope that every message travels in. A relay can pass it on unopened, over any link."""

from collections.abc import Callable
from typing import Annotated

import msgspec

from roadwatt.config import Id
from roadwatt.messages import AnyMessage, Count, Stamp, Token

VERSION = 1
MAX_BYTES = 256_000


class Envelope(msgspec.Struct, frozen=True, array_like=True):
    version: int
    zone: Id
    sender: Id
    receiver: Id
    stamp: Stamp
    body: bytes
    signature: Annotated[bytes, msgspec.Meta(max_length=128)] = b""
    """Of the whole envelope, with this field empty."""
    token: Token = 0
    """Of the session that the receiver has given the sender."""
    invite: Token = 0
    """The token that the receiver may answer with."""
    roster: Count = 0
    """The number of the sender's roster."""


class UnreadableError(ValueError):
    """Bytes from a link that are no message of ours."""


_encode = msgspec.msgpack.Encoder().encode
_decode_envelope = msgspec.msgpack.Decoder(Envelope).decode
_decode_message = msgspec.msgpack.Decoder(AnyMessage).decode
_MALFORMED = (msgspec.DecodeError, UnicodeDecodeError, RecursionError)
_NO_SIGNATURE = _encode(b"")


def seal(
    zone: str,
    sender: str,
    receiver: str,
    stamp: Stamp,
    message: AnyMessage,
    sign: Callable[[bytes], bytes] | None = None,
    *,
    token: int = 0,
    invite: int = 0,
    roster: int = 0,
) -> bytes:
    head = (VERSION, zone, sender, receiver, stamp, _encode(message))
    unsigned = _encode(Envelope(*head, b"", token, invite, roster))
    return _encode(Envelope(*head, sign(unsigned), token, invite, roster)) if sign else unsigned


def signed_part(envelope: Envelope, data: bytes) -> bytes:
    """Cut from the bytes as they came, so that it covers fields of later versions too."""
    return data.replace(_encode(envelope.signature), _NO_SIGNATURE, 1)


def read_envelope(data: bytes) -> Envelope:
    if len(data) > MAX_BYTES:
        raise UnreadableError(f"{len(data)} bytes is over the limit of {MAX_BYTES}")
    try:
        envelope = _decode_envelope(data)
    except _MALFORMED as error:
        raise UnreadableError(str(error)) from None
    if envelope.version != VERSION:
        raise UnreadableError(f"its format is version {envelope.version}; this software reads {VERSION}")
    return envelope


def body_of(envelope: Envelope) -> AnyMessage:
    try:
        message: AnyMessage = _decode_message(envelope.body)
    except _MALFORMED as error:
        raise UnreadableError(str(error)) from None
    return message


def unseal(data: bytes) -> tuple[Envelope, AnyMessage]:
    """It checks no signature; `Guard` does."""
    envelope = read_envelope(data)
    return envelope, body_of(envelope)


def topic(zone: str, receiver: str, sender: str) -> str:
    """It names both ends, so that a broker can give each device its own rights. "+" matches any."""
    return f"roadwatt/{zone}/{receiver}/{sender}"
