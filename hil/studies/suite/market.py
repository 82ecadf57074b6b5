"""A vehicle-to-vehicle market (Wang 2016): 600 buyers and up to 600 sellers at two aggregators, at noon."""

from collections.abc import Callable
from contextlib import closing
from random import Random
from typing import NamedTuple

from msgspec.structs import replace

from coordinator.config import MarketSettings, Roadside
from coordinator.core import SELLERS_FIRST_S
from coordinator.grid import GridSegment
from coordinator.html import Line, colour, time_chart
from hil.studies import wang
from hil.studies.findings import Claim, Findings
from hil.studies.wang import Car, Served
from roadwatt.messages import SaleBid, SellerCosts, V2gOffer
from roadwatt.records import MarketRound

BUYERS, MOST_SELLERS, POINTS, STATION_KW, HOUR = 600, 340, 600, 5400.0, 12
SELLER_COUNTS, BUYER_COUNTS = (40, 100, 160, 220, 280, 340), (50, 100, 150, 200, 300, 400)
PAPERS_KWH, KEEP_KWH = (20, 50), 10.0
COSTS = SellerCosts(15.0, 0.05, 2.0, 5.0)
POLICY = replace(wang.POLICY, urgent_range_km=0.0, market=MarketSettings(roadside=Roadside(1000.0)))


class Period(NamedTuple):
    round: MarketRound
    ours: Served
    random_order: Served
    emptiest_first: Served


def run(seed: int, progress: Callable[[str], object]) -> Findings:
    findings = Findings(
        assumptions=[
            wang.TOWN,
            wang.SCRIPTED,
            "One period at noon, when the feeder is weakest. Points do not limit. Only a buyer below its"
            " reserve is urgent.",
            "The price is 40 - 0.004 Q cents/kWh, and the grid's is 35. The paper gives no units.",
            "Sellers hold 20 to 50 kWh and keep 10. The paper gives no costs; ours (15 cents/kWh paid;"
            " wear of"
            " 0.05 q² + 2 q + 5 cents) were chosen to put the knee near its 220 sellers.",
            "Buyers value energy at 50 cents/kWh. As printed they value it at nothing, and none would buy.",
            "The baseline is that of the dispatch study, with the same sellers' energy at each aggregator.",
        ]
    )
    progress("high demand, by the number of sellers")
    _high_demand(findings, seed)
    progress("surplus, by the number of buyers")
    _surplus(findings, seed)
    progress("against the baseline")
    _against_baseline(findings, seed)
    return findings


def _bid(car: Car) -> SaleBid:
    distance_km = {station: car.travel_kwh(station) / wang.KWH_PER_KM for station in wang.STATIONS}
    return SaleBid(distance_km, car.energy_kwh, KEEP_KWH, wang.CHARGER_KW, wang.KWH_PER_KM, COSTS)


def _period(sellers: int, buyers: int, buyers_kwh: tuple[int, int], seed: int) -> Period:
    cars = wang.draw_cars("buyer", buyers, buyers_kwh, Random(f"{seed} buyers"))
    with closing(wang.open_rig(STATION_KW, POLICY)) as rig:
        rig.wait(3600 * HOUR)
        for station in wang.STATIONS:
            wang.announce(rig, station, POINTS, supply_kw=0.0)
        for seller in wang.draw_cars("seller", sellers, PAPERS_KWH, Random(f"{seed} sellers")):
            rig.receive(seller.id, _bid(seller))
        wang.ask_for_charges(rig, cars)
        for _ in range(round(POLICY.gather_s)):
            if rig.logged(MarketRound):
                break
            rig.wait(1.0)
        sales, local_kwh = rig.last_sent(V2gOffer).values(), {}
        for station in wang.STATIONS:
            local_kwh[station] = sum(sale.v2g_job.energy_kwh for sale in sales if sale.station == station)
            wang.announce(rig, station, POINTS, supply_kw=local_kwh[station] / wang.PERIOD_H)
        rig.wait(SELLERS_FIRST_S)
        ours, cleared = wang.take_offers(rig, cars), rig.logged(MarketRound)[0]
    segment, points = GridSegment(wang.segment_of(STATION_KW), 0.0), dict.fromkeys(wang.STATIONS, POINTS)
    orders = cars, sorted(cars, key=lambda car: car.energy_kwh)
    return Period(
        cleared, ours, *(wang.blind_baseline(one, segment, HOUR, points, local_kwh) for one in orders)
    )


def _plot(findings: Findings, title: str, by: str, x: tuple[int, ...], unit: str, y: list[float]) -> None:
    findings.charts[title] = time_chart([Line("Roadwatt", x, y, colour(0))], by, unit)


