from random import Random

import pytest
from msgspec.structs import replace

from coordinator.grid import PowerFlow
from coordinator.grid.segment_setup import SegmentSetup
from coordinator.role import make_timed_worker
from hil.street_map import street_map
from roadwatt.core import Received, WorkFailed
from roadwatt.messages import ConnectorGroup, Inlet, Lease, Need, Offer, Stamp, VehicleReport
from roadwatt.records import DispatchRound
from roadwatt.roads import Traffic
from tests.coordinator.core.rigs import ORIGIN, capped, on_feeder, site

AC_POINTS = (ConnectorGroup("ac", "type2", 22, 2, 2),)


@pytest.fixture
def open_rig(new_rig):
    def make(segment=None, *arguments, **policy):
        rig = new_rig(segment or capped(cap_kw=300), *arguments, **policy)
        for station in rig.segment.sites:
            rig.status(station.id)
        return rig

    return make


def test_an_offer_follows_the_lease_that_covers_it(open_rig):
    rig = open_rig()
    stamp = rig.report("van", east_km=3)
    rig.wait(10)
    lease, offer = (send.message for send in rig.sent[-2:])
    assert isinstance(lease, Lease)
    assert (lease.limit_kw, offer.station, offer.power_kw, offer.answers) == (50, "east", 50, stamp)


def test_needs_are_gathered_but_an_urgent_one_is_answered_at_once(open_rig):
    rig = open_rig(gather_s=1800)
    rig.report("patient")
    rig.wait(20)
    assert not rig.offers()
    rig.report("urgent", stored_kwh=3)
    rig.wait(0)
    assert "urgent" in rig.offers()


@pytest.mark.parametrize("dispatch", ["most-energy", "nearest-free"])
def test_the_last_point_goes_to_the_urgent_vehicle(open_rig, dispatch):
    rig = open_rig(dispatch=dispatch)
    rig.status("east", free=0)
    rig.status("west", free=1)
    rig.report("near")
    rig.report("urgent", east_km=3, stored_kwh=3)
    rig.wait(10)
    assert list(rig.offers()) == ["urgent"]


def test_nobody_is_offered_what_is_out_of_reach_or_does_not_fit(open_rig):
    rig = open_rig()
    rig.report("far", east_km=-10, stored_kwh=3)
    rig.report("odd", inlet=Inlet(("chademo",), 11, 50))
    rig.wait(10)
    assert rig.solved
    assert not rig.offers()


@pytest.mark.parametrize("max_ac_kw", [1.4, 3.7, 11])
def test_a_slow_car_is_offered_its_own_power_even_far_away(open_rig, max_ac_kw):
    rig = open_rig()
    rig.status("west", options=AC_POINTS)
    rig.report("slow", east_km=-20, inlet=Inlet(("type2",), max_ac_kw, 0))
    rig.wait(10)
    assert (rig.offers()["slow"].station, rig.offers()["slow"].power_kw) == ("west", max_ac_kw)


@pytest.mark.parametrize("dispatch", ["soonest", "most-energy"])
def test_a_plan_is_trimmed_to_the_feeder_as_it_is_when_the_plan_comes_back(open_rig, dispatch):
    rig = open_rig(on_feeder(), dispatch=dispatch)
    rig.solves_at_once = False
    rig.report("van", east_km=4)
    rig.wait(10)
    rig.status("west", booked_kw=80)
    assert rig.lease("west").limit_kw == 80, "solving must not stall leases"
    rig.solve()
    (record,) = rig.logged(DispatchRound)
    assert record.offered_kw < record.planned_kw == 50
    flow = PowerFlow(rig.segment.feeder).solve(
        2.5, {10: rig.lease("west").limit_kw, 11: rig.lease("east").limit_kw}
    )
    assert rig.offers()["van"].station == "east"
    assert rig.offers()["van"].power_kw == (50 if dispatch == "soonest" else rig.lease("east").limit_kw)
    assert 0.9 <= flow.min_voltage_pu < 0.9001


def test_an_open_offer_holds_its_point_until_it_lapses(open_rig):
    rig = open_rig(dispatch="most-energy")
    for second in range(0, 100, 10):
        rig.status("east", free=0)
        rig.status("west", free=1)
        rig.report("first" if second == 0 else "second")
        rig.wait(10)
        assert second >= 60 or "second" not in rig.offers()
    assert "second" in rig.offers()


def test_what_cannot_have_changed_is_not_solved_again(open_rig):
    rig = open_rig()

    def half_a_minute(**status):
        rig.status("east", free=0)
        rig.status("west", **status)
        rig.report("slow", inlet=Inlet(("type2",), 11, 0))
        rig.wait(30)

    for _ in range(10):
        half_a_minute(free=1)
    assert len(rig.solved) == 1
    rig.report("new")
    rig.wait(10)
    assert [vehicle.id for vehicle in rig.solved[-1].vehicles] == ["new"]
    half_a_minute(options=AC_POINTS)
    assert "slow" in rig.offers()


