"""A vehicle-to-vehicle market (Wang 2016): buyers and sellers at two aggregators, at the daily peak."""

from collections.abc import Callable, Iterator, Sequence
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
    ratio,
)
from hil.studies.findings import Findings, line_chart, means
from hil.studies.wang import Tally
from hil.studies.wang_agents import Service, Town, run_market
from hil.studies.wang_market import PAPERS_KWH, Period, run_period

BUYERS, SURPLUS_SELLERS = 600, 600
FEW, KNEE, MANY = SELLER_COUNTS = 100, 220, 340
BUYER_COUNTS = 50, 100, 150, 200, 400
NEARLY_EMPTY_KWH = (0, 5)


class Size(NamedTuple):
    seeds: int
    scale: float
    """Of the paper's numbers of cars."""
    town: Town
    buyers: int
    """In the simulator, as are the sellers."""
    sellers: tuple[int, int]


QUICK = Size(3, 0.04, Town(0.004, 2, 480), buyers=2, sellers=(1, 2))
FULL = Size(5, 1.0, Town(1 / 75, 6, 2100), buyers=8, sellers=(2, 5))


class Scripted(NamedTuple):
    by_sellers: dict[int, Period]
    """In high demand."""
    by_buyers: dict[int, Period]
    """In a surplus."""
    nearly_empty: Period


class Agents(NamedTuple):
    """By the number of sellers."""

    none: Service
    few: Service
    many: Service


Sample = tuple[Scripted, Agents]


def measure(size: Size, seed: int) -> Sample:
    agents = Agents(*(run_market(size.town, size.buyers, sellers, seed) for sellers in (0, *size.sellers)))
    return measure_scripted(size.scale, seed), agents


def measure_scripted(scale: float, seed: int) -> Scripted:
    return Scripted(
        {sellers: run_period(sellers, BUYERS, PAPERS_KWH, seed, scale) for sellers in SELLER_COUNTS},
        {buyers: run_period(SURPLUS_SELLERS, buyers, PAPERS_KWH, seed, scale) for buyers in BUYER_COUNTS},
        run_period(MANY, BUYERS, NEARLY_EMPTY_KWH, seed, scale),
    )


def conclude(size: Size, samples: Sequence[Sample]) -> Findings:
    scripted = [sample for sample, _ in samples]
    findings = Findings(
        [*scripted_claims(scripted), *_agent_claims([agents for _, agents in samples])],
        [
            wang.TOWN,
            wang.SCRIPTED,
            f"One period at noon, when the feeder is weakest, with {BUYERS} buyers or, in a surplus,"
            f" {SURPLUS_SELLERS} sellers. Points do not limit. Only a buyer below its reserve is urgent.",
            *[f"All numbers of cars stand for {size.scale:.0%} as many."] * (size.scale != 1),
            "The price is 40 - 0.004 Q cents/kWh, and the grid's is 35. The paper gives no units.",
            "Sellers hold 20 to 50 kWh and keep 10. The paper gives no costs; ours (15 cents/kWh paid; wear"
            " of 0.05 q² + 2 q + 5 cents) were chosen to put the knee near its 220 sellers.",
            "Buyers value energy at 50 cents/kWh. As printed they value it at nothing, and none would buy.",
            "The baseline is that of the dispatch study, with the same sellers' energy at each aggregator.",
            f"With real agents: {size.buyers} buyers and 0, {size.sellers[0]} or {size.sellers[1]} sellers,"
            f" for {size.town.duration_s / 60:g} minutes from 11:00, at {size.town.scale:.1%} of the paper's"
            " feeder.",
        ],
    )
    _show(findings, "High demand", "sellers", [sample.by_sellers for sample in scripted], size.scale)
    _show(findings, "Surplus", "buyers", [sample.by_buyers for sample in scripted], size.scale)
    return findings


