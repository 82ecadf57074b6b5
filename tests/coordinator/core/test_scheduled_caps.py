"""Caps with a start and an end, as the stations' leases carry them."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from coordinator.core import CapsScheduled, ScheduledCap
from coordinator.core.cap_shares import START_KW, Needs, share_cap
from coordinator.core.operating import Capped
from roadwatt.records import CapOrdered, DispatchRound
from tests.coordinator.core.rigs import capped


def schedule(rig, kw, scope="zone", target="zone", start_in_s=None, end_in_s=None, name="cap-1"):
    times_s = (None if in_s is None else rig.true_wall_s + in_s for in_s in (start_in_s, end_in_s))
    rig.store.schedule_cap("zone", ScheduledCap(name, scope, target, kw, *times_s))
    rig.post(CapsScheduled(rig.store.scheduled_caps("zone")))


def part_kw(rig, station):
    return min(term.limit_kw for term in rig.lease(station).caps)


def settle(rig, **wanted_kw):
    for _ in range(3):
        for station, kw in wanted_kw.items():
            rig.status(station, kw)


@pytest.fixture
def rig(new_rig):
    rig = new_rig(capped(300))
    settle(rig, west=0, east=0)
    return rig


def test_a_station_is_told_at_once_and_again_after_a_restart_until_the_cap_ends(rig):
    rig.wait(20)
    schedule(rig, 7, "station", "west", 1000, 2000)
    (term,) = rig.lease("west").caps
    assert (term.kw, term.limit_kw, term.floor_kw, rig.lease("east").caps) == (7, 7, 7, ())
    assert 1018 < term.start_in_s < 1020, "it counts from the station's status"
    assert 2000 < term.end_in_s < 2003
    rig.boot()
    rig.wait(1500)
    rig.checkpoint()
    rig.status("west")
    (term,) = rig.lease("west").caps
    assert (term.start_in_s, round(term.end_in_s, -1)) == (0, 500)
    rig.wait(501)
    rig.status("west")
    assert rig.lease("west").caps == ()


def test_a_cancelled_cap_leaves_the_leases_at_once_and_is_logged(rig):
    schedule(rig, 40)
    rig.store.cancel_cap("zone", "cap-1")
    rig.post(CapsScheduled(()))
    assert rig.lease("west").caps == rig.lease("east").caps == ()
    logged = [(each.stations, each.is_cancelled) for each in rig.logged(CapOrdered)]
    assert logged == [(("west", "east"), False), (("west", "east"), True)]


def test_the_power_follows_the_cars_once_the_other_station_has_let_go(rig):
    schedule(rig, 40)
    settle(rig, west=100, east=0)
    assert (part_kw(rig, "west"), part_kw(rig, "east")) == (34, 6)
    rig.status("east", 100)
    assert (part_kw(rig, "west"), part_kw(rig, "east")) == (20, 6)
    rig.status("west", 100)
    assert (part_kw(rig, "west"), part_kw(rig, "east")) == (20, 20)


def test_a_station_that_is_cut_off_keeps_its_part_for_its_term_even_over_a_restart(rig):
    schedule(rig, 40)
    settle(rig, west=100, east=0)
    rig.boot()
    for _ in range(5):
        settle(rig, east=100)
        assert part_kw(rig, "east") == 6
        rig.wait(59)
    rig.wait(10)
    settle(rig, east=100)
    assert part_kw(rig, "east") == 30, "nobody knows that it was told, so its whole floor counts"


def test_a_wider_cap_sets_nothing_aside_that_a_narrower_one_withholds(rig):
    schedule(rig, 60)
    schedule(rig, 12, "station", "west", name="cap-2")
    settle(rig, west=100, east=100)
    assert (part_kw(rig, "west"), part_kw(rig, "east")) == pytest.approx((12, 48), abs=2)


@pytest.mark.parametrize("step_s", [7200, -7200, -1.7e9])
@pytest.mark.parametrize("clock", ["coordinator", "station"])
def test_a_clock_that_steps_moves_no_cap(rig, clock, step_s):
    schedule(rig, 7, "station", "west", 1000, 2000)
    rig.wall_offset_s += step_s * (clock == "coordinator")
    rig.status("west", wall_s=rig.true_wall_s + step_s * (clock == "station"))
    (term,) = rig.lease("west").caps
    assert (term.start_in_s, term.end_in_s) == pytest.approx((1000, 2000), abs=3)


def test_a_coordinator_that_boots_with_its_clock_ahead_lifts_no_cap(rig):
    schedule(rig, 7, "station", "west", end_in_s=2000)
    rig.wall_offset_s += 7200
    rig.boot()
    rig.status("west")
    assert rig.lease("west").caps[0].end_in_s == pytest.approx(2000, abs=3)


def test_neither_a_cap_nor_its_end_reopens_a_closed_station(rig):
    rig.post(Capped("west", 0))
    schedule(rig, 40, end_in_s=10)
    for _ in range(2):
        settle(rig, west=100)
        assert (rig.lease("west").is_closed, rig.lease("west").limit_kw) == (True, 0)
        rig.wait(20)


def test_offers_together_keep_to_a_cap_that_is_yet_to_start(rig):
    schedule(rig, 30, start_in_s=400)
    settle(rig, west=0, east=0)
    rig.report("one")
    rig.report("other", 4)
    rig.wait(15)
    assert {offer.station for offer in rig.offers().values()} == {"west", "east"}
    assert 25 < rig.logged(DispatchRound)[-1].offered_kw <= 30 + 1e-6


def test_offers_keep_to_a_stations_input(rig):
    rig.status("east", options=())
    rig.status("west", input_kw=8)
    rig.report("car")
    rig.wait(15)
    assert (rig.offers()["car"].station, rig.logged(DispatchRound)[-1].offered_kw) == ("west", 8)


def test_a_small_cap_starts_some_cars_rather_than_starve_all():
    given_kw = share_cap(10, dict.fromkeys("abc", Needs(0, 0, 11, 11)))
    assert [kw >= START_KW - 0.01 for kw in given_kw.values()] == [True, True, False]


def test_a_cap_that_starts_no_car_at_one_station_goes_to_one_that_can_use_it():
    needs = {"ac": Needs(0, 11, 11, 11, least_kw=4.26), "dc": Needs(0, 0, 50, 50, least_kw=1)}
    assert share_cap(4.2, needs) == {"ac": 0, "dc": 4.2}


def test_a_car_that_needs_8_a_is_given_that_or_nothing():
    needs = {"a": Needs(0, 0, 11, 11), "b": Needs(0, 0, 11, 11, least_kw=5.6)}
    assert share_cap(9.5, needs) == {"a": 9.5, "b": 0}
    assert share_cap(10.5, needs)["b"] > 5.6


@settings(derandomize=True, max_examples=100, deadline=None)
@given(st.floats(0, 200), st.lists(st.tuples(*[st.floats(0, 80)] * 3), min_size=1, max_size=5))
def test_the_parts_fill_the_cap_and_never_pass_it(cap_kw, asked_kw):
    needs = {str(n): Needs(0, *sorted(kws)) for n, kws in enumerate(asked_kw)}
    most_kw = min(cap_kw, sum(need.usable_kw for need in needs.values()))
    assert most_kw - 0.06 <= sum(share_cap(cap_kw, needs).values()) <= most_kw + 1e-6
