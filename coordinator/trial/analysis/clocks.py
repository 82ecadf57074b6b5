"""Dates every boot. A record's time is its monotonic time plus one offset, so no step of a clock shows."""

import contextlib
from collections import defaultdict
from datetime import UTC, datetime, tzinfo
from statistics import median_low
from typing import Literal, NamedTuple

import msgspec

from coordinator.store import Store, StoredBoot
from coordinator.trial.analysis.coordinators import find_coordinators
from roadwatt.messages import Span
from roadwatt.records import ClockHeard

AGREE_S = 60.0
YEAR_2000_S, YEAR_2200_S = 946_684_800.0, 7_258_118_400.0

Clock = Literal["checked", "corrected", "unchecked", "unknown"]
Key = tuple[str, int]


class Boot(NamedTuple):
    device: str
    span: Span
    """From the first record that is not deleted on purpose to the last that is stored."""
    offset_s: float
    clock: Clock
    start_s: float
    end_s: float
    is_coordinator: bool


class _Opinion(NamedTuple):
    offset_s: float
    backers: int
    """How many clocks agree with the coordinator that holds it."""


def is_date(time_s: float) -> bool:
    return YEAR_2000_S <= time_s < YEAR_2200_S


def utc_text(time_s: float | None) -> str:
    """ISO 8601, or nothing for a time that is not known."""
    if time_s is None or not is_date(time_s):
        return ""
    return datetime.fromtimestamp(round(time_s), UTC).isoformat().replace("+00:00", "Z")


def local_text(time_s: float | None, timezone: tzinfo) -> str:
    """Date and time, with the offset in an hour that comes twice; nothing for a time that is not known."""
    if time_s is None or not is_date(time_s):
        return ""
    moment = datetime.fromtimestamp(round(time_s), timezone)
    is_repeated = moment.utcoffset() != moment.replace(fold=1 - moment.fold).utcoffset()
    return (moment if is_repeated else moment.replace(tzinfo=None)).isoformat(" ")


def dated_boots(store: Store) -> dict[str, list[Boot]]:
    """By device, in time order."""
    stored = {(boot.device, boot.boot): boot for boot in store.boots()}
    own = {key: _own_offsets(boot) for key, boot in stored.items()}
    coordinators = find_coordinators(store, stored.values())
    opinions: defaultdict[Key, list[_Opinion]] = defaultdict(list)
    for key, boot in stored.items():
        if boot.device in coordinators:
            lags_s = _lags_s(store, boot)
            votes = [own[other][0] - lag_s for other, lag_s in lags_s.items() if own.get(other)]
            if elected := _elect(own[key], votes):
                for other, lag_s in (lags_s | {key: 0.0}).items():
                    opinions[other].append(_Opinion(elected.offset_s + lag_s, elected.backers))
    references = {key: _reference_s(each) for key, each in opinions.items()}
    boots = defaultdict(list)
    for key, boot in stored.items():
        is_coordinator = boot.device in coordinators
        boots[boot.device].append(_dated(store, boot, own[key], references.get(key), is_coordinator))
    return {device: sorted(each, key=lambda boot: boot.start_s) for device, each in boots.items()}


def _own_offsets(boot: StoredBoot) -> list[float]:
    """The later first, since a clock is likelier to be set than to be spoilt."""
    return [wall_s - mono_s for _, mono_s, wall_s, _, _ in (boot.last, boot.first) if is_date(wall_s)]


def _lags_s(store: Store, boot: StoredBoot) -> dict[Key, float]:
    """The coordinator's monotonic clock less each device's, by the quickest message."""
    lags_s: dict[Key, float] = {}
    for _, mono_s, _, _, body in store.rows(boot.device, Span(boot.boot, 0, boot.last[0]), [ClockHeard.kind]):
        with contextlib.suppress(msgspec.DecodeError):
            heard = msgspec.json.decode(body, type=ClockHeard)
            key, lag_s = (heard.device, heard.boot), mono_s - heard.mono_s
            lags_s[key] = min(lag_s, lags_s.get(key, lag_s))
    return lags_s


def _elect(own: list[float], votes: list[float]) -> _Opinion | None:
    """The coordinator's clock stands unless more devices agree on another."""
    candidates, voters = own + ([median_low(votes)] if votes else []), own[:1] + votes
    opinions = (_Opinion(one, sum(abs(one - vote) <= AGREE_S for vote in voters)) for one in candidates)
    return max(opinions, key=lambda opinion: opinion.backers, default=None)


def _reference_s(opinions: list[_Opinion]) -> float:
    """Coordinators may disagree. Of those that side with the best backed, the one that heard it soonest."""
    best = max(opinions, key=lambda opinion: (opinion.backers, -opinion.offset_s))
    return min(each.offset_s for each in opinions if abs(each.offset_s - best.offset_s) <= AGREE_S)


def _dated(
    store: Store, boot: StoredBoot, own: list[float], reference_s: float | None, is_coordinator: bool
) -> Boot:
    (_, first_mono_s, *_), (last, last_mono_s, *_) = boot.first, boot.last
    middle = (boot.first[0] + last) // 2
    sampled = [boot.first, *store.rows(boot.device, Span(boot.boot, middle, middle)), boot.last]
    read_s = [wall_s - mono_s for _, mono_s, wall_s, _, _ in sampled]
    clock: Clock
    if reference_s is None:
        offset_s, clock = (own[0], "unchecked") if own else (-first_mono_s, "unknown")
    else:
        offset_s = next((each for each in own if abs(each - reference_s) <= AGREE_S), reference_s)
        clock = "checked" if all(abs(each - offset_s) <= AGREE_S for each in read_s) else "corrected"
    span = Span(boot.boot, boot.forgotten + 1, last)
    return Boot(
        boot.device, span, offset_s, clock, first_mono_s + offset_s, last_mono_s + offset_s, is_coordinator
    )
