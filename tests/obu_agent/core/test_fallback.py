import pytest

from obu_agent.config import Home
from obu_agent.core.preferences import Answered
from obu_agent.core.shortlist import shortlist
from obu_agent.core.stations import Place
from roadwatt.core import LinkUp, Listen
from roadwatt.geo import great_circle_km
from roadwatt.messages import (
    Advert,
    BookingCancel,
    BookingRequest,
    ConnectorGroup,
    Price,
    Receipt,
    Swap,
    VehicleReport,
)
from roadwatt.records import DriverAnswered, OfferDeclined, PreferencesChanged


def test_first_comes_the_coordinators_offer(drive):
    drive.advert("near", 2)
    drive.book("far", 10)
    drive.stand(200)
    assert drive.told == [("go", "far", "coordinator")]
    assert drive.sent(BookingRequest)[0][1].energy_kwh == pytest.approx(32, abs=0.05)
    assert [report.need is not None for _, report in drive.sent(VehicleReport)][-3:] == [True, False, False]


@pytest.mark.parametrize("method", ["exact", "aco"])
def test_second_comes_its_own_plan_which_counts_the_queue(new_drive, method):
    drive = new_drive(planner=method)
    drive.advert("busy", 2, wait_s=3000)
    drive.advert("slow", 1, plug="type2", kw=11)
    drive.advert("unfit", 1, plug="chademo")
    drive.advert("free", 6, prices=(Price(0, 0.4),))
    assert drive.until_it_asks()[0] == "free"
    assert drive.now_s == 100
    drive.answer()
    assert drive.told == [("go", "free", "own_plan")]
    assert (drive.shown[0].price_per_kwh, drive.shown[0].target_pct) == (0.4, 80)


def test_third_comes_the_nearest_and_it_stays_though_another_gets_nearer(drive):
    drive.advert("behind", -3)
    drive.advert("ahead", 5)
    drive.stand(150)
    drive.read(km=3)
    drive.stand(900)
    assert drive.told == [("go", "behind", "nearest")]


def test_with_the_link_down_it_tries_seldom_and_at_once_when_it_is_back(drive):
    for km in range(1, 8):
        drive.advert(f"s{km}", km)
    drive.stand(700)
    assert {station for station, _ in drive.sent(BookingRequest)} == {"s1", "s2"}
    drive.post(LinkUp())
    assert (drive.until_it_asks()[0], drive.now_s) == ("s1", 710)


def closed(drive, station, km):
    option = ConnectorGroup("dc", "ccs2", 50, 0, 0, arrivals_per_h=1, mean_service_s=1800)
    drive.hear(station, Advert(*drive.at(km), (option,)))


def test_a_closed_station_is_left_out_only_while_its_advert_is_live(drive):
    closed(drive, "s", 2)
    drive.stand(300)
    assert (drive.told, drive.sent(BookingRequest)) == ([("warning", None, None)], [])
    drive.reboot(off_s=30 * 86400)
    assert drive.until_it_asks()[0] == "s"
    drive.stand(60)
    assert drive.told[-1] == ("go", "s", "nearest")
    closed(drive, "s", 2)
    drive.stand(10)
    assert drive.told[-1] == ("warning", None, None)


@pytest.mark.parametrize(("open_km", "chosen"), [(10, "open"), (60, "closed")])
def test_a_station_last_heard_closed_comes_after_any_open_one_in_reach(drive, open_km, chosen):
    closed(drive, "closed", 2)
    drive.advert("open", open_km)
    drive.idle(700)
    assert drive.until_it_asks()[0] == chosen
    drive.stand(200)
    assert drive.told == [("go", chosen, "nearest")]


def test_last_comes_a_warning(drive):
    drive.advert("unfit", 1, plug="chademo")
    drive.stand(110)
    assert (drive.told, drive.sent(BookingRequest)) == ([("warning", None, None)], [])


