"""One period of the market in Wang's town at noon, under the real coordinator and under the baseline."""

from contextlib import closing
from random import Random
from typing import NamedTuple

from msgspec.structs import replace

from coordinator.config import MarketSettings, Roadside
from coordinator.core import SELLERS_FIRST_S
from hil.studies import wang
from hil.studies.wang import Car, Tally
from roadwatt.messages import SaleBid, SellerCosts, V2gOffer
from roadwatt.records import MarketRound

POINTS, STATION_KW, HOUR = 600, 5400.0, 12
PAPERS_KWH, KEEP_KWH = (20, 50), 10.0
COSTS = SellerCosts(15.0, 0.05, 2.0, 5.0)
PRICE_SLOPE_CENTS_PER_KWH2 = 0.004


class Period(NamedTuple):
    round: MarketRound
    ours: Tally
    any_car: Tally
    """This and the next are the baseline's, by whom it takes first."""
    emptiest_first: Tally
    min_voltage_pu: float

    @property
    def payout_cents(self) -> float:
        """To all sellers together."""
        return self.round.price_cents_per_kwh * self.round.sold_kwh


def run_period(
    sellers: int, buyers: int, buyers_kwh: tuple[int, int], seed: int, scale: float = 1.0
) -> Period:
    """`scale` shrinks the numbers of cars and the stations, and steepens the price curve to suit."""
    station_kw, slope = scale * STATION_KW, PRICE_SLOPE_CENTS_PER_KWH2 / scale
    market = MarketSettings(price_slope_cents_per_kwh2=slope, roadside=Roadside(1000.0))
    policy = replace(wang.POLICY, urgent_range_km=0.0, market=market)
    cars = wang.draw_cars("buyer", round(scale * buyers), buyers_kwh, Random(f"{seed} buyers"))
    with closing(wang.open_rig(station_kw, policy)) as rig:
        rig.wait(3600 * HOUR)
        for station in wang.STATIONS:
            wang.announce(rig, station, POINTS, supply_kw=0.0)
        for seller in wang.draw_cars("seller", round(scale * sellers), PAPERS_KWH, Random(f"{seed} sellers")):
            rig.receive(seller.id, _bid(seller))
        wang.ask_for_charges(rig, cars)
        for _ in range(round(policy.gather_s)):
            if rig.logged(MarketRound):
                break
            rig.wait(1.0)
        sales, local_kw = rig.last_sent(V2gOffer).values(), {}
        for station in wang.STATIONS:
            local_kw[station] = (
                sum(it.v2g_job.energy_kwh for it in sales if it.station == station) / wang.PERIOD_H
            )
            wang.announce(rig, station, POINTS, supply_kw=local_kw[station])
        rig.wait(SELLERS_FIRST_S)
        ours, cleared = wang.take_offers(rig, cars), rig.logged(MarketRound)[0]
    any_car, emptiest_first = (
        wang.baseline(order, station_kw, HOUR, POINTS, local_kw).tally()
        for order in (cars, sorted(cars, key=lambda car: car.energy_kwh))
    )
    return Period(cleared, ours.tally(), any_car, emptiest_first, ours.min_voltage_pu(HOUR, local_kw))


def _bid(car: Car) -> SaleBid:
    distance_km = {station: car.travel_kwh(station) / wang.KWH_PER_KM for station in wang.STATIONS}
    return SaleBid(distance_km, car.energy_kwh, KEEP_KWH, wang.CHARGER_KW, wang.KWH_PER_KM, COSTS)
