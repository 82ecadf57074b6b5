import re

import pytest

from tests.hil.sim.sabotages import SABOTAGES

pytestmark = pytest.mark.long


@pytest.mark.parametrize("name", sorted({sabotage.scenario for sabotage in SABOTAGES.values()}))
def test_the_true_product_passes(run_scenario, name):
    summary = run_scenario(name)
    assert (summary["bookings_broken"], summary["log_errors"]) == (0, 0)


@pytest.mark.parametrize("name", SABOTAGES)
def test_a_sabotage_fails_a_builtin_scenario(run_scenario, monkeypatch, name):
    sabotage = SABOTAGES[name]
    sabotage.apply(monkeypatch)
    summary = run_scenario(sabotage.scenario, check=False)
    assert not summary["passed"]
    assert any(
        sabotage.expectation in it["expectation"]
        and re.search(sabotage.cause, f"{it['device']}: {it['text']}")
        for it in summary["failures"]
    ), summary["failures"]
