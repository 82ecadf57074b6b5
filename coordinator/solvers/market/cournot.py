"""High demand: each seller picks its amount, knowing that the price falls with the total."""

import numpy as np

from coordinator.solvers.budget import Budget
from coordinator.solvers.market.sellers import Sellers, bisect
from coordinator.solvers.vectors import Flags, Floats

SETTLED_CENTS = 1e-7
MAX_MOVES = 1000
ONE_BY_ONE = 10  # of sellers that tie for the last places, this many are left to enter in turn


def find_equilibrium(
    sellers: Sellers, intercept: float, slope: float, budget: Budget
) -> tuple[Floats, float]:
    """Each seller's kWh, and the largest regret. Each move raises the game's potential, so they end."""
    active = _likely_sellers(sellers, intercept, slope)
    moves = 0
    while True:
        kwh = np.zeros(len(active))
        kwh[active] = _share(Sellers._make(field[active] for field in sellers), intercept, slope)
        regret, would_sell = regrets(sellers, kwh, intercept, slope)
        largest = float(regret.max(initial=0))
        if largest <= SETTLED_CENTS or moves == MAX_MOVES or budget.is_spent():
            return kwh, largest
        mover, active = regret.argmax(), kwh > 0
        if active[mover] == would_sell[mover]:  # its regret is rounding error
            return kwh, largest
        active[mover] = would_sell[mover]
        moves += 1
        budget.spend()


def regrets(sellers: Sellers, kwh: Floats, intercept: float, slope: float) -> tuple[Floats, Flags]:
    """What each would gain by its best reply to the others, and whether that reply is to sell."""
    price = intercept - slope * kwh.sum()
    price_without = price + slope * kwh
    reply_kwh = sellers.best_kwh(price_without, 2 * (slope + sellers.quadratic))
    best_cents = np.maximum(sellers.profit_cents(reply_kwh, price_without - slope * reply_kwh), 0.0)
    return best_cents - sellers.profit_cents(kwh, price), best_cents > 0


def _share(sellers: Sellers, intercept: float, slope: float) -> Floats:
    """The one equilibrium among sellers that all take part."""
    steepness = slope + 2 * sellers.quadratic
    _, total_kwh = bisect(
        lambda total: bool(sellers.best_kwh(intercept - slope * total, steepness).sum() <= total),
        0.0,
        min(sellers.cap_kwh.sum(), intercept / slope),
    )
    return sellers.best_kwh(intercept - slope * total_kwh, steepness)


def _likely_sellers(sellers: Sellers, intercept: float, slope: float) -> Flags:
    """Those that add to the potential, at the total where such offers meet the price curve."""
    steepness = slope + 2 * sellers.quadratic
    entry_price = sellers._replace(quadratic=steepness / 2).break_even()

    def offers_kwh(total: float) -> Floats:
        price = intercept - slope * total
        return sellers.best_kwh(price, steepness) * (price > entry_price)

    low, high = bisect(
        lambda total: bool(offers_kwh(total).sum() <= total),
        0.0,
        min(sellers.cap_kwh.sum(), intercept / slope),
    )
    below, above = offers_kwh(low), offers_kwh(high)
    active = above > 0
    # Equal sellers all drop out at one price, and thousands would come back one move at a time.
    tied = np.flatnonzero((below > 0) & ~active)
    fitting = int(np.searchsorted(below[tied].cumsum(), high - above.sum()))
    active[tied[: max(0, fitting - ONE_BY_ONE)]] = True
    return active
