import pytest

from roadwatt.messages import (
    Advert,
    BookingCancel,
    BookingUpdate,
    Inlet,
    Price,
    Receipt,
    Stamp,
    StationStatus,
)
from station_agent.chargers.interface import (
    BackendRestricts,
    ChargerAlarm,
    ChargerConfig,
    CommandAnswered,
    ConnectorChanged,
    SettingRefused,
    SwapCabinet,
)
from station_agent.config import StationPolicy, Tariff
from tests.station_agent.core.rigs import alarms, dc, station, told


def slot(rig, vehicle):
    update = told(rig, vehicle)
    return update.state, update.point, update.start_in_s, update.duration_s, update.power_kw


def test_a_request_that_fits_the_lease_is_answered_at_once():
    rig = station(lease_kw=100)
    rig.request("A", 300, 25)
    assert slot(rig, "A") == ("confirmed", "a/1", 300, 1800, 50)


def test_a_booking_has_time_in_hand_and_a_car_that_overruns_it_some_more():
    rig = station(dc("a"), lease_kw=50, policy=StationPolicy())
    rig.request("A", 0, 10)
    rig.request("B", 0, 10)
    assert told(rig, "B").start_in_s == 828
    rig.plug_in("a", "A", max_kw=20)
    rig.run(828 + 290)
    assert rig.chargers["a"].is_charging(1)
    rig.run(25)
    assert not rig.chargers["a"].is_charging(1)


def test_a_car_that_overruns_makes_way_although_the_next_keeps_saying_that_it_is_here():
    rig = station(dc("a"), lease_kw=50, policy=StationPolicy())
    rig.request("A", 0, 10)
    rig.plug_in("a", "A", max_kw=20)
    for _ in range(10):
        rig.request("B", 0, 10)
        rig.run(120)
    assert not rig.chargers["a"].is_charging(1)


def test_points_and_power_are_booked_over_the_whole_charge():
    rig = station(lease_kw=60, limit_kw=60)
    rig.request("A", 600, 25)
    rig.request("B", 0, 25)
    assert slot(rig, "B") == ("confirmed", "a/1", 2400, 1800, 50)
    assert (told(rig, "A").look_elsewhere, told(rig, "B").look_elsewhere) == (False, True)
    rig.run(5)
    assert rig.sent(StationStatus)[-1].booked_kw == 50
    rig.request("C", 0, 25)
    assert (told(rig, "C").power_kw, told(rig, "C").point) == (10, "b/1")
    rig.request("D", 0, 25)
    assert (told(rig, "D").state, told(rig, "D").look_elsewhere) == ("refused", True)


def test_a_default_that_is_on_its_way_out_is_not_booked():
    rig = station(floor_kw=100)
    rig.floor_kw = 0
    rig.grant(0)
    rig.request("A", 0, 25)
    rig.run(21)
    assert rig.sent(BookingUpdate)[0].state == "refused"


def test_bookings_keep_within_a_phase():
    rig = station(*(ChargerConfig(n, 7.36, phases=1) for n in "ab"), lease_kw=50, phase_limit_a=32)
    rig.request("A", 0, 3.68)
    rig.request("B", 0, 3.68)
    assert told(rig, "B").start_in_s == 1800


@pytest.mark.parametrize(
    ("details", "state"),
    [
        ({"energy_kwh": 0}, "refused"),
        ({"inlet": Inlet(("chademo",), 7, 50)}, "refused"),
        ({"swap": True}, "refused"),
        ({"leave_in_s": 0}, "refused"),
        ({"answers": Stamp(99, 1, 0)}, "ask_again"),
    ],
)
def test_requests_that_cannot_be_booked(details, state):
    rig = station(lease_kw=100)
    rig.request("A", 60, **{"energy_kwh": 10} | details)
    assert told(rig, "A").state == state


def test_a_deferred_booking_moves_up_when_another_is_cancelled():
    rig = station(dc("a"), lease_kw=50)
    rig.request("A", 60, 25)
    rig.request("B", 300, 25)
    rig.hear("A", BookingCancel(rig.stamp(), "b"))
    rig.run(31)
    assert told(rig, "B").start_in_s == 270


