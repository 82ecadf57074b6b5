import pytest
from msgspec.structs import replace

from coordinator.solvers.dispatch.contenders import contenders
from coordinator.solvers.dispatch.solve import solve_dispatch
from hil.benchmarks.regions import make_region


@pytest.mark.parametrize("seed", range(10))
def test_leaving_out_the_rest_loses_nothing(seed):
    problem = make_region(60, 3, 0.08, seed)
    few = replace(problem, vehicles=contenders(problem))
    assert len(few.vehicles) < 40
    assert solve_dispatch(few).objective_kwh == pytest.approx(solve_dispatch(problem).objective_kwh, rel=1e-4)
