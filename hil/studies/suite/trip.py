"""Trips along a corridor (Moghaddam et al. 2018): stops chosen by their queues, options and prices."""

import statistics
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from hil.scenario.source import random_for
from hil.studies import corridor
from hil.studies.claims import Bound, Case, Claim, Measurement, above, at_least, at_most, measured, more_pct
from hil.studies.corridor import Layout, Result, draw_corridor
from hil.studies.corridor_agents import run_agents
from hil.studies.corridor_queues import run_queues
from hil.studies.corridor_trips import make_corridor
from hil.studies.findings import Findings, line_chart, mean
from obu_agent.planner import Colony, plan_trip

QUIET_SHARE = 0.15
POLICIES = {
    "blind": corridor.BLIND,
    "informed": corridor.INFORMED,
    "filling up": corridor.FILLING,
    "swapping": corridor.SWAPPING,
    "partial": corridor.PARTIAL,
    "partial, with a peak price": corridor.PEAK_PRICED,
}
COMPARISONS = {
    "stations swap batteries": ("swapping", "blind"),
    "cars fill up on a crowded road": ("filling up", "blind"),
    "cars fill up on a quiet road": ("filling up, quiet", "blind, quiet"),
    "cars fill up and the baseline knows the queues": ("filling up", "informed"),
    "cars buy only what they need": ("partial", "informed"),
}
"""By condition, our run and the baseline's."""
AGENTS = {"cars buy only what they need": ("partial, real agents", "informed, real agents")}
COLUMNS = {
    "queue_min": "Queue (min)",
    "wait_min": "Queue and charge (min)",
    "trip_min": "Trip (min)",
    "cost": "Cost ($)",
    "kwh": "kWh",
    "cost_per_kwh": "$/kWh",
    "arrival_pct": "On arrival (%)",
    "unfinished": "Unfinished trips",
}
HEADLINES = {
    "wait_min": ("Less waiting", "Queueing and charging take 25 % less time than with the baseline", 25),
    "trip_min": ("Shorter trips", "A trip takes 15 % less time", 15),
    "cost": ("Lower cost", "Charging costs 16 % less", 16),
}


class Size(NamedTuple):
    seeds: int
    layout: Layout
    agents: Layout
    agents_h: float
    colony_trips: int


QUICK = Size(3, Layout(160, 6, 2, 50, 8), Layout(20, 2, 1, 1, 0.02, (12, 16)), 1.6, colony_trips=1)
FULL = Size(5, Layout(400, 28, 10, 1000, 8), Layout(150, 6, 2, 12, 1), 6, colony_trips=5)

Runs = Mapping[str, Result]


class Sample(NamedTuple):
    runs: Runs
    colony_excess_pct: float


def measure(size: Size, seed: int) -> Sample:
    small = draw_corridor(size.agents, seed)
    agents = {
        f"{name}, real agents": run_agents(small, POLICIES[name], 3600 * size.agents_h, seed)
        for name in ("informed", "partial")
    }
    return Sample(measure_queues(size.layout, seed) | agents, _colony_excess_pct(size.colony_trips, seed))


def measure_queues(layout: Layout, seed: int) -> dict[str, Result]:
    crowded = draw_corridor(layout, seed)
    quiet = crowded._replace(travellers=crowded.travellers[: round(QUIET_SHARE * layout.vehicles)])
    return {name: run_queues(crowded, policy) for name, policy in POLICIES.items()} | {
        f"{name}, quiet": run_queues(quiet, POLICIES[name]) for name in ("blind", "filling up")
    }


def _colony_excess_pct(trips: int, seed: int) -> float:
    rng, excess_pct = random_for(seed, "colony"), list[float]()
    while len(excess_pct) < trips:
        trip = make_corridor(28, 1.0, rng.getrandbits(64))
        if best := plan_trip(trip, trip.corridor()):
            found = plan_trip(trip, trip.corridor(), "aco", Colony(iterations=440, seed=seed))
            assert found
            excess_pct.append(more_pct(found.objective_min, best.objective_min))
    return statistics.fmean(excess_pct)


