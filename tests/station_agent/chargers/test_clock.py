"""A limit ends in time, whatever the wall clocks do and however late frames arrive."""

import json
import random

import pytest

from firmware_stubs.charger import RAMP_S, Quirks
from roadwatt.core import Now
from station_agent.chargers import dialect
from station_agent.chargers.clock import LEAD_S, ChargerClock
from station_agent.chargers.interface import ChargeMetered, ChargeStarted
from station_agent.chargers.tracker import Tracker
from station_agent.chargers.values import instant

FLOOR_KW = 4.14
HOUR_S = 3600


def restarted_mid_charge(wire, wall_step_s=0):
    wire.default(FLOOR_KW)
    wire.plug_in()
    wire.run(100)
    wire.restart_station()
    wire.wall_offset_s += wall_step_s
    return wire.connect()


def seconds_above_the_floor(wire, within_s=200):
    last_s = 0
    for elapsed_s in range(1, within_s + 1):
        last_s = elapsed_s if wire.kw() > FLOOR_KW + 0.01 else last_s
        wire.run(1)
    return last_s


def heartbeat(wire):
    (answer,) = wire.driver.received('[2,"h","Heartbeat",{}]', wire.now).frames
    return instant(json.loads(answer)[-1].get("currentTime"))


@pytest.mark.parametrize("from_receipt", [False, True])
@pytest.mark.parametrize(
    "switches",
    [
        {"no_composite_schedule": True, "ignores_validity": True},
        {"no_composite_schedule": True, "rejects_absolute": True},
        {"ignores_validity": True, "rejects_absolute": True},
        {"ignores_validity": True, "no_composite_schedule": True, "ignores_time": True},
    ],
)
def test_a_limit_lasts_its_term_however_a_relative_profile_is_counted(wired, switches, from_receipt):
    wire = wired(Quirks(relative_from_receipt=from_receipt, **switches))
    wire.default(FLOOR_KW)
    wire.plug_in()
    wire.run(500)
    wire.limit(13.8, for_s=60)
    wire.cut()
    assert seconds_above_the_floor(wire) == 60 + RAMP_S


def test_a_limit_is_relative_only_until_the_chargers_time_is_known(wire_for):
    quirks = Quirks(meter_format="bare", relative_from_receipt=True, no_composite_schedule=True)
    wire = wire_for("ocpp1.6", quirks).connect()
    wire.default(FLOOR_KW)
    wire.plug_in()
    wire.limit(13.8, for_s=60)
    assert seconds_above_the_floor(wire) == 60 + RAMP_S
    assert [profile["chargingProfileKind"] for profile in wire.profiles()[1:]] == ["Relative", "Absolute"]


@pytest.mark.parametrize("step_s", [-HOUR_S, -40, -8, 40, HOUR_S])
def test_a_limit_is_dated_anew_when_the_charger_steps_its_own_clock(wired, step_s):
    wire = wired()
    wire.default(FLOOR_KW)
    wire.plug_in()
    wire.limit(13.8, for_s=120)
    wire.run(20)
    wire.charger.device.set_clock(wire.charger.device.time(wire.now_s + step_s), wire.now_s)
    wire.run(20)
    assert wire.kw() == pytest.approx(13.8)
    assert seconds_above_the_floor(wire, within_s=HOUR_S + 200) == 80 + RAMP_S
    assert len(wire.profiles()) == 3


def test_heartbeats_under_a_limit_are_answered_and_neither_move_the_clock_on_nor_cost_a_write(
    wired, eager_heartbeats
):
    wire = wired()
    wire.default(FLOOR_KW)
    wire.plug_in()
    for _ in range(5):
        wire.limit(13.8, for_s=100)
        wire.run(50)
    assert wire.charger.device.clock_offset_s == wire.wall_offset_s + LEAD_S
    assert len(wire.profiles()) == 6
    assert seconds_above_the_floor(wire) == 50 - LEAD_S + RAMP_S


