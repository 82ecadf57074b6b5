"""The stand-in charger against frames written out by hand, with no driver to share a mistake with."""

import json
import math

import pytest

from firmware_stubs.charger import RAMP_S, Charger, Quirks
from firmware_stubs.charger.wire import MAX_STORED, MAX_STORED_READINGS

NOON = "2026-01-01T12:00:00Z"
ANSWERS = {
    "BootNotification": {"status": "Accepted", "currentTime": NOON, "interval": 300},
    "StartTransaction": {"transactionId": 42, "idTagInfo": {"status": "Accepted"}},
}


def serve(charger, frames, now_s, answers=ANSWERS):
    """Answer its calls until it has no more, and return them."""
    calls = []
    while frames:
        _, call_id, action, payload = json.loads(frames.pop(0))
        calls.append((action, payload))
        frames += charger.received(json.dumps([3, call_id, answers.get(action, {})]), now_s)
    return calls


def charging(**options):
    charger = Charger("cp", 22, **options)
    serve(charger, charger.connected(0), 0)
    serve(charger, charger.plug_in(1, "CAR", 0), 0)
    return charger


def set_profile(charger, purpose, amps, now_s=0, level=0, connector=1, **schedule):
    periods = amps if isinstance(amps, dict) else {0: amps}
    profile = {
        "chargingProfileId": len(purpose) * 10 + level,
        "stackLevel": level,
        "chargingProfilePurpose": purpose,
        "chargingProfileKind": "Absolute" if "startSchedule" in schedule else "Relative",
        "chargingSchedule": {
            "chargingRateUnit": "A",
            "chargingSchedulePeriod": [{"startPeriod": at, "limit": limit} for at, limit in periods.items()],
            **schedule,
        },
    }
    request = [2, "p", "SetChargingProfile", {"connectorId": connector, "csChargingProfiles": profile}]
    return json.loads(charger.received(json.dumps(request), now_s)[0])[2]["status"]


def amps_at(charger, *times_s):
    return [round(charger.allowed_kw(1, time_s) / 0.69, 1) for time_s in times_s]


def test_without_a_profile_it_gives_its_rating_and_without_a_transaction_nothing():
    charger = charging(connectors=2)
    assert (charger.allowed_kw(1, 0), charger.allowed_kw(2, 0)) == (22, 0)


def test_profiles_stack():
    charger = charging()
    set_profile(charger, "TxDefaultProfile", 8, level=3, connector=0)
    set_profile(charger, "TxProfile", {0: 10, 150: 12}, level=0, duration=200)
    set_profile(charger, "TxProfile", 30, level=1, duration=100)
    set_profile(charger, "ChargePointMaxProfile", 25, connector=0, startSchedule=NOON, duration=50)
    assert amps_at(charger, 49, 50, 149, 150, 210) == [25, 30, 10, 12, 8]


def test_a_raised_limit_acts_at_once_and_a_lowered_one_after_the_ramp():
    charger = charging()
    set_profile(charger, "TxProfile", 10)
    set_profile(charger, "TxProfile", 20, now_s=10)
    assert amps_at(charger, 10) == [20]
    set_profile(charger, "TxProfile", 16, now_s=20)
    set_profile(charger, "TxProfile", 5.9, now_s=22)
    assert amps_at(charger, 19.9 + RAMP_S, 20 + RAMP_S, 22 + RAMP_S) == [20, 16, 0]


@pytest.mark.parametrize(("schedule", "amps"), [({}, 6), ({"startSchedule": NOON}, 20)])
def test_setting_its_clock_back_stretches_only_an_absolute_profile(schedule, amps):
    charger = charging()
    set_profile(charger, "TxDefaultProfile", 6)
    set_profile(charger, "TxProfile", 20, duration=60, **schedule)
    charger.disconnected(50)
    serve(charger, charger.connected(50), 50)
    assert amps_at(charger, 100) == [amps]


@pytest.mark.parametrize(
    ("quirks", "amps", "expected"),
    [(Quirks(rounds_up_to_minimum=True), 3, [6, 31.9]), (Quirks(relative_from_receipt=True), 10, [10, 10])],
)
def test_the_quirks_that_would_overdraw(quirks, amps, expected):
    charger = charging(quirks=quirks)
    set_profile(charger, "TxProfile", amps, now_s=30, duration=60)
    assert amps_at(charger, 50, 80) == expected


def test_it_ignores_limits_while_the_fault_is_on():
    charger = charging()
    set_profile(charger, "TxProfile", 10)
    charger.ignores_limits = True
    assert charger.allowed_kw(1, 10) == 22
    charger.ignores_limits = False
    assert amps_at(charger, 10) == [10]


def test_a_reboot_ends_the_charge_and_keeps_the_default():
    charger = charging()
    set_profile(charger, "TxDefaultProfile", 6, connector=0)
    set_profile(charger, "TxProfile", 20)
    charger.deliver(1, 12, 300)
    calls = dict(serve(charger, charger.reboot(300), 300))
    assert (calls["StopTransaction"]["transactionId"], calls["StopTransaction"]["meterStop"]) == (42, 1000)
    assert set_profile(charger, "TxProfile", 20, now_s=300) == "Rejected"
    charger.plug_in(1, "CAR", 301)
    assert amps_at(charger, 301) == [6]


def test_days_offline_keep_every_start_and_stop_and_few_readings():
    charger = Charger("cp", 22)
    for hour in range(72):
        assert charger.plug_in(1, "CAR", hour * 3600) == []
        for minute in range(1, 50):
            charger.step(hour * 3600 + minute * 60)
        charger.unplug(1, hour * 3600 + 3000)
    actions = [action for action, _ in serve(charger, charger.connected(72 * 3600), 72 * 3600)]
    assert [each for each in actions if "Transaction" in each] == ["StartTransaction", "StopTransaction"] * 72
    assert actions.count("MeterValues") == MAX_STORED_READINGS


def test_its_queue_has_a_bound():
    charger = Charger("cp", 22)
    for time_s in range(MAX_STORED):
        charger.plug_in(1, "CAR", time_s)
        charger.unplug(1, time_s)
    assert len(charger.firmware.outbox.stored) == MAX_STORED


def test_an_idle_charger_needs_a_step_only_for_heartbeats_and_retries():
    charger = Charger("cp", 22)
    assert charger.due_s == math.inf
    charger.connected(0)
    assert charger.due_s == 30
    assert serve(charger, charger.step(30), 30)[0][0] == "BootNotification"
    assert charger.due_s == 330
    assert serve(charger, charger.step(330), 330, {"Heartbeat": {"currentTime": NOON}}) == [("Heartbeat", {})]
    assert (charger.device.time(330), charger.due_s) == (NOON, 630)


def test_an_unanswered_stop_is_repeated():
    charger = charging()
    (stop,) = charger.unplug(1, 10)
    assert json.loads(stop)[3] in [payload for _, payload in serve(charger, charger.step(40), 40)]
