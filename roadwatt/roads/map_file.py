"""The compact map file that devices carry. docs/reference/maps-and-feeders.md gives its layout."""

import math
import struct
import sys
import zlib
from array import array
from pathlib import Path
from typing import Any

import msgspec

from roadwatt.errors import InputError
from roadwatt.roads.arcs import largest_strong_component
from roadwatt.roads.network import UNITS_PER_DEGREE, Network
from roadwatt.roads.places import unpack_places
from roadwatt.roads.rules import unpack_paths

MAGIC = b"RWROADS\0"
VERSION = 2
MAX_SEGMENTS = 20_000_000
MAX_TURN_NODES = 200
MAX_SECTIONS_BYTES = 200_000_000
HEIGHTS_M = -500, 9000
"""Between which all land lies."""

_HEADER = struct.Struct("<8sIII")  # magic, version, nodes, segments
_NODE_COLUMNS, _SEGMENT_COLUMNS = 2, 5
_COLUMNS = _NODE_COLUMNS + _SEGMENT_COLUMNS
_SECTIONS = Network._fields[_COLUMNS:]
"""The arrays that a map may lack. The file has them by name."""
_ITEM_BYTES = 4


def is_map_file(head: bytes) -> bool:
    return head.startswith(MAGIC)


def encode(network: Network) -> bytes:
    """In format 1 if there is no section, so that older devices can read it."""
    body = b"".join(map(_to_bytes, network[:_COLUMNS]))
    if sections := {name: _to_bytes(column) for name in _SECTIONS if (column := getattr(network, name))}:
        body += msgspec.msgpack.encode(sections)
    header = _HEADER.pack(MAGIC, VERSION if sections else 1, len(network.lat), len(network.tail))
    return header + zlib.compress(body)


def decode(data: bytes, source: Path | str) -> Network:
    if not is_map_file(data):
        raise InputError(source, "is not a Roadwatt map file")
    try:
        _, version, nodes, segments = _HEADER.unpack_from(data)
        if not 1 <= version <= VERSION:
            raise InputError(
                source, f"has map format {version}, but this Roadwatt reads up to {VERSION}; update Roadwatt"
            )
        network = _unpack(data[_HEADER.size :], nodes, segments, has_sections=version > 1)
        _check(network)
    except (struct.error, zlib.error, msgspec.DecodeError, ValueError):
        raise InputError(source, "is a damaged or incomplete map file; copy it again") from None
    return network


def _unpack(packed: bytes, nodes: int, segments: int, *, has_sections: bool) -> Network:
    if not (0 < segments <= MAX_SEGMENTS and 1 < nodes <= segments + 1):
        raise ValueError
    network = Network.empty()
    counts = [nodes] * _NODE_COLUMNS + [segments] * _SEGMENT_COLUMNS
    size = sum(counts) * _ITEM_BYTES
    inflater = zlib.decompressobj()
    body = memoryview(inflater.decompress(packed, size + (MAX_SECTIONS_BYTES if has_sections else 1)))
    if len(body) < size or (len(body) > size) != has_sections or not inflater.eof or inflater.unused_data:
        raise ValueError
    for column, count in zip(network[:_COLUMNS], counts, strict=True):
        _fill(column, body[: count * _ITEM_BYTES])
        body = body[count * _ITEM_BYTES :]
    sections = msgspec.msgpack.decode(body, type=dict[str, bytes]) if has_sections else {}
    for name in _SECTIONS:
        _fill(getattr(network, name), sections.get(name, b""))
    return network


def _to_bytes(column: "array[Any]") -> bytes:
    column = column[:]
    if sys.byteorder == "big":
        column.byteswap()
    return column.tobytes()


def _fill(column: "array[Any]", data: bytes | memoryview) -> None:
    column.frombytes(data)
    if sys.byteorder == "big":
        column.byteswap()


def _check(network: Network) -> None:
    """The checksum finds damage; this finds a file that another program wrote wrongly."""
    for _ in unpack_places(network.places):
        pass
    nodes = len(network.lat)
    ends = ((start, end) for start, end, _, _ in network.arcs())
    if not (
        max(map(abs, network.lat)) <= 90 * UNITS_PER_DEGREE
        and max(map(abs, network.lon)) <= 180 * UNITS_PER_DEGREE
        and max(network.tail + network.head) < nodes
        and all(0 <= km < math.inf and 0 < kmh < math.inf for _, _, km, kmh in network.arcs())
        and all(
            2 < len(it) <= MAX_TURN_NODES and max(it) < nodes for it in unpack_paths(network.banned_turns)
        )
        and all(len(arc) == 2 and max(arc) < nodes for arc in unpack_paths(network.no_through))
        and len(network.height_m) in (0, nodes)
        and all(HEIGHTS_M[0] <= m <= HEIGHTS_M[1] or math.isnan(m) for m in network.height_m)
        and len(largest_strong_component(nodes, ends)) == nodes
    ):
        raise ValueError
