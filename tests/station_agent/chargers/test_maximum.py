"""An installer's maximum profile outlasts the station, and a leftover one does not starve a car."""

import pytest

from firmware_stubs.charger import RAMP_S, Leftover, Quirks
from station_agent.chargers.interface import CapCharger, ChargerAlarm, Release, SettingChanged
from station_agent.chargers.settings import ChargerQuirks

KW_PER_A, RATING_KW = 0.69, 22.08


def maximum(amps, level=0):
    return Leftover(amps, "ChargePointMaxProfile", connector=0, stack_level=level)


def maxima_a(wire):
    held = [each for each in wire.charger.device.profiles if each.purpose == "Maximum"]
    return [round(each.periods[0][1] / KW_PER_A, 1) for each in sorted(held, key=lambda each: each.level)]


def alarms(wire):
    return [alarm.name for alarm in wire.seen(ChargerAlarm)]


def charge(wire, for_s=40):
    wire.default(4.14)
    wire.plug_in()
    wire.limit(RATING_KW, for_s=600)
    wire.run(for_s)
    return wire


def release(wire):
    return wire.command(Release("cp", tuple((it.name, it.original) for it in wire.seen(SettingChanged))))


@pytest.mark.parametrize("amps", [8, 16])
def test_an_installers_maximum_is_kept_and_reported_once(wired, amps):
    wire = charge(wired(Quirks(leftovers=(maximum(amps), Leftover(32)))))
    wire.limit(20, for_s=600)
    wire.run(40)
    assert wire.kw() == pytest.approx(amps * KW_PER_A)
    assert alarms(wire) == ["charger_limited"]
    assert f"shows {amps}.0 A" in wire.seen(ChargerAlarm)[0].text
    assert release(wire).accepted
    assert maxima_a(wire) == [amps]


def test_a_charger_without_a_maximum_raises_no_alarm(wired):
    assert alarms(charge(wired(), for_s=200)) == []


@pytest.mark.parametrize("amps", [0, 6])
def test_a_starving_one_is_cleared_above_the_installers_and_comes_back_at_release(wired, amps):
    wire = charge(wired(Quirks(leftovers=(maximum(16), maximum(amps, level=2)))))
    assert (wire.kw(), alarms(wire)) == (pytest.approx(11.04), ["maximum_cleared"])
    assert release(wire).accepted
    assert maxima_a(wire) == [16, amps]


def test_a_car_on_the_default_alone_is_not_starved(wired):
    wire = wired(Quirks(leftovers=(maximum(0),)))
    wire.default(RATING_KW)
    wire.run(60)
    assert maxima_a(wire) == [0], "an idle connector proves nothing"
    wire.plug_in()
    wire.run(20)
    assert wire.kw() == pytest.approx(RATING_KW)


@pytest.mark.parametrize(("amps", "left"), [(6, []), (10, [10]), (12, [12])])
def test_a_share_of_a_maximum_is_not_taken_for_the_whole(wired, amps, left):
    wire = wired(Quirks(leftovers=(maximum(amps),)), connectors=2)
    wire.plug_in(1)
    wire.plug_in(2, "OTHER")
    wire.default(RATING_KW)
    wire.run(40)
    assert maxima_a(wire) == left


def test_one_that_was_cleared_in_vain_gets_a_substitute_that_outlasts_a_restart(wired):
    locked = Leftover(6, "ChargePointMaxProfile", connector=0, stack_level=50, locked=True)
    wire = charge(wired(Quirks(leftovers=(maximum(16), locked))))
    assert (maxima_a(wire), alarms(wire)) == ([6, 6], ["maximum_replaced"])
    device = wire.charger.device
    device.replace_profiles([each for each in device.profiles if not each.is_locked], wire.now_s)
    wire.restart_station()
    wire.connect().default(RATING_KW)
    wire.run(60)
    assert (wire.kw(), alarms(wire)) == (pytest.approx(4.14), ["maximum_replaced"] * 2)


def test_one_that_cannot_be_read_is_kept_and_a_starved_car_is_reported(wired):
    wire = charge(wired(Quirks(leftovers=(maximum(0),), no_composite_schedule=True)), for_s=140)
    assert (maxima_a(wire), alarms(wire)) == ([0], ["charger_limited"])


@pytest.mark.parametrize(("clears", "amps", "left"), [(True, 16, []), (False, 6, [6])])
def test_the_config_has_the_last_word(wired, clears, amps, left):
    wire = wired(Quirks(leftovers=(maximum(amps),)), overrides=ChargerQuirks(clear_maximum=clears))
    assert maxima_a(charge(wire)) == left


@pytest.mark.parametrize("level", [0, 3])
def test_a_cap_neither_outranks_nor_loses_it(wired, level):
    wire = wired(Quirks(leftovers=(maximum(16, level),), opens_no_transaction=True))
    wire.default(4.14)
    wire.plug_in()
    for cap_kw, kw in (20, 11.04), (6.9, 6.9), (None, 11.04), (6.9, 6.9), (None, 11.04):
        assert wire.command(CapCharger("cp", cap_kw)).accepted
        wire.run(RAMP_S)
        assert wire.kw() == pytest.approx(kw)
    assert maxima_a(wire) == [16]


def test_with_one_stack_level_it_is_not_capped(wired):
    wire = wired(Quirks(leftovers=(maximum(16),), only_stack_level_zero=True))
    wire.default(4.14)
    assert not wire.command(CapCharger("cp", 6.9)).accepted
    assert maxima_a(wire) == [16]


def test_a_trickle_on_dc_is_cleared(wired):
    wire = wired(Quirks(leftovers=(maximum(6),)), kw=50, current="dc")
    wire.default(50)
    wire.plug_in()
    wire.run(40)
    assert wire.kw() == pytest.approx(50)