def test_a_car_above_its_threshold_asks_for_nothing_and_fetches_no_adverts(drive):
    drive.advert("near", 2)
    drive.read(pct=26)
    drive.offer("near", 2)
    drive.stand(600)
    assert (drive.shown, drive.sent(BookingRequest)) == ([], [])
    assert [action.on for action in drive.actions if isinstance(action, Listen)] == [True, False]


@pytest.mark.parametrize(("min_per_money", "chosen"), [(0, "dear"), (3, "cheap")])
def test_the_price_on_arrival_is_weighed_against_time(new_drive, min_per_money, chosen):
    drive = new_drive(min_per_money=min_per_money)
    drive.advert("dear", 4, prices=(Price(0, 0.2), Price(300, 0.6)))
    drive.advert("cheap", 8, prices=(Price(0, 0.3),))
    drive.advert("silent", 7)
    assert drive.until_it_asks()[0] == chosen


def test_a_stale_queue_gives_way_to_the_stations_usual_one(drive):
    drive.advert("usually-full", 2, arrivals_per_h=8, mean_service_s=1800, capacity=8)
    drive.advert("was-full", 4, wait_s=9000, arrivals_per_h=0.1, mean_service_s=1800, capacity=8)
    drive.idle(700)
    assert drive.until_it_asks()[0] == "was-full"


@pytest.mark.parametrize(("can_swap", "chosen"), [(True, "swap"), (False, "plug")])
def test_only_a_car_that_can_swap_is_sent_to_swap(new_drive, can_swap, chosen):
    drive = new_drive({"can_swap": can_swap})
    drive.advert("plug", 4)
    drive.advert("swap", 2, kw=0, swap=Swap(180, 90))
    station, request = drive.until_it_asks()
    assert (station, request.swap) == (chosen, can_swap)


def test_the_cheaper_kind_of_point_is_asked_for_by_its_inlet(new_drive):
    drive = new_drive(min_per_money=60)
    options = (
        ConnectorGroup("dc", "ccs2", 50, 1, 1, prices=(Price(0, 0.8),)),
        ConnectorGroup("ac", "type2", 22, 1, 1, prices=(Price(0, 0.2),)),
    )
    drive.hear("both", Advert(*drive.at(2), options))
    inlet = drive.until_it_asks()[1].inlet
    assert (inlet.max_ac_kw, inlet.max_dc_kw) == (11, 0)


def test_a_refusal_leads_straight_to_the_next_best(drive):
    drive.advert("first", 2)
    drive.advert("second", 4)
    drive.until_it_asks()
    drive.answer("refused")
    drive.answer()
    assert drive.told == [("go", "second", "own_plan")]


@pytest.mark.parametrize(("after_s", "chosen"), [(500, "second"), (700, "first")])
def test_a_station_that_refused_is_weighed_again_after_ten_minutes(drive, after_s, chosen):
    drive.advert("first", 2)
    drive.advert("second", 4)
    drive.until_it_asks()
    drive.answer("refused")
    drive.answer()
    drive.stand(after_s)
    drive.answer(wait_s=3600)
    assert drive.sent(BookingRequest)[-1][0] == chosen


@pytest.mark.parametrize(("wait_s", "chosen"), [(600, "first"), (1800, "second")])
def test_a_wait_that_the_advert_hid_moves_it_only_for_a_clear_gain(drive, wait_s, chosen):
    drive.advert("first", 2)
    drive.advert("second", 4)
    drive.until_it_asks()
    drive.answer(wait_s=wait_s)
    drive.answer(wait_s=wait_s if chosen == "first" else 0)
    assert drive.told == [("go", chosen, "own_plan")]


@pytest.mark.parametrize("wait_limit_s", [None, 300])
def test_the_station_is_told_how_long_the_driver_will_wait(new_drive, wait_limit_s):
    drive = new_drive(wait_limit_s=wait_limit_s)
    drive.book("s", 2)
    assert drive.sent(BookingRequest)[0][1].wait_limit_s == wait_limit_s