def conclude(size: Size, samples: Sequence[Sample]) -> Findings:
    runs, layout, small = [sample.runs for sample in samples], size.layout, size.agents
    excess = measured("above the optimum", "%", (it.colony_excess_pct for it in samples), at_most(0.5))
    colony = Claim(
        "The ant colony",
        "It converges on the best plan within 440 iterations",
        [Case("a trip of 400 miles passes 28 stations", excess)],
        "Against the exact search. Converging is taken to mean within 0.5 %.",
    )
    with_agents = [
        Claim(f"{subject}, with real agents", paper, _cases(runs, AGENTS, key, at_least(pct)))
        for key, (subject, paper, pct) in HEADLINES.items()
    ]
    figures = {
        name: {key: mean(getattr(it[name], key) for it in runs) for key in Result._fields} for name in runs[0]
    }
    rows: list[list[object]] = [[name, *(own[key] for key in COLUMNS)] for name, own in figures.items()]
    waits_min = {
        name: [figures[it]["wait_min"] for it in (f"{name}, quiet", name)] for name in ("blind", "filling up")
    }
    counts = [round(QUIET_SHARE * layout.vehicles), layout.vehicles]
    return Findings(
        [*queue_claims(runs), colony, *with_agents],
        [
            f"{layout.stations} stations up to 2 miles off a road of {layout.miles} miles. Each has 1 to"
            f" {layout.most_points} points of 20 kW DC, of 7 kW AC and for swaps of 3 minutes. No grid limit"
            " binds.",
            f"{layout.vehicles:,} trips of 30 to 150 miles leave over {layout.departures_h:g} hours, and"
            f" {counts[0]} on the quiet road. Each needs a stop, and can be made with 10 % in reserve.",
            "The OBU's real planner chooses each stop, from the queues as they are. Cars book nothing, and"
            " are served as they come. Waiting includes charging, as in the paper.",
            "The baseline is the same planner, set to DC only, to charge to 90 % and to ignore money. As in"
            " the paper it is blind to queues, but not where cars buy only what they need or a case says"
            " so.",
            f"Ours may use AC, and values a dollar at 3 minutes. A kWh costs ${corridor.PRICE} ± 10 %; at"
            f" the peak price, in the fifth and sixth hour, ${corridor.PEAK_PRICE}. A charge pays the price"
            " of its start.",
            f"With real agents: {small.vehicles} cars that book at {small.stations} stations on"
            f" {small.miles} miles, with no coordinator and no swaps. An unfinished trip counts until the"
            " end of the run.",
        ],
        {"Queueing and charging": line_chart("vehicles", counts, "minutes for each", waits_min)},
        {"For each vehicle": [["Policy", *COLUMNS.values()], *rows]},
        {"policies": figures},
    )


def queue_claims(runs: Sequence[Runs]) -> Iterator[Claim]:
    for key, (subject, paper, pct) in HEADLINES.items():
        remark = "A car that buys less also arrives with less. The table has both." * (key == "cost")
        yield Claim(subject, paper, _cases(runs, COMPARISONS, key, at_least(pct)), remark)
    crowded = dict(list(COMPARISONS.items())[:2])
    yield Claim(
        "Hot spots",
        "The queues at the busiest stations are shorter",
        _cases(runs, crowded, "worst_queue_min", above(0)),
    )
    yield Claim(
        "Load at the busiest hour",
        "Stations deliver more in the busiest hour, as their points are better used",
        _cases(runs, crowded, "busiest_hour_kwh", above(0), rises=True),
    )
    yield Claim(
        "More traffic",
        "Waiting grows with the number of cars",
        _cases(runs, {"cars fill up": ("filling up", "filling up, quiet")}, "wait_min", above(0), rises=True),
    )
    priced = "partial, with a peak price"
    yield Claim(
        "Waiting, with a peak price",
        "A higher price at the peak shortens its stops, as drivers charge partly",
        _cases(
            runs,
            {
                "drivers would otherwise fill up": (priced, "filling up"),
                "they charge partly anyway": (priced, "partial"),
            },
            "peak_wait_min",
            above(0),
        ),
        "The paper assumes that the price makes drivers charge partly. Only the second case isolates the"
        " price.",
    )
    yield Claim(
        "Cost, with a peak price",
        "A stop at the peak then costs more",
        _cases(runs, {"drivers charge partly": (priced, "partial")}, "peak_cost", above(0), rises=True),
    )


def _cases(
    runs: Sequence[Runs],
    comparisons: Mapping[str, tuple[str, str]],
    key: str,
    needs: Bound,
    *,
    rises: bool = False,
) -> list[Case]:
    def change(ours: str, other: str) -> Measurement:
        more = [more_pct(getattr(it[ours], key), getattr(it[other], key)) for it in runs]
        return measured("more" if rises else "less", "%", more if rises else (-it for it in more), needs)

    return [Case(condition, change(*pair)) for condition, pair in comparisons.items()]
