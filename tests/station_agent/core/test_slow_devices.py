"""Cars that follow late, and chargers that report late or take only amps, are served and never blamed."""

import pytest

from firmware_stubs.charger import Quirks
from roadwatt.messages import StationStatus
from station_agent.meter.interface import SiteMetered
from tests.station_agent.core.rigs import ac, alarms, dc, offered_a, peak_kw, run_until, station


def one_car(charger, lease_kw, **quirks):
    rig = station(charger, lease_kw=lease_kw, stand_ins={"a": {"quirks": Quirks(**quirks)}})
    rig.plug_in("a", "A")
    rig.run(90)
    return rig


@pytest.mark.parametrize(("lag_s", "delay_s"), [(14, 0), (8, 5), (14, 10)])
@pytest.mark.parametrize("cut_to_kw", [5, 0])
def test_a_slow_car_or_a_late_reading_is_no_disobedience(lag_s, delay_s, cut_to_kw):
    rig = one_car(ac("a", 22.08), 22, reading_delay_s=delay_s)
    rig.chargers["a"].device.connectors[1].lag_s = lag_s
    rig.grant(cut_to_kw)
    rig.run(20)
    assert peak_kw(rig, 100) == pytest.approx(cut_to_kw, abs=0.2)
    assert alarms(rig) == []
    assert rig.chargers["a"].is_charging(1)


def test_a_late_reading_does_not_contradict_a_car_that_has_left():
    rig = one_car(ac("a"), 22, reading_delay_s=5)
    rig.unplug("a")
    rig.run(60)
    assert alarms(rig) == []


@pytest.mark.parametrize("leaves_out", [(), ("power",), ("voltage",)])
def test_a_dc_charger_that_takes_only_amps_gives_what_is_leased(leaves_out):
    rig = one_car(dc("a"), 40, only_unit="A", leaves_out=leaves_out)
    assert 38 < rig.draw_kw["a"] <= 40


@pytest.mark.parametrize("is_restarted", [False, True])
def test_a_charger_without_absolute_profiles_is_limited_although_its_start_was_not_seen(is_restarted):
    rig = one_car(ac("a", 22.08), 15, rejects_absolute=True, transaction_delay_s=10)
    if is_restarted:
        rig.boot()
    rig.run(900)
    assert 14 < rig.draw_kw["a"] <= 15
    rig.kill()
    run_until(rig, lambda: not rig.draw_kw["a"], 310)


def test_room_that_a_restless_building_has_freed_for_good_is_given_out():
    rig = station(dc("a", 100), lease_kw=100, limit_kw=100, is_metered=True)
    rig.on_step = lambda: rig.post(SiteMetered(building_kw + rig.draw_kw["a"]))
    rig.plug_in("a", "A")
    for building_kw in [10, 80] * 4 + list(range(40, 90, 4)):  # noqa: B007
        rig.run(40)
    building_kw = 10
    run_until(rig, lambda: rig.draw_kw["a"] > 80, 240)


def test_a_building_that_keeps_falling_leaves_much_room_unused_for_less_than_five_minutes():
    rig = station(dc("a", 100), lease_kw=100, limit_kw=100, is_metered=True)
    rig.on_step = lambda: rig.post(SiteMetered(building_kw + rig.draw_kw["a"]))
    rig.plug_in("a", "A")
    for building_kw in [10, 80] * 4 + list(range(40, 90, 4)):  # noqa: B007
        rig.run(40)
    unused_s = 0
    for building_kw in range(74, 0, -3):
        rig.run(30)
        unused_s = unused_s + 30 if building_kw + rig.draw_kw["a"] < 88 else 0
        assert unused_s < 300


def test_a_full_car_gives_up_its_share_although_its_limit_never_stands_still():
    rig = station(dc("a"), dc("b"), lease_kw=20)
    rig.plug_in("a", "A", kwh=0.05)
    rig.plug_in("b", "B")
    for lease_kw in [20, 16] * 8:
        rig.grant(lease_kw)
        rig.run(15)
    assert rig.draw_kw["b"] == 16


def test_a_paused_car_can_start_again_beside_one_that_uses_half_of_its_offer():
    rig = station(ac("a", 22.08), ac("b", 22.08), lease_kw=22)
    rig.plug_in("a", "A", max_kw=11)
    rig.run(60)
    rig.plug_in("b", "B", max_kw=0)
    rig.run(1000)
    rig.cars["b"].max_kw = 11
    run_until(rig, lambda: rig.draw_kw["b"] > 5, 5)


def test_a_booked_car_that_pauses_keeps_its_power_in_the_lease_but_not_for_ever():
    rig = station(ac("a"), lease_kw=11)
    rig.request("car", 0, 30)
    rig.plug_in("a", "car")
    rig.run(120)
    rig.cars["a"].max_kw = 0
    rig.run(150)
    assert rig.sent(StationStatus)[-1].booked_kw == pytest.approx(11, abs=0.1)
    rig.run(900)
    assert rig.sent(StationStatus)[-1].booked_kw == 0


@pytest.mark.parametrize("first_lease_kw", [5, 22])
def test_a_car_that_fell_asleep_while_it_waited_is_given_time_to_wake(first_lease_kw):
    rig = station(ac("a"), ac("b"), lease_kw=first_lease_kw)
    rig.plug_in("a", "A")
    rig.run(30)
    rig.plug_in("b", "B")
    rig.run(90)
    rig.grant(5)
    rig.run(10)
    rig.cars["b"].max_kw = 0
    rig.run(600)
    rig.grant(9)
    rig.run(100)
    rig.cars["b"].max_kw = 11
    run_until(rig, lambda: rig.draw_kw["b"] > 4, 3)


def test_a_car_that_stalls_when_cut_below_8_a_is_not_offered_so_little_again():
    rig = one_car(ac("a"), 11)
    offers_a = []

    def need_8_a():
        offers_a.append(round(offered_a(rig, "a"), 1))
        rig.cars["a"].max_kw = 11 if offers_a[-1] >= 8 else 0

    rig.on_step = need_8_a
    rig.grant(5)
    rig.run(60)
    offers_a.clear()
    rig.run(600)
    assert set(offers_a) == {0}
    rig.grant(5.6)
    run_until(rig, lambda: rig.draw_kw["a"] > 5, 20)


def test_a_car_that_fell_asleep_after_its_own_pause_is_given_time_to_wake():
    rig = station(ac("a"), ac("b"), lease_kw=11)
    for name in "ab":
        rig.plug_in(name, name)
    rig.run(90)
    rig.cars["b"].max_kw = 0
    run_until(rig, lambda: not offered_a(rig, "b"), 90)
    run_until(rig, lambda: offered_a(rig, "b"), 240)
    rig.run(100)
    rig.cars["b"].max_kw = 11
    run_until(rig, lambda: rig.draw_kw["b"] > 4, 3)


def test_a_car_that_is_still_speeding_up_is_not_taken_at_its_draw():
    rig = station(ac("a"), lease_kw=11)
    rig.plug_in("a", "A", max_kw=1)
    for second in range(60):
        rig.cars["a"].max_kw = min(11, 1 + second / 4)
        rig.run(1)
        assert rig.core.state.chargers["a"].points[0].charge.appetite_kw > 10.9


def test_a_car_that_needs_8_a_is_never_taken_to_want_less():
    rig = station(ac("a"), lease_kw=11)
    rig.plug_in("a", "A", max_kw=3)
    rig.run(5)
    charge = rig.core.state.chargers["a"].points[0].charge
    charge.probing.min_kw = 5.52
    rig.run(60)
    assert charge.appetite_kw == 5.52
