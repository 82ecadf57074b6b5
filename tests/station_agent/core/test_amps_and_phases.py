"""Limits are currents on each phase, whatever the mains, the car and the charger's reports."""

import pytest

from firmware_stubs.charger.quirks import Quirks
from station_agent.chargers.interface import ChargeMetered, ChargerConfig, LimitCharge, StopCharge
from station_agent.core.metering import draw_in
from tests.station_agent.core.sites import (
    ac,
    alarms,
    dc,
    each_charger,
    meter_beside,
    offered_a,
    peak_kw,
    phase_a,
    run_until,
    station,
)

CHARGERS = [Quirks(), Quirks(live_phases_only=True), Quirks(only_unit="W")]


def stops(court):
    return [action for action in court.actions if isinstance(action, StopCharge)]


@pytest.mark.parametrize("mains_v", [207, 218, 232, 241, 253])
@pytest.mark.parametrize("ac_phases", [1, 2, 3])
@pytest.mark.parametrize("quirks", CHARGERS)
def test_obedient_cars_fill_the_connection_and_are_never_blamed(mains_v, ac_phases, quirks):
    stand_ins = each_charger("ab", mains_v=mains_v, quirks=quirks)
    court = station(ac("a", 22.08), ac("b", 22.08), lease_kw=12, limit_kw=12, stand_ins=stand_ins)
    for name in "ab":
        court.plug_in(name, name, ac_phases=ac_phases)
    assert peak_kw(court, 900) <= 12.03
    assert sum(court.draw_kw.values()) >= 0.88 * 12
    assert alarms(court) == stops(court) == []


@pytest.mark.parametrize("mains_v", [207, 253])
@pytest.mark.parametrize("quirks", CHARGERS)
def test_a_fuse_is_filled_and_not_passed(mains_v, quirks):
    stand_ins = each_charger("ab", mains_v=mains_v, quirks=quirks)
    court = station(ac("a", 22.08), ac("b", 22.08), lease_kw=99, phase_limit_a=20, stand_ins=stand_ins)
    court.plug_in("a", "A", ac_phases=1)
    court.plug_in("b", "B")
    for _ in range(300):
        court.run(1)
        assert max(phase_a(court)) <= 20 + 1e-9
    assert phase_a(court)[0] >= 17.5


@pytest.mark.parametrize("quirks", [Quirks(), Quirks(meter_format="empty")])
def test_mains_that_nobody_has_measured_is_taken_to_be_high(quirks):
    court = station(ac("a", 22.08), floor_kw=11, stand_ins={"a": {"mains_v": 253, "quirks": quirks}})
    court.plug_in("a", "A")
    assert 10.5 < peak_kw(court, 60) <= 11
    court.kill()
    assert 10.5 < peak_kw(court, 700) <= 11


def test_a_dc_charger_leaves_room_on_the_fuse_for_low_mains():
    court = station(dc("a"), lease_kw=99, phase_limit_a=40, stand_ins={"a": {"mains_v": 207}})
    court.plug_in("a", "A")
    court.run(60)
    assert 39 < max(phase_a(court)) <= 40


def test_one_phase_cars_on_different_phases_each_get_the_whole_fuse():
    court = station(ac("a"), ac("b", phase=2), lease_kw=99, phase_limit_a=16)
    for name in "ab":
        court.plug_in(name, name, ac_phases=1)
    court.run(90)
    assert phase_a(court) == pytest.approx([16, 16, 0])


def test_a_car_on_l1_is_not_cut_by_a_load_on_l3():
    court = station(ac("a"), lease_kw=99, phase_limit_a=25, is_metered=True)
    meter_beside(court, building_a := [1, 1, 1])
    court.plug_in("a", "A", ac_phases=1)
    court.run(60)
    building_a[2] = 24
    court.run(60)
    assert phase_a(court) == pytest.approx([16, 0, 0])


def test_a_car_that_adds_its_other_phases_is_counted_on_them_at_once():
    court = station(ac("a", 22.08), lease_kw=7.4)
    court.plug_in("a", "A", ac_phases=1)
    run_until(court, lambda: phase_a(court)[0] > 31, 60)
    court.chargers["a"].device.connectors[1].live_phases = 3
    court.run(15)
    assert peak_kw(court, 60) <= 7.4


@pytest.mark.parametrize(
    ("power_kw", "currents_a", "site_a"),
    [
        (3.68, (16, None, None), [0, 16, 0]),
        (11.04, (16, None, None), [16, 16, 16]),
        (7.36, (16, 16, None), [0, 16, 16]),
        (None, (16, 0, 8), [8, 16, 0]),
    ],
)
def test_the_power_tells_what_a_phase_that_is_left_out_carries(power_kw, currents_a, site_a):
    event = ChargeMetered("a", 1, "1", power_kw, None, currents_a=currents_a)
    draw = draw_in(event, ChargerConfig("a", 22, phase=2))
    assert [kw / 0.23 for kw in draw.phase_kw] == pytest.approx(site_a)


def drawing(court, amps_for):
    """The car at "a" draws `amps_for(offer)` on one phase, whatever it is offered."""
    charger = court.chargers["a"]
    charger.allowed_kw = lambda connector, now_s: (
        0.23 * amps_for(offered_a(court, "a")) * charger.is_charging(connector)
    )
    court.plug_in("a", "A", ac_phases=1)


def test_a_car_that_draws_over_its_offer_gets_a_lower_one_and_goes_on():
    court = station(ac("a", 22.08), lease_kw=99, phase_limit_a=20)
    drawing(court, lambda offer_a: 1.25 * offer_a)
    court.run(20)
    for _ in range(1200):
        court.run(1)
        assert 18.5 < phase_a(court)[0] <= 20.1
    assert alarms(court) == stops(court) == []


def test_a_car_that_follows_only_zero_is_paused_after_a_lower_limit_and_not_stopped():
    court = station(ac("a", 22.08), lease_kw=99, phase_limit_a=20)
    drawing(court, lambda offer_a: 30 if offer_a else 0)
    run_until(court, lambda: phase_a(court)[0] > 20, 5)
    run_until(court, lambda: phase_a(court)[0] == 0, 25)
    first, lower, zero = [action.limit_kw for action in court.actions if isinstance(action, LimitCharge)]
    assert first > lower > zero == 0
    court.run(3600)
    assert (alarms(court), stops(court)) == (["charger_over_limit"], [])


def test_a_car_that_follows_nothing_is_stopped_within_the_reaction_time():
    court = station(ac("a", 22.08), lease_kw=99, phase_limit_a=20)
    court.chargers["a"].ignores_limits = True
    court.plug_in("a", "A", ac_phases=1)
    run_until(court, lambda: phase_a(court)[0] > 20, 5)
    run_until(court, lambda: not court.chargers["a"].is_charging(1), 30)
    assert alarms(court) == ["charger_over_limit"]


@pytest.mark.parametrize("false_kw", [0, 50])
def test_one_false_reading_stops_nothing_and_is_forgotten(false_kw):
    court = station(dc("a"), dc("b"), lease_kw=60)
    for name in "ab":
        court.plug_in(name, name)
    court.run(100)
    court.post(ChargeMetered("a", 1, court.core.state.chargers["a"].points[0].charge.id, false_kw, None))
    court.run(100)
    assert court.draw_kw == {"a": 30, "b": 30}
    assert alarms(court) == []
