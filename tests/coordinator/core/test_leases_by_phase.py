"""Leases, floors and offers on a three-phase feeder."""

import pytest
from msgspec.structs import astuple

from coordinator.grid import Draw, SegmentSetup
from roadwatt.messages import ConnectorGroup, Inlet, PhaseKw, PhaseNeeds
from roadwatt.records import DispatchRound
from tests.coordinator.core.rigs import site
from tests.coordinator.grid.streets import street
from tests.coordinator.grid.test_network_limits import least_margin

BUSES = ("b4.1.2.3", "b4.2.3.1")
AC = (ConnectorGroup("ac", "type2", 22, 3, 3),)


def on_street(daily_load=(1.0,), **more):
    sites = (site("west", bus=BUSES[0], floor_kw=0), site("east", 4, bus=BUSES[1], floor_kw=0))
    return SegmentSetup("street", sites, None, daily_load, network=street(houses_kw=(1, 1, 1)), **more)


def wants(rig, station, *kws, **fields):
    wanted = PhaseKw(*kws)
    needs = PhaseNeeds(PhaseKw(), PhaseKw(), wanted, wanted)
    rig.status(station, sum(astuple(wanted)), phases=needs, options=AC, **fields)
    return rig.lease(station).phases


def test_stations_share_a_phase_of_the_feeder_whatever_each_calls_it(new_rig):
    rig = new_rig(on_street())
    alone_kw = wants(rig, "west", 0, 30).l2
    assert wants(rig, "east", 0, 30).l2 > 0.9 * alone_kw, "its L2 is the feeder's third phase"
    assert wants(rig, "east", 30).l1 == 0, "west has yet to confirm its cut"
    wants(rig, "west", 0, 30)
    assert wants(rig, "east", 30).l1 == pytest.approx(alone_kw / 2, rel=0.05)
    leases = [Draw.of(it.limit_kw, it.phases) for it in map(rig.lease, ("west", "east"))]
    assert least_margin(rig.segment.network, BUSES, leases) >= 0


def test_the_phases_of_a_lease_count_after_a_restart_and_only_those(new_rig):
    rig = new_rig(on_street())
    alone_kw = wants(rig, "west", 0, 30).l2
    rig.boot()
    given = wants(rig, "east", 30, 30)
    assert (given.l1, given.l2 > 0.9 * alone_kw) == (0, True)


def test_a_station_that_names_no_phases_gets_no_more_than_its_weakest_can_carry(new_rig):
    rig = new_rig(on_street())
    rig.status("west", 60)
    lease = rig.lease("west")
    assert 5 < lease.limit_kw == min(astuple(lease.phases)[:3])


def test_a_rise_in_the_forecast_cuts_each_station_only_to_its_new_share(new_rig):
    rig = new_rig(on_street((0.1, 2.0, *[0.1] * 22)))
    rig.wait(3000)
    for _ in range(3):
        before_kw = wants(rig, "west", 0, 30).l2, wants(rig, "east", 30).l1
    lowest_kw = before_kw[0]
    for _ in range(12):
        rig.wait(50)
        lowest_kw = min(lowest_kw, rig.lease("west").phases.l2, wants(rig, "west", 0, 30).l2)
        wants(rig, "east", 30)
    assert 0.95 * rig.lease("west").phases.l2 < lowest_kw < 0.8 * before_kw[0]


@pytest.mark.parametrize("dispatch", ["soonest", "most-energy"])
def test_a_car_on_one_phase_is_held_what_one_phase_can_carry(new_rig, dispatch):
    def offered_kw(max_ac_kw):
        rig = new_rig(on_street((2.5,)), dispatch=dispatch)
        wants(rig, "west")
        rig.report("car", inlet=Inlet(("type2",), max_ac_kw, 0))
        rig.wait(15)
        return rig.logged(DispatchRound)[-1].offered_kw

    phase_kw = wants(new_rig(on_street((2.5,))), "west", 30).l1
    assert offered_kw(7.4) == pytest.approx(phase_kw, rel=0.05)
    assert offered_kw(22) == 22 > 3 * phase_kw
