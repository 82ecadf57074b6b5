"""A charger's default, deferred default and cap are the limits in force, whatever it held before."""

import pytest

from firmware_stubs.charger import RAMP_S, Leftover, Quirks
from station_agent.chargers.interface import (
    CapCharger,
    ChargerLost,
    ConnectorMetered,
    Release,
    SetDefaultLimit,
)
from station_agent.chargers.settings import ChargerQuirks

SHARE_KW, RATING_KW = 6.9, 22.08
LATEST_S = 32
"""A deferred default begins at most this late."""


def defer(wire, for_s, limit_kw=SHARE_KW):
    return wire.command(SetDefaultLimit("cp", limit_kw, wire.now.mono_s + for_s))


def seconds_until_power(wire, within_s=2000):
    for elapsed_s in range(within_s):
        if wire.kw():
            return elapsed_s
        wire.run(1)
    return None


def watch_offers(wire):
    """The limit after each frame that the charger takes, with no ramp."""
    offers, receive = [], wire.charger.received

    def received(frame, now_s):
        frames = receive(frame, now_s)
        offers.append(round(wire.charger.device.connectors[1].limit_kw, 2))
        return frames

    wire.charger.received = received
    return offers


def ids(wire):
    return {profile.id for profile in wire.charger.device.profiles}


@pytest.mark.parametrize(
    "quirks", [Quirks(), Quirks(only_unit="W", hides_unit=True), Quirks(ignores_validity=True)]
)
@pytest.mark.parametrize("clock_ahead_s", [0, 7200, -7200])
def test_a_deferred_default_comes_by_itself_to_a_charge_that_began_before(wired, quirks, clock_ahead_s):
    wire = wired(quirks)
    wire.run(600)
    wire.charger.device.clock_offset_s += clock_ahead_s
    assert defer(wire, 900).accepted
    wire.cut()
    wire.plug_in()
    assert 900 <= seconds_until_power(wire) <= 900 + LATEST_S
    assert wire.kw() == pytest.approx(SHARE_KW)


def test_pushing_a_deferred_default_on_costs_one_write_and_repeating_it_none(wired):
    wire = wired()
    defer(wire, 900)
    wire.run(600)
    writes = wire.charger.device.flash_writes
    defer(wire, 900)
    defer(wire, 900)
    assert wire.charger.device.flash_writes == writes + 1
    wire.plug_in()
    assert 900 <= seconds_until_power(wire) <= 900 + LATEST_S


@pytest.mark.parametrize("restarts", [False, True])
def test_no_change_of_default_offers_more_than_the_old_or_the_new(wired, restarts):
    wire = wired()
    wire.default(0)
    wire.plug_in()
    offers = watch_offers(wire)
    for limit_kw, for_s in (13.8, 60), (4.14, 0), (6.9, 60), (13.8, 600), (6.9, 0), (0, 0), (6.9, 60), (0, 0):
        before_kw = round(wire.kw(), 2)
        offers.clear()
        if restarts:
            wire.restart_station()
            wire.connect()
            assert set(offers) == {before_kw}
        assert defer(wire, for_s, limit_kw).accepted
        assert max(offers) <= max(before_kw, 0 if for_s else limit_kw)
        wire.run(100)
        assert wire.kw() == pytest.approx(0 if for_s > 100 else limit_kw)


def test_a_clock_that_is_reset_leaves_a_deferred_default_at_0(wired):
    wire = wired()
    defer(wire, 60)
    wire.cut()
    wire.charger.device.clock_offset_s = 0
    wire.plug_in()
    assert seconds_until_power(wire, 300) is None


@pytest.mark.parametrize("step_s", [-3600, 600])
def test_a_deferred_default_is_dated_anew_when_the_charger_steps_its_clock(wired, step_s):
    wire = wired()
    wire.plug_in()
    defer(wire, 900)
    wire.run(RAMP_S)
    wire.charger.device.set_clock(wire.charger.device.time(wire.now_s + step_s), wire.now_s)
    assert 900 <= RAMP_S + seconds_until_power(wire) <= 900 + LATEST_S


def test_a_step_of_the_stations_clock_does_not_bring_a_deferred_default_forward(wired):
    wire = wired()
    defer(wire, 900)
    wire.wall_offset_s += 3600
    wire.reboot()
    wire.cut()
    wire.plug_in()
    assert 900 <= seconds_until_power(wire) <= 900 + LATEST_S


