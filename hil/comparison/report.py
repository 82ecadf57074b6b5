"""A comparison's files: a table by seed, and one page of charts."""

import csv
from collections.abc import Sequence
from html import escape
from pathlib import Path

from coordinator.html import INK, Figure, Html, chart, colour, page, section, table, tag
from hil.comparison.differences import Difference, Differences, half_width
from hil.comparison.runs import Row
from hil.scenario.policies import POLICIES

SEEDS_FILE, PAGE_FILE = "seeds.csv", "compare.html"
TITLES = {
    "mean_time_to_charged_min": "Time until charged, mean (min)",
    "p95_time_to_charged_min": "Time until charged, 95th percentile (min)",
    "unfinished": "Cars not charged by the end",
    "cost": "Cost of the energy",
    "mean_detour_km": "Detour, mean (km)",
    "peak_kw": "Peak from the grid (kW)",
    "limit_violations": "Steps over a limit",
}
METHOD = (
    "A car's time runs from its need until its target, or until the run's end if it never gets there. Each"
    " difference is from the first policy on the same seeds. The bars are 95 % intervals, by Student's t."
)


def write_seeds(rows: Sequence[Row], out: Path) -> None:
    with (out / SEEDS_FILE).open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, ["policy", "seed", *rows[0].figures])
        writer.writeheader()
        for row in rows:
            writer.writerow({"policy": _cell(row.policy), "seed": row.seed, **row.figures})


def repeats_all(out: Path, policies: Sequence[str], seeds: range) -> bool:
    """Whether these policies and seeds include every run that the folder holds."""
    if not (out / SEEDS_FILE).is_file():
        return True
    runs = {(_cell(policy), str(seed)) for policy in policies for seed in seeds}
    with (out / SEEDS_FILE).open(newline="", encoding="utf-8", errors="replace") as file:
        return all((row.get("policy"), row.get("seed")) in runs for row in csv.DictReader(file))


def _cell(policy: str) -> str:
    """A spreadsheet must not take a file's name for a formula."""
    return "./" * policy.startswith(tuple("=+-@")) + policy


def write_page(title: str, command: str, rows: Sequence[Row], found: Differences, out: Path) -> None:
    legend = table(["Policy", "What it is"], [(name, POLICIES.get(name, "your own")) for name in found])
    sections = [_section(key, rows, found) for key in TITLES if any(key in it for it in found.values())]
    text = page(
        title,
        tag("h1", title),
        *(tag("p", sentence) for sentence in (*findings(rows, found), METHOD)),
        *sections,
        section("The policies", legend, tag("p", "To repeat it: ", tag("code", command))),
    )
    (out / PAGE_FILE).write_text(text, encoding="utf-8")


def findings(rows: Sequence[Row], found: Differences) -> list[str]:
    """A sentence for each plug-in that failed, and one for each policy but the first."""
    (first, _), *others = found.items()
    sentences = [
        f"{policy} failed on {len(failed)} of the seeds: {failed[0].plugin_failure}."
        for policy in found
        if (failed := [row for row in rows if row.policy == policy and row.plugin_failure])
    ]
    for policy, figures in others:
        time, violations = figures["mean_time_to_charged_min"], figures["limit_violations"].mean
        if time.low is None or time.high is None:
            verdict = f"one seed cannot tell it from {first}"
        elif time.low <= 0 <= time.high:
            verdict = f"these seeds show no difference from {first} in the time until charged"
        else:
            way = "later" if time.low > 0 else "sooner"
            verdict = f"cars are charged {abs(time.difference or 0):.1f} min {way} than with {first}"
        sentences.append(f"With {policy}, {verdict}{', and limits are broken' * bool(violations)}.")
    return sentences


def in_words(figure: Difference | None, *, is_first: bool) -> str:
    if figure is None:
        return "none"
    if is_first or figure.difference is None:
        return f"{figure.mean:,.1f}"
    margin = "" if figure.high is None else f" ± {figure.high - figure.difference:,.1f}"
    return f"{figure.mean:,.1f} ({figure.difference:+,.1f}{margin})"


def _section(key: str, rows: Sequence[Row], found: Differences) -> Html:
    figures = {policy: each[key] for policy, each in found.items() if key in each}
    values = {
        name: [it for r in rows if r.policy == name and (it := r.figures[key]) is not None]
        for name in figures
    }
    means = {name: (figure.mean, half_width(values[name])) for name, figure in figures.items()}
    paired = {
        name: (it.difference, None if it.high is None else it.high - it.difference)
        for name, it in figures.items()
        if it.difference is not None
    }
    lines = [(name, in_words(it, is_first=name == rows[0].policy)) for name, it in figures.items()]
    return section(TITLES[key], chart(_chart(means, paired)), table(["Policy", "Mean (difference)"], lines))


def _chart(
    means: dict[str, tuple[float, float | None]], paired: dict[str, tuple[float, float | None]]
) -> Figure:
    """The means as bars, and beside them the differences as points."""

    def trace(points: dict[str, tuple[float, float | None]]) -> Figure:
        return {
            "y": list(map(escape, points)),
            "x": [middle for middle, _ in points.values()],
            "error_x": {"array": [half for _, half in points.values()], "color": INK},
            "marker": {"color": [colour(list(means).index(name)) for name in points], "size": 11},
            "hoverinfo": "x+y",
        }

    data = [
        trace(means) | {"type": "bar", "orientation": "h"},
        trace(paired) | {"mode": "markers", "xaxis": "x2"},
    ]
    layout = {
        "height": 90 + 36 * len(means),
        "showlegend": False,
        "margin": {"l": 8, "r": 8, "t": 8, "b": 44},
        "font": {"family": "system-ui, sans-serif", "color": INK},
        "yaxis": {"type": "category", "autorange": "reversed", "automargin": True, "ticksuffix": " "},
        "xaxis": {"domain": [0, 0.55], "title": {"text": "mean"}, "rangemode": "tozero"},
        "xaxis2": {"domain": [0.62, 1], "title": {"text": "difference"}, "zerolinecolor": INK},
    }
    return {"data": data, "layout": layout}
