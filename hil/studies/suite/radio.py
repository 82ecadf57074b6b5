"""Relays (Wang 2014 and 2016): how often a vehicle reaches a roadside unit through others, and how soon."""

import math
import statistics
from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

from coordinator.html import Line, colour, time_chart
from coordinator.solvers import connection_probability
from hil.scenario.radio import AirSpec
from hil.scenario.source import random_for
from hil.studies import radio_formulas
from hil.studies.claims import Case, Claim, above, at_least, at_most, between, measured
from hil.studies.findings import Findings, mean
from hil.studies.ring_road import HOLD_S, POLICY, SPEEDS_M_PER_S, RingRoad, Road, Sample

# One gap cuts off many vehicles at once, so chains need a larger sample. It is cheap, as no router runs.
SNAPSHOTS_PER_REPORT = 20
USUAL = Road(headway_m=46.0, range_m=150.0, spacing_m=1000.0)
ROAD_M = 25_000.0
PAPERS_HOP_S = 1.0
MEAN_M_PER_S = statistics.mean(SPEEDS_M_PER_S)
FEWEST_UNITS = USUAL._replace(spacing_m=ROAD_M / 8)
DENSE, SHORT, AT_120_M = (
    USUAL._replace(headway_m=30.0),
    USUAL._replace(range_m=80.0),
    USUAL._replace(range_m=120.0),
)

SWEEPS: dict[str, dict[float, Road]] = {
    "range_m": {metres: USUAL._replace(range_m=metres) for metres in (80, 100, 120, 150)},
    "vehicles_per_km": {round(1000 / metres): USUAL._replace(headway_m=metres) for metres in (100, 46, 30)},
    "roadside_units": {count: USUAL._replace(spacing_m=ROAD_M / count) for count in (8, 16, 25)},
}
AXES = {"range_m": "range (m)", "vehicles_per_km": "vehicles per km", "roadside_units": "roadside units"}


class Size(NamedTuple):
    seeds: int
    reports: int
    """For each road."""


QUICK, FULL = Size(3, reports=5), Size(5, reports=500)


class Point(NamedTuple):
    formula_chance: float
    chained: float
    preferred: float
    delivered: float
    formula_delay_s: float
    unrelayed_delay_s: float
    mean_delay_s: float
    median_delay_s: float


def measure_road(road: Road, seed: int, reports: int) -> Point:
    sample, rng = Sample(), random_for(seed, str(road))
    while sample.sent < reports:
        RingRoad(road, rng, AirSpec().edge_loss).add_to(sample)
    chained = vehicles = 0
    while vehicles < SNAPSHOTS_PER_REPORT * reports:
        on_chain, on_road = RingRoad(road, rng, AirSpec().edge_loss).count_chained()
        chained, vehicles = chained + on_chain, vehicles + on_road
    figures = (
        connection_probability(*road),
        chained / vehicles,
        sample.preferred / sample.sent,
        len(sample.delays_s) / sample.sent,
        radio_formulas.delay_s(*road, MEAN_M_PER_S, HOLD_S, PAPERS_HOP_S),
        radio_formulas.wait_without_relays_s(road.range_m, road.spacing_m, MEAN_M_PER_S),
        statistics.mean(sample.delays_s or [math.nan]),
        statistics.median(sample.delays_s or [math.nan]),
    )
    return Point(*(round(figure, 3) for figure in figures))


def measure(size: Size, seed: int) -> dict[Road, Point]:
    # As floats, since a road's text seeds it.
    roads = dict.fromkeys(Road(*map(float, road)) for sweep in SWEEPS.values() for road in sweep.values())
    return {road: measure_road(road, seed, size.reports) for road in roads}


def conclude(size: Size, samples: Sequence[dict[Road, Point]]) -> Findings:
    findings = Findings(
        [*_connection_claims(samples), *_delay_claims(samples)],
        [
            "The agents' own routers run on the harness's channel, beside the papers' formulas, corrected.",
            f"Unless varied: a range of {USUAL.range_m:g} m, a vehicle every {USUAL.headway_m:g} m on"
            f" average, and a unit every {USUAL.spacing_m:g} m, which is 25 on {ROAD_M / 1000:g} km.",
            f"One-way Poisson traffic at 30 or 60 km/h, with a change every {HOLD_S:g} s on average.",
            f"{AirSpec().edge_loss:.0%} of frames are lost at the edge of the range.",
            f"At least {size.reports} reports for each road and seed. A router gives one up after"
            f" {POLICY.carry_s:g} s or {POLICY.max_hops} hops. The charts leave those out, and the claims"
            " count them as carried the whole way between two units at 30 km/h.",
        ],
    )
    for key in SWEEPS:
        _show(findings, key, samples)
    return findings


