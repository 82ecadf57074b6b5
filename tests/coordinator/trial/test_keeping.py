"""Import, backup and restore, retention and erasure."""

import io
import shutil
import tarfile
import time
from contextlib import closing

import pytest

from coordinator.store import Store
from coordinator.trial.backup import MARK
from coordinator.trial.card_keys import card_key_of
from coordinator.trial.folder import TrialFolder
from roadwatt.agent_config import JournalConfig
from roadwatt.core import Now
from roadwatt.journal.opening import journal_database, only_writer
from roadwatt.journal.writer import Journal
from roadwatt.messages import Entry, Span
from roadwatt.records import (
    Alarm,
    ChargeReceipt,
    LeadershipChanged,
    LeaseGranted,
    ModeChanged,
    Started,
    StationDescribed,
    VehicleDescribed,
    VehicleSample,
)

BEAT = Alarm("beat", "")

OUTAGE = """
duration_s = 1500
map = { width_km = 2.4, height_km = 1.2 }
stations = [{ id = "west" }]
fleet = [
    { id = "busy", battery_kwh = 15, soc_pct = 20, depart_s = 0 },
    { id = "parked", soc_pct = 80, depart_s = 250, trips = 1 },
]
faults = [{ kind = "kill", target = "coordinator", at_s = 1000, for_s = 100 }]
"""


def keys(folder, *devices):
    with closing(Store.read_only(folder / "store.sqlite")) as store:
        return {(device, *key) for device in devices for key in store.keys(device)}


@pytest.fixture
def copy(day, tmp_path):
    return shutil.copytree(day[0], tmp_path / "trial")


@pytest.mark.long
def test_after_a_restore_the_devices_resend_what_the_store_lacks(bench, trial, tmp_path):
    devices, seen = ("coordinator", "west", "busy", "parked"), {}

    def operate(out, now_s):
        if now_s >= 200 and "backup" not in seen:
            seen["backup"] = trial("backup", out, "--out", tmp_path / "backup.tar.gz")
        if now_s >= 1030 and "deleted" not in seen:
            seen["deleted"] = keys(out, *devices)
            (out / "store.sqlite").unlink()
            assert trial("restore", out, tmp_path / "backup.tar.gz") == 0
            seen["restored"] = keys(out, *devices)

    out, outcome = bench(OUTAGE, operate)
    assert {device for device, *_ in seen["deleted"] - seen["restored"]} == set(devices)
    assert seen["deleted"] <= keys(out, *devices)
    assert (outcome.books.lost, outcome.books.records_dropped) == ({}, 0)


def test_a_lost_folder_comes_back_and_newer_files_are_kept(copy, trial, tmp_path):
    (copy / "keys").mkdir(0o700)
    (copy / "keys/revoked").mkdir()
    (copy / "keys/authority").touch(0o600)
    (copy / "roster").write_text("old")
    for name in ("first.tgz", "second.tgz"):
        assert trial("backup", copy, "--out", copy / name) == 0
    assert (copy / "second.tgz").stat().st_mode & 0o077 == 0
    new = tmp_path / "new"
    new.mkdir()
    (new / "roster").write_text("newer")
    assert trial("restore", new, copy / "second.tgz") == 0
    assert keys(new, "car-1") == keys(copy, "car-1")
    assert ((new / "roster").read_text(), (new / "keys/authority").stat().st_mode & 0o777) == ("newer", 0o600)
    assert ((new / "keys").stat().st_mode & 0o777, (new / "keys/revoked").is_dir()) == (0o700, True)
    assert not (new / "first.tgz").exists()
    with closing(Store.open(new / "store.sqlite")) as store:
        assert [(lease.limit_kw, lease.term_s) for lease in store.take_zone("bench", "next")] == [(100, 300)]