@pytest.mark.parametrize("quirks", [Quirks(), Quirks(silent_reconnect=True), Quirks(ignores_time=True)])
@pytest.mark.parametrize("wall_step_s", [0, -5 * HOUR_S, 5 * HOUR_S, -1_780_000_000])
def test_after_a_restart_a_limit_is_timed_by_the_charger(wired, quirks, wall_step_s):
    wire = restarted_mid_charge(wired(quirks), wall_step_s)
    assert wire.limit(13.8, for_s=60).accepted
    assert wire.profiles()[-1]["chargingProfileKind"] == "Absolute"
    assert 59 + RAMP_S <= seconds_above_the_floor(wire) <= 60 + RAMP_S


def test_a_start_that_came_late_still_gets_its_whole_limit(wired):
    wire = wired(Quirks(transaction_delay_s=40))
    wire.default(FLOOR_KW)
    wire.plug_in()
    wire.run(40)
    wire.limit(13.8, for_s=30)
    assert seconds_above_the_floor(wire) == 30 + RAMP_S


def test_a_charger_that_marks_no_triggered_reading_is_believed_after_a_steady_run(wire_for):
    wire = restarted_mid_charge(wire_for("ocpp1.6", Quirks(meter_format="bare")).connect())
    assert not wire.limit(13.8, for_s=60).accepted
    wire.run(10)
    assert wire.limit(13.8, for_s=60).accepted
    assert seconds_above_the_floor(wire) == 60 + RAMP_S


def test_a_second_restart_does_not_stretch_the_profile_of_the_first(wired):
    wire = restarted_mid_charge(wired())
    wire.limit(13.8, for_s=60)
    wire.restart_station()
    wire.wall_offset_s -= 30
    assert seconds_above_the_floor(wire.connect()) <= 60 + RAMP_S


def test_the_time_that_a_heartbeat_is_given(wired):
    wire = wired()
    wire.wall_offset_s -= HOUR_S
    told_s = heartbeat(wire)
    assert told_s == wire.now.wall_s
    wire.charger.device.clock_offset_s -= HOUR_S
    wire.wall_offset_s = 0
    assert heartbeat(wire) == told_s, "1970 is not passed on"
    wire.plug_in()
    wire.limit(13.8, for_s=60)
    wire.wall_offset_s = told_s - HOUR_S
    assert heartbeat(wire) == told_s + LEAD_S, "a clock under a profile is not set back"


def test_no_time_is_given_under_a_short_limit_even_an_expired_one(wired):
    wire = restarted_mid_charge(wired())
    wire.limit(13.8, for_s=10)
    wire.run(20)
    assert heartbeat(wire) is None
    wire.unplug()
    assert heartbeat(wire) == wire.now.wall_s


def test_readings_go_on_after_the_charger_steps_its_own_clock(wired):
    wire = wired()
    wire.plug_in()
    wire.charger.device.clock_offset_s -= HOUR_S
    wire.run(15)
    assert len(wire.seen(ChargeMetered)) == 1


def test_a_short_limit_lasts_its_term_on_a_charger_that_holds_its_readings_back(wired):
    wire = wired(Quirks(reading_delay_s=10))
    wire.default(FLOOR_KW)
    wire.plug_in()
    wire.limit(11, for_s=100)
    wire.run(60)
    wire.limit(11, for_s=20)
    assert 17 <= seconds_above_the_floor(wire, 60) <= 20 + RAMP_S


def test_late_readings_do_not_hide_a_clock_that_was_put_back():
    clock = ChargerClock()

    def read(at_s, offset_s, *, is_asked=False):
        if is_asked:
            clock.asked()
        clock.reported(at_s + offset_s, is_asked, Now(at_s, 0.0))

    read(0, 1000, is_asked=True)
    for at_s in range(5, 25, 5):
        read(at_s, 990)
    assert clock.dating(20) is None
    read(25, 1000, is_asked=True)
    for at_s in range(30, 50, 5):
        read(at_s, 990)
    assert clock.dating(20).offset_s == 1000
    for at_s in range(50, 70, 5):
        read(at_s, 982)
    assert clock.dating(20).offset_s == 992


