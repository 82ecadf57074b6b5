"""Tells users' XML files apart, packed with gzip or not."""

import re
import zlib

from roadwatt.text import decode_text

HEAD_BYTES = 65536
GZIP_MAGIC = b"\x1f\x8b"

_ROOT = re.compile(r"(?:\s|<\?.*?\?>|<!--.*?-->|<!DOCTYPE[^>]*>)*+<(?:\w+:)?([\w-]+)[\s>/]", re.DOTALL)


def root_tag(head: bytes) -> str | None:
    """The name of the outermost element, or None if this is not the start of an XML file."""
    if head.startswith(GZIP_MAGIC):
        try:
            head = zlib.decompressobj(wbits=31).decompress(head, HEAD_BYTES)
        except zlib.error:
            return None
    match = _ROOT.match(decode_text(head))
    return match[1] if match else None
