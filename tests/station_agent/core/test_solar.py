"""A site's own solar, judged by what the stand-in chargers draw and by what the site then imports."""

import math
from random import Random

import pytest
from msgspec.structs import replace

from firmware_stubs.charger.quirks import Quirks
from roadwatt.messages import PhaseKw, StationStatus
from station_agent.chargers.interface import LimitCharge, SetDefaultLimit
from station_agent.meter.interface import SiteMetered, SiteMeterLost
from tests.station_agent.core.rigs import ac, dc, each_charger, meter_beside, phase_a, run_until, station

REACTION_S, SOLAR_GRANT_S = 30, 120


def amps(kw):
    return [kw / 3 / 0.23] * 3


def sunny(export_kw, *chargers, lease_kw=0, signs=(1, 1, 1), **more):
    """The station, and the currents of its building less its solar, which may be changed in place."""
    rig = station(*chargers or (ac("a", 22.08),), lease_kw=lease_kw, is_metered=True, **more)
    other_a = amps(-export_kw)
    meter_beside(rig, other_a, signs=signs)
    return rig, other_a


def drawn_kw(rig):
    return sum(rig.draw_kw.values())


def draws_kw(rig, duration_s):
    return [rig.run(1) or drawn_kw(rig) for _ in range(duration_s)]


def longest_s(flags):
    return max(map(len, "".join("x" if flag else " " for flag in flags).split()), default=0)


def writes(rig, charger="a"):
    return sum(isinstance(a, LimitCharge | SetDefaultLimit) and a.charger == charger for a in rig.actions)


@pytest.mark.parametrize("site", [{}, {"limit_kw": 43, "phase_limit_a": 63}])
@pytest.mark.parametrize("charger", [ac("a", 22.08), dc("a")])
def test_export_feeds_a_car_that_has_no_lease(site, charger):
    rig, _ = sunny(25, charger, **site)
    rig.plug_in("a", "A")
    draws = draws_kw(rig, 180)
    assert draws == sorted(draws)
    assert 22 <= draws[-1] <= 25


def test_a_meter_that_gives_only_its_total_serves_too():
    rig, _ = sunny(0, dc("a"), lease_kw=10)
    rig.on_step = lambda: rig.post(SiteMetered(drawn_kw(rig) - 20))
    rig.plug_in("a", "A")
    assert draws_kw(rig, 240)[-1] == pytest.approx(29, abs=1)


def test_export_makes_room_behind_the_connection_and_the_fuses():
    rig, _ = sunny(15, dc("a"), lease_kw=99, limit_kw=22, phase_limit_a=32)
    rig.plug_in("a", "A")
    assert 30 < draws_kw(rig, 240)[-1] <= 37


def test_a_closed_station_stays_closed():
    rig, _ = sunny(25)
    hear = rig.hear
    rig.hear = lambda sender, lease: hear(sender, replace(lease, is_closed=True))
    rig.grant(0)
    rig.plug_in("a", "A")
    assert max(draws_kw(rig, 300)) == 0


@pytest.mark.parametrize("trouble", ["none", "meter", "agent", "link"])
def test_after_a_cloud_the_draw_returns_to_the_lease_in_time(trouble):
    rig, other_a = sunny(20, dc("a"), lease_kw=5)
    rig.plug_in("a", "A")
    run_until(rig, lambda: drawn_kw(rig) > 22, 300)
    other_a[:] = amps(3)
    if trouble == "meter":
        rig.on_step = lambda: None
        rig.post(SiteMeterLost())
    elif trouble == "agent":
        rig.kill()
    elif trouble == "link":
        rig.cables["a"].set_linked(False)
    rig.run(SOLAR_GRANT_S if trouble in ("agent", "link") else 10)
    assert max(draws_kw(rig, 300)) <= 5


@pytest.mark.parametrize("signs", [(-1, -1, -1), (1, -1, -1)])
@pytest.mark.parametrize(
    "quirks", [Quirks(), Quirks(min_interval_s=60), Quirks(leaves_out=("power", "current"))]
)
def test_a_backwards_clamp_gives_no_more_than_a_brief_trial(signs, quirks):
    rig, _ = sunny(-20, signs=signs, stand_ins=each_charger("a", quirks=quirks))
    rig.plug_in("a", "A")
    draws = draws_kw(rig, 1800)
    assert max(draws) < 4.6
    assert longest_s(draws) <= REACTION_S - 10
    assert sum(map(bool, draws)) < 90


