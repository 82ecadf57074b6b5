"""Leases and floors by phase, and the limit on unbalance, judged by what the stand-in chargers draw."""

import math
from collections import deque
from random import Random

import pytest

from firmware_stubs.charger.quirks import Quirks
from roadwatt.core import Booted
from roadwatt.messages import Inlet, PhaseKw, StationStatus
from station_agent.chargers.interface import LimitCharge
from station_agent.core.station import StationCore, StationState
from tests.station_agent.core.rigs import (
    ac,
    dc,
    each_charger,
    meter_beside,
    phase_a,
    run_until,
    station,
    told,
)
from tests.station_agent.core.test_local_supply import send_for

FLOOR = {"initial_floor_kw": 6, "initial_floor_phase_kw": 2}
ONE_PHASE_CAR = Inlet(("type2",), 7.4, 0.0)
REACTION_S, TERM_S = 30, 300
ROUNDING_KW = 0.03


def leased(phases, *chargers, **more):
    rig = station(*chargers, **FLOOR | more)
    rig.grant(99, phases)
    rig.run(30)
    return rig


def phase_kw(rig):
    return [0.23 * amps for amps in phase_a(rig)]


def is_within(lines_kw, phases):
    even_kw = min(phases.balanced / 3, *lines_kw)
    own_kw = phases.l1, phases.l2, phases.l3
    return all(kw - even_kw <= own + ROUNDING_KW for kw, own in zip(lines_kw, own_kw, strict=True))


def run_within(rig, duration_s, phases):
    for _ in range(duration_s):
        rig.run(1)
        assert is_within(phase_kw(rig), phases), phase_kw(rig)


def needs(rig):
    return rig.sent(StationStatus)[-1].phases


def grant_what_is_wanted(rig):
    """A coordinator that has plenty, and gives no more than is asked."""

    def answer(action):
        rig.actions.append(action)
        if isinstance(status := getattr(action, "message", None), StationStatus):
            rig.lease_kw, rig.phases = 99, status.phases.wanted

    rig.actions.clear()
    rig.on_action = answer


def test_a_one_phase_car_gets_what_its_phase_can_carry():
    phases = PhaseKw(6, 3, 6, 30)
    rig = leased(phases, ac("a", 22.08, phase=2), ac("b", 7.36, phases=1, phase=3))
    rig.plug_in("a", "A", ac_phases=1)
    rig.plug_in("b", "B")
    run_within(rig, 120, phases)
    assert phase_kw(rig) == pytest.approx([0, 3, 6], abs=0.1)


def test_cars_on_unknown_phases_are_taken_to_be_on_the_same_and_the_weakest():
    rig = leased(PhaseKw(9, 4, 9), ac("a", 22.08), ac("b", 7.36, phases=1))
    rig.plug_in("a", "A", ac_phases=1)
    rig.plug_in("b", "B")
    rig.run(120)
    assert sum(rig.draw_kw.values()) == pytest.approx(4, abs=0.1)


def test_a_meter_shows_the_phase_even_where_no_fuse_is_stated():
    rig = leased(PhaseKw(7, 3, 3), ac("a", 22.08), is_metered=True, limit_kw=99, floor_kw=6)
    meter_beside(rig, [2, 2, 2])
    rig.plug_in("a", "A", ac_phases=1)
    run_until(rig, lambda: rig.draw_kw["a"] > 6.8, 200)


@pytest.mark.parametrize("charger", [dc("a"), ac("a", 22.08)])
def test_a_balanced_load_has_both_parts_of_the_lease(charger):
    phases = PhaseKw(2, 2, 3, 12)
    rig = leased(phases, charger)
    rig.plug_in("a", "A")
    run_within(rig, 60, phases)
    assert rig.draw_kw["a"] == pytest.approx(18, abs=0.1)


@pytest.mark.parametrize(("car_phases", "kw"), [(3, 18), (2, 4), (1, 2)])
def test_without_currents_only_the_power_can_prove_three_phases(car_phases, kw):
    phases, quirks = (
        PhaseKw(2, 2, 2, 12),
        Quirks(leaves_out=("current",)),
    )
    rig = leased(phases, ac("a", 22.08), stand_ins=each_charger("a", quirks=quirks))
    rig.plug_in("a", "A", ac_phases=car_phases)
    run_within(rig, 90, phases)
    assert rig.draw_kw["a"] == pytest.approx(kw, rel=0.1)
    rig.chargers["a"].device.connectors[1].live_phases = min(2, car_phases)
    rig.run(REACTION_S)
    run_within(rig, 400, phases)


