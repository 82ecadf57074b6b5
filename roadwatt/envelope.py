"""The envelope that every message travels in. A relay can pass it on unopened, over any link."""

import msgspec

from roadwatt.config import Id
from roadwatt.messages import AnyMessage, Stamp

VERSION = 1
MAX_BYTES = 256_000


class Envelope(msgspec.Struct, frozen=True, array_like=True):
    version: int
    zone: Id
    sender: Id
    receiver: Id
    stamp: Stamp
    body: bytes
    signature: bytes = b""


class UnreadableError(ValueError):
    """Bytes from a link that are no message of ours."""


_encode = msgspec.msgpack.Encoder().encode
_decode_envelope = msgspec.msgpack.Decoder(Envelope).decode
_decode_message = msgspec.msgpack.Decoder(AnyMessage).decode
_MALFORMED = (msgspec.DecodeError, UnicodeDecodeError, RecursionError)


def seal(zone: str, sender: str, receiver: str, stamp: Stamp, message: AnyMessage) -> bytes:
    return _encode(Envelope(VERSION, zone, sender, receiver, stamp, _encode(message)))


def unseal(data: bytes) -> tuple[Envelope, AnyMessage]:
    if len(data) > MAX_BYTES:
        raise UnreadableError(f"{len(data)} bytes is over the limit of {MAX_BYTES}")
    try:
        envelope = _decode_envelope(data)
        if envelope.version != VERSION:
            raise UnreadableError(f"its format is version {envelope.version}; this software reads {VERSION}")
        return envelope, _decode_message(envelope.body)
    except _MALFORMED as error:
        raise UnreadableError(str(error)) from None


def topic(zone: str, receiver: str, sender: str) -> str:
    """It names both ends, so that a broker can give each device its own rights. "+" matches any."""
    return f"roadwatt/{zone}/{receiver}/{sender}"
