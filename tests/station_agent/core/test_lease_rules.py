"""The station's side of the promise that the feeder holds."""

import pytest

from firmware_stubs.charger.quirks import Quirks
from roadwatt.core import Save
from roadwatt.messages import COORDINATOR, Lease, SetMode, StationStatus
from roadwatt.records import Alarm
from station_agent.chargers.interface import ChargeMetered, ChargerConfig, CommandAnswered, LimitCharge
from tests.station_agent.core.rigs import alarms, dc, peak_kw, station


def lease(rig, number, limit_kw, floor_kw=10, stamp=None, sender=COORDINATOR):
    rig.hear(sender, Lease(stamp or rig.stamp(), number, limit_kw, floor_kw, 300))


def charging(**options):
    rig = station(floor_kw=10, **options)
    rig.plug_in("a", "A")
    rig.run(5)
    return rig


def test_the_floor_may_always_be_drawn():
    assert peak_kw(charging(), 600) == 10


def test_a_lowered_floor_is_reported_at_its_old_value_until_every_charger_has_it():
    rig = station(floor_kw=20)
    rig.cables["b"].set_linked(False)
    lease(rig, 1, 4, floor_kw=4)
    rig.run(70)
    status = rig.sent(StationStatus)[-1]
    assert (status.standing_kw, status.lease_confirmed) == (12, 0)
    rig.cables["b"].set_linked(True)
    rig.run(30)
    status = rig.sent(StationStatus)[-1]
    assert (status.standing_kw, status.lease_confirmed) == (4, 1)


def test_only_a_higher_number_from_the_coordinator_is_taken_even_after_a_boot():
    rig = charging()
    lease(rig, 7, 25)
    lease(rig, 7, 55)
    lease(rig, 6, 55)
    lease(rig, 8, 55, sender="car")
    assert peak_kw(rig, 30) == 25
    rig.boot()
    lease(rig, 7, 55)
    assert peak_kw(rig, 30) <= 25


def test_a_cut_is_confirmed_only_once_the_cars_have_followed():
    rig = charging()
    lease(rig, 1, 55)
    rig.run(30)
    lease(rig, 2, 25)
    while rig.sent(StationStatus)[-1].lease_confirmed < 2:
        assert rig.timeline.now_s < 100
        rig.run(1)
    assert rig.draw_kw["a"] == 25


def test_a_term_counts_from_the_message_that_the_lease_answers():
    rig = charging()
    stamp = rig.stamp()
    rig.run(200)
    lease(rig, 1, 55, stamp=stamp)
    assert peak_kw(rig, 99) == 50
    assert peak_kw(rig, 100) == 10


def test_a_lease_dies_with_the_boot_that_it_answers():
    rig = charging()
    stamp = rig.stamp()
    lease(rig, 1, 55, stamp=stamp)
    rig.run(20)
    rig.boot()
    lease(rig, 2, 55, stamp=stamp)
    rig.run(20)
    assert peak_kw(rig, 60) == 10


@pytest.mark.parametrize("protocol", ["ocpp1.6", "ocpp2.0.1", "ocpp2.1"])
@pytest.mark.parametrize("quirks", [Quirks(), Quirks(rejects_relative=True, ignores_time=True)])
def test_with_the_agent_killed_chargers_reach_the_floor_by_the_end_of_the_lease(protocol, quirks):
    rig = charging(stand_ins={"a": {"protocol": protocol, "quirks": quirks, "epoch_s": 1e9}})
    lease(rig, 1, 55)
    rig.run(20)
    rig.kill()
    rig.run(240)
    assert rig.draw_kw["a"] == 50
    rig.run(39)
    assert peak_kw(rig, 300) == 5


def test_a_default_is_six_amps_or_nothing():
    rig = station(*(ChargerConfig(name, 22) for name in "abc"), floor_kw=10)
    for name in "abc":
        rig.plug_in(name, name)
    rig.run(20)
    assert list(rig.draw_kw.values()) == pytest.approx([5, 5, 0], abs=0.07)


def test_an_unreachable_charger_counts_at_the_limit_that_it_may_hold():
    rig = charging(lease_kw=55)
    rig.run(20)
    rig.cables["a"].set_linked(False)
    rig.plug_in("b", "B")
    rig.run(120)
    assert rig.draw_kw == {"a": 50, "b": 5}
    assert peak_kw(rig, 300) <= 55
    assert rig.draw_kw == {"a": 5, "b": 50}


def test_a_limit_is_saved_before_it_is_sent_and_counts_for_a_term_after_a_boot():
    rig = charging(lease_kw=55)
    rig.run(20)
    first = next(n for n, action in enumerate(rig.actions) if isinstance(action, LimitCharge))
    assert isinstance(rig.actions[first - 1], Save)
    rig.boot()
    rig.cables["a"].set_linked(False)
    rig.plug_in("b", "B")
    rig.run(295)
    assert rig.draw_kw["b"] == 5
    rig.run(15)
    assert rig.draw_kw["b"] == 50


def test_a_charger_that_was_never_seen_counts_at_its_rating():
    rig = station(lease_kw=70, stand_ins={"b": {"quirks": Quirks(boot_delay_s=9999)}})
    rig.plug_in("a", "A")
    assert peak_kw(rig, 300) == 20
    assert alarms(rig) == ["charger_absent"]


def test_a_disobedient_charger_is_stopped_within_the_reaction_time():
    rig = station(dc("a"), dc("b"), lease_kw=60)
    rig.plug_in("a", "A")
    rig.plug_in("b", "B")
    rig.run(40)
    rig.chargers["a"].ignores_limits = True
    rig.run(30)
    assert peak_kw(rig, 60) <= 60
    assert not rig.chargers["a"].is_charging(1)
    assert alarms(rig) == ["charger_over_limit"]


def report(rig, charger, power_kw):
    charge = rig.core.state.chargers[charger].points[0].charge
    rig.post(ChargeMetered(charger, 1, charge.id, power_kw, None))


@pytest.mark.parametrize("floor_kw", [5, 22.1])
def test_an_observing_station_lets_a_small_excess_pass(floor_kw):
    rig = station(dc("a", 22), floor_kw=floor_kw)
    rig.hear(COORDINATOR, SetMode(rig.stamp(), 1, "observe"))
    rig.plug_in("a", "A")
    rig.run(30)
    report(rig, "a", 22.2)
    assert alarms(rig) == []


def test_each_spell_of_refused_limits_is_one_alarm():
    rig = station(dc("a"), lease_kw=50)
    rig.plug_in("a", "A")
    cable = rig.cables["a"]
    for spell in (1, 2):
        cable.command = lambda command, boots: rig.post(CommandAnswered("a", command, False, "Rejected"))
        rig.grant(50 - 10 * spell)
        rig.run(100)
        del cable.command
        rig.run(60)
        assert alarms(rig) == ["limit_refused"] * spell


def test_a_flapping_charger_does_not_hide_a_dead_one():
    rig = station()
    rig.cables["a"].set_linked(False)
    for _ in range(8):
        rig.cables["b"].set_linked(False)
        rig.run(50)
        rig.cables["b"].set_linked(True)
        rig.run(50)
    assert [(alarm.name, alarm.text.split()[0]) for alarm in rig.logged(Alarm)] == [("charger_absent", "a")]