def test_a_car_that_drops_a_phase_is_cut_in_time_and_one_that_keeps_doing_so_is_not_followed():
    phases = PhaseKw(2, 2, 2, 15)
    rig = leased(phases, ac("a", 22.08))
    rig.plug_in("a", "A")
    run_until(rig, lambda: rig.draw_kw["a"] > 20, 60)
    rig.actions.clear()
    for _ in range(20):
        rig.chargers["a"].device.connectors[1].live_phases = 1
        rig.run(10)
        run_within(rig, 20, phases)
        rig.chargers["a"].device.connectors[1].live_phases = 3
        rig.run(30)
    assert len({action.limit_kw for action in rig.actions if isinstance(action, LimitCharge)}) == 1


def test_a_charger_that_reports_too_seldom_asks_for_all_its_power_as_unbalanced():
    rig = leased(
        PhaseKw(2, 2, 2, 15), ac("a", 22.08), stand_ins=each_charger("a", quirks=Quirks(min_interval_s=60))
    )
    rig.plug_in("a", "A")
    run_within(rig, 400, PhaseKw(2, 2, 2))
    assert needs(rig).wanted == PhaseKw(7.36, 7.36, 7.36, 0)


def test_a_station_that_has_lost_its_state_uses_no_floor_but_still_asks_by_phase():
    rig = station(ac("a"), **FLOOR)
    rig.kill()
    rig.core = StationCore(rig.setup, StationState())
    rig.post(Booted(rig.boots, 0.0, has_lost_state=True))
    rig.cables["a"].set_linked(True)
    rig.run(30)
    rig.plug_in("a", "A")
    rig.run(30)
    assert rig.draw_kw["a"] == 0
    assert needs(rig).wanted == PhaseKw(1.38, 1.38, 1.38, 6.9)


def selling(seller, phases, **site):
    rig = leased(
        phases,
        dc("a"),
        ac("b", 7.36, phases=1, phase=1),
        seller,
        stand_ins={"v2g": {"protocol": "ocpp2.1"}},
        **site,
    )
    send_for(rig, kw=seller.kw)
    for charger, tag in (("v2g", "van"), ("a", "A"), ("b", "B")):
        rig.plug_in(charger, tag)
    rig.run(240)
    return rig


def test_a_balanced_seller_adds_to_each_phase_but_nothing_to_what_may_be_unbalanced():
    phases = PhaseKw(3, 3, 3, 12)
    rig = selling(dc("v2g", 15, two_way=True), phases)
    run_within(rig, 60, phases)
    assert rig.draw_kw == pytest.approx({"a": 27, "b": 3, "v2g": -15}, abs=0.1)


def test_a_one_phase_seller_keeps_within_the_limit_on_unbalance():
    rig = selling(
        ac("v2g", 7.36, phases=1, phase=2, two_way=True), PhaseKw(9, 9, 9, 60), unbalance_limit_a=45
    )
    assert rig.draw_kw["v2g"] < -1.38
    assert max(phase_a(rig)) - min(phase_a(rig)) <= 45.01


def test_a_lease_is_confirmed_only_when_each_phase_complies():
    rig = leased(PhaseKw(7, 7, 7), ac("a", 7.36, phases=1, phase=1))
    rig.plug_in("a", "A")
    rig.run(60)
    rig.cables["a"].set_linked(False)
    held = rig.core.state.lease.number
    rig.grant(99, PhaseKw(3, 7, 7))
    rig.run(60)
    assert rig.sent(StationStatus)[-1].lease_confirmed <= held
    rig.cables["a"].set_linked(True)
    run_until(rig, lambda: rig.sent(StationStatus)[-1].lease_confirmed > held, 30)
    assert rig.draw_kw["a"] <= 3


def test_the_defaults_fit_the_floor_of_each_phase_which_outlasts_a_boot():
    chargers = [ac(name, 7.36, phases=1, phase=phase) for name, phase in zip("abc", (1, 1, 2), strict=True)]
    rig = leased(PhaseKw(7, 7, 7), *chargers, initial_floor_kw=20, initial_floor_phase_kw=7)
    rig.floor_phase_kw = 2
    rig.grant(99, PhaseKw(7, 7, 7))
    rig.lease_kw = None
    rig.boot()
    rig.run(TERM_S + 60)
    assert needs(rig).standing.l3 == 0
    assert 1.5 < needs(rig).standing.l1 <= 2
    rig.kill()
    for name in "abc":
        rig.plug_in(name, name)
    run_within(rig, 60, PhaseKw(2, 2, 2))
    assert min(phase_kw(rig)[:2]) > 1.38