def scripted_claims(samples: Sequence[Scripted]) -> Iterator[Claim]:
    yield from supply_claims([sample.by_sellers for sample in samples])
    yield from _baseline_claims(samples)
    yield from _surplus_claims([sample.by_buyers for sample in samples])
    lowest_pu = (min(period.min_voltage_pu for period in it.by_sellers.values()) for it in samples)
    limit = at_least(wang.VOLTAGE_LIMIT_PU).on_every_seed()
    yield Claim(
        "Voltage",
        "No bus falls below 0.9 pu",
        [Case("demand is high", measured("lowest voltage", "pu", lowest_pu, limit))],
    )


def _sold_kwh(period: Period, count: int) -> float:
    return period.round.sold_kwh


def _price(period: Period, count: int) -> float:
    return period.round.price_cents_per_kwh


def _change(
    what: str,
    sweeps: Sequence[dict[int, Period]],
    figure: Callable[[Period, int], float],
    counts: tuple[int, int],
    *,
    rises: bool,
) -> Measurement:
    """From one count of a sweep to another."""
    first, last = counts
    change = more_pct if rises else less_pct
    changes = (change(figure(it[last], last), figure(it[first], first)) for it in sweeps)
    return measured(f"{what} {'rises' if rises else 'falls'}", "%", changes, above(0))


def supply_claims(sweeps: Sequence[dict[int, Period]]) -> Iterator[Claim]:
    def each_kwh(period: Period, sellers: int) -> float:
        return period.round.sold_kwh / sellers

    yield Claim(
        "More sellers",
        "More sellers bring more energy, a lower price and a lower reward for each",
        [
            Case(
                f"sellers go from {FEW} to {MANY}",
                _change("energy", sweeps, _sold_kwh, (FEW, MANY), rises=True),
                _change("price", sweeps, _price, (FEW, MANY), rises=False),
                _change(
                    "reward", sweeps, lambda it, sellers: it.payout_cents / sellers, (FEW, MANY), rises=False
                ),
            )
        ],
    )
    yield Claim(
        "Each sale, below the knee",
        f"Each seller gives more as their number grows to {KNEE}",
        [
            Case(
                f"sellers go from {FEW} to {KNEE}",
                _change("a sale", sweeps, each_kwh, (FEW, KNEE), rises=True),
            )
        ],
    )
    yield Claim(
        "Each sale, past the knee",
        f"Each seller gives less as their number grows past {KNEE}",
        [
            Case(
                f"sellers go from {KNEE} to {MANY}",
                _change("a sale", sweeps, each_kwh, (KNEE, MANY), rises=False),
            )
        ],
        "Where the knee lies follows from the sellers' costs, which we chose.",
    )


def _baseline_claims(samples: Sequence[Scripted]) -> Iterator[Claim]:
    usual, low = [it.by_sellers[MANY] for it in samples], [it.nearly_empty for it in samples]
    pairs = {
        "buyers hold the paper's 20 to 50 kWh": [(it.ours, it.any_car) for it in usual],
        "buyers hold under 5 kWh and the baseline picks at random": [(it.ours, it.any_car) for it in low],
        "buyers hold under 5 kWh and the baseline takes the emptiest": [
            (it.ours, it.emptiest_first) for it in low
        ],
    }

    def cases(what: str, least_pct: float, gain_pct: Callable[[Tally, Tally], float]) -> list[Case]:
        needs = at_least(least_pct) if least_pct else above(0)
        return [
            Case(condition, measured(what, "%", (gain_pct(*pair) for pair in own), needs))
            for condition, own in pairs.items()
        ]

    yield Claim(
        "More energy",
        "Buyers get 15 to 22 % more energy than with the baseline",
        cases("more energy", 15, lambda a, b: more_pct(a.energy_kwh, b.energy_kwh)),
    )
    yield Claim(
        "Lower cost",
        "A charge costs less than with the baseline, as it takes less travel",
        cases("less travel", 0, lambda a, b: less_pct(a.mean_travel_kwh, b.mean_travel_kwh)),
        "Both pay the same price for a kWh.",
    )
    yield Claim(
        "More buyers served",
        "More buyers get a charge than with the baseline",
        cases("more buyers", 0, lambda a, b: more_pct(a.charged, b.charged)),
        "The market counts battery wear, which favours smaller charges. The baseline does not.",
    )