def test_a_late_vehicle_s_booking_moves_but_not_for_ever():
    rig = station(lease_kw=100)
    states = []
    for _ in range(9):
        rig.request("A", 300, 10)
        states.append(told(rig, "A").state)
        rig.run(240)
    assert states == ["confirmed"] * 8 + ["expired"]


def test_a_point_is_reserved_near_the_start_and_freed_after_a_no_show():
    rig = station(dc("a"), lease_kw=50)
    connector = rig.chargers["a"].device.connectors[1]
    rig.request("A", 700, 10)
    rig.run(90)
    assert connector.reservation is None
    rig.run(45)
    rig.plug_in("a", "STRANGER")
    assert not rig.chargers["a"].is_charging(1)
    rig.unplug("a")
    rig.run(1200)
    assert (told(rig, "A").state, connector.reservation) == ("expired", None)


def test_a_point_that_its_backend_has_reserved_is_not_booked():
    rig = station(lease_kw=100)
    rig.post(BackendRestricts("a", 1, None, True))
    rig.request("A", 60, 10)
    rig.run(5)
    assert slot(rig, "A")[1] == "b/1"


def test_a_booking_survives_a_boot_and_follows_its_car_to_another_point():
    rig = station(lease_kw=100)
    rig.request("A", 60, 10)
    rig.run(5)
    rig.boot()
    rig.run(55)
    rig.plug_in("b", "A")
    rig.run(5)
    assert slot(rig, "A")[:2] == ("charging", "b/1")
    assert rig.chargers["a"].device.connectors[1].reservation is None


@pytest.mark.parametrize("make_way", [True, False])
def test_an_unbooked_car_makes_way_or_else_the_vehicle_is_told(make_way):
    rig = station(dc("a"), lease_kw=50, policy=StationPolicy(make_way=make_way))
    rig.request("A", 900, 10)
    rig.plug_in("a", "STRANGER")
    rig.run(900)
    rig.request("A", 0, 10)
    assert rig.chargers["a"].is_charging(1)
    rig.run(65)
    assert rig.chargers["a"].is_charging(1) != make_way
    assert (told(rig, "A").start_in_s == 0) == make_way


def test_a_car_that_is_kept_waiting_keeps_its_turn():
    rig = station(dc("a"), lease_kw=50)
    rig.request("A", 700, 25)
    rig.request("B", 700, 50)
    rig.plug_in("a", "STRANGER")
    rig.run(700)
    rig.request("A", 0, 25)
    rig.run(200)
    assert (told(rig, "A").state, told(rig, "A").reason) == ("confirmed", "its point is still in use")
    assert told(rig, "B").start_in_s == told(rig, "A").start_in_s + 1800
    rig.unplug("a")
    rig.run(35)
    assert told(rig, "A").start_in_s == 0


@pytest.mark.parametrize(("charged_s", "away_s", "left_s"), [(600, 20, 3000), (600, 3100, 0), (3500, 20, 0)])
def test_a_car_that_plugs_in_again_has_the_rest_of_its_booking(charged_s, away_s, left_s):
    rig = station(dc("a"), lease_kw=50)
    rig.request("A", 0, 50)
    rig.plug_in("a", "A")
    rig.run(charged_s)
    rig.unplug("a")
    rig.run(5)
    rig.boot()
    rig.run(away_s)
    rig.plug_in("a", "A")
    rig.run(20)
    rig.request("B", 0, 5)
    # Without a booking, a car is guessed to stay for half an hour.
    assert told(rig, "B").start_in_s == pytest.approx(left_s or 1800, abs=60)


def test_a_car_that_plugged_in_while_its_charger_was_out_of_reach_has_its_booking_back():
    rig = station(dc("a"), lease_kw=50)
    rig.request("A", 0, 50)
    rig.run(1)
    rig.cables["a"].set_linked(False)
    rig.plug_in("a", "A")
    rig.run(90)
    assert told(rig, "A").state == "cancelled"
    rig.cables["a"].set_linked(True)
    rig.run(30)
    assert slot(rig, "A") == ("charging", "a/1", 0, 3600, 50)


