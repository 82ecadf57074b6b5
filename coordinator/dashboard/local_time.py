"""What the page needs to show the coordinator's local time, wherever the browser is."""

from functools import lru_cache
from typing import Any

from roadwatt.timezones import DAY_S, LocalClock, local_clock

DAYS_AROUND = 366


def local_time(timezone: str, wall_s: float) -> dict[str, Any]:
    """The zone's name, and each offset from UTC within a year of now, with the Unix time that it begins."""
    return _around_day(timezone, int(wall_s // DAY_S))


@lru_cache(4)
def _around_day(timezone: str, day: int) -> dict[str, Any]:
    clock = LocalClock(local_clock(timezone).zone)  # Records have true times, also where a rig shifts loads.
    spans = clock.spans((day - DAYS_AROUND) * DAY_S, (day + DAYS_AROUND) * DAY_S)
    return {"timezone": str(clock.zone), "utc_offsets_s": [(span.from_s, span.offset_s) for span in spans]}
