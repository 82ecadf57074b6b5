"""The sellers' market and its answer. These structs are also the format of `roadwatt solve market`."""

from collections.abc import Sequence
from typing import Literal

import msgspec

from coordinator.solvers.quantities import Amount, Name, PositiveAmount
from roadwatt.config import Settings

Regime = Literal["high_demand", "surplus"]


class Seller(Settings, frozen=True, gc=False):
    """One seller's capacity and cost curve: a fixed, a linear and a quadratic cost."""

    id: Name
    cap_kwh: Amount
    linear_cost_cents_per_kwh: Amount
    quadratic_cost_cents_per_kwh2: Amount = 0.0
    fixed_cost_cents: Amount = 0.0  # only if it sells

    def profit_cents(self, kwh: float, price_cents_per_kwh: float) -> float:
        margin = (
            price_cents_per_kwh - self.linear_cost_cents_per_kwh - self.quadratic_cost_cents_per_kwh2 * kwh
        )
        return margin * kwh - self.fixed_cost_cents if kwh > 0 else 0.0


class MarketProblem(Settings, frozen=True):
    price_intercept_cents_per_kwh: Amount
    price_slope_cents_per_kwh2: PositiveAmount
    grid_price_cents_per_kwh: Amount
    demand_kwh: Amount
    sellers: Sequence[Seller]


class Clearing(msgspec.Struct, frozen=True):
    regime: Regime
    price_cents_per_kwh: float
    sold_kwh: dict[str, float]  # every seller, in the problem's order
    unfilled_kwh: float  # demand left for the grid
    regret_cents: (
        float | None
    )  # the most that one seller could gain alone; None in a surplus, which is no game
