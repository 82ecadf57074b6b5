"""The forecast goes by the hour. Here the night is light and the day heavy, and it is truly midnight."""

import pytest

from hil.rigs.coordinator import MIDNIGHT_S
from tests.coordinator.core.rigs import on_feeder

NIGHT_AND_DAY = (*[0.5] * 12, *[2.5] * 11, 0.5)
NOON_S = 43200


def gets_the_nights_power(rig, **fields):
    rig.status("east", 150, **fields)
    return rig.lease("east").limit_kw == 150


def test_the_hour_is_believed_once_two_clocks_agree(new_rig):
    assert gets_the_nights_power(new_rig(on_feeder(NIGHT_AND_DAY)))


@pytest.mark.parametrize("station_wall_s", [0.0, MIDNIGHT_S + 3600])
def test_one_clock_alone_is_taken_to_be_at_the_daily_peak(new_rig, station_wall_s):
    assert not gets_the_nights_power(new_rig(on_feeder(NIGHT_AND_DAY)), wall_s=station_wall_s)


def test_clocks_that_disagree_are_reported(new_rig):
    rig = new_rig(on_feeder(NIGHT_AND_DAY))
    rig.status("east", wall_s=MIDNIGHT_S + 3600)
    rig.wait(60)
    assert rig.alarms() == ["hour_unknown"]


def test_two_stations_outvote_a_clock_in_1970(new_rig):
    rig = new_rig(on_feeder(NIGHT_AND_DAY))
    rig.wall_offset_s = 0
    rig.boot()
    assert not gets_the_nights_power(rig)
    rig.status("west")
    assert gets_the_nights_power(rig)


def test_any_station_that_claims_a_heavier_hour_is_heeded(new_rig):
    rig = new_rig(on_feeder(NIGHT_AND_DAY))
    rig.wait(20)
    rig.status("west", wall_s=MIDNIGHT_S + NOON_S + 600)
    assert not gets_the_nights_power(rig)


def test_what_our_clock_said_before_a_step_is_heeded_for_a_day(new_rig):
    rig = new_rig(on_feeder(NIGHT_AND_DAY))
    rig.wall_offset_s += NOON_S + 600
    rig.boot()
    rig.wall_offset_s -= NOON_S + 600
    rig.wait(600)
    assert not gets_the_nights_power(rig)
    rig.wait(86400)
    assert gets_the_nights_power(rig)


def test_a_lease_is_safe_for_a_rise_within_its_term_and_its_plan_shows_a_later_one(new_rig):
    rig = new_rig(on_feeder(NIGHT_AND_DAY))
    rig.wait(NOON_S - 1000)
    assert gets_the_nights_power(rig)
    *before, after = rig.lease("east").plan_kw
    assert before == [150] * 3
    rig.wait(800)
    assert not gets_the_nights_power(rig)
    assert rig.lease("east").limit_kw == pytest.approx(after, abs=0.2)
