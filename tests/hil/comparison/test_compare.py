import csv
import json

import pytest
from scipy.stats import ttest_rel

from hil.comparison.differences import differences
from hil.comparison.runs import Row
from roadwatt.cli import main

# Three cars at one of two stations, which a fixed share gives only half of the cap.
SCENARIO = """
duration_s = 900
step_s = 10
shared_cap_kw = 100
map = { width_km = 2, height_km = 1 }
[[stations]]
id = "near"
x_km = 0.2
y_km = 0.4
chargers = [{ kw = 50, count = 3 }]
prices = [{ per_kwh = 0.5 }]
[[stations]]
id = "far"
x_km = 1.8
y_km = 0.4
chargers = [{ kw = 50, count = 3 }]
prices = [{ per_kwh = 0.5 }]
[[fleet]]
count = 3
start_at = "near"
battery_kwh = [5, 6]
kwh_per_km = 0.1
soc_pct = 22
depart_s = 60
trips = 0
"""


@pytest.fixture
def compare(tmp_path, capsys):
    def run(*words):
        (file := tmp_path / "two.toml").write_text(SCENARIO)
        status = main(["hil", "compare", str(file), "--out", str(tmp_path / "out"), "--jobs", "1", *words])
        return status, capsys.readouterr()

    return run


def test_each_baseline_is_what_it_says(compare, tmp_path):
    policies = ["roadwatt", "most-energy", "nearest-free", "nearest-leased", "nearest-fixed", "uncoordinated"]
    status, printed = compare("--policies", ",".join(policies), "--seeds", "2", "--json")
    found = json.loads(printed.out)["policies"]
    assert (status, list(found)) == (0, policies)
    mean = {policy: {key: it["mean"] for key, it in figures.items()} for policy, figures in found.items()}
    assert [policy for policy in policies if mean[policy]["limit_violations"]] == ["uncoordinated"]
    assert 45 < mean["nearest-fixed"]["peak_kw"] <= 50
    assert mean["nearest-leased"]["peak_kw"] == pytest.approx(100 - 15), "all but the other station's floor"
    time = "mean_time_to_charged_min"
    assert found["nearest-fixed"][time]["difference"] > found["nearest-leased"][time]["difference"] + 3
    for figures in mean.values():
        assert figures["cost"] == pytest.approx(0.5 * figures["energy_delivered_kwh"], abs=0.02)
    assert mean["nearest-leased"]["mean_detour_km"] == 0
    with (tmp_path / "out/seeds.csv").open() as file:
        assert len(list(csv.DictReader(file))) == 12
    assert "Time until charged, mean" in (tmp_path / "out/compare.html").read_text()


def test_a_plug_in_that_fails_fails_the_comparison(compare, tmp_path):
    (file := tmp_path / "mine.py").write_text("def dispatch(round_):\n    return 1 / 0")
    status, printed = compare("--policies", f"roadwatt,{file}", "--seeds", "1")
    assert status == 1
    assert "failed on 1 of the seeds: mine.py raised ZeroDivisionError" in printed.out


def test_it_replaces_no_file_of_the_users(compare, tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out/seeds.csv").write_text("mine")
    status, printed = compare()
    assert (status, (tmp_path / "out/seeds.csv").read_text()) == (2, "mine")
    assert "which no comparison made" in printed.err


def test_by_default_it_replaces_only_a_comparison_that_it_repeats(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "two.toml").write_text(SCENARIO)
    for policies in ("nearest-fixed", "uncoordinated", "uncoordinated,nearest-leased"):
        assert (
            main(["hil", "compare", "two.toml", "--policies", policies, "--seeds", "1", "--jobs", "1"]) == 0
        )
    rows = {path.parent.name: path.read_text().splitlines()[1:] for path in tmp_path.glob("runs/*/seeds.csv")}
    assert {folder: [row.split(",")[0] for row in each] for folder, each in rows.items()} == {
        "two-compare": ["nearest-fixed"],
        "two-compare-2": ["uncoordinated", "nearest-leased"],
    }


def test_the_interval_is_that_of_a_paired_t_test():
    first, other = [40.0, 55.0, 31.0, 47.0], [42.0, 56.5, 31.5, 50.0]
    rows = [
        Row(policy, seed, {"time": value, "cost": None}, "")
        for policy, values in (("a", first), ("b", other))
        for seed, value in enumerate(values)
    ]
    expected = (45, 1.75, *ttest_rel(other, first).confidence_interval(0.95))
    assert differences(rows)["b"] == {"time": pytest.approx(expected, abs=1e-5)}
    assert differences(rows[::4])["b"]["time"] == (42, 2, None, None)
