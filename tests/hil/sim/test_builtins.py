import json
import os
import subprocess
import sys

import pytest

from hil.results.outcome import Watcher
from hil.scenario.source import builtin_names, load_scenario
from hil.scenario.stage import set_stage
from hil.sim import simulate

pytestmark = pytest.mark.long


@pytest.mark.parametrize("name", builtin_names())
def test_every_builtin_can_be_staged(name):
    stage = set_stage(load_scenario(name), seed=1)
    assert stage.scenario.description
    assert stage.vehicles


@pytest.mark.parametrize("name", ["town", "blackout"])
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_it_passes(run_scenario, name, seed):
    summary = run_scenario(name, seed=seed)
    assert summary["min_voltage_pu"] >= summary["voltage_limit_pu"]


@pytest.mark.parametrize("name", ["town", "blackout"])
def test_at_their_rating_the_chargers_break_the_voltage_limit(run_scenario, name):
    summary = run_scenario(name, policy="uncoordinated", check=False)
    assert not summary["passed"]
    assert summary["limit_violations"] > 0
    assert summary["min_voltage_pu"] < summary["voltage_limit_pu"]


def test_a_lease_binds_in_town():
    stage = set_stage(load_scenario("town"), seed=0)
    truth = simulate(stage, Watcher()).truth

    def is_bound(station, lease):
        draw_kw = truth.draw_kw[station.id][int(lease.time_s / stage.scenario.step_s)]
        return lease.floor_kw < 0.97 * lease.limit_kw < draw_kw < 0.9 * station.max_kw

    assert (
        sum(is_bound(station, lease) for station in stage.stations for lease in truth.leases[station.id]) > 10
    )
    assert 0 <= min(truth.min_voltage_pu) - stage.voltage_limit_pu < 0.001


def test_equal_seeds_give_equal_digests_across_processes(tmp_path):
    def digest(seed, hash_seed):
        command = ["hil", "run", "random-faults", "--sim", "--json", "--seed", seed, "--out", tmp_path]
        environment = os.environ | {"PYTHONHASHSEED": hash_seed}
        done = subprocess.run(
            [sys.executable, "-m", "roadwatt", *command], capture_output=True, env=environment
        )
        return json.loads(done.stdout)["digest"]

    assert digest("5", "1") == digest("5", "2") != digest("6", "1")
