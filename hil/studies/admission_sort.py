"""One slot through both halves of the real bucket sort, watched round by round."""

import math
from typing import NamedTuple

import msgspec

from coordinator.solvers import Sorter
from hil.problems.admission import AdmissionProblem, make_bidders
from hil.studies.admission_slots import best_priority
from roadwatt.admission.bucket_sort import Verdict, priority_per_min, watts_spare

ROUNDS, BUCKETS = 5, 4


class Sort(NamedTuple):
    optimality: list[float]
    """After each round, and after the finish."""
    rounds: int
    numbers: int
    """In all messages, both ways."""
    excess_kw: float
    """The most that was admitted beyond the grid's limit or a station's."""


def sort_slot(problem: AdmissionProblem) -> Sort:
    bidders, best = make_bidders(problem), best_priority(problem)
    priorities = {request.id: priority_per_min(request.drive_min) for request in problem.requests}
    sorter = Sorter.open(0, list(bidders), watts_spare(problem.grid_kw), BUCKETS, ROUNDS)

    def admitted() -> set[str]:
        granted = sorter.granted_w.items()
        return {request for name, watts in granted for request in bidders[name].admitted(Verdict(0, watts))}

    def share() -> float:
        return math.fsum(priorities[request] for request in admitted()) / best if best else 1.0

    shares: list[float] = []
    said: list[object] = []
    while question := sorter.question:
        for name, bidder in bidders.items():
            if answer := bidder.answer(question):
                sorter.hear(name, answer)
                said += [question, answer]
        if sorter.rounds > len(shares):
            shares.append(share())
    said += sorter.verdicts.values()
    shares += [share()] * (ROUNDS + 1 - len(shares))
    numbers = _numbers_in(msgspec.to_builtins(said))
    return Sort(shares, sorter.rounds, numbers, _excess_kw(problem, admitted()))


def _excess_kw(problem: AdmissionProblem, ids: set[str]) -> float:
    station_kw = {site.id: 0.0 for site in problem.stations}
    for request in problem.requests:
        station_kw[request.station] += request.kw * (request.id in ids)
    over_kw = (station_kw[site.id] - site.spare_kw for site in problem.stations)
    return max(0.0, sum(station_kw.values()) - problem.grid_kw, *over_kw)


def _numbers_in(value: object) -> int:
    return sum(map(_numbers_in, value)) if isinstance(value, list | tuple) else int(isinstance(value, int))
