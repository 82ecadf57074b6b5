"""No single message of a charger decides whether a charge exists, or what it took."""

import pytest
from msgspec.structs import replace

from roadwatt.messages import StationStatus
from roadwatt.records import ChargeReceipt
from station_agent.chargers.interface import (
    CapCharger,
    ChargeMetered,
    ChargeStopped,
    CommandAnswered,
    ConnectorChanged,
    ConnectorMetered,
    SetDefaultLimit,
)
from tests.station_agent.core.sites import alarms, dc, peak_kw, station


def altered(court, alter):
    post = court.post
    court.post = lambda event: post(alter(event))


def caps_kw(court):
    return [action.limit_kw for action in court.actions if isinstance(action, CapCharger)]


def test_power_without_a_transaction_is_counted_at_once_and_then_capped_until_the_car_leaves():
    court = station(dc("a"), dc("b"), lease_kw=60, floor_kw=10)
    court.plug_in("b", "B")
    court.run(30)
    court.post(ConnectorChanged("a", 1, "occupied"))
    court.post(ConnectorMetered("a", 1, 50))
    court.run(5)
    assert (court.draw_kw["b"], alarms(court)) == (10, [])
    court.run(5)
    court.post(ConnectorMetered("a", 1, 50))
    court.run(5)
    assert (alarms(court), caps_kw(court)[-1]) == (["power_without_transaction"], 5)
    court.post(ConnectorChanged("a", 1, "free"))
    assert caps_kw(court)[-1] is None


def test_a_reading_that_overtakes_its_start_is_no_fault():
    court = station(dc("a"), lease_kw=50)
    court.post(ConnectorMetered("a", 1, 3))
    court.plug_in("a", "A")
    assert peak_kw(court, 60) == 50
    assert alarms(court) == caps_kw(court) == []


def test_an_old_transactions_id_at_a_free_point_is_no_charge():
    court = station(dc("a"), lease_kw=50)
    for _ in range(10):
        court.post(ChargeMetered("a", 1, "old", 0.0, 12.5))
        court.run(5)
    assert court.sent(StationStatus)[-1].options[0].free == 1
    court.run(700)
    assert court.logged(ChargeReceipt) == []


@pytest.mark.parametrize(
    ("message", "raised"),
    [
        (ChargeMetered("a", 1, "old", 30.0, 0.0), []),
        (ConnectorChanged("a", 1, "free"), ["status_contradicted"]),
    ],
)
def test_one_stray_message_does_not_end_a_charge(message, raised):
    court = station(lease_kw=60)
    for name in "ab":
        court.plug_in(name, name)
    court.run(60)
    court.post(message)
    assert peak_kw(court, 700) == 60
    assert court.draw_kw == {"a": 30, "b": 30}
    assert (alarms(court), court.logged(ChargeReceipt)) == (raised, [])


def receipt_with(alter):
    court = station(dc("a"), lease_kw=50)
    altered(court, alter)
    court.plug_in("a", "A", kwh=1)
    court.run(120)
    court.unplug("a")
    court.run(5)
    (receipt,) = court.logged(ChargeReceipt)
    return receipt.energy_kwh, alarms(court)


@pytest.mark.parametrize("stop_kwh", [0.0, 0.4])
def test_a_stop_below_the_readings_does_not_make_the_receipt(stop_kwh):
    energy_kwh, raised = receipt_with(
        lambda event: replace(event, meter_kwh=stop_kwh) if isinstance(event, ChargeStopped) else event
    )
    assert (energy_kwh, raised) == (pytest.approx(1, abs=0.002), ["receipt_contradicted"])


def test_a_register_that_stood_still_while_power_flowed_makes_an_empty_receipt():
    assert receipt_with(
        lambda event: replace(event, meter_kwh=0.0) if hasattr(event, "meter_kwh") else event
    ) == (None, ["receipt_contradicted"])


def test_a_charger_that_shows_a_higher_default_than_it_accepted_is_counted_at_that():
    court = station(lease_kw=60)

    def overrule(event):
        is_default = isinstance(event, CommandAnswered) and isinstance(event.command, SetDefaultLimit)
        return replace(event, shown_kw=22.0) if is_default and event.charger == "a" else event

    altered(court, overrule)
    court.boot()
    court.run(5)
    court.plug_in("b", "B")
    assert peak_kw(court, 1500) == 38
    assert alarms(court) == ["limit_not_in_force"]
