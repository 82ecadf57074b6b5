"""What all recordings share: they may be gzipped, and parts of them are skipped."""

import zlib
from collections import Counter
from pathlib import Path

from roadwatt.errors import InputError
from roadwatt.text import read_bytes

MAX_LOG_BYTES = 256_000_000
HEAD_BYTES = 65536
_GZIP = b"\x1f\x8b\x08"


def read_log(path: Path, notes: list[str]) -> bytes:
    data = read_bytes(path, max_bytes=MAX_LOG_BYTES)
    if not data:
        raise InputError(path, "is empty")
    if not data.startswith(_GZIP):
        return data
    unpacked = bytearray()
    while data.startswith(_GZIP):  # a logger that appends writes several members
        member = zlib.decompressobj(wbits=31)
        try:
            unpacked += member.decompress(data, MAX_LOG_BYTES + 1 - len(unpacked))
        except zlib.error as error:
            raise InputError(path, f"is a damaged gzip file: {error}") from None
        if len(unpacked) > MAX_LOG_BYTES:
            raise InputError(path, f"unpacks to more than {MAX_LOG_BYTES / 1e6:,.0f} MB, which is the limit")
        if not member.eof:
            notes.append("the gzip file is cut short; it was read as far as it goes")
        data = member.unused_data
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
