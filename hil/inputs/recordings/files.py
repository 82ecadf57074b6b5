"""What all recordings share: they may be gzipped, and parts of them are skipped."""

import zlib
from collections import Counter
from pathlib import Path

from roadwatt.errors import InputError
from roadwatt.limits import MAX_LOG_BYTES
from roadwatt.text import HEAD_BYTES, read_bytes, require_unpacked_size

_PIECE_BYTES = 4096
_GZIP = b"\x1f\x8b\x08"


def read_log(path: Path, notes: list[str]) -> bytes:
    data = read_bytes(path, max_bytes=MAX_LOG_BYTES)
    if not data:
        raise InputError(path, "is empty")
    if not data.startswith(_GZIP):
        return data
    unpacked, at = bytearray(), 0
    while data.startswith(_GZIP, at):  # a logger that appends writes several members
        member = zlib.decompressobj(wbits=31)
        while not member.eof and (piece := data[at : at + _PIECE_BYTES]):
            try:
                unpacked += member.decompress(piece)
            except zlib.error as error:
                raise InputError(path, f"is a damaged gzip file: {error}") from None
            require_unpacked_size(path, len(unpacked), MAX_LOG_BYTES)
            at += len(piece) - len(member.unused_data)
        if not member.eof:
            notes.append("the gzip file is cut short; it was read as far as it goes")
    return bytes(unpacked)


def unpacked_head(head: bytes) -> bytes:
    if not head.startswith(_GZIP):
        return head
    try:
        return zlib.decompressobj(wbits=31).decompress(head, HEAD_BYTES)
    except zlib.error:
        return b""


def skipped_notes(skipped: Counter[str]) -> list[str]:
    return [f"skipped {what}: {count:,}" for what, count in skipped.items() if count]