@pytest.mark.parametrize(("own_s", "told_s"), [(None, 4000), (300, 300)])
def test_an_offer_says_how_long_a_wait_is_worth_it_unless_the_driver_has(new_drive, own_s, told_s):
    drive = new_drive(wait_limit_s=own_s)
    drive.read()
    drive.offer("s", 2, wait_limit_s=4000)
    assert drive.sent(BookingRequest)[0][1].wait_limit_s == told_s


def test_ever_later_starts_move_it_twice_at_most(drive):
    for km in range(1, 8):
        drive.advert(f"s{km}", km)
    drive.until_it_asks()
    for hours in range(1, 8):
        drive.answer(wait_s=3600 * hours, look_elsewhere=True)
    assert len(drive.sent(BookingCancel)) == 2


def test_a_better_advert_or_a_wavering_gauge_changes_nothing(drive):
    drive.advert("first", 9)
    drive.read(pct=24.9)
    drive.until_it_asks()
    drive.answer()
    for pct in (25, 24) * 10:
        drive.advert("better", 0.5, kw=150)
        drive.read(pct=pct)
        drive.stand(30)
    assert drive.told == [("go", "first", "own_plan")]


def test_a_long_trip_is_booked_stop_by_stop_and_the_last_charge_is_partial(drive):
    for km in (-2, 90, 240):
        drive.advert(f"km{km}", km)
    drive.read(pct=50)
    drive.prefer(to_km=280)
    station, request = drive.until_it_asks()
    drive.answer()
    assert (station, drive.shown[-1].target_pct) == ("km90", 80)
    assert "first of 2 stops" in drive.shown[-1].reason
    drive.read(pct=14, km=90)
    drive.answer("charging")
    drive.read(pct=80)
    drive.hear(station, Receipt(request.booking, 33))
    assert drive.until_it_asks()[0] == "km240"
    drive.answer()
    assert drive.shown[-1].target_pct == 50


def test_no_stop_on_a_trip_ends_while_the_charge_is_still_low(drive):
    drive.advert("slow", 2, plug="type2", kw=11)
    drive.advert("fast", 30, kw=150)
    drive.read(pct=12)
    drive.prefer(to_km=100)
    assert drive.until_it_asks()[0] == "slow"
    drive.answer()
    assert drive.shown[-1].target_pct == 30


def test_an_offer_that_lies_behind_is_declined_on_a_trip(drive):
    drive.advert("behind", -20)
    drive.advert("ahead", 60)
    drive.read(pct=40)
    drive.prefer(to_km=150)
    drive.offer("behind", -20)
    assert "out of the way" in drive.logged(OfferDeclined)[0].reason
    drive.offer("ahead", 60)
    assert [station for station, _ in drive.sent(BookingRequest)] == ["ahead"]


def test_with_no_link_a_trip_still_stops_on_the_way(drive):
    drive.advert("behind", -2)
    drive.advert("ahead", 60)
    drive.read(pct=40)
    drive.prefer(to_km=150)
    drive.stand(300)
    assert drive.told == [("go", "ahead", "nearest")]


def test_a_destination_beyond_all_stations_gets_a_warning_and_then_a_charge(drive):
    drive.advert("near", 5)
    drive.read(pct=70)
    drive.prefer(to_km=900)
    drive.stand(200)
    assert drive.told == [("warning", None, None)]
    drive.read(pct=20)
    assert drive.until_it_asks()[0] == "near"


def test_a_low_car_needs_nothing_at_home_or_on_its_way_there(new_drive):
    drive = new_drive({"home": Home(*new_drive.at(10))})
    drive.advert("near", 5)
    drive.prefer(to_km=10)
    drive.stand(200)
    drive.read(km=10)
    drive.stand(200)
    assert (drive.shown, drive.view.preferences.destination) == ([], None)
    drive.read(km=11)
    assert drive.until_it_asks()[0] == "near"


