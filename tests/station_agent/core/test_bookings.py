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
    ChargerConfig,
    CommandAnswered,
    ConnectorChanged,
    SettingRefused,
    SwapCabinet,
)
from station_agent.config import StationPolicy, Tariff
from tests.station_agent.core.sites import alarms, dc, station, told


def slot(court, vehicle):
    update = told(court, vehicle)
    return update.state, update.point, update.start_in_s, update.duration_s, update.power_kw


def test_a_request_that_fits_the_lease_is_answered_at_once():
    court = station(lease_kw=100)
    court.request("A", 300, 25)
    assert slot(court, "A") == ("confirmed", "a/1", 300, 1800, 50)


def test_a_booking_has_time_in_hand_and_a_car_that_overruns_it_some_more():
    court = station(dc("a"), lease_kw=50, policy=StationPolicy())
    court.request("A", 0, 10)
    court.request("B", 0, 10)
    assert told(court, "B").start_in_s == 828
    court.plug_in("a", "A", max_kw=20)
    court.run(828 + 290)
    assert court.chargers["a"].is_charging(1)
    court.run(25)
    assert not court.chargers["a"].is_charging(1)


def test_points_and_power_are_booked_over_the_whole_charge():
    court = station(lease_kw=60, limit_kw=60)
    court.request("A", 600, 25)
    court.request("B", 0, 25)
    assert slot(court, "B") == ("confirmed", "a/1", 2400, 1800, 50)
    assert (told(court, "A").look_elsewhere, told(court, "B").look_elsewhere) == (False, True)
    court.run(5)
    assert court.sent(StationStatus)[-1].booked_kw == 50
    court.request("C", 0, 25)
    assert (told(court, "C").power_kw, told(court, "C").point) == (10, "b/1")
    court.request("D", 0, 25)
    assert (told(court, "D").state, told(court, "D").look_elsewhere) == ("refused", True)


def test_a_default_that_is_on_its_way_out_is_not_booked():
    court = station(floor_kw=100)
    court.floor_kw = 0
    court.grant(0)
    court.request("A", 0, 25)
    court.run(21)
    assert court.sent(BookingUpdate)[0].state == "refused"


def test_bookings_keep_within_a_phase():
    court = station(*(ChargerConfig(n, 7.36, phases=1) for n in "ab"), lease_kw=50, phase_limit_a=32)
    court.request("A", 0, 3.68)
    court.request("B", 0, 3.68)
    assert told(court, "B").start_in_s == 1800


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
    court = station(lease_kw=100)
    court.request("A", 60, **{"energy_kwh": 10} | details)
    assert told(court, "A").state == state


def test_a_deferred_booking_moves_up_when_another_is_cancelled():
    court = station(dc("a"), lease_kw=50)
    court.request("A", 60, 25)
    court.request("B", 300, 25)
    court.hear("A", BookingCancel(court.stamp(), "b"))
    court.run(31)
    assert told(court, "B").start_in_s == 270


def test_a_late_vehicle_s_booking_moves_but_not_for_ever():
    court = station(lease_kw=100)
    states = []
    for _ in range(9):
        court.request("A", 300, 10)
        states.append(told(court, "A").state)
        court.run(240)
    assert states == ["confirmed"] * 8 + ["expired"]


def test_a_point_is_reserved_near_the_start_and_freed_after_a_no_show():
    court = station(dc("a"), lease_kw=50)
    connector = court.chargers["a"].device.connectors[1]
    court.request("A", 700, 10)
    court.run(90)
    assert connector.reservation is None
    court.run(45)
    court.plug_in("a", "STRANGER")
    assert not court.chargers["a"].is_charging(1)
    court.unplug("a")
    court.run(1200)
    assert (told(court, "A").state, connector.reservation) == ("expired", None)


def test_a_booking_survives_a_boot_and_follows_its_car_to_another_point():
    court = station(lease_kw=100)
    court.request("A", 60, 10)
    court.run(5)
    court.boot()
    court.run(55)
    court.plug_in("b", "A")
    court.run(5)
    assert slot(court, "A")[:2] == ("charging", "b/1")
    assert court.chargers["a"].device.connectors[1].reservation is None


@pytest.mark.parametrize("make_way", [True, False])
def test_an_unbooked_car_makes_way_or_else_the_vehicle_is_told(make_way):
    court = station(dc("a"), lease_kw=50, policy=StationPolicy(make_way=make_way))
    court.request("A", 900, 10)
    court.plug_in("a", "STRANGER")
    court.run(900)
    court.request("A", 0, 10)
    assert court.chargers["a"].is_charging(1)
    court.run(65)
    assert court.chargers["a"].is_charging(1) != make_way
    assert (told(court, "A").start_in_s == 0) == make_way


