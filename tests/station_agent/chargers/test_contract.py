"""What the core may rely on, from every driver."""

import msgspec
import pytest

from firmware_stubs.charger import RAMP_S
from station_agent.chargers.interface import (
    MAX_QUEUED_COMMANDS,
    AllowBookedTags,
    CapCharger,
    ChargeMetered,
    ChargerLost,
    ChargerReady,
    ChargeStarted,
    ChargeStopped,
    ChargingStateChanged,
    CommandAnswered,
    ConnectorChanged,
    LimitCharge,
    Release,
    SetDefaultLimit,
    StopCharge,
)


@pytest.fixture(
    params=[
        "ocpp1.6",
        "ocpp2.0.1",
        "ocpp2.1",
        "pilot",
        pytest.param("pilot-micropython", marks=pytest.mark.system),
    ]
)
def protocol(request):
    return request.param


def test_a_charge_from_plug_to_receipt(wired, protocol):
    wire = wired()
    assert wire.seen(ChargerReady) == [ChargerReady("cp", two_way=protocol == "ocpp2.1")]
    assert wire.seen(ConnectorChanged)[-1].status == "free"
    assert wire.default(4.14).accepted
    wire.plug_in()
    assert wire.kw() == pytest.approx(4.14)
    assert wire.seen(ConnectorChanged)[-1].status == "occupied"
    assert wire.limit(13.8, for_s=100).accepted
    wire.run(60)
    wire.unplug()

    (start,), (stop,), readings = wire.seen(ChargeStarted), wire.seen(ChargeStopped), wire.seen(ChargeMetered)
    assert (start.id_tag, start.meter_kwh, stop.charge) == ("CAR", 0, start.charge)
    assert stop.meter_kwh == pytest.approx(0.23)
    assert len(readings) == 12
    assert (readings[-1].power_kw, readings[-1].currents_a) == (pytest.approx(13.8), (20, 20, 20))
    assert wire.seen(ConnectorChanged)[-1].status == "free"
    for event in wire.events:
        assert msgspec.msgpack.decode(msgspec.msgpack.encode(event), type=type(event)) == event


def test_a_limit_ends_in_time_with_no_more_word_from_the_station(wired):
    wire = wired()
    wire.default(4.14)
    wire.plug_in()
    wire.limit(13.8, for_s=20)
    assert wire.kw() == pytest.approx(13.8)
    wire.cut()
    wire.run(20 + RAMP_S)
    assert wire.kw() == pytest.approx(4.14)


@pytest.mark.parametrize("delay_s", [0, 2])
def test_a_limit_lasts_its_term_and_a_slow_link_does_not_stretch_it(wired, delay_s):
    wire = wired()
    wire.default(4.14)
    wire.plug_in()
    wire.down_delay_s = delay_s
    wire.limit(13.8, for_s=30)
    wire.run(29)
    assert wire.kw() == pytest.approx(13.8)
    wire.run(1 + wire.ramp_s)
    assert wire.kw() == pytest.approx(4.14)


def test_the_default_outlives_a_reboot_and_a_limit_does_not_outlive_its_charge(wired):
    wire = wired()
    wire.default(6.9)
    for interrupt in wire.unplug, wire.reboot:
        wire.plug_in()
        wire.limit(13.8, for_s=600)
        wire.run(5)
        charge = wire.charge()
        interrupt()
        wire.plug_in()
        assert wire.seen(ChargeStopped)[-1].charge == charge != wire.charge()
        assert wire.kw() == pytest.approx(6.9)


def test_a_restarted_station_meets_the_same_charge_before_the_charger_is_ready(wired):
    wire = wired()
    wire.default(6.9)
    wire.plug_in()
    charge = wire.charge()
    wire.run(10)
    wire.restart_station()
    wire.events.clear()
    *before, ready = wire.connect().seen((ChargeMetered, ChargerReady))
    assert isinstance(ready, ChargerReady)
    assert {event.charge for event in before if isinstance(event, ChargeMetered)} == {charge}


def test_after_a_release_it_takes_no_limit(wired):
    wire = wired()
    assert wire.command(Release("cp")).accepted
    assert not wire.default(6.9).accepted


def test_a_limit_that_is_already_over_leaves_the_default(wired):
    wire = wired()
    wire.default(4.14)
    wire.plug_in()
    wire.limit(20.7, for_s=600)
    assert wire.limit(13.8, for_s=0.5).accepted
    wire.run(RAMP_S)
    assert wire.kw() == pytest.approx(4.14)