def test_a_reading_asked_for_before_the_clock_was_set_proves_nothing():
    clock, now = ChargerClock(), Now(0, 1.7e9)
    clock.asked()
    clock.tell(keep=False, now=now)
    clock.asked()
    clock.reported(1.7e9 + HOUR_S, triggered=True, now=now)
    assert clock.dating(60) is None
    clock.reported(1.7e9, triggered=True, now=now)
    assert clock.dating(60).offset_s == 1.7e9


def test_a_backlog_that_happens_to_keep_pace_proves_nothing():
    clock = ChargerClock()
    clock.asked()
    clock.reported(1.7e9, triggered=True, now=Now(0, 0))
    for mono_s in 5, 10, 15, 20:
        clock.reported(1.7e9 + HOUR_S + mono_s, triggered=False, now=Now(mono_s, 0))
    assert clock.dating(60) is None


def storm(wire_for, protocol, seed, terms_s=(0, 60)):
    """Random delays, cuts, restarts and clock steps. Returns the seconds under a limit, and those overdue."""
    chance = random.Random(seed)
    quirks = Quirks(
        silent_reconnect=chance.random() < 0.5,
        ignores_time=chance.random() < 0.2,
        boot_delay_s=chance.choice([0, 0, 5]),
        repeats_transactions=chance.random() < 0.2,
    )
    wire = wire_for(protocol, quirks, validate=False, kw=350, current="dc").connect()
    wire.run(5)
    wire.default(1)
    ends_s = {}  # every limit has its own kW, which tells whose it is
    limited_s = overdue_s = 0
    for _ in range(600):
        roll = chance.random()
        if roll < 0.02:
            wire.up_delay_s, wire.down_delay_s = (chance.choice([0, 0, 0, 1, 2, 3, 9]) for _ in range(2))
        elif roll < 0.04:
            wire.wall_offset_s = chance.choice(
                [0, 1.78e9 + chance.choice([20, 200, 20_000]) * chance.uniform(-1, 1)]
            )
        elif roll < 0.05:
            chance.choice([wire.cut, wire.restart_station, wire.reboot, wire.unplug])()
        elif roll < 0.15 and not wire.linked:
            wire.connect()
        elif roll < 0.2:
            wire.plug_in()
        elif roll < 0.28 and wire.seen(ChargeStarted):
            limit_kw, for_s = 2 + len(ends_s), chance.uniform(*terms_s)
            ends_s[limit_kw] = wire.now_s + for_s
            wire.limit(limit_kw, for_s)
        wire.run(1)
        if wire.kw() > 1:
            limited_s += 1
            overdue_s += wire.now_s > ends_s[wire.kw()] + RAMP_S
    return limited_s, overdue_s


@pytest.fixture
def eager_heartbeats(monkeypatch):
    monkeypatch.setattr(dialect, "HEARTBEAT_INTERVAL_S", 3)


@pytest.mark.long
@pytest.mark.usefixtures("eager_heartbeats")
@pytest.mark.parametrize("terms_s", [(0, 60), (70, 100)])
def test_no_limit_outlasts_its_end_in_a_storm(wire_for, protocol, terms_s):
    storms = (storm(wire_for, protocol, seed, terms_s) for seed in range(40))
    limited_s, overdue_s = zip(*storms, strict=True)
    assert sum(overdue_s) == 0
    assert sum(limited_s) > 40 * 600 / 5


@pytest.mark.usefixtures("eager_heartbeats")
def test_the_storm_notices_when_heartbeats_get_even_the_chargers_own_time(wire_for, monkeypatch):
    monkeypatch.setattr(Tracker, "heartbeat", lambda self, now: self.clock.tell(keep=True, now=now))
    assert any(storm(wire_for, "ocpp1.6", seed)[1] for seed in range(40))
