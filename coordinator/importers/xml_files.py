"""Tells users' XML files apart, packed with gzip or not, and reads them without building a tree."""

import contextlib
import gzip
import io
import re
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, NamedTuple
from xml.parsers import expat

from roadwatt.config import too_deep
from roadwatt.errors import InputError
from roadwatt.limits import MAX_DEPTH, MAX_LINE_CHARS, MAX_XML_BYTES
from roadwatt.text import HEAD_BYTES, decode_text, read_bytes, require_unpacked_size

GZIP_MAGIC = b"\x1f\x8b"

_CHUNK = 65536
_DECLARATION = re.compile(r"\A(\s*+)<\?xml[^>]*>")
_LONG_TAG = re.compile(f"<[^<]{{{MAX_LINE_CHARS + 1}}}")
_ROOT = re.compile(
    r"(?:\s|<\?.*?\?>|<!--.*?-->|<!DOCTYPE[^>\[]*(?:\[.*?\]\s*)?>)*+<(?:\w+:)?([\w-]+)[\s>/]", re.DOTALL
)


class Element(NamedTuple):
    """One XML element. Children are not kept: each points to its parent instead."""

    tag: str
    attributes: dict[str, str]
    text: list[str]
    line: int
    parent: "Element | None"


def head_text(head: bytes) -> str:
    """The start of a file as text, unpacked if need be."""
    if head.startswith(GZIP_MAGIC):
        try:
            head = zlib.decompressobj(wbits=31).decompress(head, HEAD_BYTES)
        except zlib.error:
            return ""
    return decode_text(head)


def root_tag(head: bytes) -> str | None:
    """The name of the outermost element, or None if this is not the start of an XML file."""
    match = _ROOT.match(head_text(head))
    return match[1] if match else None


def elements(path: Path) -> Iterator[Element]:
    """Each element as it closes, so children come before their parent. Tags lose their prefixes."""
    parser = expat.ParserCreate()
    opened: list[Element] = []
    closed: list[Element] = []

    def start(tag: str, attributes: dict[str, str]) -> None:
        if len(opened) >= MAX_DEPTH:
            raise too_deep(path, f"line {parser.CurrentLineNumber}")
        parent = opened[-1] if opened else None
        opened.append(Element(tag.rpartition(":")[2], attributes, [], parser.CurrentLineNumber, parent))

    def characters(data: str) -> None:
        if not data.isspace():
            opened[-1].text.append(data)

    parser.buffer_text = True
    parser.StartElementHandler = start
    parser.CharacterDataHandler = characters
    parser.EndElementHandler = lambda _: closed.append(opened.pop())
    text = xml_text(path)
    try:
        at = 0
        while at < len(text):
            # expat scans an unfinished tag anew with each piece, so the pieces grow while one lasts.
            size = max(_CHUNK, at - parser.CurrentByteIndex)
            parser.Parse(text[at : at + size], at + size >= len(text))
            at += size
            yield from closed
            closed.clear()
    except expat.ExpatError as error:
        cause = f"is damaged or incomplete XML: {expat.ErrorString(error.code)}"
        raise InputError(path, cause, f"line {error.lineno}") from None


def xml_text(path: Path) -> str:
    """Unpacked and decoded, and so without the declaration of its encoding. Its lines keep their numbers."""
    data = read_bytes(path, max_bytes=MAX_XML_BYTES)
    text = _DECLARATION.sub(
        r"\1", decode_text(_unpacked(data, path) if data.startswith(GZIP_MAGIC) else data), 1
    )
    if "<!ENTITY" in text:
        raise InputError(
            path, "defines XML entities, which can swell without limit; none of our formats has any"
        )
    if _LONG_TAG.search(text):
        raise _too_long(path)
    return text


def require_shallow_xml(file: IO[bytes], path: Path) -> None:
    """For XML that a library reads without a limit of its own. Any other fault is left to that library."""
    parser, depth = expat.ParserCreate(), 0

    def step(by: int) -> None:
        nonlocal depth
        depth += by
        if depth > MAX_DEPTH:
            raise too_deep(path)

    parser.StartElementHandler = lambda *_: step(1)
    parser.EndElementHandler = lambda _: step(-1)
    with contextlib.suppress(expat.ExpatError):
        while piece := file.read(MAX_LINE_CHARS):
            parser.Parse(piece)
            if file.tell() - parser.CurrentByteIndex > 2 * MAX_LINE_CHARS:
                raise _too_long(path)


def _too_long(path: Path) -> InputError:
    return InputError(path, f"has a tag or a text longer than the limit of {MAX_LINE_CHARS:,} characters")


def _unpacked(data: bytes, path: Path) -> bytes:
    try:
        # Measured first, so that a file which is too large takes no memory.
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as file:
            while file.read(16 * _CHUNK):
                require_unpacked_size(path, file.tell(), MAX_XML_BYTES)
        return gzip.decompress(data)
    except (OSError, EOFError, zlib.error):
        raise InputError(path, "is a damaged or incomplete gzip file") from None
