"""A run's `report.html`."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from coordinator.html import (
    INK,
    LIMIT,
    Html,
    Line,
    chart,
    colour,
    map_chart,
    page,
    section,
    table,
    tag,
    tiles,
    time_chart,
)
from hil.results.outcome import Outcome
from hil.results.verdict import Check
from hil.world.truth import MAX_MOMENTS, clock_text

MAX_CHART_POINTS = 1500
MAX_STATION_CHARTS = 12
MAX_ALARMS = 200
TIME_TITLE = "minutes into the run"


def report_html(outcome: Outcome, checks: list[Check], summary: dict[str, Any]) -> str:
    stage = outcome.stage
    way = "in the simulator" if outcome.way == "sim" else "on the bench"
    return page(
        f"Roadwatt: {stage.name}",
        tag("h1", f"{stage.name}: ", _mark(summary["passed"], "passed", "failed")),
        tag("p", stage.scenario.description),
        tag("p", f"Run {way}; policy {stage.policy}. To repeat it: ", tag("code", summary["command"])),
        *(tag("p", f"Expected {c.name}: {c.failure}", class_="bad") for c in checks if c.failure),
        tiles(_headlines(summary)),
        *([section("Assumed", tag("ul", *(tag("li", note) for note in stage.notes)))] if stage.notes else []),
        *_vehicles(outcome),
        _stations(outcome),
        *_voltage(outcome),
        _decisions(outcome),
        *_alarms(outcome),
        section(
            "Expectations",
            table(
                ["Expected", "Result"],
                [(check.name, _mark(not check.failure, "held", str(check.failure))) for check in checks],
            ),
        ),
    )


def _mark(is_good: bool, good: str, bad: str) -> Html:
    return tag("span", good if is_good else bad, class_="good" if is_good else "bad")


def _headlines(summary: dict[str, Any]) -> list[tuple[str, str]]:
    return [
        ("Charges completed", f"{summary['charges_completed']:,}"),
        ("Energy delivered", f"{summary['energy_delivered_kwh']:,.1f} kWh"),
        ("Mean wait", f"{summary['mean_wait_min']:.1f} min"),
        ("Stranded", f"{summary['stranded']} of {summary['vehicles']:,}"),
        ("Limit violations", f"{summary['limit_violations']:,}"),
        ("Records lost", f"{summary['records_lost']:,}"),
    ]


def _vehicles(outcome: Outcome) -> list[Html]:
    stage, tracks = outcome.stage, outcome.truth.tracks
    positions = {name: [point.position for point in track] for name, track in tracks.items()}
    some = f"The first {len(tracks)} of {len(stage.vehicles):,} vehicles." * (
        len(tracks) < len(stage.vehicles)
    )
    stations = {station.id: station.position for station in stage.stations}
    lines = [
        Line(name, [point.time_s / 60 for point in track], [point.soc_pct for point in track], colour(index))
        for index, (name, track) in enumerate(tracks.items())
    ]
    threshold_pct = stage.scenario.settings.obu.threshold_pct
    lines.append(Line("in need below", [0, outcome.end_s / 60], [threshold_pct] * 2, INK, "dot"))
    return [
        section("Tracks", tag("p", some), chart(map_chart(stage.roads.lines(), positions, stations))),
        section("State of charge", chart(time_chart(lines, TIME_TITLE, "%", 360))),
    ]


def _stations(outcome: Outcome) -> Html:
    stage, truth = outcome.stage, outcome.truth
    busiest = sorted(stage.stations, key=lambda station: -sum(truth.draw_kw[station.id]))[:MAX_STATION_CHARTS]
    content = [tag("p", "Draw is the world's truth. A lease is shown as it left the coordinator.")]
    if len(busiest) < len(stage.stations):
        content.append(tag("p", f"The {len(busiest)} busiest of {len(stage.stations)} stations."))
    for station in busiest:
        whole_run = [0, outcome.end_s / 60]
        draw = _thinned(truth.draw_kw[station.id], stage.scenario.step_s, max)
        lines = [
            Line("draw", *draw, colour(0), is_stepped=True, is_filled=True),
            Line("lease", *_lease_steps(outcome, station.id), LIMIT, is_stepped=True),
            Line("floor", whole_run, [stage.floors_kw[station.id]] * 2, INK, "dot"),
        ]
        title = tag("h3", f"{station.id}: rated {station.max_kw:g} kW")
        content += [title, chart(time_chart(lines, TIME_TITLE, "kW", 240))]
    return section("Station power against lease", *content)


def _lease_steps(outcome: Outcome, station: str) -> tuple[list[float], list[float]]:
    """Where no lease follows in time, the limit falls to the floor."""
    leases, steps = outcome.truth.leases[station], []
    for lease, next_s in zip(leases, [lease.time_s for lease in leases[1:]] + [outcome.end_s], strict=False):
        steps.append((lease.time_s, lease.limit_kw))
        if lease.time_s + lease.term_s < next_s:
            steps.append((lease.time_s + lease.term_s, lease.floor_kw))
    changes = [step for index, step in enumerate(steps) if not index or step[1] != steps[index - 1][1]]
    changes += [(outcome.end_s, limit_kw) for _, limit_kw in changes[-1:]]
    return [at_s / 60 for at_s, _ in changes], [limit_kw for _, limit_kw in changes]


def _voltage(outcome: Outcome) -> list[Html]:
    stage = outcome.stage
    if stage.voltage_limit_pu is None:
        return []
    lowest = _thinned(outcome.truth.min_voltage_pu, stage.scenario.step_s, min)
    lines = [
        Line("lowest bus", *lowest, colour(0), is_stepped=True),
        Line("limit", [0, outcome.end_s / 60], [stage.voltage_limit_pu] * 2, LIMIT, "dash"),
    ]
    return [section("Voltage against limit", chart(time_chart(lines, TIME_TITLE, "pu")))]


def _thinned(
    values: Sequence[float], step_s: float, worst: Callable[[Sequence[float]], float]
) -> tuple[list[float], list[float]]:
    """The worst of each stretch, so that thinning hides no peak."""
    starts = range(0, len(values), math.ceil(len(values) / MAX_CHART_POINTS))
    return [at * step_s / 60 for at in starts], [worst(values[at : at + starts.step]) for at in starts]


def _decisions(outcome: Outcome) -> Html:
    moments = outcome.truth.moments
    rows = [
        (clock_text(m.time_s), m.device, tag("span", m.text, class_="bad" if m.kind == "trouble" else m.kind))
        for m in moments
    ]
    cut = tag("p", f"The first {MAX_MOMENTS:,}." * (len(moments) >= MAX_MOMENTS))
    return section("Decisions and their reasons", cut, table(["Time", "Who", "What, and why"], rows))


def _alarms(outcome: Outcome) -> list[Html]:
    rows = [(alarm.device, alarm.name, alarm.text) for alarm in outcome.books.alarms[:MAX_ALARMS]]
    return [section("Alarms", table(["Who", "Alarm", "Text"], rows))] if rows else []
