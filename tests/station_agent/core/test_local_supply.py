"""Two cars that want 50 kW each, a lease of 40 kW, and a vehicle that can give."""

import pytest
from msgspec.structs import replace

from roadwatt.messages import (
    COORDINATOR,
    Advert,
    BookingCancel,
    BookingUpdate,
    Receipt,
    SetMode,
    Statement,
    StatementQuery,
    StationStatus,
    V2gJob,
    V2gOrder,
)
from roadwatt.records import Settlement
from station_agent.chargers.interface import LimitCharge, StopCharge
from tests.station_agent.core.rigs import alarms, dc, peak_kw, station, told


def aggregator(lease_kw=40, **more):
    stand_ins = {"v2g": {"protocol": "ocpp2.1"}}
    return station(
        dc("a"), dc("b"), dc("v2g", 100, two_way=True), lease_kw=lease_kw, stand_ins=stand_ins, **more
    )


def send_for(rig, task="sell", kw=50, kwh=100, sender=COORDINATOR, arrive_in_s=0):
    rig.hear(sender, V2gOrder(rig.stamp(), "van", V2gJob("e", task, kw, kwh, 3600, 20.0, 0.0, 35.0)))
    rig.request("van", arrive_in_s, -kwh, booking="e")


def trading(task="sell", **terms):
    rig = aggregator()
    send_for(rig, task, **terms)
    rig.plug_in("v2g", "van")
    for charger in "ab":
        rig.request(f"car-{charger}", 0, 200, power_kw=15)
        rig.plug_in(charger, f"car-{charger}")
    assert peak_kw(rig, 90) <= 40
    return rig


def grid_kw(rig):
    return sum(rig.draw_kw.values())


def test_the_cars_get_the_lease_and_what_is_sold():
    rig = trading()
    assert rig.draw_kw == {"a": 45, "b": 45, "v2g": -50}
    for _ in range(120):
        rig.run(1)
        assert rig.draw_kw == {"a": 45, "b": 45, "v2g": -50}
    status = rig.sent(StationStatus)[-1]
    assert (status.local.supply_kw, status.lease_confirmed) == (50, status.lease_held)


def test_between_two_readings_a_set_point_only_falls():
    rig = trading()
    before_kw = rig.draw_kw["v2g"]
    rig.actions.clear()
    for lease_kw in (0, 40):  # The cars are cut, and raised again before they are next metered.
        rig.grant(lease_kw)
        rig.timeline.run_until(rig.timeline.now_s + 0.03)
    rig.timeline.run_until(rig.timeline.now_s + 0.5)
    sent_kw = [a.limit_kw for a in rig.actions if isinstance(a, LimitCharge) and a.charger == "v2g"]
    assert before_kw < sent_kw[0]
    assert sent_kw == sorted(sent_kw)
    rig.run(120)
    assert rig.draw_kw["v2g"] == pytest.approx(before_kw, rel=0.05)


def test_a_truck_gives_only_what_the_lease_lacks():
    rig = trading("stand_by", kw=100)
    assert rig.draw_kw == pytest.approx({"a": 50, "b": 50, "v2g": -60}, rel=0.05)
    rig.grant(100)
    rig.run(30)
    assert rig.draw_kw == {"a": 50, "b": 50, "v2g": 0}


def test_one_truck_relieves_another_without_a_dip():
    trucks = [dc(name, 100, two_way=True) for name in ("old", "new")]
    rig = station(
        dc("a"), dc("b"), *trucks, lease_kw=20, stand_ins={c.id: {"protocol": "ocpp2.1"} for c in trucks}
    )
    for truck, kwh in (("old", 10), ("new", 100)):
        rig.hear(COORDINATOR, V2gOrder(rig.stamp(), truck, V2gJob("e", "stand_by", 100, kwh, 3600)))
        rig.request(truck, 0, -kwh, booking="e")
        rig.plug_in(truck, truck)
        rig.run(1)
    for charger in "ab":
        rig.plug_in(charger, f"car-{charger}")
    rig.run(120)
    assert (rig.draw_kw["old"], rig.draw_kw["new"]) == (pytest.approx(-80, rel=0.05), 0)
    for _ in range(400):
        rig.run(1)
        assert rig.draw_kw["a"] + rig.draw_kw["b"] > 90
        assert grid_kw(rig) <= 20 + 1e-6
    assert (rig.draw_kw["old"], rig.draw_kw["new"]) == (0, pytest.approx(-80, rel=0.05))


