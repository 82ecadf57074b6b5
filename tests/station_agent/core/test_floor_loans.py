"""Power follows the cars while the station lives, and the floor is spread again if it dies."""

import pytest

from firmware_stubs.charger.quirks import Quirks
from roadwatt.messages import Advert, StationStatus
from tests.station_agent.core.sites import ac, alarms, dc, each_charger, peak_kw, run_until, station

PROTOCOLS = ["ocpp1.6", "ocpp2.0.1", "ocpp2.1"]
WITH_AND_WITHOUT_COORDINATOR = pytest.mark.parametrize("is_leased", [True, False])


def garage(is_leased, names="abcd", kw=11.04, **stand_in):
    chargers = (ac(name, kw) for name in names)
    stand_ins = each_charger(names, **stand_in)
    return station(
        *chargers, lease_kw=kw if is_leased else None, floor_kw=kw, limit_kw=kw, stand_ins=stand_ins
    )


@WITH_AND_WITHOUT_COORDINATOR
@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize("point", "ah")
def test_a_lone_car_gets_all_at_any_point(is_leased, protocol, point):
    court = garage(is_leased, "abcdefgh", 22.08, protocol=protocol)
    court.plug_in(point, "A")
    assert peak_kw(court, 45) <= 22.08 + 1e-9
    for _ in range(1500):
        court.run(1)
        assert court.draw_kw[point] == pytest.approx(22.08)


@WITH_AND_WITHOUT_COORDINATOR
def test_every_car_is_served_in_turn_at_points_that_have_no_share(is_leased):
    court = garage(is_leased)
    for name in "dcb":
        court.plug_in(name, name, kwh=1)
    assert peak_kw(court, 1300) <= 11.04 + 1e-9
    assert [car.left_kwh for car in court.visitors.values()] == [0, 0, 0]


@WITH_AND_WITHOUT_COORDINATOR
@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize("lived_s", [20, 100, 290, 333, 700])
def test_a_dead_stations_floor_returns_to_its_points_and_is_never_passed(is_leased, protocol, lived_s):
    court = garage(is_leased, protocol=protocol)
    court.plug_in("d", "D")
    court.run(lived_s)
    court.kill()
    for name in "abc":
        court.plug_in(name, name)
    assert peak_kw(court, 665) <= 11.04 + 1e-9
    assert list(court.draw_kw.values()) == pytest.approx([5.52, 5.52, 0, 0], abs=0.3)


def test_a_loan_ends_with_the_car_that_needed_it():
    court = garage(is_leased=True)
    court.plug_in("d", "D")
    court.run(100)
    court.unplug("d")
    court.run(15)
    court.kill()
    court.plug_in("a", "A")
    assert peak_kw(court, 2) > 5


def test_the_share_of_a_charger_that_is_out_of_reach_is_given_back_before_its_loan_ends():
    court = garage(is_leased=True)
    court.plug_in("d", "D")
    court.run(100)
    court.cables["a"].set_linked(False)
    court.plug_in("a", "A")
    assert peak_kw(court, 900) <= 11.04 + 1e-9
    assert min(court.draw_kw["a"], court.draw_kw["d"]) > 5


def test_a_restart_lends_the_shares_again():
    court = garage(is_leased=False)
    court.plug_in("d", "D")
    court.run(100)
    court.boot()
    court.plug_in("a", "A", max_kw=4.5)
    assert peak_kw(court, 120) <= 11.04 + 1e-9
    assert court.draw_kw["d"] > 5.8


def test_an_own_lower_floor_outlasts_a_lease():
    court = station(dc("a"), floor_kw=6)
    court.floor_kw = 30
    court.grant(40)
    court.plug_in("a", "A")
    assert peak_kw(court, 30) == 40
    court.kill()
    court.run(300)
    assert peak_kw(court, 60) == 6


def test_a_planned_floor_holds_only_until_the_first_lease():
    court = station(dc("a"), initial_floor_kw=6)
    court.plug_in("a", "A")
    assert peak_kw(court, 30) == 6
    court.floor_kw = 30
    court.grant(30)
    court.run(30)
    court.kill()
    court.run(300)
    assert peak_kw(court, 60) == 30


def with_an_absent_charger(**absent):
    never = {"b": {"quirks": Quirks(boot_delay_s=9999)}}
    court = station(dc("a", 22), dc("b", 22, **absent), lease_kw=22, limit_kw=22, stand_ins=never)
    court.run(40)
    return court


def test_a_site_that_can_give_nothing_offers_nothing():
    court = with_an_absent_charger()
    for message in (court.sent(Advert)[-1], court.sent(StationStatus)[-1]):
        assert [(option.working, option.free) for option in message.options] == [(0, 0)]


def test_a_charger_that_is_out_of_service_keeps_no_power():
    court = with_an_absent_charger(in_service=False)
    assert [(option.working, option.free) for option in court.sent(Advert)[-1].options] == [(1, 1)]
    court.plug_in("a", "A")
    run_until(court, lambda: court.draw_kw["a"] == 22, 10)
    court.run(400)
    assert alarms(court) == []


def test_a_charger_that_is_out_of_service_but_connects_gives_nothing():
    court = station(dc("a", in_service=False), lease_kw=50, floor_kw=50)
    court.plug_in("a", "A")
    assert peak_kw(court, 60) == 0


def test_a_charger_that_makes_six_amps_of_zero_lends_nothing_and_is_counted_at_that():
    cannot_pause = {"a": {"quirks": Quirks(rejects_zero=True, rounds_up_to_minimum=True)}}
    court = station(ac("a"), ac("b"), lease_kw=11.04, stand_ins=cannot_pause)
    court.plug_in("b", "B")
    court.run(60)
    court.plug_in("a", "A")
    assert peak_kw(court, 1500) <= 11.04 + 1e-9
    assert court.draw_kw == pytest.approx({"a": 5.52, "b": 5.52})
    assert alarms(court) == ["limit_not_in_force"]