def test_a_booking_leaves_a_failed_charger_and_is_cancelled_with_the_last():
    court = station(lease_kw=100)
    court.request("A", 600, 10)
    court.run(1)
    court.post(ConnectorChanged("a", 1, "faulted"))
    court.run(61)
    assert (told(court, "A").point, told(court, "A").reason) == ("b/1", "its charger has failed")
    for cable in court.cables.values():
        cable.set_linked(False)
    court.run(61)
    assert told(court, "A").state == "cancelled"


def test_a_lasting_cut_moves_the_newer_booking_and_a_brief_one_nothing():
    court = station(lease_kw=100)
    court.request("A", 600, 25)
    court.request("B", 600, 25)
    court.grant(50)
    court.run(35)
    court.grant(100)
    court.run(60)
    assert len(court.sent(BookingUpdate)) == 2
    court.grant(50)
    court.run(61)
    assert len(court.sent(BookingUpdate, "A")) == 1
    assert told(court, "B").reason == "the station's power was cut"
    assert told(court, "B").start_in_s > 2000


def test_with_listed_access_only_booked_tags_charge():
    court = station(lease_kw=100, checks_tags=True)
    court.request("A", 3000, 10)
    court.run(1)
    court.plug_in("a", "A")
    court.plug_in("b", "STRANGER")
    court.run(20)
    assert court.draw_kw == {"a": 50, "b": 0}


def test_a_swap_is_booked_allowed_and_receipted():
    cabinet = dc("s", swap=SwapCabinet(pack_kwh=50))
    court = station(dc("a"), cabinet, lease_kw=50, stand_ins={"s": {"protocol": "ocpp2.1"}})
    court.request("A", 60, 30, swap=True)
    court.request("B", 60, 30, swap=True)
    assert (slot(court, "A"), told(court, "B").start_in_s) == (("confirmed", "s/1", 60, 180, 0), 240)
    for vehicle in "AB":
        court.run(120)
        court.cables["s"].bay.send(
            court.chargers["s"].swap_battery(vehicle, ("old", 20), ("new", 90), court.timeline.now_s)
        )
        court.run(5)
        assert court.sent(Receipt, vehicle) == [Receipt("b", 35)]
    assert [option.kind for option in court.sent(Advert)[-1].options] == ["dc", "swap"]
    assert len(court.sent(StationStatus)[-1].options) == 1


def test_an_advert_tells_of_the_queue_the_traffic_and_the_prices():
    prices = Tariff(0.2, 22), Tariff(0.4, 7), Tariff(0.9, kind="ac")
    court = station(dc("a"), lease_kw=50, prices=prices, timezone="UTC+01:00")
    court.plug_in("a", "X")
    court.run(600)
    court.unplug("a")
    court.run(60)
    court.request("A", 0, 25)
    (option,), in_day_s = court.sent(Advert)[-1].options, 3600 + court.timeline.now_s
    assert (option.free, option.queue, option.wait_s, option.capacity) == (0, 1, 1800, 5)
    assert (option.mean_service_s, option.arrivals_per_h) == (600, pytest.approx(0.83, abs=0.01))
    assert option.prices == (Price(0, 0.2), Price(7 * 3600 - in_day_s, 0.4), Price(22 * 3600 - in_day_s, 0.2))
    assert option.price_per_kwh(8 * 3600) == 0.4


def test_earlier_settings_outlive_a_boot_and_a_refused_one_is_an_alarm():
    court = station()
    originals = dict(court.core.state.chargers["a"].originals)
    court.boot()
    court.run(10)
    assert court.core.state.chargers["a"].originals == originals != {}
    court.post(SettingRefused("a", "local list", "NotSupported"))
    assert alarms(court) == ["setting_refused"]


def test_a_cabinet_whose_protocol_knows_no_swap_is_not_booked():
    court = station(dc("s", swap=SwapCabinet()), lease_kw=50)
    court.request("A", 60, 30, swap=True)
    assert (told(court, "A").state, alarms(court)) == ("refused", ["charger_unfit"])


def test_a_refused_swap_is_an_alarm():
    court = station(dc("s", swap=SwapCabinet()), lease_kw=50, stand_ins={"s": {"protocol": "ocpp2.1"}})
    court.cables["s"].command = lambda command, boots: court.post(CommandAnswered("s", command, False))
    court.request("A", 60, 30, swap=True)
    court.run(5)
    assert alarms(court) == ["swap_refused"]
