"""What a station tells a vehicle of its charge."""

import msgspec
import pytest

from roadwatt.messages import Advert, ChargeProgress, ChargeQuery, Receipt
from roadwatt.records import BookingChanged, ChargeReceipt, Record
from station_agent.config import SiteConfig, Tariff
from station_agent.core.tariff_cost import TariffCost
from station_agent.role import STATION
from tests.station_agent.core.rigs import ac, dc, station

MIDNIGHT_S = 1_780_272_000


def charging(charger=None, booked_kwh=20, **car):
    rig = station(charger or dc("a"), lease_kw=100, prices=(Tariff(0.4),), name="Old Mill")
    rig.request("car", 0, booked_kwh)
    rig.run(5)
    rig.plug_in("a", "car", **car)
    rig.run(30)
    return rig


def follow(rig):
    rig.hear("car", ChargeQuery("b"))
    return rig.sent(ChargeProgress, "car")[-1]


def test_a_car_that_asks_is_told_its_power_energy_cost_and_end():
    rig = charging(max_kw=40)
    rig.run(330)
    rig.hear("stranger", ChargeQuery("b"))
    assert not rig.sent(ChargeProgress)
    told = follow(rig)
    assert (told.state, told.price_per_kwh) == ("charging", 0.4)
    assert (told.power_kw, told.energy_kwh) == (pytest.approx(40, abs=0.2), pytest.approx(4, abs=0.3))
    assert told.cost == pytest.approx(0.4 * told.energy_kwh, abs=1e-3)
    assert told.finish_in_s == pytest.approx(1440, abs=40)
    assert rig.sent(Advert)[-1].name == "Old Mill"


def test_an_even_charge_takes_a_message_in_20_minutes():
    rig = charging(ac("a"))
    follow(rig)
    rig.run(2500)
    assert len(rig.sent(ChargeProgress)) == 3


def test_a_power_that_swings_takes_no_more_than_its_allowance():
    rig = charging(booked_kwh=60)
    follow(rig)
    for swing in range(20):
        rig.grant(15 if swing % 2 else 50)
        rig.run(60)
    assert 6 <= len(rig.sent(ChargeProgress)) <= 8


@pytest.mark.parametrize(("takes_kwh", "state"), [(1, "stalled"), (2.9, "done"), (99, "done")])
def test_a_charge_stalls_if_the_car_stops_well_short_of_its_booking(takes_kwh, state):
    rig = charging(booked_kwh=3, kwh=takes_kwh)
    follow(rig)
    rig.run(420)
    assert (rig.sent(ChargeProgress)[-1].state, rig.sent(ChargeProgress)[-1].finish_in_s) == (state, None)


def test_a_charge_without_power_from_the_grid_is_paused():
    rig = charging()
    follow(rig)
    rig.grant(0)
    rig.run(200)
    assert rig.sent(ChargeProgress)[-1].state == "paused"


def test_a_car_that_is_slow_to_wake_from_a_pause_has_not_stalled():
    rig = charging(ac("a", 22.08))
    follow(rig)
    rig.grant(0)
    rig.run(200)
    rig.cars["a"].max_kw = 0
    rig.grant(22)
    rig.run(90)
    assert rig.sent(ChargeProgress)[-1].state == "paused"
    rig.run(90)
    assert rig.sent(ChargeProgress)[-1].state == "stalled"


def test_a_car_that_slept_through_the_end_gets_its_receipt_when_it_asks():
    rig = charging()
    rig.run(90)
    rig.unplug("a")
    rig.run(10)
    (receipt,) = rig.sent(Receipt)
    assert receipt.cost == pytest.approx(0.4 * receipt.energy_kwh, abs=1e-3)
    assert (receipt.energy_kwh, receipt.duration_s) == (
        pytest.approx(1.6, abs=0.2),
        pytest.approx(120, abs=3),
    )
    rig.kill()
    rig.boot()
    for vehicle in ("stranger", "car"):
        rig.hear(vehicle, ChargeQuery("b"))
    assert rig.sent(Receipt) == rig.sent(Receipt, "car") == [receipt, receipt]


@pytest.mark.parametrize(
    ("start_s", "step_s", "cost"),
    [(MIDNIGHT_S, 60, 0.2 * 6 + 0.5 * 6), (MIDNIGHT_S, 2400, None), (0, 60, None)],
)
def test_a_daily_tariff_prices_energy_by_its_hour_where_that_is_known(start_s, step_s, cost):
    site, tariff = SiteConfig(0, 0, prices=(Tariff(0.2, 0), Tariff(0.5, 1))), TariffCost(start_s)
    for after_s in range(0, 7201, step_s):
        tariff.read(after_s / 600, site, "ac", start_s + after_s)
    assert tariff.cost == (cost and pytest.approx(cost))


def test_a_private_visit_is_logged_without_a_name_and_leaves_none_behind():
    rig = station(dc("a"), lease_kw=100)
    rig.request("van-7", 0, 14, booking="boot-1", id_tags=("CARD",), is_private=True)
    rig.run(5)
    rig.plug_in("a", "CARD")
    rig.run(1000)
    rig.unplug("a")
    rig.run(800)
    assert STATION.is_private(rig.core.state, None)
    rig.run(200)
    assert not STATION.is_private(rig.core.state, None)
    (receipt,), booked = rig.logged(ChargeReceipt), rig.logged(BookingChanged)
    assert (receipt.energy_kwh > 10, {it.booking for it in booked}) == (True, {receipt.booking})
    kept = msgspec.msgpack.encode([rig.logged(Record), rig.core.state])
    assert [name for name in (b"van-7", b"CARD", b"boot-1") if name in kept] == []
    assert rig.sent(Receipt, "van-7")[0].energy_kwh == receipt.energy_kwh


def test_a_car_that_has_plugged_in_before_its_turn_is_paused_and_not_stalled():
    rig = station(lease_kw=50)
    for vehicle, charger in ("first", "a"), ("car", "b"):
        rig.request(vehicle, 0, 25)
        rig.plug_in(charger, vehicle)
    rig.run(30)
    follow(rig)
    rig.run(900)
    assert follow(rig).state == "paused"
