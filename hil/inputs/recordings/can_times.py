"""Turns a log's time stamps, however poor, into times at which to play its frames."""

from collections import Counter
from itertools import groupby, pairwise
from statistics import median

from hil.inputs.recordings.can_rows import Stamped

IMPOSSIBLE_FRAMES_PER_S = 100_000
"""A dozen saturated buses: stamps that imply it count rows, not time."""
TYPICAL_ID_PER_S = 5
FASTEST_REPLAY_PER_S = 4000
RESTART_S = 5.0
RESTART_ROWS = 50
"""A step back this large, for this many rows, is a clock that started again; less is another bus."""
LONGEST_PAUSE_S = 3600.0


def playing_times_s(rows: list[Stamped], notes: list[str]) -> list[float]:
    """One for each row: from 0, never decreasing, and in file order."""
    stamps = [row.time_s for row in rows]
    if len(stamps) < 2:
        return [0.0] * len(stamps)
    frames_by_id = Counter(row.frame.can_id for row in rows)
    if fault := _why_useless(stamps, len(frames_by_id)):
        rate = min(round(TYPICAL_ID_PER_S * len(rows) / median(frames_by_id.values())), FASTEST_REPLAY_PER_S)
        notes.append(f"the time stamps are {fault}, so the frames are played at {rate:,} a second")
        return [index / rate for index in range(len(rows))]
    times_s = _running_on(stamps, notes)
    if not all(float(stamp).is_integer() for stamp in stamps):
        return times_s
    rate = round(len(rows) / (times_s[-1] + 1))
    notes.append(
        f"the time stamps are whole seconds, so frames are spread over each (about {rate:,} a second)"
    )
    counts = [(second, len(list(run))) for second, run in groupby(times_s)]
    return [second + index / count for second, count in counts for index in range(count)]


def _why_useless(stamps: list[float], distinct_ids: int) -> str | None:
    span_s = max(stamps) - min(stamps)
    if span_s == 0:
        return "all equal or missing"
    if span_s * IMPOSSIBLE_FRAMES_PER_S < len(stamps) - 1:
        return "only a row counter"
    # One frame a second is a filtered log; the same from a whole bus is a counter.
    by_ones = sum(later - earlier == 1 for earlier, later in pairwise(stamps))
    return "only a row counter" if distinct_ids >= 10 and by_ones > 0.9 * len(stamps) else None


def _running_on(stamps: list[float], notes: list[str]) -> list[float]:
    times_s, now_s, latest = [], 0.0, stamps[0]
    oddities: Counter[str] = Counter()
    for index, stamp in enumerate(stamps):
        if stamp >= latest:
            if stamp - latest > LONGEST_PAUSE_S:
                oddities["pauses of more than an hour, shortened to one"] += 1
            now_s, latest = now_s + min(stamp - latest, LONGEST_PAUSE_S), stamp
        elif latest - stamp > RESTART_S and not _leaps_back(stamps[index : index + RESTART_ROWS], latest):
            oddities["places where the clock starts again, played straight on"] += 1
            latest = stamp
        else:
            oddities["frames stamped earlier than one before them, played in file order"] += 1
        times_s.append(now_s)
    notes.extend(f"{what}: {count:,}" for what, count in oddities.items())
    return times_s


def _leaps_back(stamps: list[float], latest: float) -> bool:
    """Whether these return to the clock that stood at `latest`, as when two buses interleave."""
    return any(
        later >= latest > earlier and later - earlier > RESTART_S for earlier, later in pairwise(stamps)
    )
