"""Mobile storage (Chen 2018): trucks carry energy from two strong stations to two weak ones."""

from collections.abc import Callable
from random import Random
from statistics import fmean

from coordinator.html import LIMIT, Line, colour, time_chart
from coordinator.solvers import StorageProblem, allocate, availability, chain_need_kwh, power_balance
from hil.results.outcome import Watcher
from hil.scenario.stage import set_stage
from hil.sim import simulate
from hil.studies import chen
from hil.studies.findings import Claim, Findings

HOURS, DAY, PEAK_HOUR = range(24), range(6, 23), 17
TARGETS = (0.8, 0.85, 0.9, 0.95, 0.98, 0.99)
HAUL_COSTS = (0.001, 0.002, 0.004, 0.006, 0.008, 0.01)
RANDOM_DRAWS = 2000


def run(seed: int, progress: Callable[[str], object]) -> Findings:
    findings = Findings(
        assumptions=[
            "Feeders, chargers, costs and the roads' hourly times are the paper's. A station runs as many"
            " chargers as fit under its feeder's limit; the paper's formula would never congest.",
            "Both weak stations see 23 to 35 arrivals an hour by day and 5 by night, and the strong ones"
            " twice"
            " that. The paper gives only q1's range, so the shape of the day is ours.",
            "Hourly figures come from the coordinator's solvers. Costs are for the power model's need.",
            "The baseline has the same needs, caps and routes, and draws its flows evenly from all that are"
            " feasible.",
            f"The simulated hours run every agent's real core, with {chen.TRUCKS} trucks of 200 kWh and"
            " 250 kW"
            " that start loaded, and 12 chargers at each weak station.",
        ]
    )
    progress("need, by the hour")
    _need(findings)
    progress("cost against the baseline")
    _cost(findings, Random(seed))
    _sensitivity(findings)
    _simulated(findings, seed, progress)
    return findings


def _need(findings: Findings) -> None:
    available, needed, lowest = [], [], {}
    for index, name in enumerate(chen.SINKS_KW):
        loads = [chen.sink_load(name, hour) for hour in HOURS]
        balances = [power_balance(load) for load in loads]
        alone = [100 * availability(load.feeder_chargers, load.erlangs) for load in loads]
        helped = [max(pct, 100 * balance.availability) for pct, balance in zip(alone, balances, strict=True)]
        chain_kwh = {load: chain_need_kwh(load) for load in set(loads)}
        lowest[name] = min(helped), min(alone), max(kwh or 0.0 for kwh in chain_kwh.values())
        available += [
            Line(f"{name} with trucks", HOURS, helped, colour(index), is_stepped=True),
            Line(f"{name} alone", HOURS, alone, colour(index), "dot", is_stepped=True),
        ]
        needed += [
            Line(
                f"{name}, power model",
                HOURS,
                [b.truck_kwh_per_h for b in balances],
                colour(index),
                is_stepped=True,
            ),
            Line(
                f"{name}, the paper's chain", HOURS, [*map(chain_kwh.get, loads)], colour(index), "dot", True
            ),
        ]
    findings.charts["Availability"] = time_chart(
        [*available, Line("target", [0, 23], [90, 90], LIMIT, "dash")], "hour", "%"
    )
    findings.charts["Energy needed from trucks"] = time_chart(needed, "hour", "kWh an hour")
    peak_kwh = power_balance(chen.sink_load("q2", PEAK_HOUR)).truck_kwh_per_h
    findings.claims += [
        Claim(
            "Availability, in the model",
            "near 90 % by day at both weak stations",
            "; ".join(
                f"{name} at least {a:.0f} %, against {b:.0f} % alone" for name, (a, b, _) in lowest.items()
            ),
            "If a truck is always there. A driver who finds no charger with full power leaves.",
        ),
        Claim(
            "Peak demand at q2",
            "up to 1,200 kWh an hour",
            f"{lowest['q2'][2]:,.0f} kWh from trucks by the paper's chain, {peak_kwh:.0f} kWh by the"
            " power model",
            "The chain spends storage even while the feeder idles. The paper gives no arrival rate for q2.",
        ),
    ]


def _random_cost(problem: StorageProblem, rng: Random) -> float:
    costs = []
    for _ in range(RANDOM_DRAWS):
        shares = [rng.random() for _ in problem.sinks]
        cost, fits = 0.0, True
        for source, own in zip(problem.sources, (shares, [1 - share for share in shares]), strict=True):
            flows = [(sink, share * sink.need_kwh) for sink, share in zip(problem.sinks, own, strict=True)]
            kwh = sum(flow_kwh for _, flow_kwh in flows)
            fits &= kwh <= source.spare_kwh
            cost += kwh * (source.linear_cost_per_kwh + source.quadratic_cost_per_kwh2 * kwh)
            cost += problem.haul_cost_per_kwh_km * sum(
                part * sink.distance_km[source.id] for sink, part in flows
            )
        costs += [cost] if fits else []
    return fmean(costs)


