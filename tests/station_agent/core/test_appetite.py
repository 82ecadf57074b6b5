"""A car gives up what it does not take, and gets it back when it wants it."""

import pytest

from firmware_stubs.charger.quirks import Quirks
from roadwatt.messages import Inlet, StationStatus
from station_agent.chargers.interface import ChargeMetered, ChargingStateChanged
from tests.station_agent.core.rigs import ac, dc, offered_a, peak_kw, run_until, station


def two_cars(**stand_in):
    rig = station(ac("a"), ac("b"), lease_kw=11.04, stand_ins={"a": stand_in})
    for name in "ab":
        rig.plug_in(name, name)
    rig.run(60)
    return rig


def drop(rig, is_dropped):
    post = rig.post
    rig.post = lambda event: None if is_dropped(event) else post(event)


def needing(rig, names, least_a):
    def drive():
        for name in names:
            rig.cars[name].max_kw = 99 if offered_a(rig, name) >= least_a else 0

    drive()
    rig.on_step = drive


def test_a_full_car_gives_up_its_whole_share():
    rig = two_cars()
    rig.cars["a"].max_kw = 0
    run_until(rig, lambda: rig.draw_kw["b"] == pytest.approx(11.04), 60)
    before_kwh = rig.chargers["b"].device.connectors[1].imported_kwh
    assert peak_kw(rig, 7200) <= 11.04 + 1e-9
    assert rig.chargers["b"].device.connectors[1].imported_kwh - before_kwh > 0.93 * 2 * 11.04


@pytest.mark.parametrize("state", ["suspended_ev", "idle"])
def test_so_does_one_whose_charger_only_says_so_and_it_is_served_again_on_its_word(state):
    rig = two_cars(quirks=Quirks(meter_format="empty"))
    rig.cars["a"].max_kw = 0
    rig.post(ChargingStateChanged("a", 1, state))
    run_until(rig, lambda: rig.draw_kw["b"] > 10, 70)
    rig.cars["a"].max_kw = 99
    rig.post(ChargingStateChanged("a", 1, "charging"))
    run_until(rig, lambda: rig.draw_kw["a"] > 4, 15)


def test_so_does_one_whose_register_stands_still():
    rig = two_cars(quirks=Quirks(meter_format="bare"))
    drop(rig, lambda event: isinstance(event, ChargingStateChanged))
    rig.cars["a"].max_kw = 0
    run_until(rig, lambda: rig.draw_kw["b"] > 10, 340)


def test_a_car_that_pauses_beside_another_gets_its_power_back():
    rig = two_cars()
    rig.cars["a"].max_kw = 0
    run_until(rig, lambda: offered_a(rig, "a") == 0, 60)
    rig.cars["a"].max_kw = 99
    run_until(rig, lambda: rig.draw_kw["a"] > 4, 200)
    rig.run(60)
    assert rig.draw_kw == pytest.approx({"a": 5.52, "b": 5.52})


def test_a_lone_car_that_pauses_keeps_its_offer_but_claims_nothing_of_the_feeder():
    rig = station(ac("a"), lease_kw=11.04)
    rig.plug_in("a", "A", max_kw=0)
    rig.run(100)
    status = rig.sent(StationStatus)[-1]
    assert (status.wanted_kw, status.usable_kw) == (0, 11.04)
    assert offered_a(rig, "a") == pytest.approx(16)


@pytest.mark.parametrize("names", ["a", "ab", "abc"])
def test_cars_that_need_ten_amps_to_start_are_all_charged(names):
    rig = station(*map(ac, names), lease_kw=12.5)
    for name in names:
        rig.plug_in(name, name, kwh=1)
    needing(rig, names, 10)
    run_until(rig, lambda: not any(car.left_kwh for car in rig.cars.values()), 2400)


def test_a_newcomer_that_lets_6_a_pass_asks_for_more_without_a_wait():
    rig = station(ac("a"), lease_kw=4.4)
    rig.plug_in("a", "A")
    needing(rig, "a", 8)
    rig.run(90)
    assert rig.sent(StationStatus)[-1].wanted_kw == 11.04


