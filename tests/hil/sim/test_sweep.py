"""Promises 1 to 3 under random faults, and that the sweep would notice a missing rule."""

import json
from dataclasses import replace

import msgspec
import pytest

from coordinator.core.accounts import Account
from hil.scenario.faults import KINDS
from hil.scenario.source import load_scenario
from hil.sweep import sweep, try_seed
from roadwatt.cli import main
from roadwatt.journal.layout import spans_of
from roadwatt.journal.writer import Journal
from station_agent.chargers import limits

pytestmark = pytest.mark.long

SEEDS = range(100)


def test_a_short_sweep_breaks_no_promise(capsys):
    status = main(["hil", "sweep", "random-faults", "--seeds", "24", "--jobs", "2", "--json"])
    result = json.loads(capsys.readouterr().out)
    assert (status, result["failed"]) == (0, [])
    assert result["faults"] > 200
    assert result["charges_completed"] > 20


def forget_older_leases(monkeypatch):
    add = Account.add

    def add_and_forget(self, lease, now_s):
        add(self, lease, now_s)
        self.granted = self.granted[-1:]

    monkeypatch.setattr(Account, "add", add_and_forget)


def forget_stored_leases(monkeypatch):
    monkeypatch.setattr(Account, "restore", lambda self, stored, now_s: None)


def let_limits_outlive_the_lease(monkeypatch):
    span = limits.absolute_span
    monkeypatch.setattr(limits, "absolute_span", lambda clock_s, left_s: span(clock_s, left_s + 86400))


def take_sent_for_stored(monkeypatch):
    unacknowledged = Journal.unacknowledged

    def hand_out_once(self, limit):
        entries = unacknowledged(self, limit)
        if limit > 1:
            self.acknowledge(spans_of((entry.boot, entry.sequence) for entry in entries))
        return entries

    monkeypatch.setattr(Journal, "unacknowledged", hand_out_once)


@pytest.mark.parametrize(
    ("remove_rule", "kinds", "broken"),
    [
        (forget_older_leases, tuple(KINDS), "max_limit_violations = 0"),
        (forget_stored_leases, ("kill", "partition"), "max_limit_violations = 0"),
        (let_limits_outlive_the_lease, ("kill", "charger_dropout"), "max_limit_violations = 0"),
        (take_sent_for_stored, tuple(KINDS), "max_records_lost = 0"),
    ],
)
def test_the_sweep_notices_a_removed_rule(monkeypatch, remove_rule, kinds, broken):
    """Drawing only the faults that a rule guards against finds its hole in fewer seeds."""
    source = load_scenario("random-faults")
    faults = msgspec.structs.replace(
        source.scenario.random_faults, kinds=kinds, count=min(24, 5 * len(kinds))
    )
    source = replace(source, scenario=msgspec.structs.replace(source.scenario, random_faults=faults))
    with monkeypatch.context() as patch:
        remove_rule(patch)
        first = next(result for result in sweep(source, "roadwatt", SEEDS, jobs=1) if result.failed)
    assert broken in [check.name for check in first.failed]
    assert try_seed(source, "roadwatt", first.seed).failed == []


def test_its_failures_are_those_of_the_summary(tmp_path, capsys, small, run_scenario):
    (tmp_path / "mine.toml").write_text(small("[expect]\nmin_charges = 1", duration_s=10))
    assert main(["hil", "sweep", str(tmp_path / "mine.toml"), "--seeds", "1", "--json"]) == 1
    [failed] = json.loads(capsys.readouterr().out)["failed"]
    assert failed["failures"] == run_scenario(tmp_path / "mine.toml", check=False)["failures"]
