"""Admission by virtual service range (Zhang 2020): deferral, redirection and the bucket sort."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from statistics import fmean
from typing import NamedTuple

from hil.scenario.source import random_for
from hil.studies import admission_cases as cases
from hil.studies.admission_slots import STATIONS, make_slot
from hil.studies.admission_sort import BUCKETS, ROUNDS, Sort, sort_slot
from hil.studies.claims import Case, Claim, above, at_least, at_most, less_pct, measured
from hil.studies.findings import Findings, line_chart, mean, means

CONSENSUS_ITERATIONS = 70
ROWS = {
    "all ask for 20 kW, up to 5 min away": ((20,), 1),
    "all ask for 20 kW, 15 to 20 min away": ((20,), 4),
    "they ask for 20 to 150 kW, up to 5 min away": ((20, 50, 150), 1),
    "they ask for 20 to 150 kW, 15 to 20 min away": ((20, 50, 150), 4),
}
NEW_PER_SLOT = (16, 26)


class Size(NamedTuple):
    seeds: int
    slots: int
    """For each row."""


QUICK, FULL = Size(3, slots=2), Size(10, slots=20)


class Sample(NamedTuple):
    sorts: dict[str, list[Sort]]
    least_saving_min: float
    """Of the drivers who move."""
    deferring: list[cases.SlotResult]
    redirecting: list[cases.SlotResult]


def measure(size: Size, seed: int) -> Sample:
    rng = random_for(seed, "admission")
    sorts = {
        name: [sort_slot(make_slot(*row, "tight", rng.getrandbits(64))) for _ in range(size.slots)]
        for name, row in ROWS.items()
    }
    choices = [cases.table_1(cases.draw_driver(rng)) for _ in cases.TABLE_1]
    savings_min = (it.staying_min - it.moving_min for it in choices if it.moving_min is not None)
    new = [rng.randint(*NEW_PER_SLOT) for _ in range(cases.SLOTS)]
    return Sample(
        sorts, min(savings_min, default=math.nan), cases.table_2(False, new), cases.table_2(True, new)
    )


def conclude(size: Size, samples: Sequence[Sample]) -> Findings:
    findings = Findings(
        [*_sort_claims(samples), *_wait_claims(samples)],
        [
            f"The sort: {size.slots} slots for each case and seed, {STATIONS} stations of up to 120 requests,"
            f" {BUCKETS} buckets, and grid headroom of 40 to 90 % of what the stations could take.",
            "Waits: a charge lasts one slot, a vehicle moves once its wait is over the limit, the other"
            " station is 5 min farther, and the oldest requests go first.",
            "Figure 1: CS1 has a sixth, free pile, and a charge lasts 30 min. The paper's waits need both.",
        ],
    )
    shares = {name: means(_optimality(it.sorts[name]) for it in samples) for name in ROWS}
    by_round = {name: row[:ROUNDS] for name, row in shares.items()}
    findings.charts["Priority admitted, as a share of the optimum"] = line_chart(
        "round", range(1, ROUNDS + 1), "share", by_round
    )
    findings.figures["optimality_by_round"] = shares
    _show_traffic(findings, [sort for sample in samples for sort in _all_sorts(sample)])
    _show_worked_examples(findings)
    return findings


def _all_sorts(sample: Sample) -> list[Sort]:
    return [sort for row in sample.sorts.values() for sort in row]


def _optimality(sorts: Sequence[Sort]) -> list[float]:
    return [fmean(shares) for shares in zip(*(sort.optimality for sort in sorts), strict=True)]


def _consensus_numbers(rounds: float) -> float:
    return CONSENSUS_ITERATIONS * rounds * BUCKETS * STATIONS


def _sort_claims(samples: Sequence[Sample]) -> Iterator[Claim]:
    slots = [_all_sorts(sample) for sample in samples]
    excess_kw = (max(sort.excess_kw for sort in own) for own in slots)
    yield Claim(
        "Limits",
        "What is admitted never exceeds a station's power or the grid's",
        [Case("the grid is short", measured("over a limit", "kW", excess_kw, at_most(0).on_every_seed()))],
    )
    shares_pct = {name: [100 * _optimality(it.sorts[name])[ROUNDS - 1] for it in samples] for name in ROWS}
    yield Claim(
        "Near the optimum",
        "Five rounds of the sort admit over 99 % of the best possible priority",
        [Case(name, measured("of the optimum", "%", own, above(99))) for name, own in shares_pct.items()],
        "Before our last round of bids. Our buckets are on a log scale, between the true extremes of the"
        " keys.",
    )
    fewer = (
        less_pct(sum(it.numbers for it in own), _consensus_numbers(sum(it.rounds for it in own)))
        for own in slots
    )
    yield Claim(
        "Less data",
        "The sort sends far less data than stations that seek a consensus",
        [
            Case(
                f"consensus takes {CONSENSUS_ITERATIONS} iterations",
                measured("fewer numbers", "%", fewer, at_least(50)),
            )
        ],
        "Ours are counted in the real messages. Consensus is not run: it is the paper's formula on our"
        " rounds. Far less is taken to mean half or less.",
    )


def _wait_claims(samples: Sequence[Sample]) -> Iterator[Claim]:
    savings_min = (it.least_saving_min for it in samples)
    yield Claim(
        "Redirection saves time",
        "Of seven drivers who face a wait of over 20 min, each who moves saves 11 min or more",
        [
            Case(
                "an idle station is 10 to 15 min away",
                measured("least saving", "min", savings_min, at_least(11)),
            )
        ],
    )
    crowd = "{} to {} cars a slot come to {} piles".format(*NEW_PER_SLOT, cases.FREE_PER_SLOT)
    deferred, redirected = (
        [max(slot.mean_wait_min for slot in slots) for slots in by_seed]
        for by_seed in ([it.deferring for it in samples], [it.redirecting for it in samples])
    )
    yield Claim(
        "Deferral alone",
        "With deferral alone, the mean wait grows past the drivers' limit of 5 min",
        [Case(crowd, measured("wait in the worst slot", "min", deferred, above(cases.SLOT_MIN)))],
    )
    yield Claim(
        "Deferral with redirection",
        "With redirection too, the mean wait stays within that limit",
        [
            Case(
                crowd,
                measured(
                    "wait in the worst slot", "min", redirected, at_most(cases.SLOT_MIN).on_every_seed()
                ),
            )
        ],
    )


def _show_traffic(findings: Findings, sorts: Sequence[Sort]) -> None:
    rounds = fmean(sort.rounds for sort in sorts)
    counts = {
        "ours": ("Ours, counted in the messages", mean(sort.numbers for sort in sorts)),
        "bucket_sort_formula": (
            "The sort, by the paper's formula on our rounds",
            round(rounds * (BUCKETS + 1) * STATIONS, 1),
        ),
        "consensus_formula": (
            "Consensus, by the paper's formula on our rounds",
            round(_consensus_numbers(rounds), 1),
        ),
    }
    findings.tables["Numbers sent for a slot, both ways"] = [
        ["Method", "Numbers"],
        *counts.values(),
    ]
    findings.figures |= {
        "numbers_per_slot": {key: count for key, (_, count) in counts.items()},
        "rounds": round(rounds, 2),
    }


def _show_worked_examples(findings: Findings) -> None:
    """They have no seed."""
    nearest, guided = cases.figure_1(may_move=False), cases.figure_1(may_move=True)
    waits_min = [start_min - cases.DRIVES_MIN[name][0] for name, (_, start_min) in nearest.items()]
    findings.figures["figure_1"] = {"wait_if_all_choose_cs1_min": waits_min, "guided": guided}
    findings.tables["The paper's Figure 1, booked by real stations"] = [
        ["Vehicle", "Wait at CS1 (min)", "Start at CS1 (min)", "Best station", "Start there (min)"],
        *(
            [name, wait, nearest[name][1], *guided[name]]
            for name, wait in zip(nearest, waits_min, strict=True)
        ),
    ]
    choices = {name: cases.table_1(driver) for name, driver in cases.TABLE_1.items()}
    findings.figures["table_1"] = {name: choice._asdict() for name, choice in choices.items()}
    findings.tables["The paper's Table 1, by our code"] = [
        ["Vehicle", "Staying (min)", "Moving (min)", "Band at CS5"],
        *([name, *("-" if cell is None else cell for cell in choice)] for name, choice in choices.items()),
    ]
    for name, may_move in (("deferral alone", False), ("with redirection", True)):
        results = cases.table_2(may_move)
        findings.figures[f"table_2_{name.replace(' ', '_')}"] = [result._asdict() for result in results]
        findings.tables[f"The paper's Table 2, {name}, by our code"] = [
            ["Slot", "Admitted", "Deferred", "Moved", "Mean wait (min)"],
            *([slot, *map(_by_slot, r[:3]), r.mean_wait_min] for slot, r in enumerate(results, start=1)),
        ]


def _by_slot(counts: Counter[int]) -> str:
    return ", ".join(f"{count} of slot {slot}" for slot, count in sorted(counts.items())) or "-"
