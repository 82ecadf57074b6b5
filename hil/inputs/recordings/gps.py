"""Reads an NMEA log, and keeps its bytes as they are for playing into a serial port."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from hil.inputs.recordings.files import read_log, skipped_notes, unpacked_head
from obu_agent.sensors import Fix
from obu_agent.sensors.nmea import DAY_S, SENTENCE, NmeaParser, has_checksum, time_of_day_s
from roadwatt.errors import InputError
from roadwatt.text import decode_text

ASSUMED_STEP_S = 1.0
LONGEST_PAUSE_S = 3600.0
LONGEST_PAUSE_WITHOUT_FIX_S = 60.0
"""A receiver without a fix only guesses the time."""
SENTENCE_LAG_S = 5.0
"""One kind of sentence may run this far behind another."""

_TIMED = re.compile(rb"[A-OQ-Z][A-Z](RMC|GGA),([^,]*),")


@dataclass(frozen=True)
class GpsLog:
    chunks: list[tuple[float, bytes]]
    """All of the file, junk included, with times in seconds: from 0, and never decreasing."""
    fixes: list[tuple[float, Fix]]
    notes: list[str]


def is_gps_log(head: bytes) -> bool:
    """A sentence quoted in a file of another kind does not make it one."""
    head = _as_sent(unpacked_head(head))
    if re.match(rb"(\xef\xbb\xbf)?\s*<[?!a-z]", head):
        return False
    before = [head[max(0, match.start() - 1) : match.start()] for match in _sentences(head)]
    return len(before) >= 3 or any(byte not in (b'"', b",", b";", b" ") for byte in before)


def read_gps_log(path: Path) -> GpsLog:
    notes: list[str] = []
    data = _as_sent(read_log(path, notes))
    starts = _moments(data, notes)
    ends = [offset for _, offset in starts[1:]] + [len(data)]
    chunks = [(time_s, data[start:end]) for (time_s, start), end in zip(starts, ends, strict=True)]
    parser = NmeaParser()
    fixes = [(time_s, fix) for time_s, chunk in chunks for fix in parser.feed(chunk)]
    if not parser.sentences:
        raise InputError(path, "is not an NMEA log: it has no sentence with a right checksum")
    if not fixes:
        notes.append("there is no fix: no RMC or GGA sentence gives a valid position")
    return GpsLog(chunks, fixes, skipped_notes(parser.skipped) + notes)


def _as_sent(data: bytes) -> bytes:
    """PowerShell saves whatever it captures as UTF-16."""
    if not SENTENCE.search(data):
        return decode_text(data).replace("\n", "\r\n").encode()
    return data


def _sentences(data: bytes) -> Iterator[re.Match[bytes]]:
    return (match for match in SENTENCE.finditer(data) if has_checksum(match[1], match[2]))


def _moments(data: bytes, notes: list[str]) -> list[tuple[float, int]]:
    """When to play on from which byte. Only times of day count, so dates and time zones play no part."""
    moments, parser, assumed = [(0.0, 0)], NmeaParser(), 0
    first_kind, clock_s, had_fix = None, None, False
    for match in _sentences(data):
        if not (timed := _TIMED.match(match[1])):
            continue
        kind, said_s = timed[1], time_of_day_s(timed[2].decode())
        has_fix = bool(parser.feed(match[0]))
        if said_s is None or clock_s is None:
            step_s = ASSUMED_STEP_S if kind == first_kind else 0.0
            assumed += bool(step_s)
        elif (step_s := (said_s - clock_s) % DAY_S) == 0 or step_s >= DAY_S - SENTENCE_LAG_S:
            continue
        elif step_s > (LONGEST_PAUSE_S if has_fix and had_fix else LONGEST_PAUSE_WITHOUT_FIX_S):
            step_s = ASSUMED_STEP_S
            assumed += 1
        if step_s:
            moments.append((round(moments[-1][0] + step_s, 6), match.start()))
        if step_s or first_kind is None:
            first_kind = kind
        if step_s or said_s is not None:
            clock_s, had_fix = said_s, has_fix
    if assumed:
        notes.append(
            f"places where the time is missing or jumps, played as {ASSUMED_STEP_S:g} s: {assumed:,}"
        )
    return moments
