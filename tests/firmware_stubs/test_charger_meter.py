"""What flows through the stand-in charger, and what its meter says of it, in frames with no driver."""

import json

import pytest

from firmware_stubs.charger import Charger, Quirks
from firmware_stubs.charger.meter import true_kw

BOOT = {"status": "Accepted", "currentTime": "2026-01-01T12:00:00Z", "interval": 300}
ANSWER = BOOT | {"transactionId": 42, "idTagInfo": {"status": "Accepted"}}


def exchange(charger, frames):
    """Answers its calls until it has no more, and returns the last payload."""
    payload = None
    while frames:
        kind, call_id, *_, payload = json.loads(frames.pop(0))
        if kind == 2:
            frames += charger.received(json.dumps([3, call_id, ANSWER]), 0)
    return payload


def call(charger, action, **payload):
    return exchange(charger, charger.received(json.dumps([2, "call", action, payload]), 0))


def charging(limit, unit="A", *, ac_phases=3, kw=22.08, **options):
    charger = Charger("cp", kw, **options)
    exchange(charger, charger.connected(0))
    schedule = {"chargingRateUnit": unit, "chargingSchedulePeriod": [{"startPeriod": 0, "limit": limit}]}
    profile = {
        "chargingProfileId": 1,
        "stackLevel": 0,
        "chargingProfilePurpose": "TxDefaultProfile",
        "chargingProfileKind": "Relative",
        "chargingSchedule": schedule,
    }
    assert call(charger, "SetChargingProfile", connectorId=0, csChargingProfiles=profile) == {
        "status": "Accepted"
    }
    exchange(charger, charger.plug_in(1, "CAR", 0, ac_phases))
    charger.deliver(1, charger.allowed_kw(1, 0), 1)
    return charger


def read(charger, measurands):
    call(charger, "ChangeConfiguration", key="MeterValuesSampledData", value=measurands)
    reading = call(charger, "TriggerMessage", requestedMessage="MeterValues", connectorId=1)
    samples = reading["meterValue"][0]["sampledValue"]
    return {(sample["unit"], sample.get("phase")): float(sample["value"]) for sample in samples}


@pytest.mark.parametrize(
    ("mains_v", "ac_phases", "watts", "currents_a"),
    [(207, 3, 6210, [10, 10, 10]), (253, 2, 5060, [10, 10, 0]), (240, 1, 2400, [10, 0, 0])],
)
@pytest.mark.parametrize("limit", [(10, "A"), (6900, "W")])
def test_a_limit_in_either_unit_is_a_current_on_the_phases_that_the_car_has(
    limit, mains_v, ac_phases, watts, currents_a
):
    values = read(
        charging(*limit, mains_v=mains_v, ac_phases=ac_phases), "Power.Active.Import,Current.Import"
    )
    assert values.pop(("W", None)) == watts
    assert values == {("A", f"L{n}"): amps for n, amps in enumerate(currents_a, start=1)}


def test_its_rating_is_a_current_too():
    assert charging(63, mains_v=250, ac_phases=1).allowed_kw(1, 0) == pytest.approx(32 * 0.25)


def test_a_set_point_for_discharge_is_held_in_watts_within_the_rated_current():
    device = charging(32, mains_v=250, ac_phases=1).device
    assert [true_kw(device, device.connectors[1], kw) for kw in (-5, -11)] == pytest.approx([-5, -8])


def test_a_dc_charger_holds_its_power_and_reports_the_batterys_voltage():
    charger = charging(20_000, "W", kw=50, current="dc", mains_v=207, ac_phases=1)
    assert read(charger, "Power.Active.Import,Voltage") == {("W", None): 20_000, ("V", None): 400}


@pytest.mark.parametrize(
    ("options", "volts"),
    [
        ({}, {"L1-N": 244, "L2-N": 244, "L3-N": 244}),
        ({"quirks": Quirks(meter_format="kilo")}, {"L1-N": 244, "L2-N": 244, "L3-N": 244}),
        ({"phases": 1}, {"L1-N": 244}),
        ({"phases": 1, "quirks": Quirks(dead_phases=True)}, {"L1-N": 244, "L2-N": 0, "L3-N": 0}),
    ],
)
def test_it_reports_the_true_voltage_of_the_phases_that_it_is_wired_to(options, volts):
    values = read(charging(10, mains_v=244, ac_phases=1, **options), "Voltage")
    assert values == {("V", phase): value for phase, value in volts.items()}


def test_with_the_quirk_it_reports_only_live_phases():
    charger = charging(16, mains_v=220, ac_phases=1, quirks=Quirks(live_phases_only=True))
    assert read(charger, "Current.Import,Voltage") == {("A", "L1"): 16, ("V", "L1-N"): 220}
