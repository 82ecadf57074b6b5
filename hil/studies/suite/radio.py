"""How often a vehicle reaches a roadside unit through other vehicles, and how soon.

The agents' own routers run on the harness's channel, beside the corrected formulas of Wang 2014 and 2016.
"""

import statistics
from collections.abc import Callable, Sequence
from typing import NamedTuple

from coordinator.html import Line, colour, time_chart
from coordinator.solvers import connection_probability
from hil.scenario.radio import AirSpec
from hil.scenario.source import random_for
from hil.studies import radio_formulas
from hil.studies.findings import Claim, Findings
from hil.studies.ring_road import HOLD_S, POLICY, SPEEDS_M_PER_S, RingRoad, Road, Sample

REPORTS = 2000
"""For each point."""
# One gap cuts off many vehicles at once, so chains need a larger sample. It is cheap, as no router runs.
SNAPSHOTS_PER_REPORT = 20
USUAL = Road(headway_m=46.0, range_m=150.0, spacing_m=1000.0)
ROAD_M = 25_000.0
PAPERS_HOP_S = 1.0
MEAN_M_PER_S = statistics.mean(SPEEDS_M_PER_S)

SWEEPS: dict[str, dict[float, Road]] = {
    "range_m": {metres: USUAL._replace(range_m=metres) for metres in (60, 80, 100, 120, 150, 200)},
    "vehicles_per_km": {count: USUAL._replace(headway_m=1000 / count) for count in (5, 10, 15, 22, 33)},
    "roadside_units": {count: USUAL._replace(spacing_m=ROAD_M / count) for count in (8, 12, 16, 25, 50)},
}
AXES = {"range_m": "range (m)", "vehicles_per_km": "vehicles per km", "roadside_units": "roadside units"}


class Point(NamedTuple):
    formula_chance: float
    chained: float
    preferred: float
    delivered: float
    formula_delay_s: float
    unrelayed_delay_s: float
    mean_delay_s: float
    median_delay_s: float


def measure(road: Road, seed: int, reports: int = REPORTS) -> Point:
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
        statistics.mean(sample.delays_s),
        statistics.median(sample.delays_s),
    )
    return Point(*(round(figure, 3) for figure in figures))


def run(seed: int, tell: Callable[[str], object], reports: int = REPORTS) -> Findings:
    findings, points = Findings(), dict[Road, Point]()
    for key, roads in SWEEPS.items():
        tell(f"against {AXES[key]}")
        points |= {road: measure(road, seed, reports) for road in roads.values() if road not in points}
        _show(findings, key, list(roads), [points[road] for road in roads.values()])
    at_120, usual = points[USUAL._replace(range_m=120)], points[USUAL]
    worst = max(abs(point.chained - point.formula_chance) for point in points.values())
    longest_s = max(point.mean_delay_s for point in points.values())
    findings.claims = [
        Claim(
            "Connection at a range of 120 m",
            "80 %",
            f"{at_120.chained:.0%} have a chain, and the formula gives {at_120.formula_chance:.0%}",
            f"Over all points, the two differ by at most {100 * worst:.0f} points.",
        ),
        Claim(
            "Delay to a roadside unit",
            "190 to 240 s (2014), and about 5.5 s (2016)",
            f"{usual.mean_delay_s:.2f} s, and the corrected formula gives {usual.formula_delay_s:.1f} s",
            f"The formula charges {PAPERS_HOP_S:g} s for a hop that takes milliseconds, and leaves out the"
            f" wait at a broken chain. The longest mean here is {longest_s:.0f} s.",
        ),
    ]
    findings.assumptions = [
        f"Unless varied: a range of {USUAL.range_m:g} m, a vehicle every {USUAL.headway_m:g} m on average,"
        f" and a unit every {USUAL.spacing_m:g} m, which is 25 on {ROAD_M / 1000:g} km.",
        f"One-way Poisson traffic at 30 or 60 km/h, with a change every {HOLD_S:g} s on average.",
        f"{AirSpec().edge_loss:.0%} of frames are lost at the edge of the range.",
        f"At least {reports} reports for each point. Delays are of those that arrived within"
        f" {POLICY.carry_s:g} s and {POLICY.max_hops} hops.",
    ]
    return findings


def _show(findings: Findings, key: str, xs: Sequence[float], points: list[Point]) -> None:
    axis = AXES[key]
    columns = dict(zip(Point._fields, map(list, zip(*points, strict=True)), strict=True))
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
