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
from hil.benchmarks.other_commit import CLONE, checked_out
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


@pytest.mark.parametrize(("against", "met"), [(None, True), (("v1", 4.0), True), (("v1", 3.9), False)])
def test_a_share_of_another_commit_is_a_target_only_beside_that_commit(against, met):
    figure = Figure("CPU", 2, "s", at_most=3, at_most_share=0.5, against=against)
    assert figure.met == met
    assert ("v1" in str(figure)) == bool(against)


@pytest.fixture
def clone(tmp_path):
    """Its one commit has a benchmark `storage` with a cost of 7."""
    (suite_folder := tmp_path / "hil/benchmarks/suite").mkdir(parents=True)
    (suite_folder / "storage.py").touch()
    (tmp_path / "hil/__init__.py").touch()
    answer = json.dumps({"benchmarks": {"storage": [{"name": "100 x 300: cost", "value": 7, "unit": "$"}]}})
    (suite_folder.parent / "__init__.py").write_text(
        "def configure(parser):\n"
        "    parser.add_argument('name')\n"
        "    parser.add_argument('--json', action='store_true')\n"
        f"    parser.set_defaults(run=lambda arguments: print({answer!r}))\n"
    )
    for words in ("init", "add .", "-c user.name=a -c user.email=a@example.org commit -m first"):
        subprocess.run(["git", "-C", tmp_path, *words.split()], check=True, capture_output=True)
    return tmp_path


def test_another_commit_is_measured_with_its_own_code(clone, monkeypatch, capsys):
    monkeypatch.setattr("hil.benchmarks.checked_out", lambda revision: checked_out(revision, clone))
    monkeypatch.chdir(CLONE)
    run("storage", "--against", "HEAD", "--json")
    figures = json.loads(capsys.readouterr().out)["benchmarks"]["storage"]
    assert {it["name"]: it["against"] for it in figures if "against" in it} == {
        "100 x 300: cost": ["HEAD", 7]
    }
    with pytest.raises(InputError, match="HEAD has no benchmark 'market'"):
        run("market", "--against", "HEAD")


def test_an_unknown_commit_and_a_folder_that_is_no_clone_are_refused(clone):
    with pytest.raises(InputError, match="cannot read the commit 'v9'"), checked_out("v9", clone):
        pass
    with pytest.raises(InputError, match="needs a git clone"), checked_out("HEAD", clone / "hil"):
        pass


def test_the_baselines_solve_the_same_problem():
    problem = make_region(30, 3, 0.25, seed=0)
    best_kwh = solve_dispatch(problem).objective_kwh
    assert plain_milp_kwh(problem) == pytest.approx(best_kwh, rel=1e-4)
    assert 0.5 * best_kwh < greedy_kwh(problem) <= best_kwh + 1e-6


def test_regions_are_those_of_the_reference_generator(shared):
    command = [sys.executable, shared / "cases/make_dispatch.py", "50", "6", "--seed", "3"]
    printed = subprocess.run(command, capture_output=True, check=True).stdout
    assert msgspec.json.decode(printed, type=DispatchProblem) == make_region(50, 6, 0.25, seed=3)
