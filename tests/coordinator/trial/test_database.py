"""The trial's commands, on a store that has been moved: to PostgreSQL, or to another file."""

import asyncio
import subprocess
import tarfile
from contextlib import closing
from urllib.parse import urlsplit

import pytest

from coordinator.core.lease_store import StoredLease
from coordinator.store import Store, copy_to_file
from coordinator.store.writer import StoreWriter
from coordinator.trial.folder import TrialFolder
from hil.bench.postgres import find_postgres
from roadwatt.agent_config import JournalConfig
from roadwatt.core import Now
from roadwatt.journal.opening import journal_database
from roadwatt.journal.writer import Journal
from roadwatt.messages import Entry, Span, Upload
from roadwatt.records import Alarm, Started

pytestmark = pytest.mark.long

LEASE = StoredLease("west", 7, 20.0, 5.0, 300.0)
FULLEST = StoredLease("west", 7, 100.0, 5.0, 300.0)
BEAT = Alarm("beat", "")


def name_store(root, store):
    (root / "coordinator").mkdir(parents=True, exist_ok=True)
    stations = '[{ id = "west", lat = 52, lon = 10, max_kw = 100 }]'
    (root / "coordinator/config.toml").write_text(f'store = "{store}"\nstations = {stations}\n')
    return root


def opened(root):
    return closing(Store.open(TrialFolder(root).store, patience_s=60, hold_s=600))


def serve(store):
    store.take_zone("main", "a")
    store.write_lease("main", "a", LEASE)
    store.write_orders("main", "cap", {"west": "20"})


@pytest.fixture(params=["sqlite", pytest.param("postgres", marks=pytest.mark.system)])
def target(request, tmp_path):
    """A trial with an empty store."""
    store = "../store.sqlite" if request.param == "sqlite" else request.getfixturevalue("new_database")()
    return name_store(tmp_path / "target", store)


def test_a_moved_trial_exports_the_same_and_can_be_erased_and_pruned(day, target, trial, tables, tmp_path):
    assert trial("import", target, day[0]) == 0
    before, after = tables(day[0]).out, tables(target).out
    assert {path.name: path.read_text() for path in after.iterdir()} == {
        path.name: path.read_text() for path in before.iterdir()
    }
    assert trial("report", target, "--out", tmp_path / "report.html") == 0
    assert "car-2" in (tmp_path / "report.html").read_text()
    assert trial("erase", target, "car-2") == 0
    assert trial("import", target, day[0] / "journals/car-2.sqlite") == 0
    with opened(target) as store:
        assert [device for device, entry in store.everything() if "car-2" in device + entry.body] == []
        assert trial("prune", target, "--keep-days", 1) == 0
        left = {(device, entry.kind) for device, entry in store.everything()}
        assert left == {
            ("west", "started"),
            ("west", "station"),
            ("coordinator", "started"),
            ("coordinator", "tenure"),
            ("coordinator", "feeders"),
        }


def test_a_move_is_whole_and_repeatable_until_a_coordinator_serves_from_it(
    log, target, trial, tmp_path, capsys
):
    for record in (Started("obu", "1", ""), BEAT, BEAT, BEAT):
        log("car", 0, record)
    log("erased", 0, BEAT)
    log.store.forget("car", Span(1, 0, 3), [Started.kind])
    log.store.forget("erased", Span(1, 0, 1))
    log.store.take_zone("main", "a")
    log.store.write_orders("main", "cap", {"lifted": "1"})
    assert trial("import", target, tmp_path) == 1
    assert "still runs there" in capsys.readouterr().out
    log.store.write_orders("main", "cap", {"lifted": None})
    serve(log.store)
    log.store.close()
    assert trial("import", target, tmp_path / "store.sqlite") == 0
    assert "2 records of 'car', 0 of them new" in capsys.readouterr().out
    with opened(target) as store:
        assert store.keys("car") == {(1, 1), (1, 4)}
        assert (store.lacking("car", Span(1, 1, 4)), store.lacking("erased", Span(1, 1, 1))) == (None, None)
        assert (store.take_zone("main", "b"), store.orders("main", "cap")) == ([LEASE], {"west": "20"})
        store.write_lease("main", "b", FULLEST)
        store.write_orders("main", "cap", {"west": None})
        assert trial("import", target, tmp_path) == 0
        assert "are not taken" in capsys.readouterr().out
        assert (store.take_zone("main", "b"), store.orders("main", "cap")) == ([FULLEST], {})