def test_supply_needs_the_coordinators_order_and_a_two_way_point():
    rig = aggregator()
    send_for(rig, sender="van")
    assert told(rig, "van").state == "refused"
    one_way = station(lease_kw=40)
    send_for(one_way)
    assert told(one_way, "van").state == "refused"


def test_bookings_may_count_on_booked_supply_but_chargers_only_on_metered():
    rig = aggregator()
    send_for(rig)
    rig.request("car", 0, 20)
    rig.plug_in("a", "car")
    assert (told(rig, "van").power_kw, told(rig, "car").power_kw) == (-50, 50)
    assert peak_kw(rig, 60) == 40


def test_no_limit_that_counts_on_supply_lasts_longer_than_30_s():
    rig, terms_s = trading(), []
    rig.on_action = lambda a: isinstance(a, LimitCharge) and terms_s.append(a.until_s - rig.now().mono_s)
    rig.run(120)
    assert 0 < max(terms_s) + rig.setup.policy.ramp_s <= 30 + 1e-6


@pytest.mark.parametrize("station_dies", [False, True])
@pytest.mark.parametrize("after_s", [0, 4, 9, 14])
def test_lost_supply_is_made_up_for_within_the_reaction_time(station_dies, after_s):
    rig = trading()
    rig.run(after_s)
    if station_dies:
        rig.kill()
    rig.unplug("v2g")
    rig.run(30 if station_dies else 6)
    assert peak_kw(rig, 60) <= 40


def test_supply_whose_meter_falls_silent_is_not_counted():
    rig = trading()
    rig.cables["v2g"].bay.send = lambda frames: None
    rig.run(15)
    assert rig.draw_kw["a"] + rig.draw_kw["b"] <= 40


def test_nothing_is_exported_with_no_buyer_or_once_they_have_left():
    rig = trading()
    for charger in "ab":
        rig.unplug(charger)
    rig.run(6)
    for _ in range(700):
        rig.run(1)
        assert grid_kw(rig) == 0


@pytest.mark.parametrize("reboots", [False, True])
def test_a_sale_ends_within_its_energy_without_overdrawing_and_is_settled_to_the_cent(reboots):
    rig = trading(kwh=3)
    if reboots:
        rig.boot()
        rig.run(30)
    assert peak_kw(rig, 400) <= 40
    for charger in "ab":
        rig.unplug(charger)
    rig.run(5)
    (receipt,), (payout,) = rig.sent(Receipt, "van"), rig.sent(Statement, "van")
    assert -3 <= receipt.energy_kwh == payout.energy_kwh < -2.7
    assert payout.cents == round(20 * payout.energy_kwh)
    bills_cents = sum(rig.sent(Statement, f"car-{charger}")[0].cents for charger in "ab")
    assert bills_cents == sum(one.grid_cents for one in rig.logged(Settlement)) - payout.cents


def test_a_statement_is_kept_over_a_restart_for_its_own_vehicle_alone():
    rig = trading(kwh=3)
    rig.run(400)
    (payout,) = rig.sent(Statement, "van")
    rig.boot()
    for vehicle in "van", "stranger":
        rig.hear(vehicle, StatementQuery(payout.booking))
    assert (rig.sent(Statement, "van"), rig.sent(Statement, "stranger")) == ([payout, payout], [])


def test_a_seller_that_cancels_is_stopped_without_overdrawing():
    rig = trading()
    rig.hear("van", BookingCancel(rig.stamp(), "e"))
    assert peak_kw(rig, 30) <= 40
    assert not rig.chargers["v2g"].is_charging(1)


def test_a_seller_that_does_not_come_frees_its_point():
    rig = aggregator()
    send_for(rig)
    rig.run(700)
    local = rig.sent(StationStatus)[-1].local
    assert (told(rig, "van").state, local.supply_kw, local.two_way[0].free) == ("expired", 0, 1)


