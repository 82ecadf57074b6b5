"""Trips on a 400-mile corridor (Moghaddam et al. 2018), through the real OBU and station cores."""

from collections.abc import Callable
from dataclasses import asdict

from coordinator.html import Line, colour, time_chart
from hil.studies.corridor import CONSUMPTION_FACTOR, PEAK_PRICE, PRICE, STATIONS, Corridor, Result, Variant
from hil.studies.findings import Claim, Findings

VEHICLES = 1000
NAMES: dict[Variant, str] = {
    "blind": "Blind baseline",
    "informed": "Informed baseline",
    "roadwatt": "Roadwatt",
    "peak": "Roadwatt, with a peak price",
}
COLUMNS = {
    "queue_min": "Queue (min)",
    "wait_min": "Queue and charge (min)",
    "trip_min": "Trip (min)",
    "cost": "Cost ($)",
    "kwh": "kWh",
    "cost_per_kwh": "$/kWh",
    "arrival_pct": "On arrival (%)",
    "unfinished": "Unfinished trips",
    "stranded": "Stranded",
}
ASSUMPTIONS = [
    f"{STATIONS} stations up to 2 miles off the road, each with 1 to 10 points of 20 kW DC and of 7 kW AC. "
    "None swaps batteries, and no grid limit binds.",
    "Trips of 30 to 150 miles leave over 8 hours. Each needs a stop, and can be made with 10 % in reserve.",
    f"Cars plan with {CONSUMPTION_FACTOR:g} times their consumption, and truly use up to 5 % more or less.",
    "There is no coordinator. Both baselines are the same OBU, set to DC only, to charge to 90 % and to "
    "ignore money. The blind one has no link, so it hears of no queue and books nothing.",
    f"Roadwatt may use AC and charge partly, and values a dollar at 3 minutes. A kWh costs ${PRICE} +-10 %; "
    f"in the peak, the fifth and sixth hour, ${PEAK_PRICE}. A charge is billed at the price of its start.",
    "Waiting includes charging, as in the paper. An unfinished trip counts until the end of the run.",
]


def run(seed: int, tell: Callable[[str], object]) -> Findings:
    corridor, results = Corridor(VEHICLES, seed), {}
    for variant, name in NAMES.items():
        tell(f"{name}: driving {VEHICLES:,} vehicles")
        result = results[variant] = corridor.run(variant)
        tell(f"{name}: {result.wait_min:.1f} min at stations, in trips of {result.trip_min:.1f} min")
    return compare(results)


def compare(results: dict[Variant, Result]) -> Findings:
    blind, informed, ours, peak = (results[variant] for variant in NAMES)

    def against_both(key: str, unit: str, digits: int = 1) -> str:
        value, of_blind, of_informed = (getattr(result, key) for result in (ours, blind, informed))
        return f"{value:.{digits}f} {unit}: " + ", ".join(
            f"{value / theirs - 1:+.0%} against the {name} {theirs:.{digits}f}"
            for name, theirs in (("blind", of_blind), ("informed", of_informed))
        )

    claims = [
        Claim("Waiting and charging", "48.5 to 36.2 min (-25 %)", against_both("wait_min", "min")),
        Claim("Trip time", "68.3 to 58.2 min (-15 %)", against_both("trip_min", "min")),
        Claim(
            "Cost",
            "$8.9 to $7.5 (-16 %)",
            against_both("cost", "$", 2),
            f"Cars buy {ours.kwh:.1f} kWh and arrive with {ours.arrival_pct:.0f} %; "
            f"the informed ones buy {informed.kwh:.1f} kWh and arrive with {informed.arrival_pct:.0f} %.",
        ),
        Claim("Cost of a kWh", "not given", against_both("cost_per_kwh", "$/kWh", 3)),
        Claim(
            "A peak price",
            "shortens the peak's waits, as drivers charge partly, and raises its cost",
            f"in the peak: {ours.peak_wait_min:.1f} to {peak.peak_wait_min:.1f} min a stop, "
            f"{ours.peak_kwh:,.0f} to {peak.peak_kwh:,.0f} kWh, "
            f"{ours.peak_cost_per_kwh:.2f} to {peak.peak_cost_per_kwh:.2f} $/kWh",
            "Cars buy little more than they need at any price, so a peak can only move a stop.",
        ),
    ]
    rows: list[list[object]] = [
        [NAMES[variant], *(round(getattr(result, key), 3) for key in COLUMNS)]
        for variant, result in results.items()
    ]
    lines = [
        Line(NAMES[variant], range(1, len(result.wait_by_hour_min) + 1), result.wait_by_hour_min, colour(n))
        for n, (variant, result) in enumerate(results.items())
    ]
    return Findings(
        claims,
        ASSUMPTIONS,
        charts={"Queueing and charging": time_chart(lines, "hour of departure", "minutes for each vehicle")},
        tables={"For each vehicle": [["Policy", *COLUMNS.values()], *rows]},
        figures={variant: asdict(result) for variant, result in results.items()},
    )