def _cost(findings: Findings, rng: Random) -> None:
    ours = [allocate(chen.problem(hour)).cost for hour in DAY]
    baseline = [_random_cost(chen.problem(hour), rng) for hour in DAY]
    savings = [100 * (1 - a / b) for a, b in zip(ours, baseline, strict=True)]
    lines = [Line("Roadwatt", DAY, ours, colour(0)), Line("random", DAY, baseline, colour(1))]
    findings.charts["Cost"] = time_chart(lines, "hour", "$")
    findings.figures["saving_pct_by_hour"] = dict(zip(DAY, savings, strict=True))
    findings.claims.append(
        Claim(
            "Cost against a random assignment",
            "lower in every hour of the day",
            f"{min(savings):.0f} to {max(savings):.0f} % lower",
            "With energy as a fluid. The saving shrinks as the need grows, since then both sources are"
            " needed.",
        )
    )


def _sensitivity(findings: Findings) -> None:
    from_r2_kwh = [
        sum(flow.kwh for flow in allocate(chen.problem(12, haul_cost=cost)).flows if flow.source == "r2")
        for cost in HAUL_COSTS
    ]
    costs = [allocate(chen.problem(PEAK_HOUR, target)).cost for target in TARGETS]
    for title, x_title, x, y_title, y in (
        ("Energy from the nearer source, at noon", "haulage (cents/kWh/km)", HAUL_COSTS, "kWh", from_r2_kwh),
        ("Cost of the peak hour", "availability target (%)", TARGETS, "$", costs),
    ):
        findings.charts[title] = time_chart(
            [Line("Roadwatt", [100 * v for v in x], y, colour(0))], x_title, y_title
        )
    findings.claims += [
        Claim(
            "Dearer haulage",
            "moves load to r2, the nearer source",
            f"{from_r2_kwh[0]:.0f} to {from_r2_kwh[-1]:.0f} kWh from r2, at {HAUL_COSTS[0]} to"
            f" {HAUL_COSTS[-1]} $/kWh/km",
        ),
        Claim(
            "A higher target",
            "cost rises steeply",
            ", ".join(
                f"${cost:.0f} at {100 * target:.0f} %" for cost, target in zip(costs, TARGETS, strict=True)
            ),
            "In the power model the mean energy levels off; it is the power that goes on rising.",
        ),
    ]


def _simulated(findings: Findings, seed: int, progress: Callable[[str], object]) -> None:
    truths = []
    for has_trucks in (True, False):
        progress(f"simulating two busy hours {'with' if has_trucks else 'without'} trucks")
        truths.append(simulate(set_stage(chen.busy_morning(has_trucks), seed), Watcher()).truth)
    helped = truths[0]
    shares = {name: [100 * (truth.availability(name) or 0.0) for truth in truths] for name in chen.SINKS_KW}
    energies_kwh, lines = [truth.energy_kwh(10) for truth in truths], []
    for index, (name, limit_kw) in enumerate(chen.SINKS_KW.items()):
        minutes = [step / 6 for step in range(len(helped.draw_kw[name]))]
        lines += [
            Line(name, minutes, helped.draw_kw[name], colour(index)),
            Line(f"limit of {name}", [0, minutes[-1]], [limit_kw] * 2, colour(index), "dash"),
        ]
    findings.charts["Drawn from the feeder, in the simulator"] = time_chart(lines, "minute", "kW")
    violations = helped.incident_counts["limit_violation"]
    findings.figures |= {
        "availability_pct": shares,
        "energy_kwh": energies_kwh,
        "limit_violations": violations,
    }
    findings.claims += [
        Claim(
            "Availability, with real agents",
            "near 90 %",
            "; ".join(f"{name} {a:.0f} %, against {b:.0f} % alone" for name, (a, b) in shares.items())
            + f"; {energies_kwh[0]:,.0f} against {energies_kwh[1]:,.0f} kWh delivered",
            "The share of drivers at full power two minutes after they came. Ours stay and share the power"
            " where the model's leave, so a plan for 90 % may reach less, and a station alone far less.",
        ),
        Claim(
            "Draw from the feeders",
            "within 480 and 300 kW",
            "at most " + " and ".join(f"{max(helped.draw_kw[name]):.0f}" for name in chen.SINKS_KW) + " kW;"
            f" {violations} violations, and {helped.excused_s:g} s over a limit within the reaction time",
        ),
    ]