def test_the_measured_round_trip_and_the_hour_set_the_distance_in_transit(open_rig):
    rig = open_rig(gather_s=0, traffic=Traffic((0.5, 1.0)))
    rig.report("first")
    rig.wait(40)
    rig.report("first", in_need=False)
    rig.report("second")
    rig.wait(0)
    assert [work.vehicles[0].delay_km for work in rig.solved] == [0, pytest.approx(25 * 20 / 3600)]


def test_a_vehicle_on_the_radio_has_a_round_trip_of_its_own(open_rig):
    rig = open_rig(gather_s=0)
    report = VehicleReport(50.0, 8.0, 20.0, Need(10, 25, 1, 0.2, Inlet(("ccs2",), 11, 50)))
    rig.post(Received("van", Stamp(7, 1, 0.0), report, True, 18.0))
    rig.wait(0)
    (van,) = rig.solved[0].vehicles
    assert (van.by_radio, van.delay_km) == (True, pytest.approx(50 * 18 / 3600))


@pytest.mark.parametrize(("dispatch", "periods"), [("soonest", 1), ("most-energy", 6)])
def test_the_daily_limit_counts_offers_that_were_taken(open_rig, dispatch, periods):
    rig = open_rig(max_charges_per_day=1, dispatch=dispatch)

    def is_offered():
        before = len(rig.messages(Offer))
        rig.status("west")
        rig.report("van", stored_kwh=3)
        rig.wait(2)
        rig.report("van", in_need=False)
        rig.wait(43300)
        return len(rig.messages(Offer)) > before

    assert [is_offered() for _ in range(3)] == [True, False, True]
    assert len(rig.solved[0].grid_limits) == periods


@pytest.mark.parametrize("readings", [(None, None, 20.0), (*ORIGIN, None)])
def test_a_lost_reading_does_not_use_up_the_days_charge(open_rig, readings):
    rig = open_rig(max_charges_per_day=1)
    for offers in (1, 2):
        rig.status("west")
        rig.report("van", stored_kwh=3)
        rig.wait(2)
        assert len(rig.messages(Offer)) == offers
        rig.receive("van", VehicleReport(*readings, None))
        rig.wait(600)


@pytest.mark.parametrize("limit", [None, 1])
def test_the_days_last_charge_is_not_spent_on_a_top_up(open_rig, limit):
    rig = open_rig(max_charges_per_day=limit, dispatch="most-energy")
    rig.report("top-up", stored_kwh=40, wanted_kwh=5)
    rig.report("low", stored_kwh=5, wanted_kwh=40)
    rig.wait(10)
    assert set(rig.offers()) == ({"low"} if limit else {"low", "top-up"})


def test_a_failed_solve_is_reported_and_tried_again(open_rig):
    rig = open_rig()
    rig.solves_at_once = False
    rig.report("van")
    rig.wait(10)
    job, rig.solves_at_once = rig.unsolved.pop().job, True
    rig.post(WorkFailed(job, "out of memory"))
    rig.wait(30)
    assert (rig.alarms(), list(rig.offers())) == (["solver_failed"], ["van"])


def test_a_city_is_solved_by_prices_with_a_bound_a_head_start_and_a_deadline(new_rig):
    sites = tuple(site(f"s{n}", n / 2, max_kw=600, floor_kw=0) for n in range(20))
    roads = street_map(10, 2, ORIGIN).to_bytes()
    rig, rng = new_rig(SegmentSetup("cap", sites, cap_kw=9000), roads, dispatch="most-energy"), Random(0)
    for wave in ("a", "b"):
        for station in sites:
            rig.status(station.id, options=(ConnectorGroup("dc", "ccs2", 50, 12, 12),))
        for number in range(400):
            rig.report(f"{wave}{number}", rng.uniform(0, 10), rng.uniform(5, 12))
        rig.wait(100)
        rig.checkpoint()
    first, second = rig.logged(DispatchRound)[:2]
    for record in (first, second):
        assert record.objective_kwh >= 0.99 * record.upper_bound_kwh > 0
        assert 8900 < record.offered_kw <= 9000
    assert rig.solved[0].last_prices is None
    assert any(rig.solved[1].last_prices.per_grid_kwh)

    hurried = replace(rig.setup, policy=replace(rig.setup.policy, solve_deadline_s=1e-9))
    done = make_timed_worker(hurried)(rig.solved[0])
    assert 0 < sum(match.power_kw for match in done.matches) <= 9000 + 1e-6
    assert done.upper_bound_kwh > first.upper_bound_kwh
