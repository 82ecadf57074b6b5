"""The market study at its real size, against the same market worked out from its stated assumptions."""

import math
from random import Random

import pytest

from hil.studies import wang, wang_market
from hil.studies.claims import more_pct
from hil.studies.suite import market
from hil.studies.wang_market import run_period

pytestmark = pytest.mark.long

SEED = 0
SELLER_COUNTS, BUYER_COUNTS = (40, 160, 340), (25, 100, 400)
LINEAR_CENTS, QUADRATIC_CENTS, SLOPE = 15 + 2, 0.05, 0.004


@pytest.fixture(scope="module")
def periods():
    """In high demand, by the number of sellers."""
    return [run_period(count, 600, (20, 50), SEED) for count in SELLER_COUNTS]


def kwh_to_nearest(car):
    return 0.2 * min(wang.ROADS.drive(car.position, place).km for place in wang.STATIONS.values())


def sellers(count):
    """The most that each can sell, in kWh, and its fixed cost of a sale, in cents."""
    cars = wang.draw_cars("seller", count, (20, 50), Random(f"{SEED} sellers"))
    return [
        (min(30, car.energy_kwh - 10 - kwh_to_nearest(car)), 5 + 15 * kwh_to_nearest(car)) for car in cars
    ]


def best_sale_kwh(seller, price_cents, slope):
    """At a price that falls by `slope` with each kWh of its own."""
    most_kwh, fixed_cents = seller
    kwh = min(most_kwh, max(0.0, (price_cents - LINEAR_CENTS) / (2 * (QUADRATIC_CENTS + slope))))
    return kwh if (price_cents - LINEAR_CENTS - (QUADRATIC_CENTS + slope) * kwh) * kwh >= fixed_cents else 0.0


def equilibrium_kwh(count):
    """Each seller in turn gives its best reply to the others, until none changes."""
    terms, sales, total_kwh = sellers(count), [0.0] * count, 0.0
    for _ in range(1000):
        before = list(sales)
        for index, seller in enumerate(terms):
            others_kwh = total_kwh - sales[index]
            sales[index] = best_sale_kwh(seller, 40 - SLOPE * others_kwh, SLOPE)
            total_kwh = others_kwh + sales[index]
        if math.dist(before, sales) < 1e-6:
            return total_kwh
    raise AssertionError("the best replies do not settle")


def covering_price_cents(demand_kwh):
    """The lowest price, to a hundredth of a cent, at which 600 sellers offer so much."""
    terms = sellers(600)
    prices = (hundredths / 100 for hundredths in range(100 * LINEAR_CENTS, 3500))
    return next(p for p in prices if sum(best_sale_kwh(seller, p, 0) for seller in terms) >= demand_kwh)


def test_a_few_sellers_sell_all_that_they_can_spare(periods):
    spare_kwh = [sum(most_kwh for most_kwh, _ in sellers(count)) for count in SELLER_COUNTS]
    sold_kwh = [period.round.sold_kwh for period in periods]
    assert sold_kwh[:2] == pytest.approx(spare_kwh[:2], abs=0.01)
    assert sold_kwh[2] < 0.8 * spare_kwh[2]


def test_in_high_demand_the_energy_the_price_and_the_payout_are_those_of_the_sellers_equilibrium(periods):
    for period, count in zip(periods, SELLER_COUNTS, strict=True):
        cleared, expected_kwh = period.round, equilibrium_kwh(count)
        # Equilibria differ in which marginal sellers take part, by less than one seller's sale.
        assert cleared.sold_kwh == pytest.approx(expected_kwh, abs=15)
        assert cleared.price_cents_per_kwh == pytest.approx(40 - SLOPE * cleared.sold_kwh, abs=1e-3)
        assert period.payout_cents == pytest.approx((40 - SLOPE * expected_kwh) * expected_kwh, rel=0.003)


def test_in_a_surplus_the_price_falls_from_the_grids_along_the_curve_to_the_sellers_costs():
    # Each buyer wants 30 kWh. For 25 of them the curve gives 37 cents, and for 400 it gives -8.
    prices = [run_period(600, count, (20, 50), SEED).round.price_cents_per_kwh for count in BUYER_COUNTS]
    assert prices == pytest.approx([35, 40 - SLOPE * 100 * 30, covering_price_cents(400 * 30)], abs=0.011)


def test_with_the_papers_charges_the_baseline_delivers_as_much_to_fewer_buyers_who_drive_further(periods):
    ours = periods[-1].ours
    for baseline in (periods[-1].any_car, periods[-1].emptiest_first):
        assert baseline.energy_kwh == pytest.approx(ours.energy_kwh, rel=0.01)
        # Full charges, but for the last at each of the two stations.
        assert 0 <= baseline.charged - baseline.energy_kwh / 30 < 2
        assert ours.charged > baseline.charged
        assert ours.mean_travel_kwh < baseline.mean_travel_kwh


def test_the_gain_is_the_energy_that_the_baseline_books_for_buyers_who_cannot_get_there():
    period = run_period(340, 600, (0, 5), SEED)
    gains = [
        more_pct(period.ours.energy_kwh, it.energy_kwh) for it in (period.any_car, period.emptiest_first)
    ]
    lost = [more_pct(it.sent, it.charged) for it in (period.any_car, period.emptiest_first)]
    assert gains == pytest.approx(lost, abs=1.5)
    # Emptiest first picks the very buyers who are likeliest to be stranded.
    assert 0 < gains[0] < gains[1]


def test_sales_shrink_past_the_knee_until_the_price_no_longer_answers_the_supply(monkeypatch):
    def verdict():
        sweeps = [
            {
                count: run_period(count, market.BUYERS, (20, 50), seed, scale=0.04)
                for count in market.SELLER_COUNTS
            }
            for seed in range(3)
        ]
        return {claim.subject: claim.verdict for claim in market.supply_claims(sweeps)}[
            "Each sale, past the knee"
        ]

    assert verdict() == "holds"
    monkeypatch.setattr(wang_market, "PRICE_SLOPE_CENTS_PER_KWH2", 1e-9)
    assert verdict() == "fails"
