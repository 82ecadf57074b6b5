"""Frames that the stand-in never sends."""

import copy
import json

import msgspec
import pytest
from ocpp.messages import get_validator

from station_agent.chargers.driver import OcppDriver
from station_agent.chargers.interface import (
    ChargeMetered,
    ChargerConfig,
    ChargeStarted,
    ConnectorChanged,
    ConnectorMetered,
)
from station_agent.chargers.metering import read_meter
from station_agent.chargers.settings import ChargerQuirks
from station_agent.chargers.tracker import MAX_CHARGES

ODD_VALUES = [
    None,
    True,
    -1,
    1e308,
    10**400,
    float("nan"),
    "",
    "\ud800",
    "9999-12-31T23:59:59Z",
    [],
    [[]],
    {},
]


def call(wire, action, payload):
    output = wire.driver.received(json.dumps([2, "x", action, payload]), wire.now)
    return output.events, json.loads(output.frames[0])


def mutations(value):
    """The value with each part in turn left out or replaced."""
    yield from ODD_VALUES
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            for part in mutations(value[key]):
                changed = copy.copy(value)
                changed[key] = part
                yield changed
            changed = copy.copy(value)
            del changed[key]
            yield changed


def test_every_call_is_answered_whatever_it_holds(wired):
    wire = wired()
    wire.plug_in()
    wire.run(5)
    wire.unplug()
    assert len(wire.calls_up) >= 7
    for action, payload in wire.calls_up:
        for mutation in mutations(payload):
            events, answer = call(wire, action, mutation)
            assert answer[:2] == [3, "x"]
            assert b"NaN" not in msgspec.json.encode(events)


@pytest.mark.parametrize("odd", [None, 1, "", [], {"status": []}, {"configurationKey": [1, {"value": {}}]}])
def test_the_set_up_survives_any_answer(wire_for, protocol, odd):
    wire = wire_for(protocol)
    output = wire.driver.connected(protocol, wire.now)
    for _ in range(30):
        if output.frames:
            output = wire.driver.received(json.dumps([3, wire.driver.call_in_flight, odd]), wire.now)
    assert not wire.driver.awaiting_answer


@pytest.mark.parametrize(
    ("frame", "error"),
    [
        ('[2,"x","Unheard",{}]', "NotImplemented"),
        ('[2,"x","Heartbeat"]', "ProtocolError"),
        ('[2,"x","MeterValues",{"connectorId":', "ProtocolError"),
        ('[2,"x","MeterValues",' + "[" * 100_000, "ProtocolError"),
        ("", None),
        ("{}", None),
        ('[3,"never asked",{}]', None),
        ("[3,null,{}]", None),
    ],
    ids=lambda value: str(value)[:30],
)
def test_junk(wired, frame, error):
    wire = wired()
    events, frames = wire.driver.received(frame, wire.now)
    assert (events, [json.loads(each)[:3] for each in frames]) == ([], [[4, "x", error]] if error else [])


def sample(measurand, value, **more):
    return {"measurand": measurand, "value": value, **more}


@pytest.mark.parametrize(
    ("samples", "power_kw"),
    [
        ([sample("Power.Active.Import", "1000", phase=phase) for phase in ("L1-N", "L2-N", "L3-N", "N")], 3),
        ([sample("Power.Active.Import", 1000, phase="L1"), sample("Power.Active.Import", 2500)], 2.5),
        ([sample("Power.Active.Import", 11, unitOfMeasure={"unit": "W", "multiplier": 3})], 11),
        ([sample("Power.Active.Import", 2000), sample("Power.Active.Import", 9000, location="Inlet")], 2),
        ([sample("Current.Import", amps, phase=f"L{n}") for n, amps in ((1, 10), (2, 0), (3, 0))], 2.3),
        ([sample("Current.Import", 10, phase="L1")], None),
        ([sample("Current.Import", 10)], None),
        ([sample("Power.Active.Import", 5, unit="hp")], None),
        ([sample("Power.Active.Import", "NaN")], None),
        ([sample("Power.Active.Export", 0)], None),
        ([{"value": "7.4", "unit": "kW"}], 7.4),
    ],
)
def test_power_is_read_or_left_unknown(samples, power_kw):
    assert read_meter([{"sampledValue": samples}], ChargerConfig("cp", 22)).power_kw == pytest.approx(
        power_kw
    )


def test_a_fault_of_the_whole_charger_is_a_fault_of_each_connector(wire_for):
    wire = wire_for("ocpp1.6", connectors=2).connect()
    wire.plug_in(2)
    for status, shown in ("Faulted", ["faulted", "faulted"]), ("Available", ["free", "occupied"]):
        events, _ = call(wire, "StatusNotification", {"connectorId": 0, "status": status})
        assert [event.status for event in events] == shown


def test_an_evse_with_two_plugs_is_one_connector(wire_for):
    wire = wire_for("ocpp2.1").connect()
    call(wire, "StatusNotification", {"evseId": 1, "connectorId": 2, "connectorStatus": "Occupied"})
    event = {
        "component": {"name": "Connector", "evse": {"id": 1, "connectorId": 1}},
        "variable": {"name": "AvailabilityState"},
        "actualValue": "Unavailable",
    }
    assert call(wire, "NotifyEvent", {"eventData": [event]})[0] == [ConnectorChanged("cp", 1, "occupied")]


