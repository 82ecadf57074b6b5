"""The background job for one market round: who sells, at what price, and which buyers meet them where."""

from msgspec.structs import replace

from coordinator.config import CoordinatorPolicy, MarketSettings
from coordinator.jobs.dispatch import Match, OpenStation, WaitingVehicle
from coordinator.solvers.budget import Budget
from coordinator.solvers.dispatch.problem import GridLimit
from coordinator.solvers.market.fees import radio_fee_cents
from coordinator.solvers.market.parties import Aggregator, Buyer, SellingVehicle, TradeProblem, Wear
from coordinator.solvers.market.problem import Regime
from roadwatt.core import Work, WorkDone
from roadwatt.messages import Part, SaleBid
from roadwatt.roads import Roads


class MarketWork(Work, frozen=True):
    bids: dict[str, SaleBid]
    buyers: list[WaitingVehicle]
    aggregators: list[OpenStation]
    grid_limits: list[GridLimit]
    sellers_on_radio: tuple[str, ...] = ()
    """Their bids came by radio, so they pay no cellular fee."""


class Sale(Part, frozen=True):
    vehicle: str
    station: str
    energy_kwh: float
    fee_cents: float


class MarketDone(WorkDone, frozen=True):
    regime: Regime
    price_cents_per_kwh: float
    regret_cents: float | None
    is_constrained: bool
    sales: list[Sale]
    purchases: list[Match]


def trade(work: MarketWork, policy: CoordinatorPolicy, roads: Roads, budget: Budget) -> MarketDone:
    # Imported here, so that only the worker process pays for OR-Tools.
    from coordinator.solvers.market.trade import plan_trades

    market = policy.market
    assert market
    fee_cents = _fee_cents(market)
    seller_fees = dict.fromkeys(work.bids, fee_cents) | dict.fromkeys(work.sellers_on_radio, 0.0)
    buyers = {
        vehicle.id: _as_buyer(vehicle, work.aggregators, market, fee_cents, roads) for vehicle in work.buyers
    }
    names = {site.id for site in work.aggregators}
    problem = TradeProblem(
        market,
        [Aggregator(site.id, site.spare_kw, site.free_points) for site in work.aggregators],
        [
            replace(row, weights={k: w for k, w in row.weights.items() if k in names})
            for row in work.grid_limits
        ],
        [_as_seller(name, bid, seller_fees[name]) for name, bid in work.bids.items()],
        list(buyers.values()),
    )
    plan = plan_trades(problem, budget)
    reason = (
        f"it sells at about {plan.buyer_price_cents_per_kwh:.0f} cents a kWh, with energy from other cars"
    )
    delay_km = {vehicle.id: vehicle.delay_km for vehicle in work.buyers}
    purchases = [
        Match(
            bought.vehicle,
            bought.station,
            max(0.0, buyers[bought.vehicle].distance_km[bought.station] - delay_km[bought.vehicle]),
            bought.energy_kwh / market.swap_h,
            reason,
        )
        for bought in plan.purchases
        if any(sale.station == bought.station for sale in plan.sales)
    ]
    sales = [
        Sale(sale.vehicle, sale.station, sale.energy_kwh, seller_fees[sale.vehicle]) for sale in plan.sales
    ]
    return MarketDone(
        work.job,
        plan.regime,
        plan.price_cents_per_kwh,
        plan.regret_cents,
        plan.constrained,
        sales,
        purchases,
    )


def _fee_cents(market: MarketSettings) -> float:
    if (roadside := market.roadside) is None:
        return market.cellular_fee_cents
    return radio_fee_cents(
        roadside.headway_m, roadside.range_m, roadside.spacing_m, market.cellular_fee_cents
    )


def _as_seller(name: str, bid: SaleBid, fee_cents: float) -> SellingVehicle:
    costs = bid.costs
    return SellingVehicle(
        id=name,
        energy_kwh=bid.stored_kwh,
        keep_kwh=bid.keep_kwh,
        max_kw=bid.max_kw,
        kwh_per_km=bid.kwh_per_km,
        distance_km=bid.distance_km,
        paid_cents_per_kwh=costs.paid_cents_per_kwh,
        wear=Wear(costs.wear_cents_per_kwh2, costs.wear_cents_per_kwh, costs.wear_cents_per_swap),
        fee_cents=fee_cents,
    )


def _as_buyer(
    vehicle: WaitingVehicle, sites: list[OpenStation], market: MarketSettings, fee_cents: float, roads: Roads
) -> Buyer:
    need = vehicle.need
    rates_kw = {site: kw for site in sites if (kw := site.max_kw_for(need.inlet))}
    # The solver keeps one reserve for all; what this driver keeps beyond it is simply not there.
    usable_kwh = max(0.0, need.stored_kwh - need.reserve_kwh) + market.reserve_kwh
    return Buyer(
        id=vehicle.id,
        energy_kwh=usable_kwh,
        battery_kwh=usable_kwh + need.wanted_kwh,
        request_kwh=need.wanted_kwh,
        max_kw=min(rates_kw.values(), default=0.0),
        kwh_per_km=need.kwh_per_km,
        distance_km={s.id: roads.drive(vehicle.position, s.position).km + vehicle.delay_km for s in rates_kw},
        value_cents_per_kwh=market.buyer_value_cents_per_kwh,
        wear=market.buyer_wear,
        fee_cents=0.0 if vehicle.by_radio else fee_cents,
    )