@pytest.mark.parametrize(
    "quirks",
    [
        Quirks(only_stack_level_zero=True),
        Quirks(rejects_absolute=True),
        Quirks(starts_profiles_early=True),
        Quirks(meter_format="empty"),
    ],
)
def test_a_charger_that_cannot_defer_stays_at_0(wired, quirks):
    wire = wired(quirks)
    answer = defer(wire, 60)
    assert (answer.accepted, answer.shown_kw) == (True, None)
    writes = wire.charger.device.flash_writes
    defer(wire, 70)
    assert wire.charger.device.flash_writes == writes
    wire.cut()
    wire.plug_in()
    assert seconds_until_power(wire, 300) is None


def test_a_deferred_default_that_cannot_be_pushed_on_is_removed(wired):
    wire = wired(Quirks(flash_writes=2))
    defer(wire, 60)
    assert defer(wire, 900).accepted
    wire.plug_in()
    assert seconds_until_power(wire, 900) is None


def test_a_release_removes_the_deferred_default_and_the_cap(wired):
    wire = wired()
    defer(wire, 900)
    wire.command(CapCharger("cp", 10))
    assert len(ids(wire)) == 3
    assert wire.command(Release("cp")).accepted
    wire.plug_in()
    wire.run(30)
    assert not ids(wire)


@pytest.mark.parametrize("lift", [lambda wire: wire.command(CapCharger("cp", None)), lambda w: w.connect()])
def test_a_cap_binds_a_charger_that_opens_no_transaction(wired, lift):
    wire = wired(Quirks(opens_no_transaction=True))
    wire.default(4.14)
    wire.plug_in()
    wire.run(5)
    assert wire.seen(ConnectorMetered)[-1] == ConnectorMetered("cp", 1, RATING_KW, (32, 32, 32), 230)
    assert wire.command(CapCharger("cp", SHARE_KW)).unit == "A"
    wire.run(RAMP_S)
    assert wire.kw() == pytest.approx(SHARE_KW)
    lift(wire)
    assert wire.kw() == pytest.approx(RATING_KW)


def test_a_cap_is_for_all_connectors_together(wired):
    wire = wired(connectors=2)
    wire.command(CapCharger("cp", 27.6))
    wire.default(RATING_KW)
    wire.plug_in(1)
    wire.plug_in(2)
    wire.run(RAMP_S)
    assert wire.kw(1) + wire.kw(2) == pytest.approx(27.6)


LEFTOVERS = [
    Leftover(connector=connector, stack_level=level) for connector in (0, 1, 2) for level in (0, 1, 3)
]


@pytest.mark.parametrize("leftovers", [*((each,) for each in LEFTOVERS), tuple(LEFTOVERS)], ids=range(10))
@pytest.mark.parametrize("is_strict", [False, True])
def test_what_a_former_backend_left_is_cleared(wired, leftovers, is_strict):
    quirks = Quirks(leftovers=leftovers, no_composite_schedule=True, rejects_taken_level=is_strict)
    wire = wired(quirks, connectors=2)
    assert len(ids(wire)) == len(leftovers), "nothing is cleared before there is a default"
    assert wire.default(SHARE_KW).accepted
    assert ids(wire) == {7700}
    wire.plug_in(2)
    assert wire.kw(2) == pytest.approx(SHARE_KW)
    assert defer(wire, 900).accepted
    assert ids(wire) == {7700, 7699}


@pytest.mark.parametrize("level_zero_only", [False, True])
@pytest.mark.parametrize("connector", [0, 1])
def test_a_charger_is_never_without_a_limit_while_leftovers_are_cleared(wired, connector, level_zero_only):
    leftovers = tuple(Leftover(16, connector=connector, stack_level=level) for level in range(4))
    wire = wired(Quirks(leftovers=leftovers, rejects_taken_level=True, only_stack_level_zero=level_zero_only))
    wire.plug_in()
    offers = watch_offers(wire)
    assert wire.default(SHARE_KW).accepted
    assert (max(offers), offers[-1], ids(wire)) == (11.04, SHARE_KW, {7700})


def test_a_charger_that_takes_no_more_profiles_keeps_our_default(wired):
    wire = wired(Quirks(flash_writes=1))
    wire.default(SHARE_KW)
    wire.restart_station()
    assert not wire.connect().default(4.14).accepted
    wire.plug_in()
    assert wire.kw() == pytest.approx(SHARE_KW)


