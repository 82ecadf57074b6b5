"""Mobile storage (Chen 2018): trucks carry energy from two strong stations to two weak ones."""

import math
from collections.abc import Iterator, Sequence
from functools import cache
from random import Random
from typing import NamedTuple

from coordinator.solvers import StationLoad, allocate, chain_need_kwh, power_balance
from hil.results.outcome import Watcher
from hil.scenario.source import random_for
from hil.scenario.stage import set_stage
from hil.sim import simulate
from hil.studies import chen
from hil.studies.chen import SINKS_KW, Hour
from hil.studies.claims import Case, Claim, above, at_least, at_most, below, less_pct, measured, more_pct
from hil.studies.findings import Findings, line_chart, mean, means

TARGETS = (0.8, 0.9, 0.95, 0.99)
HAUL_COSTS = (0.001, 0.004, 0.01)
BUSIER_ARRIVALS_PER_H = 45
NEAR_TARGET = at_least(85)


class Size(NamedTuple):
    seeds: int
    days: int
    """Of drawn drivers."""
    random_plans: int
    simulated_s: int


QUICK = Size(3, days=3, random_plans=50, simulated_s=480)
FULL = Size(5, days=50, random_plans=2000, simulated_s=5400)


class DayPlan(NamedTuple):
    cost: float
    from_r1_kwh: float
    from_r2_kwh: float


class Planned(NamedTuple):
    """One drawn day, as the coordinator's solvers plan it."""

    served_pct: dict[str, float]
    served_alone_pct: dict[str, float]
    peak_kwh: dict[str, float]
    """The demand of q2's busiest hour, by the condition of its case."""
    costs: list[float]
    """By the hour, as is the next."""
    random_costs: list[float]
    by_haul_cost: list[DayPlan]
    by_target: list[DayPlan]


class Simulated(NamedTuple):
    served_pct: float
    energy_kwh: float
    violations: int
    draw_kw: list[float]


class Sample(NamedTuple):
    planned: Planned
    with_trucks: Simulated
    alone: Simulated


def measure(size: Size, seed: int) -> Sample:
    return Sample(
        plan_day(size, seed), _simulate(size, seed, has_trucks=True), _simulate(size, seed, has_trucks=False)
    )


def plan_day(size: Size, seed: int) -> Planned:
    rng = random_for(seed, "storage")
    day = chen.draw_day(rng)
    return Planned(
        {name: _served_pct(day, name, size.days, Random(seed), has_trucks=True) for name in SINKS_KW},
        {name: _served_pct(day, name, size.days, Random(seed), has_trucks=False) for name in SINKS_KW},
        _peak_kwh(max(day, key=lambda hour: hour.arrivals_per_h)),
        [allocate(hour.problem()).cost for hour in day],
        [chen.random_cost(hour.problem(), size.random_plans, rng) for hour in day],
        [_day_plan(day, chen.TARGET, cost) for cost in HAUL_COSTS],
        [_day_plan(day, target, chen.HAUL_COST) for target in TARGETS],
    )