def test_a_three_phase_car_asks_only_for_its_start_as_unbalanced_and_never_dips():
    rig = station(ac("a", 22.08), **FLOOR)
    grant_what_is_wanted(rig)
    rig.plug_in("a", "A")
    draws_kw = []
    for _ in range(120):
        rig.run(1)
        draws_kw.append(rig.draw_kw["a"])
    assert draws_kw == sorted(draws_kw)
    assert draws_kw[-1] == pytest.approx(22.08, abs=0.1)
    assert max(s.phases.wanted.l1 for s in rig.sent(StationStatus)) <= 2
    assert needs(rig).wanted == PhaseKw(0, 0, 0, 22.08)
    rig.actions.clear()
    rig.run(600)
    assert len(rig.sent(StationStatus)) <= 11


@pytest.mark.parametrize("unit", ["A", "W"])
def test_what_a_one_phase_car_asks_for_is_enough_for_it(unit):
    stand_ins = each_charger("a", quirks=Quirks(only_unit=unit))
    rig = station(ac("a", 22.08, phase=3), stand_ins=stand_ins, **FLOOR)
    grant_what_is_wanted(rig)
    rig.plug_in("a", "A", ac_phases=1)
    rig.run(120)
    wanted = needs(rig).wanted
    assert (wanted.l1, wanted.l2, wanted.balanced) == (0, 0, 0)
    assert 7.36 <= wanted.l3 < 7.8
    assert rig.draw_kw["a"] == pytest.approx(7.36, abs=0.05)


def test_a_station_whose_floor_is_not_by_phase_says_nothing_of_phases():
    assert needs(station(lease_kw=50)) is None


def test_bookings_keep_within_the_plan_of_each_phase():
    rig = leased(PhaseKw(4, 4, 4, 30), ac("a", 22.08, phase=1), ac("b", 22.08, phase=2))
    rig.request("small", 600, 10, inlet=ONE_PHASE_CAR)
    rig.run(25)
    rig.request("large", 6 * 3600, 10)
    rig.run(25)
    assert told(rig, "small").power_kw == pytest.approx(4 / 1.1, abs=0.02)  # No voltage has been measured.
    assert told(rig, "large").power_kw == 22
    booked = needs(rig).booked
    assert booked.l1 == pytest.approx(4, abs=0.02)
    assert booked.l2 == booked.l3 == pytest.approx(1.518)
    assert booked.l2 + booked.balanced / 3 == pytest.approx(1.1 * 22 / 3, abs=0.01)


@pytest.mark.parametrize("lease_kw", [None, 99])
def test_the_limit_on_unbalance_binds_only_cars_that_are_not_balanced(lease_kw):
    chargers = [ac(name, 22.08, phase=1) for name in "abc"]
    rig = station(*chargers, lease_kw=lease_kw, floor_kw=70, unbalance_limit_a=20)
    rig.plug_in("a", "A")
    rig.plug_in("b", "B", ac_phases=1)
    for _ in range(120):
        rig.run(1)
        assert max(phase_a(rig)) - min(phase_a(rig)) <= 20.01
    assert phase_a(rig) == pytest.approx([52, 32, 32], abs=0.2)
    rig.kill()
    for name in "ab":
        rig.unplug(name)
    rig.run(3 * TERM_S)
    for name in "abc":
        rig.plug_in(name, name, ac_phases=1)
    rig.run(10)
    assert 18 <= phase_a(rig)[0] <= 20.01