def test_arrivals_count_each_driver_once_and_those_who_are_refused_too():
    rig = aggregator(lease_kw=0, expected_arrivals_per_h=1)
    rig.step_s = 10
    for number in range(60):
        for _ in range(2):
            rig.request(f"car-{number}", 0, 20)
            rig.run(180)
    assert told(rig, "car-59").state == "refused"
    assert rig.sent(StationStatus)[-1].local.arrivals_per_h == pytest.approx(10, rel=0.1)


@pytest.mark.parametrize("books_first", [True, False])
def test_a_sellers_booking_for_a_charge_is_not_matched_to_its_sale(books_first):
    rig = aggregator()
    if books_first:
        rig.request("van", 0, 10)
    send_for(rig)
    rig.plug_in("v2g", "van")
    rig.plug_in("b", "car")
    rig.run(30)
    if not books_first:
        rig.request("van", 0, 10)
    rig.run(60)
    assert {update.booking for update in rig.sent(BookingUpdate, "van") if update.state == "charging"} == {
        "e"
    }
    assert rig.draw_kw["v2g"] < 0


def observe(rig):
    rig.hear(COORDINATOR, SetMode(rig.stamp(), 1, "observe"))


def test_a_sale_ends_when_the_station_begins_to_observe():
    rig = trading()
    observe(rig)
    rig.run(30)
    assert rig.draw_kw["v2g"] == 0
    assert [rig.chargers[name].is_charging(1) for name in ("a", "b", "v2g")] == [True, True, False]
    assert len(rig.sent(Statement, "van")) == 1


def test_a_seller_on_its_way_is_turned_back_when_the_station_begins_to_observe():
    rig = aggregator()
    send_for(rig, arrive_in_s=300)
    rig.hear(COORDINATOR, V2gOrder(rig.stamp(), "bus", V2gJob("e", "sell", 50, 9, 3600)))
    observe(rig)
    rig.request("bus", 0, -9, booking="e")
    assert (told(rig, "van").state, told(rig, "bus").state) == ("cancelled", "refused")


def test_a_seller_whose_charger_does_not_stop_gives_no_more_than_it_sold():
    rig = trading(kwh=3)
    cable, command = rig.cables["v2g"], rig.cables["v2g"].command
    cable.command = lambda action, boots: isinstance(action, StopCharge) or command(action, boots)
    assert peak_kw(rig, 900) <= 40
    assert rig.draw_kw["v2g"] == 0
    assert 2.7 < rig.chargers["v2g"].device.connectors[1].exported_kwh <= 3


def hide_export_register(rig):
    post = rig.post
    rig.post = lambda event: post(
        replace(event, exported_kwh=None) if hasattr(event, "exported_kwh") else event
    )


def test_nothing_is_taken_from_a_seller_without_an_export_register():
    rig = aggregator()
    hide_export_register(rig)
    send_for(rig, kwh=1)
    rig.plug_in("v2g", "van")
    rig.plug_in("a", "car")
    rig.run(120)
    assert rig.chargers["v2g"].device.connectors[1].exported_kwh == 0
    assert not rig.chargers["v2g"].is_charging(1)
    assert alarms(rig) == ["export_unmetered"]


@pytest.mark.parametrize("comes_back", [False, True])
def test_a_sale_pauses_while_its_export_register_is_missing_and_then_ends(comes_back):
    rig = trading()
    hide_export_register(rig)
    rig.run(45)
    assert rig.draw_kw["v2g"] == 0
    if comes_back:
        del rig.post
    assert peak_kw(rig, 120) <= 40
    assert (rig.draw_kw["v2g"], alarms(rig)) == ((-50, []) if comes_back else (0, ["export_unmetered"]))


def test_a_two_way_charger_whose_protocol_knows_no_discharge_only_charges():
    rig = station(dc("v2g", two_way=True), lease_kw=40)
    rig.run(30)
    send_for(rig)
    assert (told(rig, "van").state, alarms(rig)) == ("refused", ["charger_unfit"])
    assert rig.sent(Advert)[-1].two_way_plugs == ()
    assert [(option.working, option.free) for option in rig.sent(StationStatus)[-1].local.two_way] == [(0, 0)]
    rig.request("car", 0, 10, power_kw=15)
    assert told(rig, "car").state == "confirmed"
