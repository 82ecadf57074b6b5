import pytest
from msgspec.structs import replace

from hil.studies import ring_road
from hil.studies.radio_formulas import delay_s
from hil.studies.ring_road import Road
from hil.studies.suite import radio


@pytest.mark.parametrize(
    ("road", "expected_s"),
    [(Road(30, 150, 1000), 5.18), (Road(46, 150, 1000), 6.42), (Road(30, 150, 3125), 13.74)],
)
def test_the_delay_formula(road, expected_s):
    assert delay_s(*road, 12.5, 60, 1) == pytest.approx(expected_s, abs=0.005)


def test_simulated_chains_follow_the_formula_and_carrying_delivers_the_rest():
    point = radio.measure_road(Road(100, 150, 1000), seed=0, reports=500)
    assert point.chained == pytest.approx(point.formula_chance, abs=0.03)
    assert point.preferred == pytest.approx(point.chained, abs=0.15)
    assert point.delivered > 0.97
    assert point.mean_delay_s < point.unrelayed_delay_s


def test_the_delay_is_short_until_nobody_relays(monkeypatch):
    def verdict():
        point = [radio.measure_road(radio.AT_120_M, seed, reports=100) for seed in range(4)]
        return radio.delay_at_120_m([{radio.AT_120_M: it} for it in point]).verdict

    assert verdict() == "holds"
    monkeypatch.setattr(ring_road, "POLICY", replace(ring_road.POLICY, max_hops=1))
    assert verdict() == "fails"


def test_it_charts_both_figures_against_all_three():
    findings = radio.conclude(radio.QUICK, [radio.measure(radio.QUICK, 0)])
    assert len(findings.charts) == 6
    assert list(findings.figures) == ["range_m", "vehicles_per_km", "roadside_units"]
