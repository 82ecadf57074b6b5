"""The market study at its real size, against the same market worked out from its stated assumptions."""

import math
from random import Random

import pytest

from hil.studies import wang
from hil.studies.suite import market

SEED = 0
SELLER_COUNTS, BUYER_COUNTS = (40, 160, 340), (25, 100, 400)
LINEAR_CENTS, QUADRATIC_CENTS, SLOPE = 15 + 2, 0.05, 0.004
BASELINES = ("random order", "emptiest first")


@pytest.fixture(scope="module")
def findings():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(market, "SELLER_COUNTS", SELLER_COUNTS)
        patch.setattr(market, "BUYER_COUNTS", BUYER_COUNTS)
        return market.run(SEED, lambda text: None)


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


def plotted(findings, title):
    (line,) = findings.charts[title]["data"]
    return line["y"]


def rows(findings, initial_charge):
    """By policy: the kWh delivered, the buyers served and their mean travel in kWh."""
    (table,) = findings.tables.values()
    return {policy: figures for charge, policy, *figures in table[1:] if charge == initial_charge}


def test_a_few_sellers_sell_all_that_they_can_spare(findings):
    spare_kwh = [sum(most_kwh for most_kwh, _ in sellers(count)) for count in SELLER_COUNTS]
    sold_kwh = findings.figures["high_demand"]["sold_kwh"]
    assert sold_kwh[:2] == pytest.approx(spare_kwh[:2], abs=0.01)
    assert sold_kwh[2] < 0.8 * spare_kwh[2]


def test_in_high_demand_the_energy_and_the_price_are_those_of_the_sellers_equilibrium(findings):
    figures, expected_kwh = findings.figures["high_demand"], [equilibrium_kwh(n) for n in SELLER_COUNTS]
    # Equilibria differ in which marginal sellers take part, by less than one seller's sale.
    assert figures["sold_kwh"] == pytest.approx(expected_kwh, abs=15)
    assert figures["price_cents_per_kwh"] == pytest.approx(
        [40 - SLOPE * kwh for kwh in figures["sold_kwh"]], abs=1e-3
    )


def test_more_sellers_are_each_paid_less(findings):
    sold_kwh = [equilibrium_kwh(count) for count in SELLER_COUNTS]
    each_kwh = [kwh / count for kwh, count in zip(sold_kwh, SELLER_COUNTS, strict=True)]
    payouts = [(40 - SLOPE * kwh) * each for kwh, each in zip(sold_kwh, each_kwh, strict=True)]
    assert payouts[0] > payouts[1] > payouts[2]
    assert plotted(findings, "High demand: energy for each seller") == pytest.approx(each_kwh, rel=0.003)
    assert plotted(findings, "High demand: payout for each seller") == pytest.approx(payouts, rel=0.003)


def test_in_a_surplus_the_price_falls_from_the_grids_along_the_curve_to_the_sellers_costs(findings):
    # Each buyer wants 30 kWh. For 25 of them the curve gives 37 cents, and for 400 it gives -8.
    expected = [35, 40 - SLOPE * 100 * 30, covering_price_cents(400 * 30)]
    assert findings.figures["surplus"]["price_cents_per_kwh"] == pytest.approx(expected, abs=0.011)


def test_with_the_papers_charges_the_baseline_delivers_as_much_to_fewer_buyers_who_drive_further(findings):
    policies = rows(findings, "20 to 50 kWh")
    our_kwh, our_buyers, our_travel_kwh = policies["Roadwatt"]
    for name in BASELINES:
        kwh, buyers, travel_kwh = policies[name]
        assert kwh == pytest.approx(our_kwh, rel=0.01)
        assert 0 <= buyers - kwh / 30 < 2  # Full charges, but for the last at each of the two stations.
        assert our_buyers > buyers
        assert our_travel_kwh < travel_kwh


def test_the_gain_is_the_energy_that_the_baseline_books_for_buyers_who_cannot_get_there(findings):
    gains = findings.figures["gain_pct"]
    for charge, stated in gains.items():
        policies = rows(findings, charge)
        expected = [100 * (policies["Roadwatt"][0] / policies[name][0] - 1) for name in BASELINES]
        assert stated == pytest.approx(expected, abs=0.1)
    for lightly, heavily in (("20 to 50 kWh", "0 to 10 kWh"), ("0 to 10 kWh", "0 to 5 kWh")):
        assert all(less < more for less, more in zip(gains[lightly], gains[heavily], strict=True))
    # Emptiest first picks the very buyers who are likeliest to be stranded.
    random_order, emptiest_first = gains["0 to 5 kWh"]
    assert 0 < random_order < emptiest_first