def test_a_booking_leaves_a_failed_charger_and_is_cancelled_with_the_last():
    rig = station(lease_kw=100)
    rig.request("A", 600, 10)
    rig.run(1)
    rig.post(ConnectorChanged("a", 1, "faulted"))
    rig.run(61)
    assert (told(rig, "A").point, told(rig, "A").reason) == ("b/1", "its charger has failed")
    for cable in rig.cables.values():
        cable.set_linked(False)
    rig.run(61)
    assert told(rig, "A").state == "cancelled"


def test_a_lasting_cut_moves_the_newer_booking_and_a_brief_one_nothing():
    rig = station(lease_kw=100)
    rig.request("A", 600, 25)
    rig.request("B", 600, 25)
    rig.grant(50)
    rig.run(35)
    rig.grant(100)
    rig.run(60)
    assert len(rig.sent(BookingUpdate)) == 2
    rig.grant(50)
    rig.run(61)
    assert len(rig.sent(BookingUpdate, "A")) == 1
    assert told(rig, "B").reason == "the station's power was cut"
    assert told(rig, "B").start_in_s > 2000


def test_with_listed_access_only_booked_tags_charge():
    rig = station(lease_kw=100, checks_tags=True)
    rig.request("A", 3000, 10)
    rig.run(1)
    rig.plug_in("a", "A")
    rig.plug_in("b", "STRANGER")
    rig.run(20)
    assert rig.draw_kw == {"a": 50, "b": 0}


def test_a_swap_is_booked_allowed_and_receipted():
    cabinet = dc("s", swap=SwapCabinet(pack_kwh=50))
    rig = station(dc("a"), cabinet, lease_kw=50, stand_ins={"s": {"protocol": "ocpp2.1"}})
    rig.request("A", 60, 30, swap=True)
    rig.request("B", 60, 30, swap=True)
    assert (slot(rig, "A"), told(rig, "B").start_in_s) == (("confirmed", "s/1", 60, 180, 0), 240)
    for vehicle in "AB":
        rig.run(120)
        rig.cables["s"].bay.send(
            rig.chargers["s"].swap_battery(vehicle, ("old", 20), ("new", 90), rig.timeline.now_s)
        )
        rig.run(5)
        assert [(it.booking, it.energy_kwh, it.cost) for it in rig.sent(Receipt, vehicle)] == [
            ("b", 35, None)
        ]
    assert [option.kind for option in rig.sent(Advert)[-1].options] == ["dc", "swap"]
    assert len(rig.sent(StationStatus)[-1].options) == 1


def test_an_advert_tells_of_the_queue_the_traffic_and_the_prices():
    prices = Tariff(0.2, 22), Tariff(0.4, 7), Tariff(0.9, kind="ac")
    rig = station(dc("a"), lease_kw=50, prices=prices, timezone="UTC+01:00")
    rig.plug_in("a", "X")
    rig.run(600)
    rig.unplug("a")
    rig.run(60)
    rig.request("A", 0, 25)
    (option,), in_day_s = rig.sent(Advert)[-1].options, 3600 + rig.timeline.now_s
    assert (option.free, option.queue, option.wait_s, option.capacity) == (0, 1, 1800, 5)
    assert (option.mean_service_s, option.arrivals_per_h) == (600, pytest.approx(0.83, abs=0.01))
    assert option.prices == (Price(0, 0.2), Price(7 * 3600 - in_day_s, 0.4), Price(22 * 3600 - in_day_s, 0.2))
    assert option.price_per_kwh(8 * 3600) == 0.4


def test_earlier_settings_outlive_a_boot_and_a_refused_one_is_an_alarm():
    rig = station()
    originals = dict(rig.core.state.chargers["a"].originals)
    rig.boot()
    rig.run(10)
    assert rig.core.state.chargers["a"].originals == originals != {}
    rig.post(SettingRefused("a", "local list", "NotSupported"))
    assert alarms(rig) == ["setting_refused"]
    rig.post(ChargerAlarm("a", "charger_limited", "a shows 16.0 A"))
    assert alarms(rig) == ["setting_refused", "charger_limited"]


