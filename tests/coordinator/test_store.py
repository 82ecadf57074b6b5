import pytest

from coordinator.clerk import Clerk
from coordinator.core.lease_store import StoredLease
from coordinator.store import Store, StoreError
from roadwatt.errors import InputError
from roadwatt.journal.opening import journal_database
from roadwatt.messages import Entry, Span, Upload

LEASE = StoredLease("west", 3, 40.0, 10.0, 300.0)


def entries(*sequences, boot=1):
    return [Entry(boot, sequence, 0.0, 0.0, "of_a_later_version", "{}") for sequence in sequences]


def test_an_acknowledgement_follows_the_commit_and_repeats_are_harmless(tmp_path):
    clerk = Clerk(Store.open(tmp_path / "store"), "main", "a")
    assert clerk.archive([("car", Upload(entries(1, 2, 4)))])[0].spans == [Span(1, 1, 2), Span(1, 4, 4)]
    assert clerk.archive([("car", Upload(entries(2, 3)))])[0].spans == [Span(1, 2, 3)]
    assert Store.read_only(tmp_path / "store").keys("car") == {(1, 1), (1, 2), (1, 3), (1, 4)}


def test_a_reflashed_device_collides_with_nothing():
    store = Store.open(None)
    store.add("car", entries(1, boot=1) + entries(1, boot=-2))
    assert store.keys("car") == {(1, 1), (-2, 1)}


def test_nothing_is_acknowledged_when_the_store_fails(tmp_path):
    Store.open(tmp_path / "store").close()
    assert (
        Clerk(Store.read_only(tmp_path / "store"), "main", "a").archive([("car", Upload(entries(1)))]) == []
    )


def test_only_the_holder_of_a_zone_can_write_its_leases():
    store = Store.open(None)
    assert store.take_zone("main", "old") == []
    store.write_lease("main", "old", LEASE)
    assert store.take_zone("main", "new") == [LEASE]
    with pytest.raises(StoreError, match="taken over"):
        store.write_lease("main", "old", StoredLease("west", 4, 90.0, 10.0, 300.0))
    assert store.take_zone("main", "new") == [LEASE]


def test_a_journal_is_not_taken_for_a_store(tmp_path):
    journal_database(tmp_path / "journal", "car", "obu").close()
    with pytest.raises(InputError, match="is not a Roadwatt store"):
        Store.open(tmp_path / "journal")


def test_uploads_that_share_a_commit_fail_together():
    store = Store.open(None)
    broken = Entry(1, 1, 0.0, 0.0, "kind", object())
    assert Clerk(store, "main", "a").archive([("car", Upload(entries(1))), ("van", Upload([broken]))]) == []
    assert store.keys("car") == set()
