"""Finds the fixes in a GNSS receiver's byte stream, whatever else is in it."""

import re
from collections import Counter
from functools import reduce
from operator import xor

import pynmea2

from obu_agent.sensors.readings import Fix
from roadwatt.geo import Position

DAY_S = 86_400
KMH_PER_KNOT = 1.852
MAX_SPEED_KMH = 1000.0
SPEED_KEEPS_S = 2.0
MAX_BODY_BYTES = 200
"""The standard allows 82 in all; precise receivers send more."""

# Line ends play no part, so sentences may run together or stand amid binary messages.
SENTENCE = re.compile(rb"\$([^$*\x00-\x1f\x7f-\xff]{5,%d})\*([0-9A-Fa-f]{2})" % MAX_BODY_BYTES)
_LONGEST_SENTENCE = MAX_BODY_BYTES + len("$*00")
_POSITION_TYPE = re.compile(rb"[A-OQ-Z][A-Z](RMC|GGA),")  # P starts a maker's own sentence
_DEGREES_MINUTES = re.compile(r"(\d{1,3})([0-5]\d(?:\.\d*)?)")
_TIME = re.compile(r"([01]\d|2[0-3])([0-5]\d)((?:[0-5]\d|60)(?:\.\d*)?)")


class NmeaParser:
    """An NMEA 0183 parser that gives one fix for each moment reported, from its RMC or GGA sentence."""

    def __init__(self) -> None:
        self.sentences = 0
        self.skipped: Counter[str] = Counter()
        self._unfinished = b""
        self._moment: tuple[float | None, str] = (None, "")
        self._last_rmc: Fix | None = None

    def feed(self, data: bytes) -> list[Fix]:
        data = self._unfinished + data
        fixes, done = [], 0
        for match in SENTENCE.finditer(data):
            self._count_junk(data[done : match.start()])
            done = match.end()
            if fix := self._read(match[1], match[2]):
                fixes.append(fix)
        start = data.rfind(b"$", max(done, len(data) - _LONGEST_SENTENCE))
        if start < 0:
            start = len(data)
        self._count_junk(data[done:start])
        self._unfinished = data[start:]
        return fixes

    def _count_junk(self, data: bytes) -> None:
        if count := len(data.translate(None, b"\r\n")):
            self.skipped["bytes outside any whole sentence"] += count

    def _read(self, body: bytes, checksum: bytes) -> Fix | None:
        if not has_checksum(body, checksum):
            self.skipped["sentences with a bad checksum"] += 1
            return None
        self.sentences += 1
        if not _POSITION_TYPE.match(body):
            return None
        try:
            sentence = pynmea2.parse("$" + body.decode())
            fix = _fix_in(sentence)
        except ValueError:
            self.skipped["sentences with an unreadable position"] += 1
            return None
        if fix is None:
            self.skipped["sentences without a fix"] += 1
            return None
        return self._once_per_moment(fix, sentence.sentence_type)

    def _once_per_moment(self, fix: Fix, kind: str) -> Fix | None:
        if kind == "RMC":
            self._last_rmc = fix
        if fix.time_of_day_s is None:
            return fix
        if fix.time_of_day_s == self._moment[0] and kind != self._moment[1]:
            return None
        self._moment = (fix.time_of_day_s, kind)
        # GGA has no speed. Where it comes first, the speed of a moment ago is the best there is.
        rmc = self._last_rmc
        if rmc and rmc.time_of_day_s is not None:
            age_s = (fix.time_of_day_s - rmc.time_of_day_s) % DAY_S
            if age_s <= SPEED_KEEPS_S:
                return fix._replace(speed_kmh=rmc.speed_kmh)
        return fix


def has_checksum(body: bytes, checksum: bytes) -> bool:
    return reduce(xor, body) == int(checksum, 16)


def time_of_day_s(text: str) -> float | None:
    """Of NMEA's hhmmss.ss."""
    match = _TIME.fullmatch(text)
    return int(match[1]) * 3600 + int(match[2]) * 60 + float(match[3]) if match else None


def _fix_in(sentence: pynmea2.NMEASentence) -> Fix | None:
    def field(name: str) -> str:
        # As text: pynmea2's own conversions turn an empty coordinate into 0.
        index = sentence.name_to_idx[name]
        return str(sentence.data[index]).strip() if index < len(sentence.data) else ""

    if sentence.sentence_type == "RMC":
        valid = field("status") == "A" and field("mode_indicator") != "N"
        speed_kmh = _speed_kmh(field("spd_over_grnd"))
    else:
        valid = int(field("gps_qual") or 0) > 0
        speed_kmh = None
    if not (valid and field("lat") and field("lon")):
        return None
    position = Position(
        _degrees(field("lat"), field("lat_dir"), ("N", "S"), limit=90),
        _degrees(field("lon"), field("lon_dir"), ("E", "W"), limit=180),
    )
    if position == (0, 0):
        return None  # a placeholder, whatever the status says
    return Fix(position, speed_kmh, time_of_day_s(field("timestamp")))


def _degrees(text: str, side: str, sides: tuple[str, str], limit: int) -> float:
    match = _DEGREES_MINUTES.fullmatch(text)
    if not match or side not in sides or (degrees := int(match[1]) + float(match[2]) / 60) > limit:
        raise ValueError(f"no coordinate: {text},{side}")
    return degrees if side == sides[0] else -degrees


def _speed_kmh(knots: str) -> float | None:
    try:
        speed_kmh = round(float(knots) * KMH_PER_KNOT, 2)  # Further digits would only swell the log.
    except ValueError:
        return None
    return speed_kmh if 0 <= speed_kmh <= MAX_SPEED_KMH else None
