import pytest
from hypothesis import given
from hypothesis import strategies as st

from roadwatt.roads import Traffic

RUSH = Traffic((*[1.0] * 8, 0.5, *[1.0] * 15), timezone="UTC+02:00")
EIGHT_S = 6 * 3600


def test_a_drive_is_slowed_only_for_its_part_in_the_slow_hour():
    assert [RUSH.speed_factor(EIGHT_S + at_s) for at_s in (-1, 0, 3600)] == [1, 0.5, 1]
    assert RUSH.duration_s(600, EIGHT_S - 200) == pytest.approx(200 + 800)
    assert RUSH.duration_s(2 * 23.5 * 3600 + 60, 0) == pytest.approx(2 * 86400 + 60)
    assert Traffic().duration_s(600, 0) == 600


@given(st.floats(0, 2e5), st.floats(0, 2e5), st.floats(0, 4000))
def test_setting_off_later_never_arrives_sooner(free_s, depart_s, later_s):
    assert RUSH.duration_s(free_s, depart_s) <= later_s + RUSH.duration_s(free_s, depart_s + later_s) + 1e-6
