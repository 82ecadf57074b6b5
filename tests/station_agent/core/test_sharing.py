import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from firmware_stubs.charger.quirks import Quirks
from roadwatt.messages import Inlet, Receipt
from roadwatt.phases import BALANCED, ON_PHASE, Phases
from roadwatt.records import ChargeReceipt, StationSample
from station_agent.chargers.interface import ChargeMetered, LimitCharge
from station_agent.core.sharing import Claim, share_power
from station_agent.meter.interface import SiteMetered, SiteMeterLost
from tests.station_agent.core.rigs import alarms, dc, peak_kw, station

L1, L2, ALL = ON_PHASE[1], ON_PHASE[2], BALANCED


@pytest.mark.parametrize(
    ("budgets", "claims", "shares"),
    [
        ([60], [Claim(0, 0, 50, 1), Claim(0, 40, 50, 1)], [20, 40]),
        ([60], [Claim(0, 0, 10, 1), Claim(0, 0, 90, 1)], [10, 50]),
        ([60], [Claim(0, 0, 50, 1, leave_s=900, can_pause=False), Claim(0, 0, 50, 1, leave_s=60)], [50, 10]),
        ([50], [Claim(0, 0, 50, 1, leave_s=900), Claim(0, 0, 50, 1, leave_s=60, has_enough=True)], [50, 0]),
        ([10], [Claim(0, 0, 11, 4.14)] * 3, [5, 5, 0]),
        (
            [60],
            [Claim(0, 0, 50, 1, leave_s=900), Claim(0, 0, 50, 1, leave_s=60), Claim(0, 0, 50, 1)],
            [9, 50, 1],
        ),
        (
            [99, 6, 6, 6],
            [Claim(0, 0, 7, 1.38, L1), Claim(0, 0, 7, 1.38, L1), Claim(0, 0, 7, 1.38, L2)],
            [3, 3, 6],
        ),
        ([99, 8, 8, 8], [Claim(0, 0, 7, 1.38, L1), Claim(0, 0, 22, 4.14, ALL)], [6, 6]),
    ],
)
def test_shares(budgets, claims, shares):
    assert share_power(Phases(*[*budgets, *[math.inf] * 9][:10]), claims) == pytest.approx(shares)


@pytest.mark.parametrize(("total_kw", "shares"), [(50, [3, 4.2]), (5, [4.4, 0])])
def test_a_booking_lends_a_newcomer_the_unbalanced_power_to_show_its_phases(total_kw, shares):
    budgets = Phases.of(total_kw, [math.inf] * 3, [16] * 3, [4.4] * 3)
    any_car = Phases.of(1, [1 / 3] * 3, [1 / 3] * 3, [1 / 3] * 3)
    newcomer = Claim(0, 0, 22, 4.2, any_car, provable_loads=(BALANCED,))
    assert share_power(budgets, [Claim(0, 3.9, 7, 1.4, L2), newcomer]) == pytest.approx(shares, abs=0.011)


kw = st.floats(0, 60)
claims = st.builds(
    Claim,
    st.just(0),
    kw,
    kw.map(lambda x: x + 4.14),
    st.just(4.14),
    st.sampled_from([L1, L2, ALL]),
    top_kw=st.just(0) | kw,
    start_kw=st.floats(0, 4.14),
)


@given(st.lists(kw, min_size=10, max_size=10), st.lists(claims, max_size=6))
def test_no_budget_is_passed_and_none_is_left_that_a_running_charge_wants(budgets, claims):
    pairs = list(zip(claims, share_power(Phases(*budgets), claims), strict=True))
    spare = [budget - sum(c.loads[n] * share for c, share in pairs) for n, budget in enumerate(budgets)]
    assert min(spare) >= -1e-6
    for claim, share in pairs:
        assert share == 0 or claim.min_kw - 1e-9 <= share <= max(claim.wanted_kw, claim.top_kw) + 1e-6
        if 0 < share < claim.wanted_kw - 0.02:
            assert min(left for left, load in zip(spare, claim.loads, strict=True) if load) < 0.07


def test_one_is_lowered_before_the_other_is_raised_and_then_left_alone():
    rig = station(lease_kw=60)
    rig.plug_in("a", "A")
    rig.run(30)
    rig.plug_in("b", "B")
    assert peak_kw(rig, 30) == 60
    assert rig.draw_kw == {"a": 30, "b": 30}
    rig.actions.clear()
    rig.run(900)
    assert sum(isinstance(action, LimitCharge) for action in rig.actions) <= 2 * 900 / 120


