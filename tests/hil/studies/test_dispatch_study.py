from random import Random

import pytest
from ortools.linear_solver import pywraplp

from hil.studies import wang, wang_agents
from hil.studies.suite import dispatch
from roadwatt.errors import RunError

TOWN = wang_agents.Town(0.02, 1, 720)


def verdicts():
    samples = [dispatch.measure_scripted(dispatch.QUICK.day, seed) for seed in range(3)]
    return {claim.subject: claim.verdict for claim in dispatch.scripted_claims(samples)}


def test_less_travel_holds_until_the_coordinator_is_not_told_where_cars_are(monkeypatch):
    assert verdicts()["Less travel"] == "holds"
    ask, rng = wang.ask_for_charges, Random(0)
    monkeypatch.setattr(
        wang,
        "ask_for_charges",
        lambda rig, cars: ask(rig, [car._replace(position=wang.somewhere(rng)) for car in cars]),
    )
    assert verdicts()["Less travel"] == "fails"


def most_kwh(cars, hour, points, local_kw):
    """The baseline's problem as a plain MILP, with a choice and a power for each car and station."""
    solver, weights = pywraplp.Solver.CreateSolver("SCIP"), wang.feeder_limit(5400, hour).weights
    goes = {(car, name): solver.BoolVar("") for car in cars for name in wang.STATIONS}
    kw = {pair: solver.NumVar(0, 60, "") for pair in goes}
    grid_kw = {name: solver.NumVar(0, 5400, "") for name in wang.STATIONS}
    for (car, name), power in kw.items():
        solver.Add(power <= 2 * min(30, 85 - car.energy_kwh) * goes[car, name])
    for car in cars:
        solver.Add(sum(goes[car, name] for name in wang.STATIONS) <= 1)
    for name in wang.STATIONS:
        solver.Add(sum(goes[car, name] for car in cars) <= points)
        solver.Add(sum(kw[car, name] for car in cars) <= grid_kw[name] + local_kw.get(name, 0))
    solver.Add(sum(weights[name] * grid_kw[name] for name in wang.STATIONS) <= 1)
    solver.Maximize(sum(kw.values()) / 2)
    assert solver.Solve() == solver.OPTIMAL
    return solver.Objective().Value()


@pytest.mark.parametrize(
    ("hour", "points", "local_kw"), [(3, 100, {}), (12, 100, {}), (12, 40, {}), (12, 100, {"east": 500})]
)
def test_the_baseline_plans_the_most_energy_that_the_limits_allow(hour, points, local_kw):
    cars = wang.draw_cars("car", 260, (20, 62), Random(0))
    served = wang.baseline(cars, 5400, hour, points, local_kw)
    assert served.tally().energy_kwh == pytest.approx(most_kwh(cars, hour, points, local_kw), rel=2e-4)
    assert served.min_voltage_pu(hour, local_kw) >= 0.9


def test_the_baseline_ignores_positions_and_loses_the_bookings_that_are_out_of_reach():
    cars = wang.draw_cars("car", 300, (2, 30), Random(0))
    moved = [car._replace(position=wang.STATIONS["west"]) for car in cars]
    here, there = (wang.baseline(each, 5400, 3, 100, {}) for each in (cars, moved))
    assert [(it.car.id, it.station) for it in here.charges] == [
        (it.car.id, it.station) for it in there.charges
    ]
    # They can drive 1 km, and the other station is 3 km away.
    stuck = wang.baseline([car._replace(energy_kwh=0.2) for car in moved], 5400, 3, 100, {})
    assert (stuck.sent, len(stuck.charges)) == (180, 90)


def test_a_baseline_that_fails_in_the_simulator_does_not_pass_for_one(tmp_path):
    broken = tmp_path / "broken.py"
    broken.write_text("def dispatch(round_):\n    raise ValueError('no plan')\n")
    with pytest.raises(RunError, match="no plan"):
        wang_agents.run_dispatch(TOWN, 1, (20, 50), str(broken), seed=0)
