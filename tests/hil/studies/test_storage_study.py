from random import Random

import pytest
from msgspec.structs import replace

from coordinator.solvers import power_balance
from hil.studies import chen
from hil.studies.suite import storage


def verdicts():
    samples = [storage.plan_day(storage.QUICK, seed) for seed in range(3)]
    return {claim.subject: claim.verdict for claim in storage.planned_claims(samples)}


def test_availability_holds_until_the_trucks_bring_no_power(monkeypatch):
    assert verdicts()["Availability"] == "holds"
    monkeypatch.setattr(storage, "power_balance", lambda load: replace(power_balance(load), truck_kw=0.0))
    assert verdicts()["Availability"] == "fails"


def test_drawn_drivers_are_served_as_erlangs_formula_says():
    # 12 an hour for 10 minutes each are 2 erlangs, of which 3 chargers lose (8/6) / (1 + 2 + 2 + 8/6).
    day = [chen.Hour(hour, 12) for hour in range(24)]
    assert chen.served_share(day, [3] * 24, 50, Random(0)) == pytest.approx(15 / 19, abs=0.01)