def test_a_slow_car_does_not_take_power_from_one_that_leaves_sooner_and_is_short_too():
    rig = station(dc("a", 150), dc("b", 150), lease_kw=60)
    for charger, car_kw, kwh, stay_s in (("a", 150, 15, 480), ("b", 55, 11, 720)):
        inlet = Inlet(("ccs2",), 0, car_kw)
        rig.request(charger, 0, kwh, inlet=inlet, power_kw=1, leave_in_s=stay_s)
        rig.plug_in(charger, charger, car_kw, kwh)
    rig.run(60)
    assert rig.draw_kw == {"a": 59, "b": 1}


def test_power_that_a_tapering_car_leaves_goes_to_the_other():
    rig = station(lease_kw=60)
    rig.plug_in("a", "A", max_kw=10)
    rig.plug_in("b", "B")
    assert peak_kw(rig, 90) <= 60
    assert rig.draw_kw == {"a": 10, "b": 49}


def test_a_charge_told_of_twice_has_one_receipt():
    rig = station(lease_kw=50, stand_ins={"a": {"quirks": Quirks(repeats_transactions=True)}})
    rig.request("A", 0, 1)
    rig.plug_in("a", "a", kwh=1)
    rig.run(120)
    rig.unplug("a")
    rig.run(700)
    assert [receipt.energy_kwh for receipt in rig.logged(ChargeReceipt)] == [pytest.approx(1, abs=0.002)]
    assert len(rig.sent(Receipt, "A")) == 1


def beside_a_building():
    rig = station(dc("a", 100), lease_kw=200, limit_kw=100, floor_kw=10, is_metered=True)
    rig.plug_in("a", "A")
    return rig


def meter(rig, building_kw):
    rig.on_step = lambda: rig.post(SiteMetered(building_kw + rig.draw_kw["a"]))


def test_a_metered_site_keeps_to_its_floor_without_a_reading():
    rig = beside_a_building()
    assert peak_kw(rig, 60) == 10
    meter(rig, 0)
    assert peak_kw(rig, 60) == 98
    rig.on_step = lambda: None
    rig.post(SiteMeterLost())
    rig.run(11)
    assert peak_kw(rig, 60) == 10


def test_the_chargers_follow_a_building_without_hunting():
    rig = beside_a_building()
    for building_kw in (30, 70, 10):
        rig.actions.clear()
        meter(rig, building_kw)
        rig.run(12)
        assert peak_kw(rig, 100) == rig.draw_kw["a"] == 98 - building_kw
        assert sum(isinstance(action, LimitCharge) for action in rig.actions) <= 3


def thin_out_readings(rig, charger, gap_s):
    """Its link stays up, and it goes on obeying."""
    post, passed_s = rig.post, rig.now().mono_s

    def post_some(event):
        nonlocal passed_s
        if isinstance(event, ChargeMetered) and event.charger == charger:
            if rig.now().mono_s < passed_s + gap_s:
                return
            passed_s = rig.now().mono_s
        post(event)

    rig.post = post_some


def one_car_beside_30_kw():
    """The meter's margin takes another 1.2 kW."""
    rig = station(lease_kw=60, limit_kw=60, is_metered=True)
    rig.on_step = lambda: rig.post(SiteMetered(30 + sum(rig.draw_kw.values())))
    rig.plug_in("a", "A")
    rig.run(120)
    assert rig.logged(StationSample)[-1].draw_kw == 28.8
    return rig


def test_a_charger_that_falls_silent_passes_for_building():
    rig = one_car_beside_30_kw()
    thin_out_readings(rig, "a", 9999)
    rig.plug_in("b", "B")
    assert peak_kw(rig, 300) <= 30
    assert rig.logged(StationSample)[-1].draw_kw is None


def test_a_charger_that_reports_seldom_keeps_its_power_and_the_site_its_limit():
    rig = one_car_beside_30_kw()
    thin_out_readings(rig, "a", 60)
    rig.run(600)
    for _ in range(180):
        rig.run(1)
        assert rig.draw_kw["a"] == 28.8
    assert rig.logged(StationSample)[-1].draw_kw == 28.8
    rig.plug_in("b", "B")
    assert peak_kw(rig, 300) <= 30


def test_a_meter_that_lacks_a_limited_phase_raises_one_alarm_each_time():
    rig = station(lease_kw=60, phase_limit_a=100, is_metered=True)
    for currents_a in [(7, None, None)] * 3 + [(7, 7, 7)] + [(7, 7, None)] * 3:
        rig.post(SiteMetered(5, currents_a=currents_a))
    assert alarms(rig) == ["meter_lacks_phase"] * 2