@pytest.mark.parametrize(
    ("rating", "limit_kw", "allowed_kw"),
    [
        ({}, 11.0, 10.971),
        ({}, 4.14, 4.14),
        ({}, 99, 22.08),
        ({"kw": 7.36, "phases": 1}, 3.0, 2.99),
        ({}, 4.1, 0),
    ],
)
def test_limits_round_down(wired, rating, limit_kw, allowed_kw):
    wire = wired(**rating)
    wire.default(0)
    wire.plug_in()
    wire.limit(limit_kw, for_s=60)
    assert wire.kw() == pytest.approx(allowed_kw)


def test_a_remote_stop(wired):
    wire = wired()
    wire.default(6.9)
    wire.plug_in()
    stop = StopCharge("cp", 1, wire.charge())
    assert wire.command(stop).accepted
    assert not wire.kw()
    assert [event.charge for event in wire.seen(ChargeStopped)] == [stop.charge]
    assert not wire.command(stop).accepted
    assert not wire.limit(11, for_s=60).accepted


def test_answers_keep_the_order_of_the_commands(wired):
    wire = wired()
    wire.plug_in()
    wire.down_delay_s = 1
    commands = [
        SetDefaultLimit("cp", 5),
        StopCharge("cp", 9, "1"),
        AllowBookedTags("cp", ()),
        LimitCharge("cp", 1, wire.charge(), 11, wire.now.mono_s + 60),
        SetDefaultLimit("cp", -1),
    ]
    calls = len(wire.calls_down)
    for command in commands:
        wire.command(command)
    assert len(wire.calls_down) == calls + 1
    wire.run(12)
    answers = [(answer.command, answer.accepted) for answer in wire.seen(CommandAnswered)]
    assert answers == list(zip(commands, [True, False, True, True, False], strict=True))


def test_commands_are_refused_while_it_is_not_ready(wired):
    wire = wired()
    wire.cut()
    assert wire.seen(ChargerLost) == [ChargerLost("cp")]
    assert not wire.default(5).accepted


@pytest.mark.parametrize("mishap", ["time-out", "reboot", "overflow"])
def test_an_unanswered_command_means_a_lost_link_and_a_new_set_up(wired, mishap):
    wire = wired()
    wire.events.clear()
    wire.down_delay_s = 25
    wire.default(5)
    wire.down_delay_s = 0
    if mishap == "reboot":
        wire.reboot()
    for _ in range(MAX_QUEUED_COMMANDS + 1 if mishap == "overflow" else 0):
        wire.default(6)
    wire.run(26)
    assert [type(event) for event in wire.seen((ChargerLost, ChargerReady))] == [ChargerLost, ChargerReady]
    assert not any(answer.accepted for answer in wire.seen(CommandAnswered))
    assert wire.default(7).accepted


def test_only_a_two_way_charger_discharges(wired):
    wire = wired()
    wire.default(0)
    wire.plug_in()
    two_way = wire.seen(ChargerReady)[-1].two_way
    assert wire.limit(-6.9, for_s=36).accepted == two_way
    assert wire.kw() == pytest.approx(-6.9 if two_way else 0)


def test_an_accepted_limit_names_its_unit(wired):
    wire = wired()
    wire.plug_in()
    assert (wire.default(4.14).unit, wire.limit(11, for_s=60).unit, wire.default(-1).unit) == ("A", "A", None)


def test_a_deferred_default_is_0_until_its_time_or_a_plain_one(wired):
    wire = wired()
    wire.default(6.9)
    assert wire.command(SetDefaultLimit("cp", 6.9, wire.now.mono_s + 60)).accepted
    wire.plug_in()
    wire.run(59)
    assert wire.kw() == 0
    wire.default(4.14)
    wire.run(120)
    assert wire.kw() == pytest.approx(4.14)
    assert wire.command(CapCharger("cp", None)).accepted


def test_it_tells_whether_the_charger_holds_a_car_back(wired):
    wire = wired()
    wire.default(0)
    wire.plug_in()
    wire.run(5)
    assert wire.seen(ChargingStateChanged)[-1].state == "suspended_evse"
    wire.limit(11, for_s=60)
    wire.run(5)
    assert wire.seen(ChargingStateChanged)[-1].state == "charging"