def test_a_pruned_copy_hides_nothing_that_the_store_still_has(log, target, trial, tmp_path):
    for _ in range(3):
        log("car", 0, BEAT)
    assert trial("import", target, tmp_path) == 0
    log.store.forget("car", Span(1, 0, 2))
    assert trial("import", target, tmp_path) == 0
    with opened(target) as store:
        assert [(boot.first[0], boot.forgotten) for boot in store.boots()] == [(1, 0)]


def test_after_a_move_a_device_sends_again_only_what_came_too_late_for_it(log, target, trial, tmp_path):
    def upload(store):
        sent = []
        for _ in range(4):
            entries = journal.unacknowledged(100)
            (stored,) = StoreWriter(store, "main", "a").archive([("car", Upload(entries, journal.doubted()))])
            journal.reconcile(stored)
            journal.acknowledge(stored.spans)
            sent += [entry.sequence for entry in entries]
        assert not journal.doubted()
        return sent

    with closing(journal_database(None, "car", "obu")) as database:
        journal = Journal(database, JournalConfig(), boot=1)
        for number in (1, 2, 3):
            journal.append(BEAT, Now(0, 0))
            journal.flush(Now(0, 0))
            assert upload(log.store) == [number]
            if number == 2:
                assert trial("import", target, tmp_path) == 0
        with opened(target) as store:
            assert upload(store) == [3]


def test_any_store_can_be_copied_to_a_file(target, tmp_path):
    with opened(target) as store:
        serve(store)
        for device, sequence in (("van", 2), ("car", 1), ("van", 1)):
            store.add(device, [Entry(-1, sequence, 0.1, 0.2, "odd\0", "{}")])
        copy_to_file(store, tmp_path / "copy")
        with closing(Store.open(tmp_path / "copy")) as copy:
            assert list(copy.everything()) == list(store.everything())
            assert (copy.take_zone("main", "b"), copy.orders("main", "cap")) == ([LEASE], {"west": "20"})


@pytest.mark.system
def test_a_database_is_backed_up_and_restored_into_an_empty_one(log, new_database, trial, tmp_path, capsys):
    log("left behind", 0, BEAT)
    name_store(tmp_path, url := new_database())
    with opened(tmp_path) as store:
        serve(store)
        store.add("car", [Entry(1, 1, 0, 0, "kind", "{}")])
        generation = store.generation()
        assert trial("backup", tmp_path, "--out", tmp_path / "backup", "--no-encryption") == 0
    with tarfile.open(tmp_path / "backup") as archive:
        assert sorted(archive.getnames()) == ["coordinator", "coordinator/config.toml", "store.sqlite"]
    assert trial("restore", name_store(tmp_path / "new", new_database()), tmp_path / "backup") == 0
    with opened(tmp_path / "new") as store:
        assert [device for device, _ in store.everything()] == ["car"]
        assert (store.take_zone("main", "b"), store.orders("main", "cap")) == ([FULLEST], {"west": "20"})
        assert store.generation() != generation
    assert urlsplit(url).password not in str(capsys.readouterr())


@pytest.mark.system
def test_a_dump_that_was_put_back_is_made_safe_in_place(new_database, trial, tmp_path, capsys):
    old, new = new_database(), new_database()
    with opened(name_store(tmp_path, old)) as store:
        serve(store)
        generation = store.generation()
        assert trial("restore", tmp_path, "--in-place") == 1
        assert "'main' is running" in capsys.readouterr().err
        assert store.generation() == generation
    subprocess.run([find_postgres() / "pg_dump", "-Fc", "-f", tmp_path / "dump", old], check=True)
    subprocess.run([find_postgres() / "pg_restore", "-d", new, tmp_path / "dump"], check=True)
    assert trial("restore", name_store(tmp_path, new), "--in-place") == 0
    with opened(tmp_path) as store:
        assert store.take_zone("main", "b") == [FULLEST]
        assert store.generation() != generation


@pytest.mark.system
def test_a_database_that_is_down_or_empty_is_one_line_without_the_password(postgres, trial, tmp_path, capsys):
    name_store(tmp_path, postgres.url)
    postgres.stop()
    out = ["--out", tmp_path / "out"]
    for command, *more in (["report", *out], ["backup", *out], ["erase", "car"], ["prune", "--keep-days=1"]):
        assert trial(command, tmp_path, *more) == 1
    asyncio.run(postgres.start())
    assert trial("report", tmp_path, *out) == 2
    lines = capsys.readouterr().err.splitlines()
    assert ["refused" in line for line in lines] == [True] * 4 + [False]
    assert urlsplit(postgres.url).password not in str(lines)
    assert not (tmp_path / "out").exists()
