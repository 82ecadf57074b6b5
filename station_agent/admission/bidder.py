"""The station's half of the bucket sort."""

from collections import Counter
from itertools import pairwise

import msgspec

from roadwatt.admission.bucket_sort import (
    MAX_BIDS,
    Answer,
    AskRange,
    AskSums,
    Bid,
    Bids,
    Question,
    Range,
    Sums,
    Verdict,
    priority_per_min,
    sort_key,
    watts_asked,
)
from roadwatt.admission.packing import in_turn, pack


class Candidate(msgspec.Struct, frozen=True):
    """A booking request that competes for headroom in the bucket sort, with its priority key and power."""

    id: str
    key: int
    power_w: int

    @classmethod
    def of(cls, request_id: str, drive_min: float, kw: float, deferrals: int = 0) -> "Candidate":
        power_w = watts_asked(kw)
        return cls(request_id, sort_key(priority_per_min(drive_min), power_w, deferrals), power_w)

    @property
    def bid(self) -> Bid:
        return Bid(self.key, self.power_w)


class Bidder(msgspec.Struct, frozen=True):
    """The station's side of the bucket sort, which answers for its waiting requests in one slot.

    They are fixed for a whole sort, so a question asked again gets the same answer.
    """

    sort: int
    candidates: tuple[Candidate, ...]
    spare_w: int
    free_points: int
    """Both bound what it admits. A station lists only candidates that fit, and gives their totals."""

    def answer(self, question: Question) -> Answer | None:
        """None for a question of another sort."""
        if question.sort != self.sort:
            return None
        ranked = [candidate.bid for candidate in self._ranked()]
        kept = in_turn(ranked, self.spare_w, self.free_points)
        top_up = self._top_up(ranked, kept)
        wanted = [ranked[index] for index in kept] + top_up
        if isinstance(question, AskRange):
            keys = [bid.key for bid in wanted] or [0]
            return Range(self.sort, question.step, min(keys), max(keys), _total_w(wanted))
        if isinstance(question, AskSums):
            buckets = (
                [bid for bid in wanted if low < bid.key <= high] for high, low in pairwise(question.edges)
            )
            return Sums(self.sort, question.step, tuple(map(_total_w, buckets)))
        sure = {index for index in kept if ranked[index].key > question.above_key}
        hopeful = _within([bid for index, bid in enumerate(ranked) if index not in sure], question.left_w)
        room_w = self.spare_w - _total_w([bid for bid in wanted if bid.key > question.above_key])
        bids = [hopeful[index] for index in in_turn(hopeful, room_w, self.free_points - len(sure))]
        bids += [bid for bid in top_up if bid.key <= question.above_key and _total_w([*bids, bid]) <= room_w]
        return Bids(self.sort, question.step, tuple(bids[:MAX_BIDS]))

    def admitted(self, verdict: Verdict) -> list[str]:
        """The requests to book: the best that fit the grant."""
        if verdict.sort != self.sort:
            return []
        ranked, room_w = self._ranked(), min(verdict.granted_w, self.spare_w)
        return [ranked[index].id for index in pack([one.bid for one in ranked], room_w, self.free_points)]

    def _ranked(self) -> list[Candidate]:
        return sorted(self.candidates, key=lambda candidate: (-candidate.key, candidate.id))

    def _top_up(self, ranked: list[Bid], kept: list[int]) -> list[Bid]:
        """If a swap would use the station's own limit better, a last bid for the watts that it adds."""
        before, after = (
            [ranked[index] for index in own] for own in (kept, pack(ranked, self.spare_w, self.free_points))
        )
        more_w, gain = _total_w(after) - _total_w(before), _priority(after) - _priority(before)
        if more_w <= 0 or gain <= 0:
            return []
        return [Bid(min(before[-1].key, sort_key(gain, more_w, before[-1].deferrals)), more_w)]


def _within(ranked: list[Bid], left_w: int) -> list[Bid]:
    """Of one power the best win first, so those behind a full remainder need not be shown."""
    shown, asked_w = [], Counter[int]()
    for bid in ranked:
        asked_w[bid.power_w] += bid.power_w
        if asked_w[bid.power_w] <= left_w:
            shown.append(bid)
    return shown


def _total_w(bids: list[Bid]) -> int:
    return sum(bid.power_w for bid in bids)


def _priority(bids: list[Bid]) -> float:
    return sum(bid.priority for bid in bids)
