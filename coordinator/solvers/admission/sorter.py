"""The coordinator's half of the bucket sort: it closes in on the key at which the headroom runs out."""

import msgspec

from roadwatt.admission.bucket_sort import (
    Answer,
    AskBids,
    AskRange,
    AskSums,
    Bids,
    Question,
    Range,
    Sums,
    Verdict,
)
from roadwatt.admission.packing import pack

_ANSWER_TO = {AskRange: Range, AskSums: Sums, AskBids: Bids}


class Sorter(msgspec.Struct):
    """The coordinator's side of the bucket sort, which grants headroom in order of priority.

    One slot's sort. Send `question` to those in `waiting_for()` until it is None; then send `verdicts`.

    Nothing is promised before then. The fields are the whole state, so it can be stored between messages.
    """

    sort: int
    stations: list[str]  # among equal keys, the first listed wins
    headroom_w: int
    buckets: int
    max_rounds: int
    question: Question | None
    answers: dict[str, Answer] = {}
    rounds: int = 0
    above_key: int = 0  # the keys above this are in
    granted_w: dict[str, int] = {}  # for those keys
    verdicts: dict[str, Verdict] = {}  # a station that fell silent gets none, and admits nobody

    @classmethod
    def open(
        cls, sort: int, stations: list[str], headroom_w: int, buckets: int = 4, max_rounds: int = 5
    ) -> "Sorter":
        """`sort` must not repeat one that a station may still hold."""
        question = AskRange(sort, 0) if stations else None
        return cls(sort, list(stations), max(0, headroom_w), buckets, max_rounds, question)

    def waiting_for(self) -> list[str]:
        return [name for name in self.stations if name not in self.answers] if self.question else []

    def hear(self, station: str, answer: Answer) -> bool:
        """Whether that ended a step. An answer that is late, repeated or of the wrong shape is ignored."""
        question = self.question
        if question is None or station not in self.waiting_for() or not _answers(answer, question):
            return False
        self.answers[station] = answer
        if len(self.answers) < len(self.stations):
            return False
        answers, self.answers = {name: self.answers[name] for name in self.stations}, {}
        if isinstance(question, AskRange):
            self._take_ranges(question, {name: a for name, a in answers.items() if isinstance(a, Range)})
        elif isinstance(question, AskSums):
            self._take_sums(question, {name: a for name, a in answers.items() if isinstance(a, Sums)})
        else:
            self._take_bids({name: a for name, a in answers.items() if isinstance(a, Bids)})
        return True

    def drop_silent(self) -> None:
        """At a step's deadline: start again without those who have not answered, so their share is freed."""
        if self.question is not None:
            self.stations = [name for name in self.stations if name in self.answers]
            self.question = AskRange(self.sort, self.question.step + 1) if self.stations else None
            self.answers, self.granted_w, self.rounds = {}, {}, 0

    def _left_w(self) -> int:
        return self.headroom_w - sum(self.granted_w.values())

    def _take_ranges(self, question: AskRange, ranges: dict[str, Range]) -> None:
        asking = [own for own in ranges.values() if own.total_w > 0]
        if sum(own.total_w for own in asking) <= self.headroom_w:
            self.granted_w = {name: own.total_w for name, own in ranges.items()}
            self._decide()
        else:
            self.above_key = max(own.highest_key for own in asking)
            self.granted_w = dict.fromkeys(ranges, 0)
            self._narrow(question.step, min(own.lowest_key for own in asking) - 1)

    def _take_sums(self, question: AskSums, sums: dict[str, Sums]) -> None:
        self.rounds += 1
        for bucket, edge in enumerate(question.edges[1:]):
            if sum(own.bucket_w[bucket] for own in sums.values()) > self._left_w():
                break
            self.above_key = edge
            for name, own in sums.items():
                self.granted_w[name] += own.bucket_w[bucket]
        self._narrow(question.step, edge)

    def _narrow(self, step: int, low_key: int) -> None:
        """Split the keys from `above_key` down to `low_key`; or, if no round can part them, ask for bids."""
        span = self.above_key - low_key
        if self._left_w() == 0:
            self._decide()
        elif span <= 1 or self.rounds >= self.max_rounds:
            self.question = AskBids(self.sort, step + 1, self.above_key, self._left_w())
        else:
            edges = tuple(
                self.above_key - span * bucket // self.buckets for bucket in range(self.buckets + 1)
            )
            self.question = AskSums(self.sort, step + 1, edges)

    def _take_bids(self, bids: dict[str, Bids]) -> None:
        everyone = [(name, bid) for name, own in bids.items() for bid in own.bids]
        everyone.sort(key=lambda entry: -entry[1].key)
        for winner in pack([bid for _, bid in everyone], self._left_w(), len(everyone)):
            name, bid = everyone[winner]
            self.granted_w[name] += bid.power_w
        self._decide()

    def _decide(self) -> None:
        self.question = None
        self.verdicts = {name: Verdict(self.sort, watts) for name, watts in self.granted_w.items()}


def _answers(answer: Answer, question: Question) -> bool:
    if (answer.sort, answer.step, type(answer)) != (question.sort, question.step, _ANSWER_TO[type(question)]):
        return False
    if isinstance(answer, Sums) and isinstance(question, AskSums):
        return len(answer.bucket_w) == len(question.edges) - 1
    return not isinstance(answer, Range) or answer.lowest_key <= answer.highest_key
