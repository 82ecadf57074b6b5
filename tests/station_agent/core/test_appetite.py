"""A car gives up what it does not take, and gets it back when it wants it."""

import pytest

from firmware_stubs.charger.quirks import Quirks
from roadwatt.messages import StationStatus
from station_agent.chargers.interface import ChargeMetered, ChargingStateChanged
from tests.station_agent.core.sites import ac, dc, offered_a, peak_kw, run_until, station


def two_cars(**stand_in):
    court = station(ac("a"), ac("b"), lease_kw=11.04, stand_ins={"a": stand_in})
    for name in "ab":
        court.plug_in(name, name)
    court.run(60)
    return court


def drop(court, is_dropped):
    post = court.post
    court.post = lambda event: None if is_dropped(event) else post(event)


def needing(court, names, least_a):
    def drive():
        for name in names:
            court.visitors[name].max_kw = 99 if offered_a(court, name) >= least_a else 0

    drive()
    court.on_step = drive


def test_a_full_car_gives_up_its_whole_share():
    court = two_cars()
    court.visitors["a"].max_kw = 0
    run_until(court, lambda: court.draw_kw["b"] == pytest.approx(11.04), 60)
    before_kwh = court.chargers["b"].device.connectors[1].imported_kwh
    assert peak_kw(court, 7200) <= 11.04 + 1e-9
    assert court.chargers["b"].device.connectors[1].imported_kwh - before_kwh > 0.93 * 2 * 11.04


@pytest.mark.parametrize("state", ["suspended_ev", "idle"])
def test_so_does_one_whose_charger_only_says_so_and_it_is_served_again_on_its_word(state):
    court = two_cars(quirks=Quirks(meter_format="empty"))
    court.visitors["a"].max_kw = 0
    court.post(ChargingStateChanged("a", 1, state))
    run_until(court, lambda: court.draw_kw["b"] > 10, 70)
    court.visitors["a"].max_kw = 99
    court.post(ChargingStateChanged("a", 1, "charging"))
    run_until(court, lambda: court.draw_kw["a"] > 4, 15)


def test_so_does_one_whose_register_stands_still():
    court = two_cars(quirks=Quirks(meter_format="bare"))
    drop(court, lambda event: isinstance(event, ChargingStateChanged))
    court.visitors["a"].max_kw = 0
    run_until(court, lambda: court.draw_kw["b"] > 10, 340)


def test_a_car_that_pauses_beside_another_gets_its_power_back():
    court = two_cars()
    court.visitors["a"].max_kw = 0
    run_until(court, lambda: offered_a(court, "a") == 0, 60)
    court.visitors["a"].max_kw = 99
    run_until(court, lambda: court.draw_kw["a"] > 4, 200)
    court.run(60)
    assert court.draw_kw == pytest.approx({"a": 5.52, "b": 5.52})


def test_a_lone_car_that_pauses_keeps_its_offer_but_claims_nothing_of_the_feeder():
    court = station(ac("a"), lease_kw=11.04)
    court.plug_in("a", "A", max_kw=0)
    court.run(100)
    status = court.sent(StationStatus)[-1]
    assert (status.wanted_kw, status.usable_kw) == (0, 11.04)
    assert offered_a(court, "a") == pytest.approx(16)


@pytest.mark.parametrize("names", ["a", "ab", "abc"])
def test_cars_that_need_ten_amps_to_start_are_all_charged(names):
    court = station(*map(ac, names), lease_kw=12.5)
    for name in names:
        court.plug_in(name, name, kwh=1)
    needing(court, names, 10)
    run_until(court, lambda: not any(car.left_kwh for car in court.visitors.values()), 2400)


@pytest.mark.parametrize("uptake", [1 / 3, 0.7])
def test_a_car_that_takes_a_part_of_any_offer_is_not_talked_down(uptake):
    court = station(dc("a"), dc("b"), lease_kw=60)
    for name in "ab":
        court.plug_in(name, name)

    def drive():
        court.visitors["a"].max_kw = uptake * court.chargers["a"].allowed_kw(1, court.timeline.now_s)

    court.on_step = drive
    court.run(120)
    for _ in range(900):
        court.run(1)
        assert court.draw_kw["a"] == pytest.approx(30 * uptake, rel=0.03)


def test_a_car_that_speeds_up_again_is_followed():
    court = station(dc("a"), dc("b"), lease_kw=60)
    court.plug_in("a", "A", max_kw=10)
    court.plug_in("b", "B")
    court.run(90)
    court.visitors["a"].max_kw = 99
    run_until(court, lambda: court.draw_kw == {"a": 30, "b": 30}, 30)


def test_a_car_on_one_phase_of_three_is_not_taken_for_a_tapering_one():
    court = station(ac("a"), lease_kw=20)
    court.plug_in("a", "A")
    court.run(40)
    charge = court.core.state.chargers["a"].points[0].charge
    for _ in range(2):
        court.post(ChargeMetered("a", 1, charge.id, 3.68, None, currents_a=(16, 0, 0)))
    assert charge.appetite_kw == 11.04
