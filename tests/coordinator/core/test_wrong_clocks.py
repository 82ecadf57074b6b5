"""The forecast goes by the hour. Here the night is light and the day heavy, and it is truly midnight."""

import pytest

from hil.studies.desk import MIDNIGHT_S
from tests.coordinator.core.desk import on_feeder

NIGHT_AND_DAY = (*[0.5] * 12, *[2.5] * 11, 0.5)
NOON_S = 43200


def gets_the_nights_power(desk, **fields):
    desk.status("east", 150, **fields)
    return desk.lease("east").limit_kw == 150


def test_the_hour_is_believed_once_two_clocks_agree(new_desk):
    assert gets_the_nights_power(new_desk(on_feeder(NIGHT_AND_DAY)))


@pytest.mark.parametrize("station_wall_s", [0.0, MIDNIGHT_S + 3600])
def test_one_clock_alone_is_taken_to_be_at_the_daily_peak(new_desk, station_wall_s):
    assert not gets_the_nights_power(new_desk(on_feeder(NIGHT_AND_DAY)), wall_s=station_wall_s)


def test_clocks_that_disagree_are_reported(new_desk):
    desk = new_desk(on_feeder(NIGHT_AND_DAY))
    desk.status("east", wall_s=MIDNIGHT_S + 3600)
    desk.wait(60)
    assert desk.alarms() == ["hour_unknown"]


def test_two_stations_outvote_a_clock_in_1970(new_desk):
    desk = new_desk(on_feeder(NIGHT_AND_DAY))
    desk.wall_offset_s = 0
    desk.boot()
    assert not gets_the_nights_power(desk)
    desk.status("west")
    assert gets_the_nights_power(desk)


def test_any_station_that_claims_a_heavier_hour_is_heeded(new_desk):
    desk = new_desk(on_feeder(NIGHT_AND_DAY))
    desk.wait(20)
    desk.status("west", wall_s=MIDNIGHT_S + NOON_S + 600)
    assert not gets_the_nights_power(desk)


def test_what_our_clock_said_before_a_step_is_heeded_for_a_day(new_desk):
    desk = new_desk(on_feeder(NIGHT_AND_DAY))
    desk.wall_offset_s += NOON_S + 600
    desk.boot()
    desk.wall_offset_s -= NOON_S + 600
    desk.wait(600)
    assert not gets_the_nights_power(desk)
    desk.wait(86400)
    assert gets_the_nights_power(desk)


def test_a_lease_is_safe_for_a_rise_within_its_term_and_its_plan_shows_a_later_one(new_desk):
    desk = new_desk(on_feeder(NIGHT_AND_DAY))
    desk.wait(NOON_S - 1000)
    assert gets_the_nights_power(desk)
    *before, after = desk.lease("east").plan_kw
    assert before == [150] * 3
    desk.wait(800)
    assert not gets_the_nights_power(desk)
    assert desk.lease("east").limit_kw == pytest.approx(after, abs=0.2)