def _surplus_claims(sweeps: Sequence[dict[int, Period]]) -> Iterator[Claim]:
    first, *between, last = BUYER_COUNTS
    yield Claim(
        "Price in a surplus",
        "With energy to spare, more buyers bring a lower price, and so a lower cost",
        [
            Case(
                f"buyers go from {low} to {high}", _change("price", sweeps, _price, (low, high), rises=False)
            )
            for low, high in ((first, between[-1]), (between[-1], last))
        ],
        "Our price stops at the sellers' costs. The paper's curve goes on below zero.",
    )

    def case(condition: str, sellers: Callable[[Period], int]) -> Case:
        rewards = [
            {count: ratio(it.payout_cents, sellers(it)) for count, it in own.items()} for own in sweeps
        ]
        rises = (more_pct(max(it[count] for count in between), it[first]) for it in rewards)
        falls = (less_pct(it[last], max(it[count] for count in between)) for it in rewards)
        return Case(
            condition,
            measured("first rises", "%", rises, above(0)),
            measured("then falls", "%", falls, above(0)),
        )

    yield Claim(
        "Reward in a surplus",
        "As buyers are added, a seller's reward rises and then falls",
        [
            case("the mean is over the cars that sell", lambda period: period.round.sellers),
            case("the mean is over all that offer", lambda period: SURPLUS_SELLERS),
        ],
        f"From {first} to {last} buyers.",
    )


def _agent_claims(samples: Sequence[Agents]) -> Iterator[Claim]:
    more = (more_pct(it.many.energy_kwh, it.none.energy_kwh) for it in samples)
    violations = (it.few.violations + it.many.violations for it in samples)
    yield Claim(
        "Relief at the peak, with real agents",
        "Sellers let buyers charge more than the grid alone could, with no overload",
        [
            Case(
                "it is the daily peak",
                measured("more energy than with no sellers", "%", more, above(0)),
                measured("over a limit", "steps", violations, at_most(0).on_every_seed()),
            )
        ],
    )
    sold = (it.many.v2v_kwh - it.few.v2v_kwh for it in samples)
    cheaper = (less_pct(it.many.price_cents_per_kwh, it.few.price_cents_per_kwh) for it in samples)
    yield Claim(
        "More sellers, with real agents",
        "More sellers bring more energy and a lower price",
        [
            Case(
                "it is the daily peak",
                measured("energy rises", "kWh", sold, above(0)),
                measured("price falls", "%", cheaper, above(0)),
            )
        ],
    )


def _show(
    findings: Findings, regime: str, by: str, sweeps: Sequence[dict[int, Period]], scale: float
) -> None:
    counts = [round(scale * count) for count in sweeps[0]]
    prices = means((it.round.price_cents_per_kwh for it in sweep.values()) for sweep in sweeps)
    sold_kwh = means((it.round.sold_kwh for it in sweep.values()) for sweep in sweeps)
    rewards = means((ratio(it.payout_cents, it.round.sellers) for it in sweep.values()) for sweep in sweeps)
    for title, unit, values in (
        ("price", "cents/kWh", prices),
        ("energy sold", "kWh", sold_kwh),
        ("reward for each car that sells", "cents", rewards),
    ):
        findings.charts[f"{regime}: {title}"] = line_chart(by, counts, unit, {"Roadwatt": values})
    findings.figures[regime.lower().replace(" ", "_")] = {
        by: counts,
        "price_cents_per_kwh": prices,
        "sold_kwh": sold_kwh,
    }