_IMPROVEMENTS = {
    "the range goes from 80 to 150 m": (SHORT, USUAL),
    "the headway goes from 46 to 30 m": (USUAL, DENSE),
    "the units go from 8 to 25": (FEWEST_UNITS, USUAL),
}


def _connection_claims(samples: Sequence[dict[Road, Point]]) -> Iterator[Claim]:
    chained = (100 * it[AT_120_M].chained for it in samples)
    yield Claim(
        "Connection at 120 m",
        "With a range of 120 m, 80 % of vehicles reach a roadside unit (2016)",
        [Case("the headway is 46 m", measured("have a chain", "%", chained, at_least(80)))],
    )
    gains = {
        condition: [100 * (it[better].chained - it[worse].chained) for it in samples]
        for condition, (worse, better) in _IMPROVEMENTS.items()
    }
    yield Claim(
        "Better connection",
        "More range, more traffic and more units each connect more vehicles (both)",
        [Case(condition, measured("gain", "points", own, above(0))) for condition, own in gains.items()],
    )


def _delays_s(samples: Sequence[dict[Road, Point]], road: Road) -> list[float]:
    """A report that never arrived counts as carried all the way to the next unit, at the lower speed."""
    lost_s, points = road.spacing_m / min(SPEEDS_M_PER_S), [sample[road] for sample in samples]
    return [it.delivered * it.mean_delay_s + (1 - it.delivered) * lost_s for it in points]


def delay_at_120_m(samples: Sequence[dict[Road, Point]]) -> Claim:
    return Claim(
        "Delay at 120 m",
        "With a range of 120 m, a report takes no more than 5.5 s (2016)",
        [Case("the headway is 46 m", measured("delay", "s", _delays_s(samples, AT_120_M), at_most(5.5)))],
    )


def _delay_claims(samples: Sequence[dict[Road, Point]]) -> Iterator[Claim]:
    delays_s = partial(_delays_s, samples)
    yield delay_at_120_m(samples)
    yield Claim(
        "A delay of minutes",
        "A report takes 190 to 240 s, in which its car drives on (2014)",
        [
            Case(condition, measured("delay", "s", delays_s(road), between(190, 240)))
            for condition, road in (
                ("traffic is dense, with 25 units", DENSE),
                ("there are 8 units", FEWEST_UNITS),
            )
        ],
    )
    gains = {
        condition: [a - b for a, b in zip(delays_s(worse), delays_s(better), strict=True)]
        for condition, (worse, better) in _IMPROVEMENTS.items()
    }
    yield Claim(
        "Shorter delay",
        "More range, more traffic and more units each shorten the delay (2014)",
        [Case(condition, measured("shorter", "s", own, above(0))) for condition, own in gains.items()],
    )
    longer = (a - b for a, b in zip(delays_s(FEWEST_UNITS), delays_s(DENSE), strict=True))
    yield Claim(
        "Few units will do",
        "Thanks to relays, 8 units and lighter traffic add no more than 50 s (2014)",
        [Case("the units go from 25 to 8", measured("longer", "s", longer, at_most(50)))],
    )


def _show(findings: Findings, key: str, samples: Sequence[dict[Road, Point]]) -> None:
    axis, xs = AXES[key], list(SWEEPS[key])
    columns = {
        name: [mean(getattr(sample[road], name) for sample in samples) for road in SWEEPS[key].values()]
        for name in Point._fields
    }
    chances = [
        Line("formula", xs, columns["formula_chance"], colour(0), "dash"),
        Line("simulated: has a chain", xs, columns["chained"], colour(0)),
        Line("simulated: chooses the radio", xs, columns["preferred"], colour(1)),
        Line("simulated: delivered, with carrying", xs, columns["delivered"], colour(2)),
    ]
    delays = [
        Line("formula", xs, columns["formula_delay_s"], colour(0), "dash"),
        Line("formula, without relays", xs, columns["unrelayed_delay_s"], colour(3), "dash"),
        Line("simulated: mean", xs, columns["mean_delay_s"], colour(0)),
        Line("simulated: median", xs, columns["median_delay_s"], colour(1)),
    ]
    findings.charts[f"Connection probability against {axis}"] = time_chart(chances, axis, "probability")
    findings.charts[f"Delay against {axis}"] = time_chart(delays, axis, "s")
    findings.figures[key] = {"at": xs, **columns}
