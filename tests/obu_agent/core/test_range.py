"""No driver is sent out of range, and no booking is lost with the power."""

from datetime import UTC, datetime

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from obu_agent.core.observing import CLEAR_DISPLAY
from obu_agent.sensors import PositionRead, SocRead
from roadwatt.geo import Position, great_circle_km
from roadwatt.messages import BookingCancel, BookingRequest, BookingUpdate, VehicleReport
from roadwatt.records import OfferDeclined

# At 20 %: 17 % of 50 kWh, at 0.2 kWh/km and a margin of 1.15.
RANGE_KM = 36.96


@pytest.mark.parametrize(
    ("offer", "cause"),
    [
        ({"km": RANGE_KM + 0.2}, "safe range is 37.0 km"),
        ({"km": 1, "said_km": 40}, "40.0 km away"),
        ({"km": 1, "age_s": 61}, "too late"),
    ],
)
def test_an_offer_is_checked(drive, offer, cause):
    drive.stand(70)
    drive.offer("s", **offer)
    assert cause in drive.logged(OfferDeclined)[0].reason
    drive.offer("s", 1, sender="car-2")
    assert drive.sent(BookingRequest) == []
    drive.offer("s", RANGE_KM - 0.2)
    assert len(drive.sent(BookingRequest)) == 1


def test_an_offer_of_the_wrong_plug_is_declined(drive):
    drive.advert("s", 1, plug="chademo")
    drive.read()
    drive.offer("s", 1)
    assert drive.logged(OfferDeclined) == [OfferDeclined("s", "it has no plug for this car")]


@pytest.mark.parametrize("goes_on", [SocRead(20), PositionRead(52, 10, 0)])
def test_a_stale_reading_is_no_number(drive, goes_on):
    drive.advert("s", 1)
    drive.read()
    for _ in range(10):
        drive.post(goes_on)
        drive.idle(9)
    drive.idle(1)
    drive.actions.clear()
    drive.offer("t", 1)
    for _ in range(30):
        drive.post(goes_on)
        drive.idle(10)
    report = drive.sent(VehicleReport)[-1][1]
    assert (drive.shown, drive.sent(BookingRequest), report.need, drive.view.range_km) == ([], [], None, None)
    assert (report.lat if isinstance(goes_on, SocRead) else report.soc_pct) is None


def test_range_that_falls_short_on_the_way_leads_to_a_nearer_station(drive):
    drive.advert("far", 30)
    drive.advert("near", 12)
    drive.book("far", 30)
    drive.read(pct=9, km=5)
    assert drive.until_it_asks()[0] == "near"
    drive.answer()
    assert [station for station, _ in drive.sent(BookingCancel)] == ["far"]
    assert drive.told[-1] == ("go", "near", "own_plan")


def test_with_nowhere_nearer_the_driver_is_warned_and_keeps_the_place(drive):
    drive.advert("far", 30)
    drive.book("far", 30)
    drive.read(pct=9, km=5)
    drive.stand(30)
    assert (drive.told[-1], drive.sent(BookingCancel)) == (("warning", "far", None), [])


def test_one_stray_fix_cancels_nothing(drive):
    drive.advert("near", -8)
    drive.book("far", 36)
    for km in (-8, 0, 0, -8, 0):
        drive.idle(10)
        drive.read(km=km)
    assert (drive.told, drive.sent(BookingCancel)) == ([("go", "far", "coordinator")], [])


@pytest.mark.parametrize(("km", "advice"), [(2, "go"), (2.4, "warning")])
def test_a_car_under_its_reserve_may_use_half_of_what_it_has(drive, km, advice):
    drive.advert("s", km)
    drive.read(pct=2)
    drive.stand(100)
    assert drive.shown[-1].advice == advice
    assert bool(drive.sent(BookingRequest)) == (advice == "go")


