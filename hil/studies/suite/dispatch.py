"""Mobility-aware dispatch (Wang 2014): a fleet, two stations and a 12-bus feeder."""

from collections.abc import Callable, Iterator, Sequence
from itertools import accumulate
from typing import NamedTuple

from hil.studies import wang
from hil.studies.claims import (
    Case,
    Claim,
    Measurement,
    above,
    at_least,
    at_most,
    less_pct,
    measured,
    more_pct,
)
from hil.studies.findings import Findings, line_chart, means
from hil.studies.wang import PERIOD_H, Tally
from hil.studies.wang_agents import BASELINE, Service, Town, run_dispatch
from hil.studies.wang_periods import Baseline, Periods, Setting, run_periods

PAPERS_KWH, NEARLY_EMPTY_KWH = (20, 50), (0, 10)
LEAST_GAIN = at_least(15)


class Size(NamedTuple):
    seeds: int
    day: Setting
    town: Town
    cars: int
    """In the simulator."""


QUICK = Size(3, Setting(240, PAPERS_KWH, 1080.0, 20, periods=4), Town(0.02, 1, 720), cars=2)
FULL = Size(5, Setting(1200, PAPERS_KWH, 5400.0, 100, periods=48), Town(0.02, 2, 3600), cars=16)

Scripted = dict[str, Periods]
"""By the name of the setting."""


class Sample(NamedTuple):
    scripted: Scripted
    agents: dict[tuple[int, int], tuple[Service, Service]]
    """Ours and the baseline's, by initial charge."""


def measure(size: Size, seed: int) -> Sample:
    agents = {
        kwh: (
            run_dispatch(size.town, size.cars, kwh, wang.DISPATCHER, seed),
            run_dispatch(size.town, size.cars, kwh, BASELINE, seed),
        )
        for kwh in (PAPERS_KWH, NEARLY_EMPTY_KWH)
    }
    return Sample(measure_scripted(size.day, seed), agents)


