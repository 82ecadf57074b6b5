"""Local time: the names of time zones, and the clock that each stands for.

A `timezone` is an IANA name, or a fixed offset such as "UTC+05:45". A rig's devices cannot be set to a
scenario's date, so the bench adds how far ahead the scenario is: "Europe/Berlin shifted by -86400.0 s".
"""

import math
import re
from bisect import bisect_left
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta, tzinfo
from datetime import timezone as fixed_offset
from functools import cache, lru_cache
from importlib.resources import files
from typing import Annotated, NamedTuple
from zoneinfo import ZoneInfo

import msgspec

DAY_S = 86_400
_LATEST_S = 2e11  # in the year 8307; a broken clock may say more than a datetime holds
_FIXED = re.compile(r"UTC(?P<sign>[+-])(?P<hours>[01][0-9]|2[0-3]):(?P<minutes>[0-5][0-9])")
_SHIFTED = re.compile(r"(?P<zone>\S+) shifted by (?P<shift_s>-?[0-9]{1,12}(?:\.[0-9]+)?) s")


class Span(NamedTuple):
    """Between two Unix times, the local clock is `offset_s` ahead of UTC."""

    from_s: float
    to_s: float
    offset_s: float


class LocalClock(NamedTuple):
    """Converts Unix time to the local time of one time zone, with its daylight saving."""

    zone: tzinfo
    shift_s: float = 0.0

    def offset_s(self, wall_s: float) -> float:
        """What to add to a Unix time, so that whole days end at local midnight."""
        offset = self.moment(wall_s).utcoffset()
        assert offset is not None
        return offset.total_seconds() + self.shift_s

    def moment(self, wall_s: float) -> datetime:
        return datetime.fromtimestamp(math.floor(min(max(0.0, wall_s + self.shift_s), _LATEST_S)), self.zone)

    def spans(self, from_s: float, to_s: float) -> Iterator[Span]:
        """The time between two Unix times, cut at each change of the clocks. The cost grows with its days."""
        offset_s, checked_s = self.offset_s(from_s), from_s
        while checked_s < to_s:
            ahead_s = min(to_s, max(checked_s + DAY_S, math.nextafter(checked_s, math.inf)))
            if self.offset_s(ahead_s) != offset_s:
                ahead_s = self._change_s(checked_s, ahead_s)
                yield Span(from_s, ahead_s, offset_s)
                from_s, offset_s = ahead_s, self.offset_s(ahead_s + 0.5)
            checked_s = ahead_s
        yield Span(from_s, to_s, offset_s)

    def _change_s(self, before_s: float, after_s: float) -> float:
        """Clocks change on a whole second, and at most once a day."""
        seconds = range(math.floor(before_s + self.shift_s), math.floor(after_s + self.shift_s) + 1)
        unshifted = LocalClock(self.zone)
        old_s = unshifted.offset_s(seconds[0])
        return (
            seconds[bisect_left(seconds, True, key=lambda s: unshifted.offset_s(s) != old_s)] - self.shift_s
        )


@lru_cache(256)
def local_clock(timezone: str) -> LocalClock:
    """ValueError if there is no such zone. Checking a config loads its rules, so a core reads no file."""
    shifted = _SHIFTED.fullmatch(timezone)
    name, shift_s = (shifted["zone"], float(shifted["shift_s"])) if shifted else (timezone, 0.0)
    if fixed := _FIXED.fullmatch(name):
        offset = timedelta(hours=int(fixed["hours"]), minutes=int(fixed["minutes"]))
        return LocalClock(fixed_offset(-offset if fixed["sign"] == "-" else offset), shift_s)
    return LocalClock(UTC if name == "UTC" else iana_zone(name), shift_s)


def iana_zone(name: str) -> ZoneInfo:
    """ValueError, with the nearest name, if there is no such zone."""
    if name not in _iana_names():
        raise ValueError(f"unknown time zone {name[:80]!r}; {_hint(name[:80])}")
    return ZoneInfo(name)


def fixed_timezone(offset_s: float) -> str:
    """The `timezone` of a clock that is always so far ahead of UTC."""
    if offset_s % 60 or abs(offset_s) >= DAY_S:
        return shifted_timezone("UTC", offset_s)
    hours, minutes = divmod(round(abs(offset_s) / 60), 60)
    return f"UTC{'-' if offset_s < 0 else '+'}{hours:02}:{minutes:02}" if offset_s else "UTC"


def shifted_timezone(timezone: str, shift_s: float) -> str:
    """The `timezone` of a clock that shows now what the given one shows `shift_s` later."""
    if shifted := _SHIFTED.fullmatch(timezone):
        timezone, shift_s = shifted["zone"], shift_s + float(shifted["shift_s"])
    return f"{timezone} shifted by {shift_s:.6f} s" if shift_s else timezone


Timezone = Annotated[str, msgspec.Meta(extra={"check": local_clock})]
IanaName = Annotated[str, msgspec.Meta(extra={"check": iana_zone})]


@cache
def _iana_names() -> frozenset[str]:
    """The package's list, since a system's folder also holds names of its own, such as "localtime"."""
    return frozenset(files("tzdata").joinpath("zones").read_text(encoding="utf-8").split()) - {"Factory"}


def _hint(name: str) -> str:
    """An offset gets no near match, since "Etc/GMT+1" is an hour behind UTC and has no summer time."""
    import difflib

    places = sorted(known for known in _iana_names() if "/" in known and not known.startswith("Etc/"))
    spellings = {known.rpartition("/")[2].lower(): known for known in places}
    spellings |= {known.lower(): known for known in (*places, "UTC")}
    close = difflib.get_close_matches(name.strip().lower().replace(" ", "_"), spellings, n=1, cutoff=0.75)
    if close and not re.search("[0-9]", name):
        return f"did you mean '{spellings[close[0]]}'?"
    return "use an IANA name, such as 'Europe/Berlin' or 'America/New_York'"
