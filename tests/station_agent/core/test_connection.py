"""The site's connection binds at all times, beside a building and below the floor too."""

from random import Random

import pytest

from firmware_stubs.charger.quirks import Quirks
from station_agent.chargers.interface import CommandAnswered, LimitCharge
from station_agent.meter.interface import SiteMeterLost
from tests.station_agent.core.rigs import ac, alarms, meter_beside, peak_kw, phase_a, run_until, station

A_PER_KW = 1 / 0.69


def depot(building_kw, lease_kw=43, **site):
    rig = station(ac("a", 22.08), ac("b", 22.08), lease_kw=lease_kw, limit_kw=43, is_metered=True, **site)
    meter_beside(rig, building_a := [building_kw * A_PER_KW] * 3)
    rig.run(5)
    for name in "ab":
        rig.plug_in(name, name)
    return rig, building_a


@pytest.mark.parametrize("lease_kw", [43, None])
@pytest.mark.parametrize("site", [{"initial_floor_kw": 43}, {"floor_kw": 43}, {"floor_kw": 30}])
def test_the_meter_outranks_any_floor(lease_kw, site):
    rig, _ = depot(30, lease_kw, **site)
    rig.run(10)
    assert 12 < peak_kw(rig, 600) <= 13


@pytest.mark.parametrize("site", [{"initial_floor_kw": 20}, {"floor_kw": 43}])
def test_without_the_users_word_a_building_may_take_everything_once_nobody_watches(site):
    rig, _ = depot(5, **site)
    rig.run(100)
    rig.on_step = lambda: None
    rig.post(SiteMeterLost())
    rig.run(10)
    assert peak_kw(rig, 600) == 0
    rig, _ = depot(5, **site)
    rig.run(100)
    rig.kill()
    rig.run(300)
    assert peak_kw(rig, 600) == 0


@pytest.mark.parametrize(("floor_kw", "left_kw"), [(10, 10), (25, 12.9)])
def test_a_stated_floor_outlasts_the_agent_as_far_as_the_buildings_peak_has_left_it(floor_kw, left_kw):
    rig, building_a = depot(30, floor_kw=floor_kw)
    rig.run(100)
    building_a[:] = [0, 0, 0]
    rig.run(100)
    rig.boot()
    rig.run(100)
    rig.kill()
    rig.run(300)
    assert 0.9 * left_kw < peak_kw(rig, 600) <= left_kw


def fused(building_a, **meter):
    rig = station(ac("a"), lease_kw=99, phase_limit_a=25, is_metered=True)
    meter_beside(rig, building_a, **meter)
    rig.run(5)
    rig.plug_in("a", "A")
    return rig


@pytest.mark.parametrize("has_watts", [True, False])
def test_export_is_not_taken_for_load(has_watts):
    rig = fused([-22, -22, -22], has_watts=has_watts)
    rig.run(120)
    assert phase_a(rig) == pytest.approx([16, 16, 16])
    assert alarms(rig) == []


@pytest.mark.parametrize("signs", [(1, -1, 1), (-1, -1, -1)])
@pytest.mark.parametrize("later_a", [4, 18])
def test_a_backwards_clamp_is_found_and_its_phase_protected(signs, later_a):
    rig = fused(building_a := [2, 4, 2], signs=signs)
    rig.run(60)
    assert alarms(rig) == ["meter_clamp_backwards"] * signs.count(-1)
    building_a[1] = later_a
    rig.run(11)
    assert 19 < phase_a(rig)[1] + later_a <= 25


def test_a_backwards_clamp_does_not_hide_load_from_the_total():
    rig = station(ac("a", 22.08), lease_kw=99, limit_kw=20, is_metered=True)
    meter_beside(rig, [10, 10, 10], signs=(1, -1, 1))
    rig.run(5)
    rig.plug_in("a", "A")
    rig.run(30)
    assert 12 < peak_kw(rig, 300) <= 20 - 6.9


def jumping(rng):
    return lambda at_s, kw: rng.uniform(15, 30) if at_s % 20 == 0 else kw


