import html
import json
from pathlib import Path

import pytest

from hil.commands.study import STUDIES
from roadwatt.cli import main

pytestmark = pytest.mark.long

MANUAL = (Path(__file__).parents[3] / "docs/reference/studies.md").read_text(encoding="utf-8")


def study(name, out, *words):
    return main(["hil", "study", name, "--quick", "--out", str(out), *words])


@pytest.mark.parametrize("name", STUDIES.names)
def test_each_study_gives_a_verdict_on_every_claim_of_the_manual(name, tmp_path, capsys):
    assert study(name, tmp_path, "--json", "--seeds", "2") == 0
    summary = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)
    assert summary == json.loads((tmp_path / "summary.json").read_text())
    rows = [line.split(" | ") for line in MANUAL.splitlines() if line.startswith(f"| `{name}` | **")]
    assert [claim["subject"] for claim in summary["claims"]] == [row[1].split("**")[1][:-1] for row in rows]
    page = html.unescape((tmp_path / "report.html").read_text())
    for claim in summary["claims"]:
        assert f"{claim['subject']}</td><td>{claim['paper']}</td>" in page
        assert f">{claim['verdict']}" in page.split(f"<h2>{claim['subject']}</h2>")[1].split("</p>")[0]
        assert bool(claim["condition"]) == (claim["verdict"] == "holds only if")
        for figure in (it for case in claim["cases"] for it in case["measurements"]):
            assert len(figure["values"]) == 2
            assert None not in figure["values"], (claim["subject"], figure["what"])
            assert figure["low"] <= figure["mean"] <= figure["high"]


def test_the_seeds_count_from_the_first_and_more_processes_change_nothing(tmp_path, capsys):
    savings = []
    for words in (("--seed", "4"), ("--seed", "5", "--seeds", "2", "--jobs", "2")):
        assert study("admission", tmp_path, *words) == 0
        claims = json.loads((tmp_path / "summary.json").read_text())["claims"]
        told = capsys.readouterr().out
        assert all(f"{claim['subject']}: {claim['verdict']}" in told for claim in claims)
        (saving,) = (claim for claim in claims if claim["subject"] == "Redirection saves time")
        savings.append(saving["cases"][0]["measurements"][0]["values"])
    assert savings[0][1:] == savings[1]
    assert len(set(savings[0])) == 3


@pytest.mark.parametrize("seeds", ["1", "1001"])
def test_too_few_or_too_many_seeds_are_refused(seeds, tmp_path, capsys):
    assert study("admission", tmp_path / "out", "--seeds", seeds) == 2
    assert "--seeds" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
