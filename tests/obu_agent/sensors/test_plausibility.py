import random

import pytest

from obu_agent.sensors.plausibility import PlausibilityFilter

PERIODS_S = [0.01, 0.1, 2, 5, 10]


def believed(values, period_s):
    plausible = PlausibilityFilter()
    return [pct for at, pct in enumerate(values) if plausible.believes(pct, at * period_s)]


@pytest.mark.parametrize("period_s", PERIODS_S)
@pytest.mark.parametrize("frames", [1, 3, 5])
def test_a_short_jump_costs_only_its_own_readings(period_s, frames):
    assert believed([60, 60, *[5] * frames, 59.5, 59], period_s) == [60, 60, 59.5, 59]


@pytest.mark.parametrize("period_s", PERIODS_S)
def test_a_jump_that_lasts_is_believed(period_s):
    values = believed([60] + [20] * round(60 / period_s), period_s)
    assert values[:2] == [60, 20]


def test_many_quick_frames_do_not_make_a_jump_last():
    assert set(believed([60] + [20] * 400, 0.01)) == {60}


@pytest.mark.parametrize("period_s", PERIODS_S)
def test_the_fastest_charge_is_followed_in_whole_percent(period_s):
    values = [int(10 + 0.15 * at * period_s) for at in range(round(300 / period_s))]
    assert believed(values, period_s) == values


def test_a_change_during_a_long_silence_is_believed_at_once():
    assert believed([20, 90], 3600) == [20, 90]


@pytest.mark.parametrize("period_s", PERIODS_S)
def test_noise_is_never_believed_and_the_truth_returns(period_s):
    rng = random.Random(period_s)
    noise = [rng.uniform(0, 100) for _ in range(100_000)]
    assert set(believed([60, 0, 100, 0, *noise, *[40] * 600], period_s)) == {60, 40}


def test_the_onset_of_noise_leads_nobody_far_astray():
    for seed in range(500):
        rng = random.Random(seed)
        values = believed([60] + [rng.uniform(0, 100) for _ in range(100)], 1)
        assert max(abs(pct - 60) for pct in values) < 6


@pytest.mark.parametrize("pct", [-0.1, 100.5, float("nan"), float("inf")])
def test_what_is_no_percentage_is_no_reading(pct):
    assert believed([pct, 50], 1) == [50]