def _high_demand(findings: Findings, seed: int) -> None:
    periods = [_period(sellers, BUYERS, PAPERS_KWH, seed) for sellers in SELLER_COUNTS]
    prices = [period.round.price_cents_per_kwh for period in periods]
    sold_kwh = [period.round.sold_kwh for period in periods]
    each_kwh = [kwh / sellers for kwh, sellers in zip(sold_kwh, SELLER_COUNTS, strict=True)]
    rewards = [price * kwh for price, kwh in zip(prices, each_kwh, strict=True)]
    for title, unit, values in (
        ("Energy sold", "kWh", sold_kwh),
        ("Price", "cents/kWh", prices),
        ("Energy for each seller", "kWh", each_kwh),
        ("Payout for each seller", "cents", rewards),
    ):
        _plot(findings, f"High demand: {title.lower()}", "sellers", SELLER_COUNTS, unit, values)
    regret_cents = max(period.round.regret_cents or 0.0 for period in periods)
    findings.figures["high_demand"] = {
        "sellers": SELLER_COUNTS,
        "price_cents_per_kwh": prices,
        "sold_kwh": sold_kwh,
    }
    findings.claims += [
        Claim(
            "More sellers",
            "more energy, a lower price, and a lower reward each",
            f"from {SELLER_COUNTS[0]} to {SELLER_COUNTS[-1]} sellers: {sold_kwh[0]:,.0f} to"
            f" {sold_kwh[-1]:,.0f} kWh,"
            f" {prices[0]:.1f} to {prices[-1]:.1f} cents/kWh, {rewards[0]:.0f} to {rewards[-1]:.0f} cents"
            " each",
            f"No seller could gain more than {regret_cents:.2g} cents by acting alone.",
        ),
        Claim(
            "Energy for each seller",
            "rises, then falls past 220 sellers",
            ", ".join(
                f"{kwh:.1f} kWh at {count}" for kwh, count in zip(each_kwh, SELLER_COUNTS, strict=True)
            ),
            "It cannot rise: before the knee everyone sells all that they can. Where the knee lies"
            " follows from"
            " the chosen costs.",
        ),
    ]


def _surplus(findings: Findings, seed: int) -> None:
    prices = [_period(600, buyers, PAPERS_KWH, seed).round.price_cents_per_kwh for buyers in BUYER_COUNTS]
    _plot(findings, "Surplus: price", "buyers", BUYER_COUNTS, "cents/kWh", prices)
    findings.figures["surplus"] = {"buyers": BUYER_COUNTS, "price_cents_per_kwh": prices}
    findings.claims.append(
        Claim(
            "More buyers, in a surplus",
            "the price falls",
            ", ".join(f"{price:.1f} at {count}" for price, count in zip(prices, BUYER_COUNTS, strict=True)),
            "In cents/kWh, with 600 sellers. It falls only until it meets the sellers' costs; the paper's own"
            " curve goes below zero.",
        )
    )


def _against_baseline(findings: Findings, seed: int) -> None:
    periods = {
        f"{low} to {high} kWh": _period(MOST_SELLERS, BUYERS, (low, high), seed)
        for low, high in (PAPERS_KWH, (0, 30), (0, 10), (0, 5))
    }
    gains = {
        name: [round(wang.gain_pct([period.ours], [other]), 1) for other in period[2:]]
        for name, period in periods.items()
    }
    findings.figures["gain_pct"] = gains
    findings.tables["Against the baseline, by the buyers' initial charge"] = [
        ["Initial charge", "Policy", "kWh delivered", "Buyers served", "Mean travel (kWh)"],
        *(
            [name, policy, round(served.energy_kwh), len(served.charges), round(served.mean_travel_kwh, 2)]
            for name, period in periods.items()
            for policy, served in zip(("Roadwatt", "random order", "emptiest first"), period[1:], strict=True)
        ),
    ]
    _, ours, baseline, _ = periods["{} to {} kWh".format(*PAPERS_KWH)]
    findings.claims += [
        Claim(
            "Energy delivered",
            "15 to 22 % more than the baseline",
            "; ".join(f"{a:g} % or {b:g} % from {name}" for name, (a, b) in gains.items()),
            "Against random order or emptiest first. With the paper's 20 to 50 kWh every buyer can reach"
            " every"
            " aggregator, so the baseline loses nothing and the claim does not hold.",
        ),
        Claim(
            "Buyers served, and their travel",
            "more are served, at a lower mean cost",
            f"{len(ours.charges)} against {len(baseline.charges)}, who use {ours.mean_travel_kwh:.2f} against"
            f" {baseline.mean_travel_kwh:.2f} kWh on the way",
            "From 20 to 50 kWh. More are served because battery wear favours smaller charges.",
        ),
    ]
