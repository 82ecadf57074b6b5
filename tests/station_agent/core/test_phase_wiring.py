"""Chargers whose phases are rotated, behind fuses that a building shares."""

import pytest

from firmware_stubs.charger import Quirks
from roadwatt.messages import Inlet
from station_agent.meter.interface import SiteMetered
from tests.station_agent.core.rigs import ac, alarms, each_charger, station, told

FUSE_A = 32


class Site:
    def __init__(self, true_phases, building_a, chargers=None, **quirks):
        chargers = chargers or [ac(name, 22.08) for name in true_phases]
        stand_ins = each_charger(true_phases, quirks=Quirks(**quirks))
        self.rig = station(*chargers, lease_kw=99, phase_limit_a=FUSE_A, is_metered=True, stand_ins=stand_ins)
        self.true_phases, self.building_a, self.peak_a = true_phases, building_a, 0
        self.rig.on_step = self._read
        self.rig.run(10)

    def car_a(self, name):
        return self.rig.draw_kw[name] / 0.23 / self.rig.chargers[name].device.connectors[1].live_phases

    def _read(self):
        amps = list(self.building_a)
        for name, phase in self.true_phases.items():
            for n in range(self.rig.chargers[name].device.connectors[1].live_phases):
                amps[(phase - 1 + n) % 3] += self.car_a(name)
        self.peak_a, kws = max(self.peak_a, *amps), tuple(0.23 * each for each in amps)
        self.rig.post(SiteMetered(sum(kws), kws, tuple(amps)))


@pytest.mark.parametrize("quirks", [{}, {"reading_delay_s": 10}, {"min_interval_s": 60}])
@pytest.mark.parametrize(
    ("phase", "ac_phases", "room_a"), [(1, 1, 30), (2, 1, 12), (3, 1, 22), (2, 2, 12), (3, 2, 22)]
)
def test_a_car_gets_what_its_true_phases_leave(phase, ac_phases, room_a, quirks):
    site = Site({"a": phase}, [2, 20, 10], **quirks)
    site.rig.plug_in("a", "A", ac_phases=ac_phases)
    site.rig.run(600)
    assert site.peak_a <= FUSE_A
    assert site.car_a("a") > room_a - 2.5
    assert alarms(site.rig) == []


def test_cars_that_only_step_together_are_told_apart():
    site = Site({"a": 1, "b": 2, "c": 3}, [2, 2, 2])
    for name in "abc":
        site.rig.plug_in(name, name, ac_phases=1)
    site.rig.run(600)
    assert site.peak_a <= FUSE_A
    assert min(map(site.car_a, "abc")) > 27


def test_a_one_phase_charger_on_another_phase_than_its_config_says_is_found_and_named():
    site = Site({"a": 2}, [2, 20, 10], [ac("a", 7.36, phases=1)])
    site.rig.plug_in("a", "A")
    site.rig.run(30)
    site.peak_a = 0
    site.rig.run(300)
    assert site.peak_a <= FUSE_A
    assert site.car_a("a") > 9
    assert alarms(site.rig) == ["charger_on_other_phase"]


@pytest.mark.parametrize(("phase", "both_a"), [(None, 32), (1, 64)])
def test_without_a_meter_a_charger_of_unknown_wiring_may_share_any_others_phase(phase, both_a):
    rig = station(
        ac("a", 22.08, phase=phase), ac("b", 7.36, phases=1, phase=2), lease_kw=99, phase_limit_a=32
    )
    rig.plug_in("a", "A", ac_phases=1)
    rig.plug_in("b", "B")
    rig.run(120)
    assert sum(rig.draw_kw.values()) / 0.23 == pytest.approx(both_a, abs=0.5)


def test_a_one_phase_car_is_booked_for_what_one_phase_can_give():
    rig = station(ac("a"), ac("b", 22.08), lease_kw=99, phase_limit_a=20)
    rig.request("first", 0, 10, inlet=Inlet(("type2",), 7.4, 0))
    rig.request("second", 0, 10, inlet=Inlet(("type2",), 7.4, 0))
    rig.run(30)
    assert told(rig, "first").power_kw == pytest.approx(4.6, abs=0.05)
    assert told(rig, "second").state == "refused"


def test_a_charger_that_is_wired_anew_while_it_is_away_overloads_nothing():
    site = Site({"a": 1}, [2, 20, 10])
    site.rig.plug_in("a", "A", ac_phases=1)
    site.rig.run(120)
    site.rig.unplug("a")
    site.rig.cables["a"].set_linked(False)
    site.true_phases["a"] = 2
    site.rig.cables["a"].set_linked(True)
    site.rig.run(60)
    site.rig.plug_in("a", "B", ac_phases=1)
    site.rig.run(300)
    assert site.peak_a <= FUSE_A
    assert site.car_a("a") > 9


def test_a_car_whose_phase_is_unknown_is_not_starved_by_a_booking_that_fills_another():
    site = Site({"a": 1, "b": 2}, [2, 2, 2], [ac("a", 7.36, phases=1), ac("b", 22.08)])
    site.rig.request("car", 0, 20, inlet=Inlet(("type2",), 7.36, 0))
    site.rig.run(5)
    site.rig.plug_in("b", "B", ac_phases=1)
    site.rig.run(60)
    site.rig.plug_in("a", "car")
    site.rig.run(60)
    site.rig.grant(7.4)
    site.rig.run(45)
    charger = site.rig.core.state.chargers["b"]
    charger.phase_votes_kw, charger.found_phase = (0.0, 0.0, 0.0), None
    charger.points[0].charge.phase_trace.is_confirmed = False
    assert site.car_a("b") == 0
    site.rig.grant(99)
    site.rig.run(420)
    assert site.peak_a <= FUSE_A
    assert min(map(site.car_a, "ab")) > 20