KM = st.floats(-60, 60)
STEPS = st.one_of(
    st.tuples(st.just("read"), st.floats(0, 60), KM),
    st.tuples(st.sampled_from(["advert", "offer"]), st.integers(-6, 6)),
    st.tuples(
        st.just("answer"), st.sampled_from(["confirmed", "refused", "expired", "charging", "ask_again"])
    ),
    st.tuples(st.sampled_from(["idle", "stand", "reboot"]), st.sampled_from([10, 50, 100])),
    st.tuples(st.just("prefer"), st.none() | st.floats(-200, 200)),
)


@settings(max_examples=200, deadline=None, derandomize=True)
@given(steps=st.lists(STEPS, min_size=15, max_size=40))
def test_whatever_happens_no_driver_is_sent_out_of_range(new_drive, steps):
    drive = new_drive()
    post, fresh = drive.post, {}

    def checked(event):
        fresh[type(event)] = drive.boot, drive.now_s, event
        seen = len(drive.shown)
        post(event)
        for guidance in drive.shown[seen:]:
            if guidance.advice == "go":
                readings = fresh[SocRead], fresh[PositionRead]
                assert all(boot == drive.boot and drive.now_s - at_s <= 90 for boot, at_s, _ in readings)
                (*_, soc), (*_, fix) = readings
                km = great_circle_km(Position(fix.lat, fix.lon), Position(guidance.lat, guidance.lon))
                assert km <= 0.15 or km * 0.23 <= (soc.soc_pct - min(3, soc.soc_pct) / 2) / 2 + 1e-6

    drive.post = checked
    for name, *values in steps:
        if name in ("advert", "offer"):
            values = [f"s{values[0]}", 10 * values[0]]
        if name != "answer" or drive.sent(BookingRequest):
            getattr(drive, name)(*values)


def cruise(drive, km, kwh_per_km, has_fix=True):
    """At 60 km/h, with a gauge of whole percents."""
    pct = drive.pct
    for _ in range(round(km / 0.2)):
        drive.idle(12)
        pct -= 0.2 * kwh_per_km * 2
        drive.km += 0.2
        drive.read(pct=round(pct)) if has_fix else drive.post(SocRead(round(pct)))
    drive.pct = round(pct)


def learned_kwh_per_km(drive):
    return (drive.pct - 3) / 2 / 1.15 / drive.view.range_km


def test_a_thirsty_car_is_learned_quickly_and_remembered(drive):
    drive.read(pct=100)
    cruise(drive, 70, 0.3)
    drive.reboot()
    drive.read()
    assert learned_kwh_per_km(drive) == pytest.approx(0.3, abs=0.01)


def test_good_news_is_believed_more_slowly_than_bad(new_drive):
    learned = []
    for kwh_per_km in (0.1, 0.3):
        drive = new_drive()
        drive.read(pct=100)
        cruise(drive, 100, 0.2)
        cruise(drive, 20, kwh_per_km)
        learned.append(learned_kwh_per_km(drive))
    assert 0 < 0.2 - learned[0] < learned[1] - 0.2


def test_a_tunnel_a_heated_halt_and_a_charge_teach_nothing(drive):
    drive.read(pct=100)
    cruise(drive, 12, 0.2)
    cruise(drive, 10, 0.9, has_fix=False)
    cruise(drive, 5, 0.2)
    for change in [-1] * 6 + [1] * 10:
        drive.stand(400)
        drive.read(pct=drive.pct + change)
    cruise(drive, 12, 0.2)
    assert learned_kwh_per_km(drive) == pytest.approx(0.2, abs=0.005)


def test_after_a_reboot_the_booking_is_shown_with_the_first_readings(drive):
    drive.book("s", 5)
    drive.reboot(off_s=200)
    drive.idle(5)
    assert len(drive.shown) == 1
    drive.read()
    assert drive.told == [("go", "s", "coordinator")] * 2
    assert drive.until_it_asks()[1].booking == drive.sent(BookingRequest)[0][1].booking


def test_adverts_outlive_a_reboot(drive):
    drive.advert("s", 5)
    drive.idle(10)
    drive.reboot()
    assert drive.until_it_asks()[0] == "s"


