import pytest

from coordinator.solvers.market.fees import connection_probability, radio_fee_cents


@pytest.mark.parametrize(
    ("headway_m", "chances"), [(30, [0.685, 0.891, 0.970, 0.996]), (46, [0.427, 0.646, 0.822, 0.951])]
)
def test_cellular_is_paid_for_where_the_relay_chain_is_unlikely(headway_m, chances):
    for range_m, chance in zip((80, 100, 120, 150), chances, strict=True):
        assert connection_probability(headway_m, range_m, 1000) == pytest.approx(chance, abs=0.002)
        assert radio_fee_cents(headway_m, range_m, 1000, 5) == (0 if chance > 0.8 else 5)