def measure_scripted(day: Setting, seed: int) -> Scripted:
    settings = {
        "day": day,
        "scarce": day._replace(station_kw=day.station_kw / 3, periods=day.periods // 4),
        "nearly empty": day._replace(initial_kwh=NEARLY_EMPTY_KWH, periods=1),
        "half the fleet": day._replace(vehicles=day.vehicles // 2, periods=1),
    }
    return {name: run_periods(setting, seed) for name, setting in settings.items()}


def conclude(size: Size, samples: Sequence[Sample]) -> Findings:
    day, scripted = size.day, [sample.scripted for sample in samples]
    findings = Findings(
        [*scripted_claims(scripted), *_agent_claims(samples)],
        [
            wang.TOWN,
            wang.SCRIPTED,
            f"{day.vehicles:,} vehicles, which all ask in every period. Each station has {day.points} points"
            f" and {day.station_kw:,.0f} kW. The day lasts {day.periods * PERIOD_H:g} hours from midnight.",
            "The paper gives no initial charge. Unless a case says otherwise it is 20 to 50 kWh, as in the"
            " authors' paper of 2016.",
            "The baseline is the paper's reference 15, as the paper describes it: a central plan for the"
            " most energy, within the same limits, which knows no positions. A booking that its car cannot"
            " reach is lost. Many plans give the most, so each case says which cars it takes; by default"
            " any, at random.",
            "Links have no delay, and charges no daily limit: with the paper's three, every battery ends the"
            " day empty.",
            f"With real agents: {size.cars} cars for {size.town.duration_s / 60:g} minutes from 11:00, at"
            f" {size.town.scale:.0%} of the paper's feeder and stations. The baseline is a plug-in.",
        ],
    )
    _show_day(findings, [sample["day"] for sample in scripted])
    return findings


def scripted_claims(samples: Sequence[Scripted]) -> Iterator[Claim]:
    comparisons: dict[str, tuple[str, Baseline, int | None]] = {
        "over a day the baseline goes on booking cars that have run empty": ("day", "any car", None),
        "over a day the baseline passes over cars that have run empty": ("day", "cars that can drive", None),
        "it is one period and cars hold 20 to 50 kWh": ("day", "any car", 1),
        "cars hold under 10 kWh and the baseline picks at random": ("nearly empty", "any car", 1),
        "cars hold under 10 kWh and the baseline takes the emptiest": ("nearly empty", "emptiest first", 1),
    }

    def cases(measurement: Callable[[list[tuple[Tally, Tally]]], Measurement]) -> list[Case]:
        return [
            Case(condition, measurement([_totals(sample[name], baseline, periods) for sample in samples]))
            for condition, (name, baseline, periods) in comparisons.items()
        ]

    yield Claim(
        "More energy",
        "Knowing where cars are delivers 15 to 30 % more energy than the baseline",
        cases(lambda pairs: measured("more energy", "%", map(_energy_gain_pct, pairs), LEAST_GAIN)),
    )
    yield _when_scarce(samples)
    yield Claim(
        "Less travel",
        "Cars spend less energy on the way to a charge",
        cases(lambda pairs: measured("less travel", "%", map(_travel_saved_pct, pairs), above(0))),
    )
    gains = (_travel_saved_kwh(it["day"]) - _travel_saved_kwh(it["scarce"]) for it in samples)
    yield Claim(
        "Travel, with more to give",
        "The saving in travel grows with the energy available",
        [Case("the energy is tripled", measured("growth of the saving", "kWh a charge", gains, above(0)))],
    )
    yield Claim(
        "More cars charged",
        "More cars get a charge than with the baseline",
        cases(
            lambda pairs: measured(
                "more cars", "%", (more_pct(a.charged, b.charged) for a, b in pairs), above(0)
            )
        ),
    )
    fewer = (less_pct(a.sent, b.sent) for a, b in (_totals(it["day"], "any car") for it in samples))
    yield Claim(
        "Fewer cars sent",
        "Fewer cars are sent to a station than with the baseline",
        [Case("it is a whole day", measured("fewer cars", "%", fewer, above(0)))],
    )
    yield from _with_a_larger_fleet([(it["day"].ours[0], it["half the fleet"].ours[0]) for it in samples])
    lowest_pu = (min(sample["day"].min_voltages_pu) for sample in samples)
    limit = at_least(wang.VOLTAGE_LIMIT_PU).on_every_seed()
    yield Claim(
        "Voltage",
        "No bus falls below 0.9 pu",
        [Case("it is a whole day", measured("lowest voltage", "pu", lowest_pu, limit))],
        "By an AC power flow of each period's charges.",
    )


def _totals(run: Periods, baseline: Baseline, periods: int | None = None) -> tuple[Tally, Tally]:
    return Tally.total(run.ours[:periods]), Tally.total(run.baselines[baseline][:periods])


def _energy_gain_pct(pair: tuple[Tally, Tally] | tuple[Service, Service]) -> float:
    return more_pct(pair[0].energy_kwh, pair[1].energy_kwh)


def _travel_saved_pct(pair: tuple[Tally, Tally]) -> float:
    return less_pct(pair[0].mean_travel_kwh, pair[1].mean_travel_kwh)


def _travel_saved_kwh(run: Periods) -> float:
    """In the first period."""
    ours, baseline = _totals(run, "any car", 1)
    return baseline.mean_travel_kwh - ours.mean_travel_kwh


def _when_scarce(samples: Sequence[Scripted]) -> Claim:
    periods = len(samples[0]["scarce"].ours)

    def case(condition: str, baseline: Baseline) -> Case:
        growths = (
            _energy_gain_pct(_totals(it["scarce"], baseline))
            - _energy_gain_pct(_totals(it["day"], baseline, periods))
            for it in samples
        )
        return Case(condition, measured("growth of the gain", "points", growths, above(0)))

    return Claim(
        "Energy, with less to give",
        "The gain in energy is larger when less is available",
        [
            case("the baseline goes on booking cars that have run empty", "any car"),
            case("the baseline passes over cars that have run empty", "cars that can drive"),
        ],
        f"With a third of the energy, over the first {periods * PERIOD_H:g} hours.",
    )


def _with_a_larger_fleet(pairs: Sequence[tuple[Tally, Tally]]) -> Iterator[Claim]:
    """Each pair is of the whole fleet, and of half of it."""
    travel = measured("less travel", "%", map(_travel_saved_pct, pairs), above(0))
    charged = measured("more cars", "%", (more_pct(a.charged, b.charged) for a, b in pairs), above(0))
    yield Claim(
        "Travel, with a larger fleet",
        "With the same energy and more cars, each charge takes less travel",
        [Case("the fleet is doubled", travel)],
    )
    yield Claim(
        "Cars charged, with a larger fleet",
        "With the same energy and more cars, more get a charge",
        [Case("the fleet is doubled", charged)],
    )


def _agent_claims(samples: Sequence[Sample]) -> Iterator[Claim]:
    pairs = {kwh: [sample.agents[kwh] for sample in samples] for kwh in (PAPERS_KWH, NEARLY_EMPTY_KWH)}
    yield Claim(
        "More energy, with real agents",
        "The gain of 15 to 30 %, where real OBUs and stations do the rest",
        [
            Case(
                f"cars hold {low} to {high} kWh",
                measured("more energy", "%", map(_energy_gain_pct, own), LEAST_GAIN),
            )
            for (low, high), own in pairs.items()
        ],
        "No real car is sent beyond its range, whatever the dispatcher proposes.",
    )
    shorter = (less_pct(a.mean_drive_min, b.mean_drive_min) for a, b in pairs[PAPERS_KWH])
    yield Claim(
        "Less travel, with real agents",
        "The drive to a charge is shorter",
        [Case("cars hold 20 to 50 kWh", measured("shorter drive", "%", shorter, above(0)))],
    )
    violations = (sum(ours.violations for ours, _ in sample.agents.values()) for sample in samples)
    yield Claim(
        "Limits, with real agents",
        "The feeder is not overloaded",
        [
            Case(
                "it is the daily peak",
                measured("over a limit", "steps", violations, at_most(0).on_every_seed()),
            )
        ],
    )


def _show_day(findings: Findings, days: Sequence[Periods]) -> None:
    hours = [period * PERIOD_H for period in range(len(days[0].ours))]
    policies = {"Roadwatt": [day.ours for day in days]} | {
        f"baseline: {name}": [day.baselines[name] for day in days] for name in days[0].baselines
    }
    energy_mwh = {
        name: means(accumulate(it.energy_kwh / 1000 for it in day) for day in own)
        for name, own in policies.items()
    }
    travel_kwh = {
        name: means((it.mean_travel_kwh for it in day) for day in own) for name, own in policies.items()
    }
    voltages_pu: dict[str, Sequence[float | None]] = {
        "Roadwatt": means(day.min_voltages_pu for day in days),
        "without vehicles": [wang.Served([], 0).min_voltage_pu(hour, {}) for hour in hours],
        "limit": [wang.VOLTAGE_LIMIT_PU] * len(hours),
    }
    findings.charts |= {
        "Energy delivered over the day": line_chart("hour", hours, "MWh so far", energy_mwh),
        "Travel for each charge": line_chart("hour", hours, "kWh", travel_kwh),
        "Lowest AC voltage": line_chart("hour", hours, "pu", voltages_pu),
    }
    findings.figures["day_energy_mwh"] = {name: so_far[-1] for name, so_far in energy_mwh.items()}