@pytest.mark.parametrize("first_fix_km", [60, 60.5])
def test_a_charge_that_it_slept_through_is_not_booked_again(drive, first_fix_km):
    drive.advert("first", 60)
    drive.advert("second", 200)
    drive.read(pct=40)
    drive.prefer(to_km=300)
    drive.until_it_asks()
    drive.answer()
    drive.read(pct=15, km=60)
    drive.reboot(off_s=1500)
    drive.actions.clear()
    drive.read(pct=80, km=first_fix_km)
    drive.stand(20)
    drive.read(km=61)
    assert drive.until_it_asks()[0] == "second"
    assert "first" not in [station for station, _ in drive.sent(BookingRequest)] + [
        g.station for g in drive.shown
    ]


def test_a_booking_that_ended_long_ago_is_not_shown(drive):
    drive.book("s", 5)
    drive.reboot(off_s=86400)
    drive.read()
    assert drive.told == [("go", "s", "coordinator"), ("none", None, None)]


@pytest.mark.parametrize("is_booked", [True, False])
def test_after_a_reboot_the_display_is_told_once_that_its_guidance_has_ended(drive, is_booked):
    drive.advert("s", 5)
    drive.book("s", 5) if is_booked else drive.stand(200)
    for _ in range(2):
        drive.reboot(off_s=86400)
        drive.read(pct=80, km=9)
        drive.stand(60)
    assert [guidance.advice for guidance in drive.shown] == ["go", "none"]


def test_a_reboot_into_observing_clears_the_display_once(drive):
    drive.book("s", 5)
    policy = replace(drive.setup.policy, observe_until=datetime(2030, 1, 1, tzinfo=UTC))
    drive.setup = replace(drive.setup, policy=policy)
    for _ in range(2):
        drive.reboot()
        drive.stand(200)
    assert drive.shown[1:] == [CLEAR_DISPLAY.guidance]


def test_a_departure_that_cuts_the_charge_short_is_shown(drive):
    drive.book("near", 0.01)
    drive.prefer(leave_in_s=3600)
    assert (drive.view.guidance.energy_kwh, drive.view.guidance.departure_pct) == (30, None)
    drive.prefer(leave_in_s=720)
    assert (drive.view.guidance.energy_kwh, drive.view.guidance.departure_pct) == (10, 40)
    assert drive.view.guidance.target_pct == 80


def test_the_rounded_figures_of_a_slow_charge_do_not_run_past_its_departure(drive):
    drive.book("near", 0.01)
    drive.prefer(leave_in_s=2260)
    station, request = drive.sent(BookingRequest)[-1]
    drive.hear(station, BookingUpdate(request.booking, "confirmed", "cp1/1", 0, 2260, 1.84))
    assert (drive.view.guidance.energy_kwh, drive.view.guidance.power_kw) == (1.1, 1.8)


@pytest.mark.parametrize("is_told", [True, False])
@pytest.mark.parametrize(("station_km", "came_by_km"), [(2, 1.853), (1.852, 1.5)])
def test_a_fix_that_wanders_does_not_end_a_charge_but_driving_off_does(
    drive, is_told, station_km, came_by_km
):
    """The car stands just within 150 m of where it came by, or of the station's own position."""
    drive.book("s", station_km)
    drive.read(km=came_by_km)
    drive.read(km=2)
    if is_told:
        drive.answer("charging")
    drive.read(pct=22)
    drive.read(km=2.004)
    assert (drive.view.status, drive.sent(BookingCancel)) == ("charging", [])
    drive.read(pct=30)
    drive.read(km=2.2)
    assert (drive.view.status, len(drive.sent(BookingCancel))) == ("no charge is needed", 1)


@pytest.mark.parametrize(("is_told", "cancels"), [(True, 0), (False, 1)])
def test_far_from_its_position_only_the_stations_word_makes_a_charge_the_booked_one(drive, is_told, cancels):
    drive.book("s", 2)
    drive.read(km=2.3)
    if is_told:
        drive.answer("charging")
    drive.read(pct=22)
    assert len(drive.sent(BookingCancel)) == cancels