def test_a_store_begun_meanwhile_is_merged_and_a_running_coordinator_refuses(copy, trial, tmp_path):
    everything = keys(copy, "car-1")
    trial("backup", copy, "--out", tmp_path / "backup")
    (copy / "store.sqlite").unlink()
    with only_writer(copy / "journals/coordinator.sqlite"):
        assert trial("restore", copy, tmp_path / "backup") == 1
    for part in copy.glob("store.sqlite-*"):
        part.unlink()
    with closing(Store.open(copy / "store.sqlite")) as store:
        store.add("car-1", [Entry(9, 1, 0, 0, "later", "{}")])
    assert trial("restore", copy, tmp_path / "backup") == 0
    assert keys(copy, "car-1") == everything | {("car-1", 9, 1)}


def test_a_bad_backup_restores_nothing(day, trial, tmp_path):
    trial("backup", day[0], "--out", tmp_path / "good")
    data = (tmp_path / "good").read_bytes()
    (tmp_path / "cut").write_bytes(data[:-6])
    (tmp_path / "flipped").write_bytes(data[:9000] + bytes([data[9000] ^ 1]) + data[9001:])
    (tmp_path / "text").write_text("hello")
    with tarfile.open(tmp_path / "outside", "w:gz", pax_headers=MARK) as archive:
        archive.addfile(tarfile.TarInfo("../stray"), io.BytesIO())
    for name in ("cut", "flipped", "text", "outside", "absent"):
        assert trial("restore", tmp_path / "new", tmp_path / name) == 2, name
        assert list((tmp_path / "new").iterdir()) == []


def test_a_pulled_card_is_imported_once_with_its_last_records(log, trial, tmp_path, capsys):
    with closing(journal_database(tmp_path / "live", "car", "obu")) as database:
        journal = Journal(database, JournalConfig(), boot=1)
        for _ in range(5):
            journal.append(BEAT, Now(0, 0))
        journal.flush(Now(0, 0))
        for suffix in ("", "-wal"):
            shutil.copy(tmp_path / f"live{suffix}", tmp_path / f"card{suffix}")
    log("car", 0, BEAT)
    assert trial("import", tmp_path, tmp_path / "card", tmp_path / "card") == 0
    assert [line.split(", ")[1] for line in capsys.readouterr().out.splitlines()] == [
        "4 of them new",
        "0 of them new",
    ]
    assert sorted(path.name for path in tmp_path.glob("card*")) == ["card", "card-wal"]
    (tmp_path / "notes").write_text("no journal")
    assert trial("import", tmp_path, tmp_path / "notes") == 2


