"""Keeps the sellers' bids, opens a round of the market when it has buyers, and offers the sales."""

import math
from collections import Counter
from typing import NamedTuple

import msgspec
from msgspec.structs import replace

from coordinator.config import MarketSettings
from coordinator.core.v2g_jobs import V2gJobs, v2g_job_id
from coordinator.jobs.dispatch import OpenStation
from coordinator.jobs.market import MarketDone
from roadwatt.core import Turn
from roadwatt.messages import SaleBid, Stamp, V2gJob
from roadwatt.records import MarketRound

BID_STALE_S = 150.0
# Buyers come when they come, so a seller is asked to stay this much longer than its sale takes.
STAY_FACTOR = 1.5


class HeardBid(msgspec.Struct, frozen=True, array_like=True):
    bid: SaleBid
    stamp: Stamp
    heard_s: float
    by_radio: bool = False


class Participants(NamedTuple):
    bids: dict[str, SaleBid]
    aggregators: list[OpenStation]
    on_radio: list[str]


class MarketState(msgspec.Struct):
    bids: dict[str, HeardBid] = {}
    opens_s: float = -math.inf


class Market:
    """The vehicle-to-vehicle energy market of one zone: its sellers' bids and its rounds."""

    def __init__(self, settings: MarketSettings, v2g_jobs: V2gJobs, state: MarketState) -> None:
        self._settings, self._v2g_jobs, self._state = settings, v2g_jobs, state

    def on_bid(
        self, vehicle: str, stamp: Stamp, bid: SaleBid, now_s: float, *, by_radio: bool = False
    ) -> None:
        known = self._state.bids.get(vehicle)
        if not (known and stamp.is_before(known.stamp)):
            self._state.bids[vehicle] = HeardBid(bid, stamp, now_s, by_radio)

    def forget(self, vehicle: str) -> None:
        self._state.bids.pop(vehicle, None)

    def forget_silent(self, now_s: float) -> None:
        bids = self._state.bids
        self._state.bids = {
            name: heard for name, heard in bids.items() if now_s - heard.heard_s <= BID_STALE_S
        }

    def participants(self, stations: list[OpenStation], now_s: float) -> Participants | None:
        """None unless a round is due, and some seller can meet a buyer."""
        if now_s < self._state.opens_s:
            return None
        self.forget_silent(now_s)
        aggregators = [site for site in stations if site.free_points > 1 and self._free_two_way(site.id)]
        names = {site.id for site in aggregators}
        bids = {}
        for vehicle, heard in self._state.bids.items():
            if distance_km := {name: km for name, km in heard.bid.distance_km.items() if name in names}:
                bids[vehicle] = replace(heard.bid, distance_km=distance_km)
        on_radio = [vehicle for vehicle in bids if self._state.bids[vehicle].by_radio]
        return Participants(bids, aggregators, on_radio) if bids else None

    def opened(self, now_s: float) -> None:
        self._state.opens_s = now_s + self._settings.interval_s

    def offer_sales(self, done: MarketDone, turn: Turn) -> None:
        swap_h, taken, sold_kwh = self._settings.swap_h, Counter[str](), 0.0
        for sale in done.sales:
            heard = self._state.bids.get(sale.vehicle)
            is_still_bid = heard is not None and sale.station in heard.bid.distance_km
            if heard is None or not is_still_bid or taken[sale.station] >= self._free_two_way(sale.station):
                continue
            if sale.energy_kwh < self._settings.min_charge_kwh:
                continue  # It would keep a point from a buyer for next to nothing.
            del self._state.bids[sale.vehicle]
            taken[sale.station] += 1
            sold_kwh += sale.energy_kwh
            v2g_job = V2gJob(
                v2g_job_id(done.job, heard.stamp),
                "sell",
                sale.energy_kwh / swap_h,
                sale.energy_kwh,
                3600 * swap_h * STAY_FACTOR,
                done.price_cents_per_kwh,
                sale.fee_cents,
                self._settings.grid_price_cents_per_kwh,
            )
            self._v2g_jobs.offer(sale.vehicle, heard.stamp, heard.heard_s, sale.station, v2g_job, turn)
        turn.log(
            MarketRound(
                done.regime,
                round(done.price_cents_per_kwh, 3),
                taken.total(),
                len(done.purchases),
                round(sold_kwh, 2),
                done.regret_cents,
                done.is_constrained or taken.total() < len(done.sales),
            )
        )

    def _free_two_way(self, station: str) -> int:
        local = self._v2g_jobs.local_supply(station)
        return sum(group.free for group in local.two_way) if local else 0
