import json
import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from coordinator.solvers.budget import Iterations
from coordinator.solvers.market.clearing import clear_market
from coordinator.solvers.market.problem import MarketProblem, Seller

sellers = st.lists(
    st.tuples(st.integers(0, 30), st.integers(5, 38), st.sampled_from([0.05, 0, 0.5]), st.integers(0, 150)),
    max_size=5,
).map(lambda rows: [Seller(f"v{index}", *row) for index, row in enumerate(rows)])
slopes = st.sampled_from([0.5, 0.25, 0.004])


def profits(seller, kwh, price):
    cost = seller.linear_cost_cents_per_kwh * kwh + seller.quadratic_cost_cents_per_kwh2 * kwh**2
    return np.where(kwh > 0, price * kwh - cost - seller.fixed_cost_cents, 0)


def searched_regret(problem, clearing):
    """The most that a seller gains by any of 3,001 other amounts."""
    slope, price, gains = problem.price_slope_cents_per_kwh2, clearing.price_cents_per_kwh, [0.0]
    for seller in problem.sellers:
        own, other = clearing.sold_kwh[seller.id], np.linspace(0, seller.cap_kwh, 3001)
        gains.append(
            profits(seller, other, price + slope * (own - other)).max() - profits(seller, own, price)
        )
    return max(gains)


@given(sellers, slopes)
def test_in_high_demand_no_seller_gains_by_any_other_amount(sellers, slope):
    problem = MarketProblem(40, slope, 35, 1000, sellers)
    clearing = clear_market(problem)
    assert clearing.regime == "high_demand"
    assert clearing.price_cents_per_kwh == pytest.approx(40 - slope * sum(clearing.sold_kwh.values()))
    assert all(0 <= clearing.sold_kwh[seller.id] <= seller.cap_kwh for seller in sellers)
    assert searched_regret(problem, clearing) <= 1e-6
    assert clearing.regret_cents <= 1e-7


@given(sellers, slopes)
def test_stopped_early_it_states_the_true_regret(sellers, slope):
    problem = MarketProblem(40, slope, 35, 1000, sellers)
    clearing = clear_market(problem, Iterations(0))
    assert clearing.regret_cents == pytest.approx(searched_regret(problem, clearing), abs=1e-3)


@given(sellers, slopes, st.floats(0, 1))
def test_in_a_surplus_the_price_is_the_lowest_that_covers_the_demand(sellers, slope, share):
    demand_kwh = share * sum(seller.cap_kwh for seller in sellers)
    clearing = clear_market(MarketProblem(40, slope, 35, demand_kwh, sellers))
    price = clearing.price_cents_per_kwh

    def searched_supply_kwh(at):
        amounts = [np.linspace(0, seller.cap_kwh, 3001) for seller in sellers]
        return sum(
            kwh[profits(seller, kwh, at).argmax()] for seller, kwh in zip(sellers, amounts, strict=True)
        )

    assert clearing.regime == "surplus"
    assert min(35, 40 - slope * demand_kwh) <= price <= 35
    assert price == 35 or searched_supply_kwh(price + 0.01) >= demand_kwh - 0.03
    if price > max(0, 40 - slope * demand_kwh) + 0.01:
        assert searched_supply_kwh(price - 0.01) <= demand_kwh + 0.03
    assert clearing.unfilled_kwh == pytest.approx(demand_kwh - sum(clearing.sold_kwh.values()), abs=1e-6)
    for seller in sellers:
        assert 0 <= clearing.sold_kwh[seller.id] <= seller.cap_kwh
        assert profits(seller, clearing.sold_kwh[seller.id], price) >= -1e-6


@pytest.mark.parametrize("spread", [0, 1])
def test_thousands_of_sellers_settle_even_when_equal(spread):
    rng = random.Random(0)
    fleet = [Seller(f"v{index}", 30, 17, 0.05, 10 + spread * rng.uniform(0, 9)) for index in range(5000)]
    assert clear_market(MarketProblem(40, 0.002, 35, 1e6, fleet)).regret_cents <= 1e-7


def test_reference_games(shared):
    for case in json.loads((shared / "models/vectors.json").read_text())["cournot"]["cases"]:
        game = case["input"]
        keys = ("cap_kwh", "linear_cost_cents_per_kwh", "quadratic_cost_cents_per_kwh2", "fixed_cost_cents")
        fleet = [Seller(str(n), *row) for n, row in enumerate(zip(*map(game.get, keys), strict=True))]
        clearing = clear_market(
            MarketProblem(game["b1_cents_per_kwh"], game["b2_cents_per_kwh2"], 35, 1e3, fleet)
        )
        (expected,) = (one for one in case["all_pure_equilibria"] if one["returned_by_documented_algorithm"])
        assert list(clearing.sold_kwh.values()) == pytest.approx(expected["sold_kwh"], abs=1e-5)