@pytest.mark.parametrize("damage", ["zeroed", "cut short"])
@pytest.mark.parametrize("share", [0.3, 0.5, 0.9])
def test_a_damaged_journal_gives_what_can_be_read(log, trial, tmp_path, damage, share):
    with closing(journal_database(tmp_path / "card", "car", "obu")) as database:
        journal = Journal(database, JournalConfig(), boot=-(2**62))
        for n in range(3000):
            journal.append(BEAT, Now(n, 1.7e9 + n / 8))
        journal.flush(Now(0, 0))
        written = set(journal.unacknowledged(3000))
    with (tmp_path / "card").open("r+b") as file:
        file.seek(int((tmp_path / "card").stat().st_size * share) // 1024 * 1024)
        file.write(bytes(4096)) if damage == "zeroed" else file.truncate()
    assert trial("import", tmp_path, tmp_path / "card") == 1
    found = {entry for _, entry, _ in log.store.records(Alarm)}
    assert found < written
    assert len(found) > (2900 if damage == "zeroed" else 3000 * (share - 0.1))


def test_the_default_journal_holds_100_days_of_a_vehicle_that_never_rests():
    journal, day_s = Journal(journal_database(None, "car", "obu"), JournalConfig(), boot=1), 86_400
    for n in range(100 * 2880 * 3 // 2):  # A sample every 30 s, and half as many other records.
        journal.append(VehicleSample(52.0, 10.0, 50.0, 50.0), Now(n, n))
    journal.flush(Now(100 * day_s, 100 * day_s))
    assert journal.unacknowledged(1)[0].sequence == 1


def test_old_records_are_pruned_and_neither_missed_nor_taken_in_again(log, trial, tables, tmp_path):
    clock_s = time.time() - 10 * 86_400
    log("car", 0, Started("obu", "0.9", "a"), boot=1, clock_s=clock_s - 86_400)
    log("car", 0, Started("obu", "1.0", "a"), boot=2, clock_s=clock_s)
    log("car", 0, ModeChanged("observe", "config"), boot=2, clock_s=clock_s)
    for days in range(10):
        log("car", (days + 0.5) * 86_400, VehicleSample(52, 10, 0, days), boot=2, clock_s=clock_s)
    assert trial("prune", tmp_path, "--keep-days", 3) == 0
    assert log.store.add("car", [Entry(2, 5, 0, 0, "vehicle_sample", "{}")]) == 0
    assert log.store.lacking("car", Span(2, 1, 13)) == Span(2, 13, 13)
    found = tables(tmp_path)
    assert list(found.positions.soc_pct) == [7, 8, 9]
    assert (set(found.positions["mode"]), set(found.positions.software)) == ({"observe"}, {1.0})
    assert (len(found.gaps), found.devices.observe_s[0]) == (0, 2 * 86_400)
    assert trial("prune", tmp_path, "--keep-days", 0) == 2


def test_pruning_leaves_a_silent_boot_its_mode_and_leadership_but_keeps_no_vehicle(
    log, trial, tables, tmp_path
):
    day_s = 86_400
    old = {"clock_s": time.time() - 10 * day_s}
    log("west", 0, Started("station", "0.9", "a"), boot=7, clock_s=old["clock_s"] - day_s)
    log("west", 0, StationDescribed(52, 10, None, ()), boot=7, clock_s=old["clock_s"] - day_s)
    for device, role in (("west", "station"), ("car", "obu"), ("coordinator", "coordinator")):
        log(device, 0, Started(role, "1.0", "a"), **old)
        log(device, 0, ModeChanged("observe", "config"), **old)
        log(device, 1, BEAT, **old)
    log("west", 1, StationDescribed(52, 10, None, ()), **old)
    log("coordinator", 1, LeadershipChanged("active"), **old)
    for _ in range(2):
        assert trial("prune", tmp_path, "--keep-days", 3) == 0
    assert (log.store.keys("car"), list(log.store.records(Alarm))) == (set(), [])
    assert {boot for boot, _ in log.store.keys("west")} == {1}

    log("west", 9 * day_s, ChargeReceipt("c", "p", None, None, None, 5.0, 60), **old)
    log("coordinator", 9 * day_s, LeaseGranted("west", 1, 50, 10, 300, ""), **old)
    found = tables(tmp_path)
    assert found.charges[["mode", "software"]].values.tolist() == [["observe", 1.0]]
    assert (len(found.tenures), len(found.gaps)) == (1, 0)


@pytest.mark.parametrize("kind", [Started, VehicleDescribed, ChargeReceipt])
def test_an_unreadable_record_does_not_stop_an_erasure(log, trial, tmp_path, kind):
    log("car", 0, Started("obu", "1.0", "a"))
    log.store.add("west", [Entry(1, 1, 0, 0, kind.kind, "{}")])
    assert (trial("erase", tmp_path, "car"), log.store.keys("car")) == (0, set())


def test_an_erased_vehicle_is_nowhere_in_the_store_and_does_not_come_back(day, copy, trial, tables):
    before = tables(copy)
    assert trial("erase", copy, "car-1") == 0
    assert trial("import", copy, day[0] / "journals/car-1.sqlite") == 0
    data = b"".join(path.read_bytes() for path in copy.glob("store.sqlite*"))
    first, second = (card_key_of(TrialFolder(copy)).hash(tag) for tag in ("RW000001", "RW000002"))
    assert [name.encode() in data for name in ("car-1", first, "car-2", second)] == [0, 0, 1, 1]
    after = tables(copy)
    assert after.charges.energy_kwh.sum() == before.charges.energy_kwh.sum()
    assert (len(after.trips), after.devices.records_lacking.sum()) == (
        sum(before.trips.vehicle != "car-1"),
        0,
    )
    assert [trial("erase", copy, name) for name in ("car-1", "west", "car-9")] == [0, 2, 2]
