"""Finds the price, and how much each seller sells, at one pooled aggregator."""

from coordinator.solvers.budget import Budget
from coordinator.solvers.market.cournot import find_equilibrium
from coordinator.solvers.market.problem import Clearing, MarketProblem, Regime
from coordinator.solvers.market.sellers import Sellers
from coordinator.solvers.market.surplus import fill_demand


def clear_market(problem: MarketProblem, budget: Budget | None = None) -> Clearing:
    """If `budget` stops the sellers' moves early, the regret says how far from equilibrium they are."""
    sellers, demand_kwh = Sellers.of(problem.sellers), problem.demand_kwh
    intercept, slope = problem.price_intercept_cents_per_kwh, problem.price_slope_cents_per_kwh2
    regime: Regime = "high_demand" if sellers.cap_kwh.sum() < demand_kwh * (1 - 1e-14) else "surplus"
    regret_cents = None
    if regime == "high_demand":
        kwh, regret_cents = find_equilibrium(sellers, intercept, slope, budget or Budget())
        price = intercept - slope * kwh.sum()
    else:
        kwh, price = fill_demand(
            sellers, demand_kwh, intercept - slope * demand_kwh, problem.grid_price_cents_per_kwh
        )
    sold_kwh = dict(zip([seller.id for seller in problem.sellers], kwh.tolist(), strict=True))
    return Clearing(
        regime, float(price), sold_kwh, max(0.0, round(demand_kwh - float(kwh.sum()), 9)), regret_cents
    )
