"""What the station offers, by connector group: its points, their queue, and its prices."""

from collections.abc import Sequence
from itertools import groupby

from msgspec.structs import replace

from roadwatt.core import EARLIEST_WALL_S, Turn
from roadwatt.messages import ConnectorGroup, Price, Swap
from roadwatt.prices import PriceSeries
from roadwatt.timezones import DAY_S, local_clock
from station_agent.config import SiteConfig, Tariff
from station_agent.core.calendar import Calendar
from station_agent.core.points import Point, Points
from station_agent.core.prices import PriceBook
from station_agent.core.sharing import TINY_KW

# A gap between two bookings that is shorter than this is of no use to a newcomer.
USEFUL_GAP_S = 900.0
MAX_OPTIONS = 64
MAX_PRICES = 49
MAX_DATED_PRICES = 16
"""Vehicles pay for each on cellular, in every advert."""

Counts = tuple[tuple[int, int, int], ...]


class Adverts:
    """Describes the station's connector groups, for vehicles and for the coordinator."""

    def __init__(self, site: SiteConfig, points: Points, calendar: Calendar, prices: PriceBook) -> None:
        self._site, self._calendar, self._dated = site, calendar, prices
        groups: dict[ConnectorGroup, list[Point]] = {}
        for point in points.all:
            config = point.config
            swap = Swap(config.swap.duration_s, config.swap.soc_pct) if config.swap else None
            blank = ConnectorGroup(config.current, config.plug, 0.0 if swap else config.kw, 0, 0, swap=swap)
            groups.setdefault(blank, []).append(point)
        self._groups = list(groups.items())[:MAX_OPTIONS]

    def counts(self, now_s: float) -> Counts:
        """Working, free and queue of each connector group. A change in these is news."""
        if self._calendar.is_closed:
            return ((0, 0, 0),) * len(self._groups)
        booked = [booking.slot.point for booking in self._calendar.upcoming()]
        counts, most_kw = [], self._calendar.most_kw(now_s)
        for blank, points in self._groups:
            # A point that can be given no power is of no use, and no driver is to be sent to it.
            working = free = queue = 0
            for point in points:
                queue += booked.count(point.id)
                if point.is_working(now_s) and (blank.swap or point.config.min_kw <= most_kw + TINY_KW):
                    working += 1
                    free += not point.is_in_use and point.id not in booked
            counts.append((working, free, queue))
        return tuple(counts)

    def for_coordinator(self, counts: Counts, now_s: float) -> tuple[ConnectorGroup, ...]:
        is_full = any(free < working for working, free, _ in counts)
        waits_s = self._waits_s(now_s) if is_full else [0.0] * len(counts)
        return tuple(
            replace(blank, working=working, free=free, queue=queue, wait_s=wait_s)
            for (blank, _), (working, free, queue), wait_s in zip(self._groups, counts, waits_s, strict=True)
            if not blank.swap
        )

    def for_vehicles(self, counts: Counts, turn: Turn) -> tuple[ConnectorGroup, ...]:
        now_s, options = turn.mono_s, []
        groups = zip(self._groups, counts, self._waits_s(now_s), strict=True)
        for (blank, points), (working, free, queue), wait_s in groups:
            traffic = [point.state.traffic for point in points]
            served = sum(each.served for each in traffic)
            options.append(
                replace(
                    blank,
                    working=working,
                    free=free,
                    queue=queue,
                    wait_s=wait_s,
                    arrivals_per_h=round(sum(each.arrivals_per_h(now_s) for each in traffic), 2),
                    mean_service_s=round(sum(each.service_s for each in traffic) / served) if served else 0,
                    capacity=working + self._site.waiting_places,
                    prices=self._prices(blank, turn),
                )
            )
        return tuple(options)

    def _waits_s(self, now_s: float) -> list[float]:
        """For each connector group, until a vehicle that came now would get a point."""
        ledger, waits_s = self._calendar.ledger(self._calendar.taken(now_s), now_s), []
        for blank, points in self._groups:
            gap_s = blank.swap.duration_s if blank.swap else USEFUL_GAP_S
            free_at = [ledger.free_from_s(point, gap_s) for point in points if point.is_working(now_s)]
            waits_s.append(min(1e9, round(min(free_at, default=now_s) - now_s)))
        return waits_s

    def _prices(self, option: ConnectorGroup, turn: Turn) -> tuple[Price, ...]:
        if self._dated.applies_to(option.kind):
            return _coming(self._dated.series, wall_s) if (wall_s := self._dated.wall_s(turn)) else ()
        return daily_prices(self._site, option.kind, turn.wall_s)


def daily_prices(site: SiteConfig, kind: str, wall_s: float) -> tuple[Price, ...]:
    """Those of the site's tariff for the next 24 hours."""
    tariffs = [tariff for tariff in site.prices if tariff.kind == kind]
    tariffs = tariffs or [tariff for tariff in site.prices if tariff.kind is None]
    if len(tariffs) == 1 or (tariffs and wall_s < EARLIEST_WALL_S):  # With no clock, promise no bargain.
        return (Price(0, max(tariff.per_kwh for tariff in tariffs)),)
    return _next_24_hours(wall_s, site.timezone, tariffs) if tariffs else ()


def _coming(series: PriceSeries, wall_s: float) -> tuple[Price, ...]:
    """The last is unknown, since the last of an advert runs on."""
    slots = series.slots(wall_s, wall_s + DAY_S)
    runs = [list(run) for _, run in groupby(slots, key=lambda slot: slot.per_kwh)][:MAX_DATED_PRICES]
    prices = [Price(round(run[0].start_s - wall_s), run[0].per_kwh) for run in runs]
    if prices[-1].per_kwh is not None:
        prices.append(Price(round(runs[-1][-1].end_s - wall_s), None))
    return tuple(prices)


def _next_24_hours(wall_s: float, timezone: str, tariffs: Sequence[Tariff]) -> tuple[Price, ...]:
    """The price is always that of the hour on the clock, so a repeated hour repeats its prices."""
    prices: list[Price] = []
    for from_s, _, offset_s in local_clock(timezone).spans(wall_s, wall_s + DAY_S):
        in_s = round(from_s - wall_s)
        first, *later = _day_from((from_s + offset_s) % DAY_S / 3600, tariffs)
        prices = [price for price in prices if price.from_in_s < in_s]
        if not prices or prices[-1].per_kwh != first.per_kwh:
            prices.append(Price(in_s, first.per_kwh))
        prices += (Price(in_s + it.from_in_s, it.per_kwh) for it in later if in_s + it.from_in_s <= DAY_S)
    return tuple(prices[:MAX_PRICES])


def _day_from(hour: float, tariffs: Sequence[Tariff]) -> tuple[Price, ...]:
    coming = sorted((24 - (hour - tariff.from_h) % 24, tariff.per_kwh) for tariff in tariffs)
    return Price(0, coming[-1][1]), *(Price(round(3600 * in_h), per_kwh) for in_h, per_kwh in coming)
