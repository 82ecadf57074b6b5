"""The keys of the admission bucket sort, and what its two halves say to each other.

Keys and watts are integers, so all parties agree on every edge. Nothing here names a vehicle.
"""

import math
from typing import Annotated

import msgspec

SHORTEST_DRIVE_MIN = 0.5
KEYS_PER_DOUBLING = 2**24
KEYS_PER_DEFERRAL = 128 * KEYS_PER_DOUBLING  # more than any drive and power can make up for
KEY_OF_ONE = 96 * KEYS_PER_DOUBLING  # keeps the log above 0 and below the next deferral
MAX_BUCKETS = 64
MAX_BIDS = 1000

Key = Annotated[int, msgspec.Meta(ge=-(2**62), le=2**62)]
Unsigned = Annotated[int, msgspec.Meta(ge=0, le=2**62)]


def priority_per_min(drive_min: float) -> float:
    return 1 / max(drive_min, SHORTEST_DRIVE_MIN)


def sort_key(priority: float, power_w: int, deferrals: int = 0) -> int:
    """Higher goes first: deferrals, then priority per watt, on a log scale so that buckets fill evenly."""
    return (
        deferrals * KEYS_PER_DEFERRAL + KEY_OF_ONE + round(KEYS_PER_DOUBLING * math.log2(priority / power_w))
    )


def watts_asked(kw: float) -> int:
    """Rounded up, as `watts_spare` rounds down, so that what fits in watts fits in kW."""
    return max(1, math.ceil(round(1000 * kw, 6)))


def watts_spare(kw: float) -> int:
    return max(0, math.floor(round(1000 * kw, 6)))


class Step(msgspec.Struct, frozen=True, array_like=True, tag=True):
    """One step of a bucket sort: the base of its questions and answers.

    An answer repeats the two numbers of its question.
    """

    sort: Unsigned
    step: Unsigned


class AskRange(Step, frozen=True):
    """Opens a sort, or starts it again."""


class Range(Step, frozen=True):
    lowest_key: Key
    highest_key: Key
    total_w: Unsigned  # with 0, the keys mean nothing


class AskSums(Step, frozen=True):
    edges: Annotated[tuple[Key, ...], msgspec.Meta(max_length=MAX_BUCKETS + 1)]
    """Falling. A bucket holds the keys up to one edge and above the next."""


class Sums(Step, frozen=True):
    bucket_w: Annotated[tuple[Unsigned, ...], msgspec.Meta(max_length=MAX_BUCKETS)]


class AskBids(Step, frozen=True):
    above_key: Key  # these are in
    left_w: Unsigned


class Bid(msgspec.Struct, frozen=True, array_like=True):
    """One charging request in the bucket sort: its priority key and its power."""

    key: Key
    power_w: Unsigned

    @property
    def deferrals(self) -> int:
        return self.key // KEYS_PER_DEFERRAL

    @property
    def priority(self) -> float:
        """As `priority_per_min` gave it."""
        return self.power_w * math.exp2((self.key % KEYS_PER_DEFERRAL - KEY_OF_ONE) / KEYS_PER_DOUBLING)


class Bids(Step, frozen=True):
    bids: Annotated[tuple[Bid, ...], msgspec.Meta(max_length=MAX_BIDS)]
    """The station has room for all of them at once."""


class Verdict(msgspec.Struct, frozen=True, array_like=True):
    """The power that a station may book. It picks the requests itself."""

    sort: Unsigned
    granted_w: Unsigned


Question = AskRange | AskSums | AskBids
Answer = Range | Sums | Bids