def flipping(rng):
    return lambda at_s, kw: 10 + 24 * (at_s // 50 % 2)


def creeping(rng):
    return lambda at_s, kw: 34 * (at_s % 900) / 900


def wandering(rng):
    return lambda at_s, kw: min(38, max(0, kw + rng.gauss(0, 0.7)))


@pytest.mark.long
@pytest.mark.parametrize("kind", [jumping, flipping, creeping, wandering])
@pytest.mark.parametrize("site", [{"initial_floor_kw": 43}, {"floor_kw": 12}])
@pytest.mark.parametrize("seed", range(2))
def test_a_restless_building_costs_at_most_60_writes_an_hour_and_cuts_stay_immediate(kind, site, seed):
    rig, building_a = depot(15, **site)
    step, building_kw, writes, over_s = kind(Random(seed)), 15, [], 0
    for at_s in range(5400):
        building_kw = step(at_s, building_kw)
        building_a[:] = [building_kw * A_PER_KW] * 3
        rig.run(1)
        writes.append([charger.device.flash_writes for charger in rig.chargers.values()])
        over_s = over_s + 1 if sum(rig.draw_kw.values()) + building_kw > 43.01 else 0
        assert over_s <= 15
    for before, after in zip(writes, writes[3600:], strict=False):
        assert max(late - early for early, late in zip(before, after, strict=True)) <= 60


def test_a_charger_that_refuses_a_cut_is_stopped_before_it_overloads_the_connection():
    rig = fused(building_a := [2, 2, 2])
    rig.run(60)
    rig.cables["a"].command = refusing_limits(rig, rig.cables["a"].command)
    building_a[0] = 20
    rig.run(10)
    assert phase_a(rig) == [0, 0, 0]
    assert alarms(rig) == ["charger_over_limit", "limit_refused"]


def test_a_limit_that_crosses_the_end_of_its_charge_raises_no_alarm():
    rig = fused([2, 2, 2])
    rig.run(60)
    refuse = refusing_limits(rig, rig.cables["a"].command)
    sent = []
    rig.cables["a"].command = lambda command, boots: (sent.append(command), refuse(command, boots))
    run_until(rig, lambda: any(isinstance(it, LimitCharge) for it in sent), 300)
    rig.unplug("a")
    rig.run(30)
    assert alarms(rig) == []


def refusing_limits(rig, carry_out):
    def command(command, boots):
        if isinstance(command, LimitCharge):
            rig.post(CommandAnswered(command.charger, command, False, "Rejected"))
        else:
            carry_out(command, boots)

    return command


@pytest.mark.parametrize("meter_format", ["bare", "empty"])
@pytest.mark.parametrize("car_kw", [99, 6])
def test_a_charger_that_reports_no_power_is_not_cut_for_its_own_draw_and_still_yields(meter_format, car_kw):
    stand_ins = {"a": {"quirks": Quirks(meter_format=meter_format)}}
    rig = station(ac("a"), lease_kw=99, limit_kw=15, is_metered=True, stand_ins=stand_ins)
    meter_beside(rig, building_a := [2 * A_PER_KW] * 3)
    rig.plug_in("a", "A", max_kw=car_kw)
    rig.run(20)
    for _ in range(900):
        rig.run(1)
        assert rig.draw_kw["a"] == pytest.approx(min(car_kw, 11.04))
    building_a[:] = [9.5 * A_PER_KW] * 3
    rig.run(25)
    assert peak_kw(rig, 20) <= 5.5


def test_a_backwards_clamp_is_found_by_a_car_that_speeds_up_gently():
    rig = station(ac("a", 22.08), lease_kw=99, limit_kw=20, is_metered=True)
    meter_beside(rig, [10, 10, 10], signs=(1, -1, 1))
    rig.plug_in("a", "A", max_kw=0)
    for second in range(120):
        rig.cars["a"].max_kw = max(0, 0.35 * (second - 25))
        rig.run(1)
    assert alarms(rig) == ["meter_clamp_backwards"]
    assert peak_kw(rig, 100) <= 20 - 6.9


@pytest.mark.parametrize("seed", range(3))
def test_passing_clouds_are_not_taken_for_a_backwards_clamp(seed):
    rig, rng = fused(building_a := [0, 0, 0]), Random(seed)
    for second in range(1800):
        if second % 10 == 0:
            building_a[:] = [rng.uniform(-24, 0)] * 3
        rig.cars["a"].max_kw = 11 if second // 60 % 2 else 5
        rig.run(1)
    assert alarms(rig) == []


@pytest.mark.parametrize(("chances", "raised"), [(1, 0), (2, 3)])
def test_a_restless_building_that_once_steps_against_the_car_raises_no_alarm(chances, raised):
    rig = fused(building_a := [0, 0, 0])
    rig.cars["a"].max_kw = 0
    steps = [(4.14, 0), (4.14, -3), (7.59, -13), (11.04, -23 if chances == 2 else -13)]
    for car_kw, amps in steps:
        rig.cars["a"].max_kw, building_a[:] = car_kw, [amps] * 3
        rig.run(60)
    assert alarms(rig) == ["meter_clamp_backwards"] * raised