def test_a_cable_before_the_card_is_one_start_that_is_not_timed_from(wire_for):
    wire = wire_for("ocpp2.0.1").connect()
    event = {"timestamp": wire.charger.device.time(0), "transactionInfo": {"transactionId": "cp-1"}}
    assert call(wire, "TransactionEvent", event | {"eventType": "Started", "evse": {"id": 1}})[0] == []
    events, _ = call(
        wire, "TransactionEvent", event | {"eventType": "Updated", "idToken": {"idToken": "CAR"}}
    )
    assert events == [ChargeStarted("cp", 1, "cp-1", "CAR", None)]
    wire.events += events
    wire.plug_in()
    assert wire.limit(11, for_s=60).accepted
    assert wire.profiles()[-1]["chargingProfileKind"] == "Absolute"


def test_a_connector_that_the_station_does_not_know_of_may_not_charge(wire_for, protocol):
    wire = wire_for(protocol, connectors=2)
    wire.driver = OcppDriver(ChargerConfig("cp", 22))
    wire.connect().plug_in(2)
    assert not wire.charger.is_charging(2)
    assert not wire.seen(ChargeStarted)


def test_a_long_charge_is_remembered_while_many_others_come_and_go(wired):
    wire = wired(connectors=2, validate=False, overrides=ChargerQuirks(timing="Relative"))
    wire.plug_in(2)
    for _ in range(MAX_CHARGES + 1):
        wire.plug_in(1)
        wire.run(1)
        wire.unplug(1)
    wire.limit(11, for_s=60, connector=2)
    assert wire.profiles()[-1]["chargingProfileKind"] == "Relative"


@pytest.mark.parametrize(
    ("samples", "phases", "volts"),
    [
        ([sample("Voltage", v, phase=f"L{n}-N") for n, v in ((1, 241), (2, 247), (3, 0))], 3, 247),
        ([sample("Voltage", 415.7, phase="L1-L2")], 3, 240),
        ([sample("Voltage", 415.7, phase="L1")], 3, 240),
        ([sample("Voltage", 230, phase="L2-L3")], 3, 132.8),
        ([sample("Voltage", 240, phase="L1-L2")], 1, 240),
        ([{"value": "209", "unit": "V"}], 1, 209),
        ([sample("Voltage", 0)], 3, None),
        ([sample("Voltage", 2300)], 3, None),
    ],
)
def test_voltage_is_read_between_phase_and_neutral(samples, phases, volts):
    reading = read_meter([{"sampledValue": samples}], ChargerConfig("cp", 7, phases=phases))
    assert reading.volts == pytest.approx(volts, abs=0.05)


def test_currents_give_power_at_the_measured_voltage_and_are_passed_on_for_live_phases_alone():
    samples = [sample("Current.Import", 16, phase="L1"), sample("Voltage", 250, phase="L1-N")]
    one, three = (read_meter({"sampledValue": samples}, ChargerConfig("cp", 7, phases=n)) for n in (1, 3))
    assert (one.power_kw, three.power_kw, three.currents_a) == (4, None, (16, None, None))


def meter(wire, connector, **more):
    entry = {"timestamp": wire.charger.device.time(wire.now_s), "sampledValue": [{"value": 7, "unit": "kW"}]}
    return call(wire, "MeterValues", {"connectorId": connector, "meterValue": [entry], **more})[0]


def test_connector_0_stands_for_a_lone_connector_that_sends_no_power_of_its_own(wire_for):
    wire = wire_for("ocpp1.6").connect()
    assert meter(wire, 0) == [ConnectorMetered("cp", 1, 7)]
    wire.plug_in()
    assert meter(wire, 0) == [ChargeMetered("cp", 1, wire.charge(), 7, None)]
    meter(wire, 1)
    assert meter(wire, 0) == meter(wire_for("ocpp1.6", connectors=2).connect(), 0) == []


def test_power_under_the_id_of_a_charge_that_has_ended_is_not_lost(wire_for):
    wire = wire_for("ocpp1.6").connect()
    wire.plug_in()
    old = int(wire.charge())
    wire.unplug()
    wire.run(5)
    assert meter(wire, 1, transactionId=old) == [ConnectorMetered("cp", 1, 7)]
    wire.plug_in()
    assert meter(wire, 1, transactionId=old) == [ChargeMetered("cp", 1, wire.charge(), 7, None)]


def test_one_reading_with_a_strange_id_does_not_displace_the_charge(wire_for):
    wire = wire_for("ocpp1.6").connect()
    wire.plug_in()
    assert [event.charge for event in meter(wire, 1, transactionId=7) + meter(wire, 1)] == [
        "7",
        wire.charge(),
    ]


@pytest.mark.parametrize("two_way", [False, True])
def test_a_two_way_charger_is_allowed_to_discharge_as_a_tag_is_authorized(wire_for, two_way):
    wire = wire_for("ocpp2.1")
    wire.driver = OcppDriver(ChargerConfig("cp", 22, two_way=two_way))
    _, (_, _, answer) = call(wire.connect(), "Authorize", {"idToken": {"idToken": "CAR", "type": "ISO14443"}})
    get_validator(3, "Authorize", "2.1").validate(answer)
    assert ("AC_BPT" in answer.get("allowedEnergyTransfer", [])) == two_way
