"""The station's side of the promise that the feeder holds."""

import pytest

from firmware_stubs.charger.quirks import Quirks
from roadwatt.core import Save
from roadwatt.messages import COORDINATOR, Lease, SetMode, StationStatus
from roadwatt.records import Alarm
from station_agent.chargers.interface import ChargeMetered, ChargerConfig, CommandAnswered, LimitCharge
from tests.station_agent.core.sites import alarms, dc, peak_kw, station


def lease(court, number, limit_kw, floor_kw=10, stamp=None, sender=COORDINATOR):
    court.hear(sender, Lease(stamp or court.stamp(), number, limit_kw, floor_kw, 300))


def charging(**options):
    court = station(floor_kw=10, **options)
    court.plug_in("a", "A")
    court.run(5)
    return court


def test_the_floor_may_always_be_drawn():
    assert peak_kw(charging(), 600) == 10


def test_a_lowered_floor_is_reported_at_its_old_value_until_every_charger_has_it():
    court = station(floor_kw=20)
    court.cables["b"].set_linked(False)
    lease(court, 1, 4, floor_kw=4)
    court.run(70)
    status = court.sent(StationStatus)[-1]
    assert (status.standing_kw, status.lease_confirmed) == (12, 0)
    court.cables["b"].set_linked(True)
    court.run(30)
    status = court.sent(StationStatus)[-1]
    assert (status.standing_kw, status.lease_confirmed) == (4, 1)


def test_only_a_higher_number_from_the_coordinator_is_taken_even_after_a_boot():
    court = charging()
    lease(court, 7, 25)
    lease(court, 7, 55)
    lease(court, 6, 55)
    lease(court, 8, 55, sender="car")
    assert peak_kw(court, 30) == 25
    court.boot()
    lease(court, 7, 55)
    assert peak_kw(court, 30) <= 25


def test_a_cut_is_confirmed_only_once_the_cars_have_followed():
    court = charging()
    lease(court, 1, 55)
    court.run(30)
    lease(court, 2, 25)
    while court.sent(StationStatus)[-1].lease_confirmed < 2:
        assert court.timeline.now_s < 100
        court.run(1)
    assert court.draw_kw["a"] == 25


def test_a_term_counts_from_the_message_that_the_lease_answers():
    court = charging()
    stamp = court.stamp()
    court.run(200)
    lease(court, 1, 55, stamp=stamp)
    assert peak_kw(court, 99) == 50
    assert peak_kw(court, 100) == 10


def test_a_lease_dies_with_the_boot_that_it_answers():
    court = charging()
    stamp = court.stamp()
    lease(court, 1, 55, stamp=stamp)
    court.run(20)
    court.boot()
    lease(court, 2, 55, stamp=stamp)
    court.run(20)
    assert peak_kw(court, 60) == 10


@pytest.mark.parametrize("protocol", ["ocpp1.6", "ocpp2.0.1", "ocpp2.1"])
@pytest.mark.parametrize("quirks", [Quirks(), Quirks(rejects_relative=True, ignores_time=True)])
def test_with_the_agent_killed_chargers_reach_the_floor_by_the_end_of_the_lease(protocol, quirks):
    court = charging(stand_ins={"a": {"protocol": protocol, "quirks": quirks, "epoch_s": 1e9}})
    lease(court, 1, 55)
    court.run(20)
    court.kill()
    court.run(240)
    assert court.draw_kw["a"] == 50
    court.run(39)
    assert peak_kw(court, 300) == 5


def test_a_default_is_six_amps_or_nothing():
    court = station(*(ChargerConfig(name, 22) for name in "abc"), floor_kw=10)
    for name in "abc":
        court.plug_in(name, name)
    court.run(20)
    assert list(court.draw_kw.values()) == pytest.approx([5, 5, 0], abs=0.07)


def test_an_unreachable_charger_counts_at_the_limit_that_it_may_hold():
    court = charging(lease_kw=55)
    court.run(20)
    court.cables["a"].set_linked(False)
    court.plug_in("b", "B")
    court.run(120)
    assert court.draw_kw == {"a": 50, "b": 5}
    assert peak_kw(court, 300) <= 55
    assert court.draw_kw == {"a": 5, "b": 50}


def test_a_limit_is_saved_before_it_is_sent_and_counts_for_a_term_after_a_boot():
    court = charging(lease_kw=55)
    court.run(20)
    first = next(n for n, action in enumerate(court.actions) if isinstance(action, LimitCharge))
    assert isinstance(court.actions[first - 1], Save)
    court.boot()
    court.cables["a"].set_linked(False)
    court.plug_in("b", "B")
    court.run(295)
    assert court.draw_kw["b"] == 5
    court.run(15)
    assert court.draw_kw["b"] == 50


def test_a_charger_that_was_never_seen_counts_at_its_rating():
    court = station(lease_kw=70, stand_ins={"b": {"quirks": Quirks(boot_delay_s=9999)}})
    court.plug_in("a", "A")
    assert peak_kw(court, 300) == 20
    assert alarms(court) == ["charger_absent"]


def test_a_disobedient_charger_is_stopped_within_the_reaction_time():
    court = station(dc("a"), dc("b"), lease_kw=60)
    court.plug_in("a", "A")
    court.plug_in("b", "B")
    court.run(40)
    court.chargers["a"].ignores_limits = True
    court.run(30)
    assert peak_kw(court, 60) <= 60
    assert not court.chargers["a"].is_charging(1)
    assert alarms(court) == ["charger_over_limit"]


def report(court, charger, power_kw):
    charge = court.core.state.chargers[charger].points[0].charge
    court.post(ChargeMetered(charger, 1, charge.id, power_kw, None))


@pytest.mark.parametrize("floor_kw", [5, 22.1])
def test_an_observing_station_lets_a_small_excess_pass(floor_kw):
    court = station(dc("a", 22), floor_kw=floor_kw)
    court.hear(COORDINATOR, SetMode(court.stamp(), 1, "observe"))
    court.plug_in("a", "A")
    court.run(30)
    report(court, "a", 22.2)
    assert alarms(court) == []


def test_each_spell_of_refused_limits_is_one_alarm():
    court = station(dc("a"), lease_kw=50)
    court.plug_in("a", "A")
    cable = court.cables["a"]
    for spell in (1, 2):
        cable.command = lambda command, boots: court.post(CommandAnswered("a", command, False, "Rejected"))
        court.grant(50 - 10 * spell)
        court.run(100)
        del cable.command
        court.run(60)
        assert alarms(court) == ["limit_refused"] * spell


def test_a_flapping_charger_does_not_hide_a_dead_one():
    court = station()
    court.cables["a"].set_linked(False)
    for _ in range(8):
        court.cables["b"].set_linked(False)
        court.run(50)
        court.cables["b"].set_linked(True)
        court.run(50)
    assert [(alarm.name, alarm.text.split()[0]) for alarm in court.logged(Alarm)] == [("charger_absent", "a")]
