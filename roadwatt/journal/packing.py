"""Compresses an upload without loss, for a link where bytes cost money or airtime.

A batch is too short for deflate to learn much. So its records are first laid out as columns, in which each
number is the difference to the one before.
"""

import contextlib
import math
import struct
import zlib
from collections.abc import Iterable, Sequence
from typing import Annotated

import msgspec

from roadwatt.envelope import MALFORMED, UnreadableError
from roadwatt.messages import Entry, PackedUpload, Span, Upload

MAX_UNPACKED_BYTES = 400_000
# Raw deflate, with a small window: batches are short, and setting up a large one costs more than it saves.
_WINDOW_BITS, _MEMORY_LEVEL = -12, 4
_SAMPLE_KIND = "vehicle_sample"
_STEPS_PER_UNIT = (10_000_000, 10_000_000, 100, 100)
"""Of a sample's latitude, longitude, speed and charge."""

_Whole = Annotated[int, msgspec.Meta(ge=-(2**63), le=2**63 - 1)]
_Wholes = Annotated[list[_Whole], msgspec.Meta(max_length=1000)]
_Readings = Annotated[list[_Whole | float | None], msgspec.Meta(max_length=1000)]
"""An integer counts the steps from the last such reading. A float is a reading between two steps."""


class _Sample(msgspec.Struct):
    """The body of a vehicle's sample. It is part of the format, and so does not follow the record."""

    lat: float | None
    lon: float | None
    speed_kmh: float | None
    soc_pct: float | None
    m: _Whole


class _Columns(msgspec.Struct, array_like=True):
    boots: _Wholes
    sequences: _Wholes
    mono_bits: _Wholes
    """The clocks are differenced twice, since records come at a steady pace."""
    wall_bits: _Wholes
    others: Annotated[list[tuple[str, str] | None], msgspec.Meta(max_length=1000)]
    """The kind and body of each record; or None for a sample, which is in `readings` and `metres`."""
    readings: tuple[_Readings, _Readings, _Readings, _Readings]
    metres: _Wholes
    doubted: tuple[Span, ...]


_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(_Columns).decode
_decode_upload = msgspec.msgpack.Decoder(Upload).decode
_encode_json = msgspec.json.Encoder().encode
_decode_sample = msgspec.json.Decoder(_Sample).decode


def pack(upload: Upload) -> PackedUpload:
    entries = upload.entries
    sample_or_none = [_sample_in(entry) for entry in entries]
    samples = [sample for sample in sample_or_none if sample]
    lat, lon, speed, charge = (
        _in_steps([getattr(sample, field) for sample in samples], steps)
        for field, steps in zip(_Sample.__struct_fields__, _STEPS_PER_UNIT, strict=False)
    )
    columns = _Columns(
        _differences(entry.boot for entry in entries),
        _differences(entry.sequence for entry in entries),
        _differences(_differences(_bits([entry.mono_s for entry in entries])), start=1),
        _differences(_differences(_bits([entry.wall_s for entry in entries])), start=1),
        [None if sample else (it.kind, it.body) for it, sample in zip(entries, sample_or_none, strict=True)],
        (lat, lon, speed, charge),
        _differences(sample.m for sample in samples),
        upload.doubted,
    )
    deflater = zlib.compressobj(wbits=_WINDOW_BITS, memLevel=_MEMORY_LEVEL)
    return PackedUpload(deflater.compress(_encode(columns)) + deflater.flush())


def unpack(packed: PackedUpload) -> Upload:
    inflater = zlib.decompressobj(_WINDOW_BITS)
    try:
        data = inflater.decompress(packed.data, MAX_UNPACKED_BYTES)
        if not inflater.eof:
            raise ValueError(f"it is cut short, or over {MAX_UNPACKED_BYTES} bytes when unpacked")
        columns = _decode(data)
        # Only decoding checks the bounds of an upload's fields.
        return _decode_upload(_encode(Upload(_entries_in(columns), columns.doubted)))
    except (zlib.error, ValueError, *MALFORMED) as error:
        raise UnreadableError(f"an upload cannot be unpacked: {error}") from None


def _entries_in(columns: _Columns) -> list[Entry]:
    """A ValueError if the columns differ in length."""
    readings = map(_from_steps, columns.readings, _STEPS_PER_UNIT)
    samples = [_Sample(*row) for row in zip(*readings, _sums(columns.metres), strict=True)]
    if len(samples) != columns.others.count(None):
        raise ValueError("its samples do not match its records")
    bodies = (_encode_json(sample).decode() for sample in samples)
    rows = zip(
        _sums(columns.boots),
        _sums(columns.sequences),
        _floats(_sums(_sums(columns.mono_bits, start=1))),
        _floats(_sums(_sums(columns.wall_bits, start=1))),
        columns.others,
        strict=True,
    )
    return [
        Entry(boot, sequence, mono_s, wall_s, *(other or (_SAMPLE_KIND, next(bodies))))
        for boot, sequence, mono_s, wall_s, other in rows
    ]


def _sample_in(entry: Entry) -> _Sample | None:
    """None unless the very same body can be made from it again."""
    if entry.kind == _SAMPLE_KIND:
        with contextlib.suppress(*MALFORMED):
            if _encode_json(sample := _decode_sample(entry.body)).decode() == entry.body:
                return sample
    return None


def _in_steps(readings: Iterable[float | None], steps_per_unit: int) -> list[int | float | None]:
    column: list[int | float | None] = []
    last = 0
    for reading in readings:
        if reading is not None and abs(reading) < 1e6:
            steps = round(reading * steps_per_unit)
            if steps / steps_per_unit == reading and (steps or math.copysign(1, reading) > 0):
                reading, last = steps - last, steps
        column.append(reading)
    return column


def _from_steps(column: Iterable[int | float | None], steps_per_unit: int) -> list[float | None]:
    readings, steps = [], 0
    for item in column:
        if isinstance(item, int):
            steps += item
            item = steps / steps_per_unit
        readings.append(item)
    return readings


def _differences(numbers: Iterable[int], start: int = 0) -> list[int]:
    """Those up to the index `start` stay as they are."""
    column = list(numbers)
    for index in range(len(column) - 1, start, -1):
        column[index] = _wrapped(column[index] - column[index - 1])
    return column


def _sums(differences: Iterable[int], start: int = 0) -> list[int]:
    column = list(differences)
    for index in range(start + 1, len(column)):
        column[index] = _wrapped(column[index] + column[index - 1])
    return column


def _wrapped(number: int) -> int:
    return (number + 2**63) % 2**64 - 2**63


def _bits(floats: Sequence[float]) -> Sequence[int]:
    """Unlike the floats themselves, these subtract without rounding."""
    return struct.unpack(f"{len(floats)}q", struct.pack(f"{len(floats)}d", *floats))


def _floats(bits: Sequence[int]) -> Sequence[float]:
    return struct.unpack(f"{len(bits)}d", struct.pack(f"{len(bits)}q", *bits))
