from collections import Counter

import pytest
from msgspec.structs import replace

from coordinator.solvers.budget import Iterations
from coordinator.solvers.dispatch.lookahead import plan_ahead
from coordinator.solvers.dispatch.problem import (
    DispatchPolicy,
    DispatchProblem,
    DispatchStation,
    DispatchVehicle,
)
from hil.benchmarks.dispatch_baselines import multi_period_milp_kwh
from hil.benchmarks.regions import make_region


def test_the_only_charge_is_not_spent_on_a_top_up():
    car = DispatchVehicle("car", 54, 60, 60, 0.2, idle_kwh=10, distance_km={"mill": 0})
    day = [DispatchProblem(DispatchPolicy(delay_km=0), [DispatchStation("mill", 60, 1)], [], [car])] * 4
    assert plan_ahead(day, {"car": 1}, rounds=0).score_kwh == pytest.approx(6)
    outlook = plan_ahead(day, {"car": 1})
    assert outlook.plans[0].assignments == []
    assert outlook.score_kwh >= 26


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("iterations", [None, 6])
def test_it_keeps_the_limit_and_lies_between_no_look_ahead_and_the_optimum(seed, iterations):
    regions = [make_region(3, 2, 1.2, 4 * seed + period) for period in range(4)]
    day = [replace(regions[0], vehicles=region.vehicles) for region in regions]
    limits = {"v0": 0, "v1": 1, "v2": 2}
    outlook, alone = (
        plan_ahead(day, limits, Iterations(iterations) if iterations else None, rounds=rounds)
        for rounds in (12, 0)
    )
    assert Counter(row.vehicle for plan in outlook.plans for row in plan.assignments) <= Counter(limits)
    assert alone.score_kwh <= outlook.score_kwh <= multi_period_milp_kwh(day, limits) + 0.05