def test_a_leftover_above_the_advertised_levels_is_found_in_the_composite_schedule(wired):
    wire = wired(Quirks(leftovers=(Leftover(connector=0, stack_level=50),)))
    assert wire.default(SHARE_KW).shown_kw is None
    assert ids(wire) == {7700}


def test_a_leftover_that_cannot_be_cleared_is_reported_and_wears_no_flash(wired):
    quirks = Quirks(leftovers=(Leftover(20, locked=True),))
    wire = wired(quirks)
    answer = wire.default(SHARE_KW)
    assert (answer.accepted, answer.shown_kw) == (True, pytest.approx(13.8))
    writes = wire.charger.device.flash_writes
    assert wire.default(SHARE_KW).shown_kw == pytest.approx(13.8)
    assert wire.charger.device.flash_writes == writes
    assert wire.default(13.8).shown_kw is None
    wire.plug_in()
    assert wire.limit(4.14, for_s=300).shown_kw is None
    told = wired(quirks, overrides=ChargerQuirks(ignore_composite_schedule=True))
    assert told.default(SHARE_KW).shown_kw is None


def test_a_limit_that_is_accepted_and_not_applied_is_reported(wired):
    wire = wired(Quirks(ignores_absolute=True), overrides=ChargerQuirks(timing="Absolute"))
    assert wire.default(SHARE_KW).shown_kw == pytest.approx(RATING_KW)
    wire.plug_in()
    assert wire.limit(13.8, for_s=300).shown_kw == pytest.approx(RATING_KW)


@pytest.mark.parametrize(("default_kw", "limit_kw"), [(0, 13.8), (13.8, SHARE_KW)])
def test_a_charger_that_ignores_absolute_profiles_gets_relative_ones(wired, default_kw, limit_kw):
    wire = wired(Quirks(ignores_absolute=True))
    wire.default(default_kw)
    wire.plug_in()
    assert wire.limit(limit_kw, for_s=300).shown_kw is None
    wire.run(RAMP_S)
    assert wire.kw() == pytest.approx(limit_kw)


def test_an_absolute_default_and_a_cap_are_not_dated_1970(wired):
    quirks = Quirks(ignores_old_profiles=True, no_composite_schedule=True)
    wire = wired(quirks, overrides=ChargerQuirks(timing="Absolute"))
    wire.default(13.8)
    wire.plug_in()
    assert wire.kw() == pytest.approx(13.8)
    wire.command(CapCharger("cp", SHARE_KW))
    wire.run(RAMP_S)
    assert wire.kw() == pytest.approx(SHARE_KW)


def test_a_composite_schedule_that_is_never_answered_is_asked_for_once(wired):
    wire = wired()
    receive = wire.charger.received
    wire.charger.received = lambda frame, now_s: [] if "GetComposite" in frame else receive(frame, now_s)
    wire.default(SHARE_KW)
    wire.run(20)
    assert wire.default(4.14).accepted
    assert (len(wire.sent("GetCompositeSchedule")), wire.seen(ChargerLost)) == (1, [])


def test_one_lost_answer_does_not_end_the_checking(wired):
    wire = wired(Quirks(leftovers=(Leftover(20, locked=True),)))
    wire.default(SHARE_KW)
    receive = wire.charger.received
    wire.charger.received = lambda frame, now_s: []
    wire.default(SHARE_KW)
    wire.run(20)
    wire.charger.received = receive
    assert wire.default(SHARE_KW).shown_kw == pytest.approx(13.8)


def test_a_charger_that_never_answers_a_clearing_is_still_limited(wire_for, protocol):
    wire = wire_for(protocol)
    receive = wire.charger.received
    wire.charger.received = lambda frame, now_s: [] if "ClearCharging" in frame else receive(frame, now_s)
    wire.connect().run(60)
    wire.default(SHARE_KW)
    wire.run(60)
    assert (wire.default(4.14).accepted, wire.seen(ChargerLost)) == (True, [])


def test_a_boot_is_answered_at_once_even_while_a_call_is_unanswered(wired):
    wire = wired(Quirks(resumes_after_power_cut=True))
    wire.default(SHARE_KW)
    wire.plug_in()
    wire.cut()
    wire.reboot()
    assert wire.kw() == pytest.approx(RATING_KW)
    receive = wire.charger.received
    wire.charger.received = lambda frame, now_s: [] if frame.startswith("[2") else receive(frame, now_s)
    assert wire.connect().kw() == pytest.approx(SHARE_KW)
