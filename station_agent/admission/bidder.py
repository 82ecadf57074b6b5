"""The station's half of the bucket sort."""

from collections import Counter
from itertools import pairwise

import msgspec

from roadwatt.bucket_sort import (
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
    sort_key,
    watts_asked,
)


class Candidate(msgspec.Struct, frozen=True):
    id: str
    key: int
    power_w: int

    @classmethod
    def of(cls, request_id: str, drive_min: float, kw: float, deferrals: int = 0) -> "Candidate":
        power_w = watts_asked(kw)
        return cls(request_id, sort_key(drive_min, power_w, deferrals), power_w)


class Bidder(msgspec.Struct, frozen=True):
    """One slot's candidates, fixed for a whole sort; so a question asked again gets the same answer."""

    sort: int
    candidates: tuple[Candidate, ...]
    spare_w: int  # both the least over the slots that the charges would span
    free_points: int

    def answer(self, question: Question) -> Answer | None:
        """None for a question of another sort."""
        if question.sort != self.sort:
            return None
        if isinstance(question, AskRange):
            kept = self._kept()
            keys = [candidate.key for candidate in kept] or [0]
            return Range(self.sort, question.step, min(keys), max(keys), _total_w(kept))
        if isinstance(question, AskSums):
            kept = self._kept()
            buckets = ([c for c in kept if low < c.key <= high] for high, low in pairwise(question.edges))
            return Sums(self.sort, question.step, tuple(map(_total_w, buckets)))
        _, bidding = self._split(question.above_key, question.left_w)
        return Bids(self.sort, question.step, tuple(Bid(c.key, c.power_w) for c in bidding))

    def admitted(self, verdict: Verdict) -> list[str]:
        """The requests to book; none if the verdict was reached on other candidates than these."""
        sure, bidding = self._split(verdict.above_key, verdict.left_w)
        won = set(verdict.won)
        chosen = sure + [candidate for index, candidate in enumerate(bidding) if index in won]
        if verdict.sort != self.sort or _total_w(chosen) != verdict.granted_w:
            return []
        return [candidate.id for candidate in chosen]

    def _ranked(self) -> list[Candidate]:
        return sorted(self.candidates, key=lambda candidate: (-candidate.key, candidate.id))

    def _kept(self) -> list[Candidate]:
        return _fitting(self._ranked(), self.spare_w, self.free_points)

    def _split(self, above_key: int, left_w: int) -> tuple[list[Candidate], list[Candidate]]:
        """Those that are in, and those that bid for the remainder."""
        sure = [candidate for candidate in self._kept() if candidate.key > above_key]
        taken, asked_w, hopeful = set(sure), Counter[int](), []
        for candidate in self._ranked():
            if candidate not in taken:
                # Of one power the best win first, so those behind a full remainder need not be shown.
                asked_w[candidate.power_w] += candidate.power_w
                if asked_w[candidate.power_w] <= left_w:
                    hopeful.append(candidate)
        points = min(self.free_points - len(sure), MAX_BIDS)
        return sure, _fitting(hopeful, self.spare_w - _total_w(sure), points)


def _fitting(ranked: list[Candidate], spare_w: int, points: int) -> list[Candidate]:
    kept: list[Candidate] = []
    for candidate in ranked:
        if candidate.power_w <= spare_w and len(kept) < points:
            kept.append(candidate)
            spare_w -= candidate.power_w
    return kept


def _total_w(candidates: list[Candidate]) -> int:
    return sum(candidate.power_w for candidate in candidates)
