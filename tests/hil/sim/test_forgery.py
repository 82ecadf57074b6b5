from collections import Counter

import msgspec
import pytest

from hil.scenario.enrolment import KeyedTag
from hil.sim.network import Network
from hil.world.radio import Radios
from roadwatt.trust import guard
from roadwatt.trust.roster_exchange import RosterExchange
from roadwatt.trust.sessions import Sequences
from station_agent.core.lease import LeaseHolder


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
