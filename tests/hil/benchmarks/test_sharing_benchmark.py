import pytest

from hil.benchmarks.suite.sharing import Session, delivered_kwh, most_kwh


def test_the_station_comes_within_a_ramp_and_a_minimum_of_the_most_there_is():
    spell = [Session(0, 8, "CCS1", 15, 150), Session(2, 14, "CCS2", 10, 55)]
    most = 8 * 60 / 60 + 6 * 55 / 60
    assert most_kwh(spell) == pytest.approx(most)
    assert most - 0.05 < delivered_kwh(spell) <= most + 1e-6
