import argparse
import importlib
import json
import pkgutil
import subprocess
import sys

import msgspec
import pytest

from coordinator.solvers.dispatch.problem import DispatchProblem
from coordinator.solvers.dispatch.solve import solve_dispatch
from hil.benchmarks import configure, suite
from hil.benchmarks.dispatch_baselines import greedy_kwh, plain_milp_kwh
from hil.benchmarks.figures import Figure
from hil.benchmarks.regions import make_region
from roadwatt.errors import InputError


def run(*words):
    parser = argparse.ArgumentParser()
    configure(parser)
    arguments = parser.parse_args(words)
    return arguments.run(arguments)


def test_a_benchmark_runs_and_its_status_follows_its_targets(capsys):
    status = run("storage", "--json")
    answer = json.loads(capsys.readouterr().out)
    assert status == (0 if answer["passed"] else 1)
    cost = next(figure for figure in answer["benchmarks"]["storage"] if figure["name"] == "100 x 300: cost")
    assert cost["value"] < cost["baseline"][1]


def test_every_module_of_the_suite_is_a_benchmark():
    for found in pkgutil.iter_modules(suite.__path__):
        module = importlib.import_module(f"{suite.__name__}.{found.name}")
        assert module.__doc__
        assert callable(module.run)


def test_a_misspelt_name_gets_a_hint():
    with pytest.raises(InputError, match="'dispatch-city'"):
        run("dispatch-cty")


@pytest.mark.parametrize(("value", "met"), [(2, True), (4, False), (0.5, False), (float("nan"), False)])
def test_a_figure_is_held_to_its_targets(value, met):
    figure = Figure("CPU", value, "s", at_least=1, at_most=3)
    assert figure.met == met
    assert str(figure).endswith("met" if met else "MISSED")


def test_the_baselines_solve_the_same_problem():
    problem = make_region(30, 3, 0.25, seed=0)
    best_kwh = solve_dispatch(problem).objective_kwh
    assert plain_milp_kwh(problem) == pytest.approx(best_kwh, rel=1e-4)
    assert 0.5 * best_kwh < greedy_kwh(problem) <= best_kwh + 1e-6


def test_regions_are_those_of_the_reference_generator(shared):
    command = [sys.executable, shared / "cases/make_dispatch.py", "50", "6", "--seed", "3"]
    printed = subprocess.run(command, capture_output=True, check=True).stdout
    assert msgspec.json.decode(printed, type=DispatchProblem) == make_region(50, 6, 0.25, seed=3)
