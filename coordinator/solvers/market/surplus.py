"""Surplus: demand is firm, and the price follows the curve down only as far as the sellers can afford."""

import numpy as np

from coordinator.solvers.market.sellers import Sellers, bisect
from coordinator.solvers.vectors import Floats

SLACK = 1e-9  # kWh and cents


def fill_demand(
    sellers: Sellers, demand_kwh: float, curve_price: float, grid_price: float
) -> tuple[Floats, float]:
    """Each seller's kWh, and the price. No seller loses, and no buyer pays more than the grid asks."""
    break_even = sellers.break_even()
    flat = sellers.quadratic < SLACK**2
    steepness = np.where(flat, 1.0, 2 * sellers.quadratic)

    def offers_kwh(price: float) -> Floats:
        return np.where(flat, sellers.cap_kwh, sellers.best_kwh(price, steepness)) * (price >= break_even)

    def covers(price: float) -> bool:
        return bool(offers_kwh(price).sum() >= demand_kwh * (1 - 1e-14))

    price = min(grid_price, max(0.0, curve_price))
    if not covers(price):
        _, price = bisect(covers, price, grid_price)

    offered, kwh = offers_kwh(price), np.zeros(len(break_even))
    order = np.argsort(break_even, kind="stable")
    order = order[offered[order] > 0]
    in_full = int(np.searchsorted(offered[order].cumsum(), demand_kwh, side="right"))
    kwh[order[:in_full]] = offered[order[:in_full]]
    left_kwh = demand_kwh - kwh.sum()
    rest = order[in_full:]
    columns = (offered, price - sellers.linear, sellers.quadratic, sellers.fixed)
    for index, offer, margin, quadratic, fixed in zip(
        rest, *(c[rest].tolist() for c in columns), strict=True
    ):
        if left_kwh <= SLACK:
            break
        part = min(offer, left_kwh)
        if (margin - quadratic * part) * part >= fixed - SLACK:
            kwh[index] = part
            left_kwh -= part
    return kwh, price