def test_a_cabinet_whose_protocol_knows_no_swap_is_not_booked():
    rig = station(dc("s", swap=SwapCabinet()), lease_kw=50)
    rig.request("A", 60, 30, swap=True)
    assert (told(rig, "A").state, alarms(rig)) == ("refused", ["charger_unfit"])


def test_a_refused_swap_is_an_alarm():
    rig = station(dc("s", swap=SwapCabinet()), lease_kw=50, stand_ins={"s": {"protocol": "ocpp2.1"}})
    rig.cables["s"].command = lambda command, boots: rig.post(CommandAnswered("s", command, False))
    rig.request("A", 60, 30, swap=True)
    rig.run(5)
    assert alarms(rig) == ["swap_refused"]


def test_the_coordinator_is_told_what_is_booked():
    rig = station(lease_kw=100)
    rig.request("A", 0, 25)
    rig.request("B", 600, 10)
    rig.plug_in("a", "A")
    rig.run(400)
    status = rig.sent(StationStatus)[-1]
    assert (status.booked_cars, status.booked_kwh) == (2, pytest.approx(30, abs=1))


def test_the_point_of_a_car_that_came_early_is_not_booked_before_its_turn():
    rig = station(dc("a"), dc("b"), dc("c"), lease_kw=60, limit_kw=60)
    for vehicle, charger in ("first", "a"), ("early", "b"):
        rig.request(vehicle, 0, 25)
        rig.plug_in(charger, vehicle)
    rig.run(5)
    rig.request("B", 600, 1, power_kw=10)
    assert told(rig, "B").point == "c/1"


def test_a_slight_cut_leaves_a_booking_its_turn():
    rig = station(dc("a"), lease_kw=50, policy=StationPolicy())
    for vehicle in "ABC":
        rig.request(vehicle, 300, 20)
    starts_s = [told(rig, vehicle).start_in_s - 60 for vehicle in "ABC"]
    rig.grant(46)
    rig.run(61)
    assert [told(rig, vehicle).start_in_s for vehicle in "ABC"] == pytest.approx(starts_s, abs=30)
    assert [told(rig, vehicle).power_kw for vehicle in "ABC"] == [46, 46, 46]
    rig.grant(42)
    rig.run(61)
    assert 42 * told(rig, "A").duration_s / 3600 >= 20, "two slight cuts are more than its margin"


def test_a_cut_falls_on_the_larger_of_two_running_charges():
    rig = station(lease_kw=55)
    for vehicle, charger, power_kw in ("A", "a", 50), ("B", "b", 5):
        rig.request(vehicle, 0, 25, power_kw=power_kw)
        rig.plug_in(charger, vehicle)
    rig.run(60)
    rig.grant(52)
    rig.run(61)
    assert [told(rig, vehicle).power_kw for vehicle in "AB"] == [47, 5]


def test_a_car_that_plugged_in_early_takes_nothing_from_a_running_charge():
    rig = station(lease_kw=50)
    rig.request("A", 0, 25)
    rig.plug_in("a", "A")
    rig.request("B", 0, 25, power_kw=40)
    rig.plug_in("b", "B")
    rig.run(30)
    early = rig.core.state.bookings["B"]
    early.slot = early.slot._replace(start_s=early.slot.start_s - 600)
    rig.run(90)
    assert told(rig, "A").power_kw == 50


def test_a_charge_that_overruns_a_little_does_not_cost_the_next_car_its_booking():
    rig = station(lease_kw=100)
    for vehicle, energy_kwh in ("stray", 11), ("gone", 10), ("next", 10):
        rig.request(vehicle, 0, energy_kwh)
    assert slot(rig, "next") == ("confirmed", "b/1", 720, 720, 50)
    rig.plug_in("b", "stray")
    rig.grant(50)
    rig.hear("gone", BookingCancel(rig.stamp(), "b"))
    rig.run(120)
    assert len(rig.sent(BookingUpdate, "next")) == 1


def test_new_room_does_not_prolong_the_booking_of_a_car_that_has_not_come():
    rig = station(dc("a"), lease_kw=20)
    rig.request("car", 60, 30)
    rig.run(500)
    rig.grant(100)
    rig.run(240)
    assert told(rig, "car").state == "expired"
