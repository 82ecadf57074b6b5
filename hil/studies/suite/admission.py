"""Admission by virtual service range (Zhang 2020): its worked examples, and the bucket sort by round."""

import statistics
from collections import Counter
from collections.abc import Callable, Mapping
from typing import NamedTuple

import msgspec

from coordinator.html import Line, colour, time_chart
from coordinator.solvers import Sorter
from hil.problems.admission import AdmissionProblem, make_bidders
from hil.studies import admission_cases as cases
from hil.studies.admission_slots import STATIONS, best_priority, make_slot
from hil.studies.findings import Claim, Findings
from roadwatt.admission.bucket_sort import Verdict, priority_per_min, watts_spare

SLOTS_A_ROW, ROUNDS, BUCKETS = 50, 5, 4
CONSENSUS_ITERATIONS = 70
ROWS = {
    "20 kW, band 1": ((20,), 1),
    "20 kW, band 4": ((20,), 4),
    "20, 50 and 150 kW, band 1": ((20, 50, 150), 1),
    "20, 50 and 150 kW, band 4": ((20, 50, 150), 4),
}


class Sort(NamedTuple):
    optimality: list[float]
    """After each round, and after the finish."""
    rounds: int
    messages: int
    numbers: int


def run(seed: int, progress: Callable[[str], object]) -> Findings:
    findings = Findings(
        assumptions=[
            "Figure 1: CS1 has a sixth, free pile, and a charge lasts 30 min. The paper's waits need both.",
            "Tables 1 and 2: a charge lasts one slot, and a vehicle moves once its wait is over the limit.",
            "Table 2: the other station is 5 min farther, and the oldest requests go first.",
            f"Rounds: {SLOTS_A_ROW} slots a row, {STATIONS} stations of up to 120 requests, "
            f"{BUCKETS} buckets, and grid headroom of 40 to 90 % of what the stations could take.",
            f"Consensus is counted as in the paper, not run: {CONSENSUS_ITERATIONS} iterations a round.",
        ]
    )
    _figure_1(findings)
    _table_1(findings)
    _table_2(findings)
    sorts = {}
    for name, (powers_kw, band) in ROWS.items():
        progress(f"sorting {name}")
        seeds = range(seed * SLOTS_A_ROW, (seed + 1) * SLOTS_A_ROW)
        sorts[name] = [_sort(make_slot(powers_kw, band, "tight", each)) for each in seeds]
    _optimality(findings, sorts)
    _traffic(findings, [sort for row in sorts.values() for sort in row])
    return findings


def _figure_1(findings: Findings) -> None:
    nearest, guided = cases.figure_1(may_move=False), cases.figure_1(may_move=True)
    waits_min = [start_min - cases.DRIVES_MIN[name][0] for name, (_, start_min) in nearest.items()]
    findings.figures["figure_1"] = {"wait_if_all_choose_cs1_min": waits_min, "guided": guided}
    findings.tables["Figure 1"] = [
        ["Vehicle", "Wait at CS1 (min)", "Start at CS1 (min)", "Best station", "Start there (min)"],
        *(
            [name, wait, nearest[name][1], *guided[name]]
            for name, wait in zip(nearest, waits_min, strict=True)
        ),
    ]
    moved = ", ".join(f"{name} starts at {at} after {start:g} min" for name, (at, start) in guided.items())
    findings.claims.append(
        Claim("Figure 1: waits if all choose CS1", "0, 4, 22 min", _minutes(waits_min), f"Guided, {moved}.")
    )


def _table_1(findings: Findings) -> None:
    choices = {name: cases.table_1(driver) for name, driver in cases.TABLE_1.items()}
    savings = {name: c.staying_min - c.moving_min for name, c in choices.items() if c.moving_min is not None}
    findings.figures["table_1"] = {name: choice._asdict() for name, choice in choices.items()}
    rows: list[list[object]] = [["Vehicle", "Staying (min)", "Moving (min)", "Band at CS5", "Saving (min)"]]
    for name, choice in choices.items():
        rows.append([name, *("-" if cell is None else cell for cell in (*choice, savings.get(name)))])
    findings.tables["Table 1"] = rows
    ours = f"{len(savings)} of {len(choices)} move, and save {min(savings.values()):g} min or more"
    remark = "The paper prints 11 for EV6, whose times give 29 - 10 = 19."
    findings.claims.append(
        Claim("Table 1: redirection", "6 of 7 move, and save 11 min or more", ours, remark)
    )