def _served_pct(day: Sequence[Hour], name: str, days: int, rng: Random, *, has_trucks: bool) -> float:
    trucks_kw = (power_balance(hour.sink_load(name)).truck_kw * has_trucks for hour in day)
    chargers = [int((SINKS_KW[name] + kw) // chen.SINK_CHARGER_KW) for kw in trucks_kw]
    return 100 * chen.served_share(day, chargers, days, rng)


def _peak_kwh(busiest: Hour) -> dict[str, float]:
    load, busier = busiest.sink_load("q2"), busiest._replace(arrivals_per_h=BUSIER_ARRIVALS_PER_H)
    taken_kwh = load.arrivals_per_h * power_balance(load).availability * load.mean_charge_kwh
    return {
        "demand is what the cars take": taken_kwh,
        "the paper's chain gives the demand, at up to 35 cars an hour": _chain_demand_kwh(load),
        f"the paper's chain gives the demand, at {busier.arrivals_per_h} cars an hour": _chain_demand_kwh(
            busier.sink_load("q2")
        ),
    }


@cache
def _chain_demand_kwh(load: StationLoad) -> float:
    need_kwh = chain_need_kwh(load)
    return math.nan if need_kwh is None else load.feeder_kw + need_kwh


def _day_plan(day: Sequence[Hour], target: float, haul_cost: float) -> DayPlan:
    plans = [allocate(hour.problem(target, haul_cost)) for hour in day]
    flows = [flow for plan in plans for flow in plan.flows]
    given_kwh = (sum(flow.kwh for flow in flows if flow.source == name) for name in chen.SOURCES)
    return DayPlan(sum(plan.cost for plan in plans), *given_kwh)


def _simulate(size: Size, seed: int, *, has_trucks: bool) -> Simulated:
    stage = set_stage(chen.busy_morning(size.simulated_s, has_trucks), seed)
    truth, step_s = simulate(stage, Watcher()).truth, stage.scenario.step_s
    share = truth.availability("q2")
    return Simulated(
        math.nan if share is None else 100 * share,
        truth.energy_kwh(step_s),
        truth.incident_counts["limit_violation"],
        list(truth.draw_kw["q2"][: round(stage.scenario.duration_s / step_s) : round(60 / step_s)]),
    )


def conclude(size: Size, samples: Sequence[Sample]) -> Findings:
    planned = [sample.planned for sample in samples]
    findings = Findings(
        [*planned_claims(planned), *_agent_claims(samples)],
        [
            "Feeders, chargers, costs and the roads' hourly times are the paper's. A station runs as many"
            " chargers as fit under its feeder's limit; the paper's formula would never congest.",
            "Each seed draws 23 to 35 arrivals for each hour from 06:00 to 23:00. Both weak stations see that"
            " many, and the strong ones twice that. The paper gives only q1's range.",
            "The coordinator's solvers size the trucks and allocate their energy, as a fluid. Costs are for"
            " the power model's need. Near 90 % is taken to mean at least 85 %.",
            f"With real agents: {size.simulated_s / 60:g} minutes at q2, the weakest station, with"
            f" {chen.MORNING_ARRIVALS_PER_H} cars an hour and {chen.TRUCKS} trucks of 200 kWh that start"
            " loaded.",
        ],
    )
    _show(findings, samples)
    return findings


def planned_claims(samples: Sequence[Planned]) -> Iterator[Claim]:
    alone = (
        measured(f"served at {q}", "%", (it.served_alone_pct[q] for it in samples), below(90))
        for q in SINKS_KW
    )
    yield Claim(
        "Congestion without trucks",
        "By day, each weak station alone serves under 90 % of its drivers",
        [Case("a driver who finds no charger leaves", *alone)],
    )
    helped = (
        measured(f"served at {q}", "%", (it.served_pct[q] for it in samples), NEAR_TARGET) for q in SINKS_KW
    )
    yield Claim(
        "Availability",
        "Trucks keep both weak stations near 90 % by day",
        [Case("a truck is always there", *helped)],
        "Drivers are drawn one by one, and leave if they find no charger with full power.",
    )
    yield Claim(
        "Peak demand",
        "Without trucks, q2 would ask its feeder of 300 kW for about 1,200 kWh in an hour",
        [
            Case(
                condition, measured("peak", "kWh", (it.peak_kwh[condition] for it in samples), at_least(1100))
            )
            for condition in samples[0].peak_kwh
        ],
        "The chain spends storage even while the feeder idles. The paper gives no arrival rate for q2.",
    )
    worst = (min(map(less_pct, it.costs, it.random_costs)) for it in samples)
    yield Claim(
        "Cost",
        "The plan costs less than a random one in every hour of the day",
        [Case("energy is a fluid", measured("saving in the worst hour", "%", worst, above(0)))],
        "The random plans have the same needs, caps and routes.",
    )
    ends = [(it.by_haul_cost[-1], it.by_haul_cost[0]) for it in samples]
    yield Claim(
        "Dearer haulage",
        "Dearer haulage raises the cost, and moves load to r2, the nearer source",
        [
            Case(
                "haulage costs ten times as much",
                measured("cost rises", "%", (more_pct(a.cost, b.cost) for a, b in ends), above(0)),
                measured(
                    "r2's load rises",
                    "%",
                    (more_pct(a.from_r2_kwh, b.from_r2_kwh) for a, b in ends),
                    above(0),
                ),
            )
        ],
    )
    ends, step_pct = (
        [(it.by_target[-1], it.by_target[0]) for it in samples],
        round(more_pct(TARGETS[-1], TARGETS[0])),
    )
    yield Claim(
        "A higher target",
        "The cost climbs steeply with the availability asked for, and r1 carries more",
        [
            Case(
                "the target goes from 80 to 99 %",
                measured("cost rises", "%", (more_pct(a.cost, b.cost) for a, b in ends), above(step_pct)),
                measured(
                    "r1's load rises", "kWh", (a.from_r1_kwh - b.from_r1_kwh for a, b in ends), above(0)
                ),
            )
        ],
        "Steeply is taken to mean by a larger share than the target.",
    )


def _agent_claims(samples: Sequence[Sample]) -> Iterator[Claim]:
    served = measured("served", "%", (it.with_trucks.served_pct for it in samples), NEAR_TARGET)
    gains = (it.with_trucks.served_pct - it.alone.served_pct for it in samples)
    yield Claim(
        "Availability, with real agents",
        "Trucks lift a weak station to near 90 %",
        [Case("it is a busy morning at q2", served, measured("more than alone", "points", gains, above(0)))],
        "The share of drivers at full power two minutes after they came. Ours stay and share the power, where"
        " the model's leave.",
    )
    violations = (it.with_trucks.violations for it in samples)
    yield Claim(
        "Limits, with real agents",
        "With trucks, the feeder gives no more than its limit",
        [
            Case(
                "it is a busy morning at q2",
                measured("over a limit", "steps", violations, at_most(0).on_every_seed()),
            )
        ],
    )


def _show(findings: Findings, samples: Sequence[Sample]) -> None:
    planned, draw_kw = [sample.planned for sample in samples], samples[0].with_trucks.draw_kw
    costs = {
        "Roadwatt": means(it.costs for it in planned),
        "random": means(it.random_costs for it in planned),
    }
    by_target = {"Roadwatt": means((plan.cost for plan in it.by_target) for it in planned)}
    loads_kwh = {
        "r1": means((plan.from_r1_kwh for plan in it.by_haul_cost) for it in planned),
        "r2": means((plan.from_r2_kwh for plan in it.by_haul_cost) for it in planned),
    }
    draws_kw = {
        "with trucks": draw_kw,
        "alone": samples[0].alone.draw_kw,
        "limit": [SINKS_KW["q2"]] * len(draw_kw),
    }
    findings.charts |= {
        "Cost by the hour": line_chart("hour", chen.DAY, "$", costs),
        "Cost of the day": line_chart(
            "availability target (%)", [100 * it for it in TARGETS], "$", by_target
        ),
        "Energy from each source": line_chart("haulage ($/kWh/km)", HAUL_COSTS, "kWh in the day", loads_kwh),
        "Drawn from q2's feeder, on the first seed": line_chart(
            "minute", range(len(draw_kw)), "kW", draws_kw
        ),
    }
    findings.figures["energy_kwh"] = [
        mean(it.with_trucks.energy_kwh for it in samples),
        mean(it.alone.energy_kwh for it in samples),
    ]