def test_a_station_asks_for_no_more_than_a_booked_dc_car_can_take():
    rig = station(dc("a", 150), lease_kw=200)
    rig.request("A", 0, 20, inlet=Inlet(("ccs2",), 11, 50))
    rig.plug_in("a", "A")
    rig.run(90)
    status = rig.sent(StationStatus)[-1]
    assert (rig.draw_kw["a"], status.wanted_kw, status.usable_kw, status.least_kw) == (50, 50, 50, 1)


def test_a_car_that_has_had_its_booked_energy_keeps_only_the_power_that_it_was_promised():
    rig = station(dc("a"), dc("b"), lease_kw=5)
    rig.request("A", 0, 2)
    rig.run(30)
    rig.plug_in("a", "A")
    rig.run(30)
    rig.lease_kw = 40
    rig.grant(40)
    rig.run(60)
    rig.plug_in("b", "B")
    rig.run(60)
    assert rig.draw_kw["a"] > 35
    run_until(rig, lambda: rig.draw_kw == pytest.approx({"a": 20, "b": 20}), 200)


@pytest.mark.parametrize("uptake", [1 / 3, 0.7])
def test_a_car_that_takes_a_part_of_any_offer_is_not_talked_down(uptake):
    rig = station(dc("a"), dc("b"), lease_kw=60)
    for name in "ab":
        rig.plug_in(name, name)

    def drive():
        rig.cars["a"].max_kw = uptake * rig.chargers["a"].allowed_kw(1, rig.timeline.now_s)

    rig.on_step = drive
    rig.run(120)
    for _ in range(900):
        rig.run(1)
        assert rig.draw_kw["a"] == pytest.approx(30 * uptake, rel=0.03)


def test_a_car_that_speeds_up_again_is_followed():
    rig = station(dc("a"), dc("b"), lease_kw=60)
    rig.plug_in("a", "A", max_kw=10)
    rig.plug_in("b", "B")
    rig.run(90)
    rig.cars["a"].max_kw = 99
    run_until(rig, lambda: rig.draw_kw == {"a": 30, "b": 30}, 30)


def test_a_car_on_one_phase_of_three_is_not_taken_for_a_tapering_one():
    rig = station(ac("a"), lease_kw=20)
    rig.plug_in("a", "A")
    rig.run(40)
    charge = rig.core.state.chargers["a"].points[0].charge
    for _ in range(2):
        rig.post(ChargeMetered("a", 1, charge.id, 3.68, None, currents_a=(16, 0, 0)))
    assert charge.appetite_kw == 11.04


@pytest.mark.parametrize("name", "ab")
def test_either_of_two_cars_gets_its_share_back_after_a_pause_even_if_that_is_little(name):
    rig = two_cars()
    rig.cars[name].max_kw = 0
    run_until(rig, lambda: offered_a(rig, name) == 0, 60)
    rig.cars[name].max_kw = 99
    run_until(rig, lambda: rig.draw_kw[name] > 4, 200)
    rig.run(60)
    assert rig.draw_kw == pytest.approx({"a": 5.52, "b": 5.52})


@pytest.mark.parametrize("least_a", [10, 13])
def test_a_later_car_that_needs_more_than_its_share_is_started_and_kept_going_where_that_fits(least_a):
    rig = two_cars()
    needing(rig, "b", least_a)
    run_until(rig, lambda: offered_a(rig, "b") == 0, 60)
    run_until(rig, lambda: rig.draw_kw["b"] > 0, 700)
    if least_a == 10:
        rig.run(400)
        for _ in range(1200):
            rig.run(1)
            assert min(rig.draw_kw.values()) > 4


def test_a_car_that_takes_a_minute_to_wake_is_waited_for():
    rig = station(ac("a"), ac("b"), lease_kw=11.04)
    rig.plug_in("a", "A")
    rig.plug_in("b", "B", max_kw=0)
    offered_s = 0

    def drive():
        nonlocal offered_s
        offered_s = offered_s + 1 if offered_a(rig, "b") else 0
        rig.cars["b"].max_kw = 99 if offered_s > 60 else 0

    rig.on_step = drive
    rig.run(420)
    assert min(rig.draw_kw.values()) > 4


def test_a_full_car_that_trickles_gives_up_its_share():
    rig = two_cars()
    rig.cars["a"].max_kw = 0.4
    run_until(rig, lambda: rig.draw_kw["b"] == pytest.approx(11.04), 60)