@pytest.mark.parametrize("seed", range(8))
def test_the_draw_stays_within_the_leases_through_kills_and_lost_links(seed):
    """As the coordinator counts: the floor, and each live lease that no later confirmation has released."""
    rng = Random(seed)
    chargers = [ac("a", 22.08, phase=2), ac("b", 11.04), ac("c", 7.36, phases=1, phase=3), dc("d", 24)]
    stand_ins = {c.id: {"protocol": rng.choice(["ocpp1.6", "ocpp2.0.1"])} for c in chargers}
    rig = station(*chargers, stand_ins=stand_ins, initial_floor_kw=12, initial_floor_phase_kw=3.5)
    floor, live, later, busiest_kw = PhaseKw(3.5, 3.5, 3.5), deque(), [], 0.0
    hear = rig.hear

    def note_lease(sender, lease):
        live.append(lease)
        hear(sender, lease)

    def note_status(action):
        if isinstance(status := getattr(action, "message", None), StationStatus):
            while live and live[0].number < status.lease_confirmed:
                live.popleft()

    rig.hear, rig.on_action = note_lease, note_status
    for second in range(1800):
        name, chance = rng.choice("abcd"), rng.random()
        if chance < 1 / 40 and name not in rig.cars:
            rig.plug_in(
                name,
                f"car{second}",
                rng.choice([math.inf, 9]),
                ac_phases=3 if name == "d" else rng.randint(1, 3),
            )
        elif chance < 1 / 100:
            rig.unplug(name)
        elif chance > 1 - 1 / 60:
            rig.grant(99, PhaseKw(*(rng.uniform(3.5, 10) for _ in range(3)), rng.uniform(0, 30)))
        elif 0.5 < chance < 0.502:
            rig.lease_kw = None
        elif 0.6 < chance < 0.602:
            rig.kill()
            later.append((second + rng.randint(1, 400), rig.boot))
        elif 0.7 < chance < 0.704:
            rig.cables[name].set_linked(False)
            later.append(
                (second + rng.randint(1, 400), lambda n=name: rig.cables[n].set_linked(bool(rig.core)))
            )
        for deed in [deed for at, deed in later if at == second]:
            deed()
        rig.run(1)
        counted = [lease.phases for lease in live if lease.answers.mono_s + TERM_S > rig.timeline.now_s]
        most = PhaseKw(
            *(max(getattr(each, n) for each in (floor, *counted)) for n in PhaseKw.__struct_fields__)
        )
        assert is_within(phase_kw(rig), most), (second, phase_kw(rig), most)
        busiest_kw = max(busiest_kw, sum(phase_kw(rig)))
    assert busiest_kw > 12


def test_a_booked_car_that_needs_more_than_6_a_has_its_start_among_the_booked_needs():
    rig = leased(PhaseKw(1.6, 1.6, 1.6, 30), ac("a", 11.04))
    rig.request("car", 0, 10)
    rig.run(25)
    rig.plug_in("a", "car", max_kw=0)
    rig.run(30)
    assert needs(rig).booked.l2 == pytest.approx(6 * 0.23)
    rig.run(120)
    assert needs(rig).booked.l2 == pytest.approx(13 * 0.23, abs=0.01)


def test_power_that_is_booked_for_later_is_asked_for_so_that_it_starts_a_car_that_is_here():
    rig = leased(PhaseKw(1, 1, 1, 30), ac("a", 11.04), dc("b", 24), initial_floor_phase_kw=1)
    rig.request("later", 1200, 10, inlet=Inlet(("ccs2",), 0.0, 24))
    rig.run(25)
    before = needs(rig).booked
    rig.plug_in("a", "WALK-IN", ac_phases=1)
    rig.run(30)
    booked = needs(rig).booked
    assert min(booked.l1, booked.l2, booked.l3) >= 1.38
    assert booked.l1 + booked.balanced / 3 == pytest.approx(before.l1 + before.balanced / 3, abs=0.01)


def test_a_car_that_cannot_start_asks_for_no_balanced_power():
    rig = leased(PhaseKw(1, 1, 1, 30), ac("a", 11.04), initial_floor_phase_kw=1)
    rig.plug_in("a", "A")
    rig.run(120)
    wanted = needs(rig).wanted
    assert (rig.draw_kw["a"], wanted.balanced) == (0, 0)
    assert wanted.l1 >= 1.38


def test_no_unbalanced_power_is_asked_for_that_a_booked_charge_leaves_no_room_for():
    rig = leased(PhaseKw(2, 2, 2, 30), ac("a", 7.36, phases=1), dc("b", 24), limit_kw=25)
    rig.request("car", 0, 30, inlet=Inlet(("ccs2",), 0.0, 24))
    rig.plug_in("b", "car")
    rig.run(60)
    rig.plug_in("a", "WALK-IN")
    rig.run(90)
    assert needs(rig).wanted.l1 < 3


def test_idle_booked_power_that_an_unbalanced_car_has_meanwhile_is_not_asked_for_as_balanced_too():
    rig = leased(PhaseKw(4, 4, 4, 30), ac("a", 22.08), dc("b", 24), initial_floor_phase_kw=1)
    rig.request("later", 1200, 10, inlet=Inlet(("ccs2",), 0.0, 24))
    rig.run(25)
    rig.plug_in("a", "WALK-IN", ac_phases=2)
    rig.run(90)
    booked = needs(rig).booked
    assert (booked.l1, booked.l1 + booked.balanced / 3) == pytest.approx((4, 8), abs=0.1)
