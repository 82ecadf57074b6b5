"""Fills a power limit with bids of the bucket sort. Stations and the coordinator both do this."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from roadwatt.admission.bucket_sort import Bid

# A swap is looked for among this many bids on each side of the margin, and this many of one power.
NEAR_BIDS, NEAR_OF_ONE_POWER = 12, 4
MAX_CHOICES = 200


class _Choice(NamedTuple):
    power_w: int
    priority: float
    indices: tuple[int, ...]


def in_turn(ranked: Sequence[Bid], room_w: int, points: int) -> list[int]:
    """Of these bids, given by falling key, each that still fits. For equal powers that is optimal."""
    taken: list[int] = []
    for index, bid in enumerate(ranked):
        if bid.power_w <= room_w and len(taken) < points:
            taken.append(index)
            room_w -= bid.power_w
    return taken


def pack(ranked: Sequence[Bid], room_w: int, points: int) -> list[int]:
    """Like `in_turn`; but mixed powers leave a gap, which a swap at the margin may fill better."""
    taken = in_turn(ranked, room_w, points)
    refused = sorted(set(range(len(ranked))).difference(taken))
    room_w -= sum(ranked[index].power_w for index in taken)
    if not refused:
        return taken
    deferrals = ranked[refused[0]].deferrals
    loose, hopeful = _near(ranked, reversed(taken), deferrals), _near(ranked, refused, deferrals)
    best = _most_priority(
        ranked,
        sorted(loose + hopeful),
        room_w + sum(ranked[index].power_w for index in loose),
        points - len(taken) + len(loose),
    )
    if best.priority <= (1 + 1e-9) * sum(ranked[index].priority for index in loose):
        return taken
    return sorted(set(taken).difference(loose).union(best.indices))


def _near(ranked: Sequence[Bid], indices: Iterable[int], deferrals: int) -> list[int]:
    """Only bids deferred equally often are swapped, so nobody loses a place to a newer request."""
    near, seen = [], Counter[int]()
    for index in indices:
        bid = ranked[index]
        seen[bid.power_w] += 1
        if bid.deferrals == deferrals and seen[bid.power_w] <= NEAR_OF_ONE_POWER:
            near.append(index)
    return near[:NEAR_BIDS]


def _most_priority(ranked: Sequence[Bid], indices: list[int], room_w: int, points: int) -> _Choice:
    """A knapsack that keeps only the choices that no lighter one beats."""
    choices = [_Choice(0, 0.0, ())]
    for index in indices:
        power_w, priority = ranked[index].power_w, ranked[index].priority
        grown = [
            _Choice(choice.power_w + power_w, choice.priority + priority, (*choice.indices, index))
            for choice in choices
            if choice.power_w + power_w <= room_w and len(choice.indices) < points
        ]
        by_power = sorted(choices + grown, key=lambda choice: (choice.power_w, -choice.priority))
        choices = by_power[:1]
        for choice in by_power:
            if choice.priority > choices[-1].priority:
                choices.append(choice)
        if len(choices) > MAX_CHOICES:
            choices = choices[::-2][::-1]
    return choices[-1]