def test_one_backwards_clamp_adds_nothing_to_the_export_of_the_others():
    rig, other_a = sunny(0, dc("a"), signs=(1, 1, -1))
    other_a[:] = -40, -40, 30
    rig.plug_in("a", "A")
    assert 9 < max(draws_kw(rig, 600)) <= 0.23 * 50


def test_on_a_lease_by_phase_a_one_phase_car_gets_a_third_of_an_even_export_and_all_of_its_own_phases():
    for export_a, car_a in (((30, 30, 30), 10), ((20, 0, 0), 20)):
        rig, other_a = sunny(0, ac("a", 7.36, phases=1, phase=1), initial_floor_phase_kw=0)
        other_a[:] = [-each for each in export_a]
        rig.grant(0, PhaseKw())
        rig.plug_in("a", "A")
        rig.run(400)
        assert 0.8 * car_a < phase_a(rig)[0] <= car_a


def test_no_trial_loads_a_phase_of_the_feeder_that_has_no_export():
    rig, other_a = sunny(0, dc("a"), initial_floor_phase_kw=0)
    other_a[0] = -36
    rig.grant(0, PhaseKw())
    rig.plug_in("a", "A")
    assert max(draws_kw(rig, 200)) == 0


def test_sun_that_comes_out_just_as_a_car_starts_does_not_end_solar_for_good():
    rig, other_a = sunny(10)
    rig.plug_in("a", "A")
    run_until(rig, lambda: drawn_kw(rig), 60)
    other_a[:] = amps(-10 - 2 * drawn_kw(rig))
    assert max(draws_kw(rig, 300)) < 5
    run_until(rig, lambda: drawn_kw(rig) > 15, 3700)


def test_solar_does_not_widen_the_limit_on_unbalance():
    rig, _ = sunny(45, ac("a", 7.36, phases=1, phase=1), unbalance_limit_a=20)
    rig.plug_in("a", "A")
    rig.run(300)
    assert phase_a(rig)[0] == pytest.approx(20, abs=0.1)


def test_only_what_is_wanted_is_net_of_solar_and_only_once_that_is_steady():
    rig, _ = sunny(20, dc("a"), lease_kw=10)
    rig.plug_in("a", "A")
    rig.run(300)
    assert rig.sent(StationStatus)[-1].wanted_kw == 50
    rig.run(600)
    status = rig.sent(StationStatus)[-1]
    assert (status.wanted_kw, status.usable_kw) == (pytest.approx(31.5, abs=1), 50)


def test_solar_that_is_not_needed_costs_no_writes():
    counts = []
    for export_kw in (0, 25):
        rig, _ = sunny(export_kw, lease_kw=30)
        rig.plug_in("a", "A")
        rig.run(1200)
        counts.append(writes(rig))
    assert counts[0] == counts[1]


def day(seed, clouds_per_h, hours, lease_kw=0, floor_kw=0, cars="ab"):
    """Each second's surplus and draw, under clouds whose edges take 15 s, beside a restless building."""
    rng, chargers = Random(seed), [ac(name, 22.08) for name in cars]
    rig, other_a = sunny(0, *chargers, lease_kw=lease_kw, initial_floor_kw=floor_kw)
    for name in cars:
        rig.plug_in(name, name)
    rig.actions.clear()
    shade, shade_to, building_kw, seconds = 1.0, 1.0, 3.0, []
    for second in range(round(3600 * hours)):
        if rng.random() < (clouds_per_h / 3600 if shade_to == 1 else 1 / 120):
            shade_to = rng.uniform(0.2, 0.6) if shade_to == 1 else 1.0
        shade += max(-0.05, min(0.05, shade_to - shade))
        building_kw = rng.uniform(2, 4) if rng.random() < 1 / 120 else building_kw
        surplus_kw = 30 * shade * math.sin(0.9 + second / 14_000) - building_kw + rng.gauss(0, 0.1)
        other_a[:] = amps(-surplus_kw)
        rig.run(1)
        seconds.append((max(0.0, surplus_kw), dict(rig.draw_kw)))
    return rig, seconds


@pytest.mark.long
@pytest.mark.parametrize(("clouds_per_h", "least_share"), [(0, 0.8), (6, 0.4)])
def test_a_day_of_sun_spares_the_flash_and_never_overdraws_for_long(clouds_per_h, least_share):
    rig, seconds = day(1, clouds_per_h, 1)
    assert longest_s(sum(draws.values()) > kw + 0.05 for kw, draws in seconds) <= REACTION_S
    assert max(writes(rig, name) for name in "ab") < 60
    assert sum(sum(draws.values()) for _, draws in seconds) > least_share * sum(kw for kw, _ in seconds)
