from collections import Counter
from datetime import UTC, datetime

import pytest

from hil.rigs.station import EPOCH_S, StationRig
from roadwatt.core import Now
from roadwatt.messages import (
    COORDINATOR,
    Advert,
    BookingCancel,
    BookingUpdate,
    CapTerm,
    Inlet,
    Lease,
    Prices,
    Receipt,
    StationStatus,
)
from roadwatt.prices import PriceSeries, TypedPrices
from roadwatt.records import ChargeReceipt
from station_agent.chargers.interface import ChargerConfig
from station_agent.config import SiteConfig, StationPolicy, Tariff
from station_agent.core.station import StationSetup
from station_agent.meter.interface import SiteMetered

QUARTER_S, KW = 900, 11.0
QUARTER_KWH = KW / 4


class Site(StationRig):
    """Its prices are by the quarter-hour from the rig's start."""

    def __init__(self, *prices, points=1, lease_kw=23.0, is_metered=False, **site):
        chargers = tuple(ChargerConfig(name, KW, "ac", "type2") for name in "ab"[:points])
        policy = StationPolicy(meter_interval_s=20)
        super().__init__(StationSetup(SiteConfig(0, 0, **site), chargers, policy, is_metered), step_s=10)
        self.lease_kw, self.kwh, self.on_step = lease_kw, {"a": Counter(), "b": Counter()}, self._meter
        self.run(20)
        if prices:
            self.send_prices(*prices)

    def send_prices(self, *prices, first=0):
        series = PriceSeries(int(EPOCH_S) + first * QUARTER_S, QUARTER_S, prices)
        self.hear(COORDINATOR, Prices(self.stamp(), 7, series, EPOCH_S + self.timeline.now_s))

    def come(self, point, kwh, leaves_at=None):
        self.book(point, kwh, leaves_at)
        self.plug_in(point, point, KW, kwh)

    def book(self, point, kwh, leaves_at=None):
        leave_in_s = leaves_at and leaves_at * QUARTER_S - self.timeline.now_s
        self.request(point, 0, kwh, inlet=Inlet(("type2",), KW, 0), leave_in_s=leave_in_s)

    def until(self, quarter):
        self.run(quarter * QUARTER_S - self.timeline.now_s)

    def quarters(self, point="a"):
        """Those in which it charged for longer than its first trial."""
        return [quarter for quarter, kwh in sorted(self.kwh[point].items()) if kwh > 0.25 * QUARTER_KWH]

    def receipt(self, point="a"):
        self.unplug(point)
        self.run(20)
        return self.logged(ChargeReceipt)[-1]

    def advertised(self):
        self.run(40)
        return [(it.from_in_s, it.per_kwh) for it in self.sent(Advert)[-1].options[0].prices]

    def _meter(self):
        for point, kw in self.draw_kw.items():
            self.kwh[point][int((self.timeline.now_s - 1) // QUARTER_S)] += kw * self.step_s / 3600


def test_a_car_takes_the_cheapest_slots_and_its_receipt_prices_each():
    prices = 0.4, 0.3, -0.05, 0.3, 0.1, 0.2, 0.3, 0.3, 0.3
    site = Site(*prices)
    site.come("a", 2 * QUARTER_KWH, leaves_at=9)
    site.until(1)
    assert site.sent(StationStatus)[-1].booked_kw == pytest.approx(KW)
    assert "waits for cheaper slots" in site.sent(BookingUpdate)[-1].reason
    site.until(6)
    assert site.quarters() == [2, 4]
    receipt = site.receipt()
    assert sum(slot.energy_kwh for slot in receipt.slots) == pytest.approx(2 * QUARTER_KWH, abs=0.002)
    for slot in receipt.slots:
        quarter = (slot.start_s - EPOCH_S) // QUARTER_S
        assert slot.per_kwh == prices[int(quarter)]
        assert slot.energy_kwh == pytest.approx(site.kwh["a"][quarter], abs=0.05)
    assert receipt.cost == pytest.approx(sum(kwh * prices[n] for n, kwh in site.kwh["a"].items()), abs=0.02)
    assert site.sent(Receipt)[-1].cost == receipt.cost


@pytest.mark.parametrize(
    ("prices", "leaves_at"),
    [
        pytest.param((0.4, 0.1, 0.1, 0.1), None, id="no departure"),
        pytest.param((0.4, None, None, None, None, None, 0.5), 6, id="unknown is not cheap"),
        pytest.param((0.4, 0.4, 0.4, 0.4, 0.4, -1.0), 6, id="the bargain leaves no margin"),
    ],
)
def test_a_car_charges_at_once(prices, leaves_at):
    site = Site(*prices)
    site.come("a", 0.9 * QUARTER_KWH, leaves_at)
    site.until(1)
    assert site.cars["a"].left_kwh == 0


def test_energy_without_a_price_leaves_the_cost_unknown_until_the_price_comes():
    for is_sent_late in (False, True):
        site = Site(0.4, None, 0.2)
        site.come("a", 2.5 * QUARTER_KWH)
        site.until(3)
        if is_sent_late:
            site.send_prices(0.3, 0.2, first=1)
        receipt = site.receipt()
        assert [slot.per_kwh for slot in receipt.slots] == [0.4, 0.3 if is_sent_late else None, 0.2]
        assert (receipt.cost is not None) == is_sent_late


def test_two_cars_that_cannot_both_have_the_cheapest_slot_both_leave_full():
    site = Site(0.5, 0.4, 0.4, 0.1, 0.2, *[0.6] * 9, points=2, lease_kw=11.5)
    site.come("a", QUARTER_KWH, leaves_at=13)
    site.run(300)
    site.come("b", QUARTER_KWH, leaves_at=14)
    site.until(6)
    assert (site.quarters("a"), site.quarters("b")) == ([3], [4])
    assert [car.left_kwh for car in site.cars.values()] == [0, 0]


def test_a_waiting_car_keeps_its_point_but_leaves_the_power_to_one_that_cannot_wait():
    site = Site(*[0.5] * 6, 0.1, *[0.5] * 4, points=2, lease_kw=11.5)
    site.come("a", QUARTER_KWH, leaves_at=10)
    site.run(300)
    site.request("later", 1800, 1.0)
    site.come("b", QUARTER_KWH)
    assert [site.sent(BookingUpdate, car)[-1].point for car in ("later", "b")] == ["b/1", "b/1"]
    site.until(2)
    assert (site.cars["b"].left_kwh, site.quarters("a")) == (0, [])


def test_a_later_booking_does_not_take_the_slot_that_a_car_waits_for():
    site = Site(0.5, 0.5, 0.1, *[0.5] * 9, points=2, lease_kw=11.5)
    site.come("a", QUARTER_KWH, leaves_at=10)
    site.run(300)
    site.book("b", 3 * QUARTER_KWH)
    site.run(60)
    site.plug_in("b", "b", KW, 3 * QUARTER_KWH)
    site.until(3)
    assert (site.quarters("a"), site.cars["a"].left_kwh) == ([2], 0)


def test_a_waiting_car_takes_the_surplus_and_no_more():
    site, building_kw = Site(*[0.5] * 8, *[0.1] * 12, is_metered=True, limit_kw=43), [-7.0]
    site.step_s, site.on_step = 2, lambda: site.post(SiteMetered(site.draw_kw["a"] + building_kw[0]))
    site.run(60)
    site.come("a", 4 * QUARTER_KWH, leaves_at=20)
    site.run(600)
    assert 6 < site.draw_kw["a"] <= 7
    building_kw[0] = 1.0
    site.run(90)
    assert site.draw_kw["a"] == 0


def leaves_sooner(site):
    site.book("a", QUARTER_KWH, leaves_at=2.5)


def loses_its_lease(site):
    site.lease_kw = None


def others_are_short(site):
    site.lease_kw = None
    site.hear(COORDINATOR, Lease(site.stamp(), 10**6, 23.0, 0.0, 3600.0, (23.0,), is_contended=True))


def is_cancelled(site):
    site.hear("a", BookingCancel(site.stamp(), "b"))


def a_cap_is_due(site):
    site.lease_kw, cap = None, CapTerm("evening", 0.0, 0.0, 0.0, 2 * QUARTER_S, None)
    site.hear(COORDINATOR, Lease(site.stamp(), 10**6, 23.0, 0.0, 3600.0, (23.0,), caps=(cap,)))


@pytest.mark.parametrize(
    "event", [leaves_sooner, is_cancelled, a_cap_is_due, loses_its_lease, others_are_short]
)
def test_a_wait_ends_early(event):
    site = Site(*[0.5] * 6, 0.1, *[0.5] * 4, initial_floor_kw=6.0)
    site.come("a", QUARTER_KWH, leaves_at=10)
    site.until(1)
    assert site.draw_kw["a"] == 0
    event(site)
    site.run(400)
    assert site.draw_kw["a"] > 4


def test_a_car_that_stops_waiting_while_the_power_is_booked_keeps_its_point():
    site = Site(*[0.5] * 6, 0.1, *[0.5] * 4, points=2, lease_kw=11.5)
    site.come("a", QUARTER_KWH, leaves_at=10)
    site.run(300)
    site.come("b", 2 * QUARTER_KWH)
    site.send_prices(*[0.5] * 11)
    site.run(60)
    assert site.sent(BookingUpdate, "a")[-1].reason == "it charges now"
    site.request("later", 1800, 1.0)
    assert site.sent(BookingUpdate, "later")[-1].point == "b/1"


def test_a_reboot_keeps_the_prices_and_the_wait():
    site = Site(0.5, 0.5, 0.5, 0.3, 0.5, 0.5, 0.5)
    site.come("a", 1.5 * QUARTER_KWH, leaves_at=8)
    site.send_prices(0.3, 0.3, 0.5, 0.5, first=3)
    site.until(1)
    site.boot()
    site.send_prices()
    assert [price for _, price in site.advertised()] == [0.5, 0.3, 0.5, None]
    site.until(6)
    assert site.quarters() == [3, 4]
    assert site.receipt().cost is not None


def test_a_clock_that_stood_still_in_a_power_cut_misses_no_departure():
    site = Site(*[0.5] * 4, 0.3, 0.5, 0.5, 0.5, *[0.1] * 8)
    site.come("a", QUARTER_KWH, leaves_at=8)
    site.until(1)
    site.kill()
    site.until(4)
    off_s = 3 * QUARTER_S
    site.now = lambda: Now(site.timeline.now_s, EPOCH_S + site.timeline.now_s - off_s)
    site.boot(shift_s=off_s)
    site.send_prices()
    site.until(8)
    assert site.cars["a"].left_kwh == 0


def test_prices_are_read_by_the_coordinators_clock():
    site = Site()
    site.now = lambda: Now(site.timeline.now_s, site.timeline.now_s)
    site.send_prices(0.2, 0.2, None, -0.1)
    assert [price for _, price in site.advertised()] == [0.2, None, -0.1, None]
    site.run(60)
    assert site.sent(StationStatus)[-1].prices_held == 7
    site.boot()
    assert site.advertised() == []


def test_old_prices_that_come_again_change_nothing():
    site = Site()
    old = Prices(site.stamp(), 1, PriceSeries(int(EPOCH_S), 3600, (9.0,)), EPOCH_S + 20)
    site.send_prices(0.2)
    site.hear(COORDINATOR, old)
    assert site.advertised()[0] == (0, 0.2)


def test_a_daily_tariff_outranks_dated_prices():
    assert Site(0.2, prices=(Tariff(0.5),)).advertised() == [(0, 0.5)]


def test_a_station_alone_takes_prices_from_its_config():
    typed = TypedPrices(datetime.fromtimestamp(EPOCH_S, UTC), (0.5, "-", 0.1, 0.5, 0.5), 15)
    site = Site(lease_kw=None, floor_kw=12.0, dated_prices=typed)
    site.come("a", QUARTER_KWH, leaves_at=5)
    site.until(4)
    assert site.quarters() == [2]
