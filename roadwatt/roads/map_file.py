"""The compact map file that devices carry. docs/reference/maps-and-feeders.md gives its layout."""

import math
import struct
import sys
import zlib
from array import array
from pathlib import Path
from typing import Any

from roadwatt.errors import InputError
from roadwatt.roads.network import UNITS_PER_DEGREE, Network, largest_strong_component

MAGIC = b"RWROADS\0"
VERSION = 1
MAX_SEGMENTS = 20_000_000

_HEADER = struct.Struct("<8sIII")  # magic, version, nodes, segments
_NODE_COLUMNS = 2
_ITEM_BYTES = 4


def is_map_file(head: bytes) -> bool:
    return head.startswith(MAGIC)


def encode(network: Network) -> bytes:
    columns = [column[:] for column in network]
    if sys.byteorder == "big":
        for column in columns:
            column.byteswap()
    header = _HEADER.pack(MAGIC, VERSION, len(network.lat), len(network.tail))
    return header + zlib.compress(b"".join(column.tobytes() for column in columns))


def decode(data: bytes, source: Path | str) -> Network:
    if not is_map_file(data):
        raise InputError(source, "is not a Roadwatt map file")
    try:
        _, version, nodes, segments = _HEADER.unpack_from(data)
        if version != VERSION:
            raise InputError(
                source, f"has map format {version}, but this Roadwatt reads format {VERSION}; update Roadwatt"
            )
        network = _unpack(data[_HEADER.size :], nodes, segments)
        _check(network)
    except (struct.error, zlib.error, ValueError):
        raise InputError(source, "is a damaged or incomplete map file; copy it again") from None
    return network


def _unpack(packed: bytes, nodes: int, segments: int) -> Network:
    if not (0 < segments <= MAX_SEGMENTS and 1 < nodes <= segments + 1):
        raise ValueError
    network = Network.empty()
    columns: list[array[Any]] = list(network)
    counts = [nodes] * _NODE_COLUMNS + [segments] * (len(network) - _NODE_COLUMNS)
    size = sum(counts) * _ITEM_BYTES
    inflater = zlib.decompressobj()
    body = memoryview(inflater.decompress(packed, size + 1))
    if len(body) != size or not inflater.eof or inflater.unused_data:
        raise ValueError
    for column, count in zip(columns, counts, strict=True):
        column.frombytes(body[: count * _ITEM_BYTES])
        body = body[count * _ITEM_BYTES :]
        if sys.byteorder == "big":
            column.byteswap()
    return network


def _check(network: Network) -> None:
    """The checksum finds damage; this finds a file that another program wrote wrongly."""
    nodes = len(network.lat)
    ends = ((start, end) for start, end, _, _ in network.arcs())
    if not (
        max(map(abs, network.lat)) <= 90 * UNITS_PER_DEGREE
        and max(map(abs, network.lon)) <= 180 * UNITS_PER_DEGREE
        and max(network.tail + network.head) < nodes
        and all(0 <= km < math.inf and 0 < kmh < math.inf for _, _, km, kmh in network.arcs())
        and len(largest_strong_component(nodes, ends)) == nodes
    ):
        raise ValueError
