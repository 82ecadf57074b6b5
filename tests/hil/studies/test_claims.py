import math

import pytest

from hil.studies.claims import Case, Claim, above, at_least, at_most, below, between, measured, more_pct

# Their mean is 20, their deviation is the root of 2.5, and Student's t for four degrees is 2.776.
VALUES, HALF = [18, 19, 20, 21, 22], 2.776 * math.sqrt(2.5 / 5)


def case(condition, *values):
    return Case(condition, *(measured("gain", "%", each, at_least(15)) for each in values))


def test_a_measurement_has_the_interval_of_its_mean():
    found = measured("gain", "%", VALUES, at_least(15))
    assert (found.mean, found.low, found.high) == pytest.approx((20, 20 - HALF, 20 + HALF), abs=0.001)
    assert found.text == "gain: 20.0 ± 2.0 %"


@pytest.mark.parametrize(
    ("needs", "outcome"),
    [
        (at_least(18), "met"),
        (at_least(19), "undecided"),
        (at_least(22), "missed"),
        (at_most(22), "met"),
        (at_most(21), "undecided"),
        (at_most(18), "missed"),
        (between(18, 22), "met"),
        (between(19, 21), "undecided"),
        (between(30, 40), "missed"),
        (at_least(18).on_every_seed(), "met"),
        (at_least(18.01).on_every_seed(), "missed"),
        (at_most(21.99).on_every_seed(), "missed"),
    ],
)
def test_it_is_met_only_if_the_whole_interval_or_every_seed_is_within_the_bound(needs, outcome):
    assert measured("gain", "%", VALUES, needs).outcome == outcome


@pytest.mark.parametrize(("needs", "noise"), [(above(0), 1e-12), (below(0), -1e-12)])
def test_no_difference_is_neither_more_nor_less(needs, noise):
    assert measured("gain", "%", [noise] * 3, needs).outcome == "missed"


def test_a_seed_without_the_figure_leaves_it_undecided():
    found = measured("gain", "%", [*VALUES, more_pct(5, 0)], at_least(15))
    assert (found.outcome, found.mean, found.values[-1]) == ("undecided", None, None)


MET, MISSED, UNDECIDED = VALUES, [1, 2, 3], [5, 15, 25]


@pytest.mark.parametrize(
    ("cases", "text"),
    [
        ([case("a", MET), case("b", MET, MET)], "holds"),
        ([case("a", MET), case("b", MET, MISSED), case("c", MET)], "holds only if a; or if c"),
        ([case("a", MET), case("b", UNDECIDED)], "holds only if a (more seeds may change this)"),
        ([case("a", MISSED), case("b", UNDECIDED, MISSED)], "fails"),
        ([case("a", UNDECIDED)], "fails (more seeds may change this)"),
    ],
)
def test_the_verdict_follows_from_the_cases(cases, text):
    assert Claim("subject", "paper", cases).verdict_text == text