def _table_2(findings: Findings) -> None:
    for name, may_move, paper in (
        ("deferral alone", False, "0, 5, 5.5, 10, 11 min"),
        ("with redirection", True, "0, 5, 5, 5, 5 min"),
    ):
        results = cases.table_2(may_move)
        findings.figures[f"table_2_{name.replace(' ', '_')}"] = [result._asdict() for result in results]
        findings.tables[f"Table 2, {name}"] = [
            ["Slot", "Admitted", "Deferred", "Moved", "Mean wait (min)"],
            *([slot, *map(_by_slot, r[:3]), r.mean_wait_min] for slot, r in enumerate(results, start=1)),
        ]
        ours = _minutes([result.mean_wait_min for result in results])
        findings.claims.append(Claim(f"Table 2: mean wait by slot, {name}", paper, ours))


def _optimality(findings: Findings, sorts: Mapping[str, list[Sort]]) -> None:
    means = {
        name: [round(statistics.mean(s.optimality[step] for s in row), 5) for step in range(ROUNDS + 1)]
        for name, row in sorts.items()
    }
    title, steps = "Priority admitted, as a share of the optimum", range(1, ROUNDS + 1)
    findings.figures["optimality_by_round"] = means
    findings.tables[f"{title}, by round"] = [
        ["Case", *steps, "Finish"],
        *([n, *row] for n, row in means.items()),
    ]
    lines = [Line(name, steps, row[:ROUNDS], colour(n)) for n, (name, row) in enumerate(means.items())]
    findings.charts[title] = time_chart(lines, "round", "share")
    worst, finished = (min(row[step] for row in means.values()) for step in (ROUNDS - 1, ROUNDS))
    ours = f"{worst:.4f} in the worst row, and {finished:.4f} after the finish"
    remark = "Our buckets are on a log scale, between the true extremes of the keys."
    findings.claims.append(Claim("Optimality by round 5", "over 0.99", ours, remark))


def _traffic(findings: Findings, sorts: list[Sort]) -> None:
    rounds, messages, numbers = (statistics.mean(getattr(s, key) for s in sorts) for key in Sort._fields[1:])
    counts = {
        "consensus": CONSENSUS_ITERATIONS * rounds * BUCKETS * STATIONS,
        "bucket_sort_in_the_paper": rounds * (BUCKETS + 1) * STATIONS,
        "ours": numbers,
    }
    findings.figures |= {"numbers_per_slot": counts, "messages_per_slot": messages, "rounds": rounds}
    paper = f"{counts['bucket_sort_in_the_paper']:.0f}, against {counts['consensus']:.0f} for consensus"
    remark = f"At {rounds:.1f} rounds. Ours include bucket edges, step numbers, the finish and the verdicts."
    findings.claims.append(
        Claim(
            "Numbers sent for a slot, both ways", paper, f"{numbers:.0f}, in {messages:.0f} messages", remark
        )
    )


def _sort(problem: AdmissionProblem) -> Sort:
    bidders, best = make_bidders(problem), best_priority(problem)
    priorities = {request.id: priority_per_min(request.drive_min) for request in problem.requests}
    sorter = Sorter.open(0, list(bidders), watts_spare(problem.grid_kw), BUCKETS, ROUNDS)

    def share() -> float:
        ids = [
            i for name, watts in sorter.granted_w.items() for i in bidders[name].admitted(Verdict(0, watts))
        ]
        return sum(priorities[request] for request in ids) / best if best else 1.0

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
    return Sort(shares, sorter.rounds, len(said), _numbers_in(msgspec.to_builtins(said)))


def _numbers_in(value: object) -> int:
    return sum(map(_numbers_in, value)) if isinstance(value, list | tuple) else int(isinstance(value, int))


def _minutes(values: list[float]) -> str:
    return ", ".join(f"{value:g}" for value in values) + " min"


def _by_slot(counts: Counter[int]) -> str:
    return ", ".join(f"{count} of slot {slot}" for slot, count in sorted(counts.items())) or "-"
