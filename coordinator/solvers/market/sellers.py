"""Sellers as arrays, and the one-dimensional search that both regimes use."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from coordinator.solvers.market.problem import Seller
from coordinator.solvers.vectors import Floats


class Sellers(NamedTuple):
    """The capacities and cost curves of all sellers, as arrays."""

    cap_kwh: Floats
    linear: Floats
    quadratic: Floats
    fixed: Floats

    @classmethod
    def of(cls, sellers: Sequence[Seller]) -> "Sellers":
        return cls(
            np.array([seller.cap_kwh for seller in sellers], float),
            np.array([seller.linear_cost_cents_per_kwh for seller in sellers], float),
            np.array([seller.quadratic_cost_cents_per_kwh2 for seller in sellers], float),
            np.array([seller.fixed_cost_cents for seller in sellers], float),
        )

    def profit_cents(self, kwh: Floats, price: Floats | float) -> Floats:
        return np.where(kwh > 0, (price - self.linear - self.quadratic * kwh) * kwh - self.fixed, 0.0)

    def best_kwh(self, price: Floats | float, steepness: Floats) -> Floats:
        """Where the price, less the linear cost, meets `steepness` times the amount."""
        kwh: Floats = price - self.linear
        kwh /= steepness
        return np.minimum(np.maximum(kwh, 0.0, out=kwh), self.cap_kwh, out=kwh)

    def break_even(self) -> Floats:
        """The lowest price at which each can sell some amount without a loss."""
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            kwh = np.fmin(self.cap_kwh, np.sqrt(self.fixed / self.quadratic))
            price = self.linear + self.quadratic * kwh + np.where(self.fixed > 0, self.fixed / kwh, 0.0)
        return np.where(self.cap_kwh > 0, price, np.inf)


def bisect(is_enough: Callable[[float], bool], low: float, high: float) -> tuple[float, float]:
    """Close in on where `is_enough` turns true, to the last digit of `high`."""
    for _ in range(54):
        middle = (low + high) / 2
        low, high = (low, middle) if is_enough(middle) else (middle, high)
    return low, high
