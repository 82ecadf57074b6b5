"""The examples of docs/guides/bench.md, taken from the page itself."""

import re
import shlex
import textwrap
from pathlib import Path

import pytest

from hil.bench.rig import fit, load_rig
from hil.scenario.source import load_scenario
from hil.scenario.stage import set_stage
from roadwatt.cli import main

PAGE = (Path(__file__).parents[2] / "docs/guides/bench.md").read_text(encoding="utf-8")


def blocks(language):
    return [textwrap.dedent(block) for block in re.findall(rf"```{language}\n(.*?)```", PAGE, re.DOTALL)]


def arguments_of(start):
    lines = "".join(blocks("sh")).splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith(start)]


@pytest.fixture(autouse=True)
def readers_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("first.toml").write_text(blocks("toml")[0])


def test_the_first_scenario_passes_both_ways_and_replays(capsys):
    in_sim, on_bench, *_ = arguments_of("roadwatt hil run first.toml")
    for arguments in (in_sim, on_bench):
        assert main(arguments) == 0
        assert "first.toml: passed\n  1 charge," in capsys.readouterr().out
    assert main(arguments_of("roadwatt hil replay")[0]) == 0
    assert ", 0 differences" in capsys.readouterr().out


def test_the_pytest_example_passes(run_scenario):
    names = {}
    exec(blocks("python")[0], names)
    names["test_the_depot_survives_a_crash"](run_scenario)


def test_every_rig_fits_the_first_scenario():
    stage, rig_file = set_stage(load_scenario("first.toml"), seed=0), Path("rig.toml")
    rigs = [block for block in blocks("toml") if re.match(r"\[(agents|broker|can|chargers|gps)\b", block)]
    assert rigs
    for text in rigs:
        rig_file.write_text(text)
        assert fit(load_rig(rig_file), stage, rig_file).faults == stage.faults