def test_a_driver_who_declines_is_left_in_peace_across_a_reboot(drive):
    drive.advert("near", 2)
    drive.book("near", 2)
    drive.post(Answered("another", accepts=False))
    drive.post(Answered("near", accepts=False))
    drive.reboot()
    drive.offer("near", 2)
    drive.stand(1790)
    assert drive.logged(DriverAnswered) == [DriverAnswered("near", "coordinator", False)]
    assert [len(drive.sent(kind)) for kind in (BookingRequest, BookingCancel)] == [1, 1]
    assert drive.sent(VehicleReport)[-1][1].need is None
    assert drive.until_it_asks()[0] == "near"


def test_peace_is_broken_once_for_the_last_station_in_reach(drive):
    drive.advert("near", 2)
    drive.book("near", 2)
    drive.post(Answered("near", accepts=False))
    drive.read(pct=5)
    drive.post(Answered("near", accepts=False))
    drive.stand(100)
    assert [advice for advice, _, _ in drive.told] == ["go", "none", "go", "none"]


def test_accepted_guidance_is_not_moved_for_a_gain(drive):
    drive.advert("first", 2)
    drive.advert("second", 4)
    drive.until_it_asks()
    drive.answer()
    drive.post(Answered("first", accepts=True))
    drive.answer(wait_s=3000)
    assert drive.view.is_accepted
    assert drive.sent(BookingCancel) == []


def test_preferences_are_logged_obeyed_and_kept(drive):
    drive.advert("near", 2)
    drive.read(pct=35)
    drive.prefer(threshold_pct=90, target_pct=50)
    drive.prefer(threshold_pct=40, target_pct=60, leave_in_s=3600)
    drive.reboot(off_s=500)
    request = drive.until_it_asks()[1]
    assert drive.logged(PreferencesChanged) == [PreferencesChanged(None, None, None, 40, 60, 3600)]
    assert (request.energy_kwh, request.leave_in_s) == (pytest.approx(12.9, abs=0.01), 3000)
    drive.answer()
    drive.prefer(threshold_pct=40, target_pct=90)
    assert drive.sent(BookingRequest)[-1][1].energy_kwh == pytest.approx(27.9, abs=0.01)


def test_a_departure_that_changes_during_the_charge_is_told_until_the_station_answers(drive):
    drive.book("near", 2)
    drive.answer("charging")
    asked = len(drive.sent(BookingRequest))
    drive.read(pct=40)
    drive.prefer(leave_in_s=3600)
    drive.idle(45)
    drive.answer("charging")
    drive.idle(300)
    first, *told = (request for _, request in drive.sent(BookingRequest)[asked - 1 :])
    assert [(it.energy_kwh, it.leave_in_s) for it in told] == [(first.energy_kwh, s) for s in (3600, 3570)]


def test_a_booking_is_shown_anew_once_a_departure_cuts_it_short(drive):
    drive.book("near", 2)
    drive.prefer(leave_in_s=900)
    assert drive.shown[-1].departure_pct < drive.shown[-1].target_pct


def test_a_negative_price_is_shown_and_an_unknown_one_is_not_taken_for_free(drive):
    drive.advert("pays", 2.2, prices=(Price(0, -0.05),))
    drive.advert("dear", 2.1, prices=(Price(0, 0.9),))
    drive.advert("unknown", 2, prices=(Price(0, -1.0), Price(1, None)))
    drive.read()
    assert drive.until_it_asks()[0] == "pays"
    drive.answer()
    assert drive.shown[-1].price_per_kwh == -0.05


def test_a_shortlist_is_short_and_spans_the_trip(drive):
    places = [Place(f"s{km}-{off}", drive.at(km, off)) for km in range(0, 500, 5) for off in (0, 30)]
    chosen = shortlist(places, drive.at(0), drive.at(500))
    kms = sorted(great_circle_km(drive.at(0), place.position) for place in chosen)
    assert len(chosen) == 28
    assert max(later - km for km, later in zip(kms, [*kms[1:], 500], strict=True)) < 70
