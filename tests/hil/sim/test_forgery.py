from collections import Counter
from pathlib import Path

import msgspec
import pytest

from hil.scenario.enrolment import KeyedTag
from hil.sim.network import Network
from hil.world.radio import Radios
from roadwatt.trust import guard
from roadwatt.trust.roster_exchange import RosterExchange
from roadwatt.trust.sessions import Sequences
from roadwatt.updates import manifest
from station_agent.core.lease import LeaseHolder

pytestmark = pytest.mark.long


@pytest.mark.parametrize("seed", [1, 2])
def test_nothing_forged_is_obeyed_and_service_goes_on(run_scenario, seed):
    summary = run_scenario("forgery", seed=seed)
    assert summary["forged_sent"] >= 100
    assert summary["forged_obeyed"] == 0


def test_it_comes_by_both_links(run_scenario, monkeypatch):
    ways = Counter()
    for owner, name in ((Network, "inject"), (Radios, "inject_envelope")):
        monkeypatch.setattr(owner, name, lambda *_, owner=owner: ways.update([owner]))
    run_scenario("forgery", check=False)
    assert min(ways[Network], ways[Radios]) >= 100


def verify_nothing(monkeypatch):
    monkeypatch.setattr(KeyedTag, "verifies", lambda *_: True)


def ignore_roles(monkeypatch):
    monkeypatch.setattr(guard, "may_say", lambda *_: True)


def forget_what_was_heard(monkeypatch):
    monkeypatch.setattr(Sequences, "is_new", lambda *_: True)


def keep_revoked_devices(monkeypatch):
    take = RosterExchange.take

    def take_and_merge(self, data):
        before = self._credentials.roster.members
        is_newer = take(self, data)
        roster = self._credentials.roster
        self._credentials.roster = roster._replace(members=before | roster.members)
        return is_newer

    monkeypatch.setattr(RosterExchange, "take", take_and_merge)


def count_the_term_from_arrival(monkeypatch):
    take = LeaseHolder.take

    def take_as_fresh(self, lease, boot, turn):
        answers = msgspec.structs.replace(lease.answers, boot=boot, mono_s=turn.mono_s)
        return take(self, msgspec.structs.replace(lease, answers=answers), boot, turn)

    monkeypatch.setattr(LeaseHolder, "take", take_as_fresh)


def take_any_file(monkeypatch):
    monkeypatch.setattr(manifest.File, "matches", lambda *_: True)


def take_any_signature_on_a_push(monkeypatch):
    verifies = KeyedTag.verifies
    monkeypatch.setattr(
        KeyedTag, "verifies", lambda *given: given[3].startswith(b"roadwatt push") or verifies(*given)
    )


def take_any_device_s_push(monkeypatch):
    monkeypatch.setattr(manifest, "_require_device", lambda *_: None)


def take_older_pushes(monkeypatch):
    monkeypatch.setattr(manifest, "_require_newer", lambda *_: None)


@pytest.mark.parametrize(
    ("remove_check", "text"),
    [
        (verify_nothing, "took a forged message in the name of"),
        (ignore_roles, "in the name of forger.enrolled"),
        (forget_what_was_heard, "for the second time"),
        (keep_revoked_devices, "in the name of forger.revoked"),
        (count_the_term_from_arrival, "after its term"),
    ],
)
def test_it_fails_without_each_check(run_scenario, monkeypatch, remove_check, text):
    remove_check(monkeypatch)
    summary = run_scenario("forgery", check=False)
    assert summary["forged_obeyed"] > 0
    assert any(text in failure["text"] for failure in summary["failures"])


@pytest.mark.parametrize(
    ("remove_check", "text"),
    [
        (take_any_file, "that was swapped after signing"),
        (take_any_signature_on_a_push, "signed by a stranger"),
        (take_any_device_s_push, "meant for another device"),
        (take_older_pushes, "of an older push"),
    ],
)
def test_it_fails_without_each_check_of_a_push(run_scenario, monkeypatch, remove_check, text):
    """Its first minutes are enough for each of the seven devices to take that forgery, and no other."""
    remove_check(monkeypatch)
    whole = (Path(__file__).parents[3] / "hil/scenario/builtin/forgery.toml").read_text()
    beginning = "[[faults]]".join(whole.split("[[faults]]")[:2]).replace(
        "duration_s = 3000", "duration_s = 420"
    )
    summary = run_scenario(beginning, check=False)
    assert [failure["text"] for failure in summary["failures"]] == [f"took software {text} (the first of 7)"]
