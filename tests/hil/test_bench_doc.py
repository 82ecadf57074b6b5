"""The examples of docs/guides/bench.md and docs/reference/rigs.md, taken from the pages themselves."""

import re
import shlex
import textwrap
from pathlib import Path

import pytest

from hil.bench.rig import fit, load_rig
from hil.bench.skipped import within_reach
from hil.scenario.source import load_scenario
from hil.scenario.stage import set_stage
from roadwatt.cli import main

DOCS = Path(__file__).parents[2] / "docs"
PAGE = "".join((DOCS / name).read_text(encoding="utf-8") for name in ("guides/bench.md", "reference/rigs.md"))


def blocks(language):
    return [textwrap.dedent(block) for block in re.findall(rf"```{language}\n(.*?)```", PAGE, re.DOTALL)]


def arguments_of(start):
    lines = "".join(blocks("sh")).splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith(start)]


@pytest.fixture(autouse=True)
def readers_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("first.toml").write_text(blocks("toml")[0])


@pytest.mark.long
def test_the_first_scenario_passes_both_ways_and_replays(capsys):
    in_sim, _, on_bench, *_ = arguments_of("roadwatt hil run first.toml")
    for arguments in (in_sim, on_bench):
        assert main(arguments) == 0
        assert "first.toml: passed\n  1 charge," in capsys.readouterr().out
    assert main(arguments_of("roadwatt hil replay")[0]) == 0
    assert ", 0 differences" in capsys.readouterr().out


@pytest.mark.parametrize(("step", "status"), [(0, 0), (1, 1)], ids=["passing", "uncoordinated"])
def test_the_simulator_prints_what_the_guide_shows(step, status, capsys):
    assert main(arguments_of("roadwatt hil run first.toml --sim")[step]) == status
    printed = "".join(capsys.readouterr())
    assert [line for line in blocks("text")[step].splitlines() if line not in printed] == []


@pytest.mark.parametrize(
    ("old", "new", "status"),
    [
        ("floor_kw = 20", "floor_kw = 0", 1),
        ("depart_s = 30", "depart_s = 30\ncount = 3", 0),
        ('"kill"', '"partition"', 0),
    ],
)
def test_the_suggested_changes_run(old, new, status):
    assert f"`{new.splitlines()[-1]}`" in PAGE
    Path("first.toml").write_text(blocks("toml")[0].replace(old, new))
    assert main(arguments_of("roadwatt hil run first.toml --sim")[0]) == status


def test_the_trial_guide_can_be_practised_on_a_bench_run():
    assert main(["hil", "run", "first.toml", "--out", "trial"]) == 0
    guide = (DOCS / "guides/trial.md").read_text(encoding="utf-8")
    lines = re.findall(r"^roadwatt (trial (?:report|export|backup) .*)", guide, re.M)
    assert len(lines) == 3
    for arguments in map(shlex.split, lines):
        assert main(arguments) == 0
        assert Path(arguments[-1]).exists()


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
        rig = load_rig(rig_file)
        assert within_reach(fit(rig, stage, rig_file), rig)[1] == []
