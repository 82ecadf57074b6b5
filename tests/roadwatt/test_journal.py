import shutil
import sqlite3
from contextlib import closing

import msgspec
import pytest

from roadwatt.agent_config import JournalConfig
from roadwatt.core import Now
from roadwatt.database import open_for_reading
from roadwatt.errors import InputError, RunError
from roadwatt.journal.layout import JOURNAL, Saved, Step, spans_of
from roadwatt.journal.opening import journal_database, open_journal
from roadwatt.journal.reader import Checkpoint, JournalReader
from roadwatt.journal.uploader import BATCH, LAST_RETRY_S, Uploader
from roadwatt.journal.writer import Journal
from roadwatt.messages import Span, Stored
from roadwatt.records import Alarm, RecordsDropped, VehicleSample

NOW = Now(1.0, 1e9)
SAMPLE = VehicleSample(52.0, 10.0, 30.0, 50.0)


def journal_with(records, database=None, boot=7, **settings):
    database = database or journal_database(None, "car", "obu")
    journal = Journal(database, JournalConfig(**settings), boot)
    for record in records:
        journal.append(record, NOW)
    assert journal.flush(NOW)
    return journal, database


def sequences(entries):
    return [entry.sequence for entry in entries]


def test_an_acknowledgement_covers_exactly_what_it_names():
    journal, _ = journal_with([SAMPLE] * 6)
    journal.acknowledge([Span(7, 1, 2), Span(7, 5, 5), Span(8, 3, 4)])
    assert sequences(journal.unacknowledged(10)) == [3, 4, 6]


def test_spans_name_exactly_their_keys():
    assert spans_of([(1, 3), (1, 1), (1, 2), (1, 5), (2, 6), (1, 2)]) == [
        Span(1, 1, 3),
        Span(1, 5, 5),
        Span(2, 6, 6),
    ]


def test_flushed_records_outlive_a_power_cut_and_keep_their_boot(tmp_path):
    journal, database = journal_with([SAMPLE] * 2, journal_database(tmp_path / "j", "car", "obu"))
    journal.append(SAMPLE, NOW)
    database.close()
    journal, _ = journal_with([SAMPLE], journal_database(tmp_path / "j", "car", "obu"), boot=9)
    assert [(entry.boot, entry.sequence) for entry in journal.unacknowledged(10)] == [(7, 1), (7, 2), (9, 1)]


def test_a_full_journal_drops_acknowledged_records_first_and_says_nothing():
    journal, database = journal_with([SAMPLE] * 100, max_records=100)
    journal.acknowledge([Span(7, 41, 60)])
    journal.append(SAMPLE, NOW)
    journal.flush(NOW)
    assert sequences(journal.unacknowledged(200)) == [*range(1, 41), *range(61, 102)]
    assert len(list(JournalReader(database).entries())) == 90


def test_then_it_drops_the_oldest_routine_readings_and_reports_them():
    journal, _ = journal_with([Alarm("a", "b"), *[SAMPLE] * 100], max_records=100)
    *kept, report = journal.unacknowledged(200)
    assert sequences(kept) == [1, *range(13, 102)]
    assert msgspec.json.decode(report.body, type=RecordsDropped).spans == [Span(7, 2, 12)]


def test_a_report_of_drops_that_is_dropped_lives_on_in_the_next():
    journal, _ = journal_with([], max_records=10)
    for _ in range(200):
        journal.append(Alarm("a", "b"), NOW)
        journal.flush(NOW)
    kept = journal.unacknowledged(200)
    reports = [
        msgspec.json.decode(it.body, type=RecordsDropped) for it in kept if it.kind == "records_dropped"
    ]
    dropped = {n for report in reports for span in report.spans for n in range(span.first, span.last + 1)}
    assert dropped | set(sequences(kept)) == set(range(1, kept[-1].sequence + 1))


def test_a_full_disk_loses_nothing_once_it_has_room_again():
    journal, database = journal_with([])
    database.execute("PRAGMA max_page_count = 1")
    for _ in range(300):
        journal.append(SAMPLE, NOW)
    assert not journal.flush(NOW)
    assert journal.unacknowledged(400)[-1].kind == "alarm", "the link is the only way out for the alarm"
    database.execute("PRAGMA max_page_count = 100000")
    assert journal.flush(NOW)
    assert sequences(JournalReader(database).entries()) == list(range(1, 302))


class Disk(sqlite3.Connection):
    """As in WAL mode, where a change stays in memory and only its commit finds the disk full."""

    is_full = False

    def commit(self):
        if self.is_full:
            raise sqlite3.OperationalError("database or disk is full")
        super().commit()


def on_a_full_disk(count):
    disk = sqlite3.connect(":memory:", factory=Disk)
    journal_database(None, "car", "obu").backup(disk)
    journal, _ = journal_with([SAMPLE] * count, disk)
    journal.reconcile(Stored([], 1))
    assert journal.flush(NOW)
    disk.is_full = True
    return journal, disk


@pytest.mark.parametrize("generation", [1, 2])
def test_on_a_full_disk_each_record_is_uploaded_once_and_then_the_alarm(generation):
    journal, disk = on_a_full_disk(3 * BATCH)
    uploader, sent = Uploader(journal, interval_s=120), []
    for _ in range(6):
        assert not journal.flush(NOW)
        if upload := uploader.next_upload(0.0):
            sent += upload.entries
            uploader.stored(Stored(spans_of((e.boot, e.sequence) for e in upload.entries), generation), 0.0)
    assert sequences(sent) == list(range(1, 3 * BATCH + 2))
    assert (sent[-1].kind, journal.backlog()) == ("alarm", 0)
    disk.is_full = False
    assert journal.flush(NOW)
    journal, _ = journal_with([], disk, boot=8)
    assert (journal.unacknowledged(1), journal.reconcile(Stored([], generation))) == ([], False)


def test_the_agents_own_log_tells_once_of_a_full_disk_of_its_end_and_of_the_loss(caplog, monkeypatch):
    monkeypatch.setattr("roadwatt.journal.writer.MAX_UNFLUSHED", 3)
    journal, disk = on_a_full_disk(1)
    for _ in range(6):
        journal.append(SAMPLE, NOW)
        assert not journal.flush(NOW)
    disk.is_full = False
    assert journal.flush(NOW)
    assert caplog.messages == [
        "journal_unwritable: the journal cannot be written: database or disk is full",
        "the journal can be written again",
        "records_dropped: 4 records are lost, since the journal could not be written",
    ]


def test_the_agents_own_log_tells_what_a_full_journal_drops(caplog):
    journal_with([SAMPLE] * 101, max_records=100)
    assert caplog.messages == ["records_dropped: 11 records are lost, since the journal was full"]


def test_acknowledgements_in_memory_do_not_count_for_a_restored_store():
    journal, disk = on_a_full_disk(6)
    uploader = Uploader(journal, interval_s=120)
    uploader.stored(Stored([Span(7, 1, 4)], 1), 0.0)
    assert not journal.flush(NOW)
    uploader.stored(Stored([Span(7, 5, 5)], 2), 0.0)
    assert not journal.flush(NOW)
    disk.is_full = False
    assert journal.flush(NOW)
    assert sequences(journal.unacknowledged(10)) == [1, 2, 3, 4, 6, 7]


def test_beyond_the_bound_an_acknowledgement_is_forgotten_and_its_record_kept(monkeypatch):
    monkeypatch.setattr("roadwatt.journal.writer.MAX_UNWRITTEN_SPANS", 2)
    journal, _ = on_a_full_disk(9)
    journal.acknowledge([Span(7, 2, 3), Span(7, 6, 6), Span(7, 8, 8), Span(7, 5, 4)])
    journal.acknowledge([Span(7, 1, 2), Span(7, 2, 2), Span(7, 4, 4)])
    assert not journal.flush(NOW)
    assert sequences(journal.unacknowledged(10)) == [5, 7, 8, 9, 10]


def test_an_acknowledgement_covers_no_record_that_was_yet_to_be_written():
    journal, _ = journal_with([SAMPLE])
    journal.acknowledge([Span(7, 1, 9)])
    journal.append(SAMPLE, NOW)
    assert journal.flush(NOW)
    assert sequences(journal.unacknowledged(10)) == [2]


def test_the_replay_log_is_bounded_and_begins_at_a_checkpoint():
    journal, database = journal_with([], replay_mb=0.02)
    for number in range(3000):
        if journal.replay.wants_checkpoint:
            journal.replay.checkpoint("digest", b"setup", b"%d" % number)
        journal.replay.add(Step(number, 0.0, msgspec.Raw(b"\x01"), msgspec.Raw(b"\x90")))
        journal.flush(NOW)
    first, *rest = JournalReader(database).replay_log()
    assert isinstance(first, Checkpoint)
    assert [step.mono_s for step in rest if isinstance(step, Step)] == list(range(int(first.state), 3000))
    assert 10_000 < database.execute("SELECT sum(length(data)) FROM replay").fetchone()[0] <= 20_000


def test_uploads_back_off_to_a_bound_and_hurry_through_a_backlog():
    journal, _ = journal_with([SAMPLE] * (BATCH + 5))
    uploader, now_s, pauses_s = Uploader(journal, interval_s=120), 0.0, []
    for _ in range(8):
        assert sequences(uploader.next_upload(now_s).entries) == list(range(1, BATCH + 1))
        pauses_s.append(uploader.due_s - now_s)
        now_s = uploader.due_s
    assert pauses_s == [15, 30, 60, 120, 240, LAST_RETRY_S, LAST_RETRY_S, LAST_RETRY_S]
    uploader.stored(Stored([Span(7, 1, BATCH)]), now_s)
    assert uploader.due_s == now_s
    assert len(uploader.next_upload(now_s).entries) == 5


def test_a_damaged_file_is_set_aside_and_the_agent_starts(tmp_path):
    path = tmp_path / "journal.sqlite"
    path.write_bytes(b"not a database" * 100)
    with open_journal(path, "car", "obu") as (database, alarms):
        assert [alarm.name for alarm in alarms] == ["journal_damaged"]
        journal_with([SAMPLE], database)
    assert (tmp_path / "journal.sqlite.damaged-1").read_bytes() == b"not a database" * 100


@pytest.mark.parametrize(
    ("sound", "damaged"),
    [
        pytest.param(b"vehicle_sample", b"vehicle_s\xe1mple", id="a record is no UTF-8"),
        pytest.param(b"\x3f\xf8" + bytes(6), b"\x7f\xe8" + bytes(6), id="a time is out of range"),
        pytest.param(b"\x04\x01\x09\x09\x07", b"\x04\x01\x09\x08\x07", id="an index names no row"),
        pytest.param(b"carobu", b"c\xe1robu", id="the owner is no UTF-8"),
        pytest.param(b"used_bytes", b"used_bytew", id="a column is renamed"),
        pytest.param(b"CREATE TABLE replay", b"CREATE T\xc1BLE replay", id="the schema is no UTF-8"),
    ],
)
def test_damage_within_a_sound_page_does_not_stop_the_agent_at_every_start(tmp_path, sound, damaged):
    path = tmp_path / "journal.sqlite"
    with open_journal(path, "car", "obu") as (database, _):
        journal = Journal(database, JournalConfig(), 7)
        journal.append(SAMPLE, Now(1.5, 1e9))
        journal.flush(NOW)
    assert path.read_bytes().count(sound) == 1
    path.write_bytes(path.read_bytes().replace(sound, damaged))
    with open_journal(path, "car", "obu") as (database, alarms):
        assert [alarm.name for alarm in alarms] == ["journal_damaged"]
        assert sequences(journal_with([SAMPLE], database, boot=8)[0].unacknowledged(9)) == [1]


def killed_journal(folder, *, is_young):
    """The files that an agent leaves when it is killed, with records of boot 7 in the -wal only."""
    path = folder / "live" / "journal.sqlite"
    if not is_young:
        with open_journal(path, "car", "obu") as (database, _):
            journal_with([SAMPLE], database, boot=6)
    with open_journal(path, "car", "obu") as (database, _):
        journal = Journal(database, JournalConfig(), 7)
        for _ in range(9):
            journal.append(SAMPLE, NOW)
            journal.save(Saved(*NOW, msgspec.Raw(b"\x01")))
            assert journal.flush(NOW)
        return shutil.copytree(path.parent, folder / "killed") / path.name


WAL_DAMAGE = {
    "empty": lambda data: b"",
    "cut in its first commit": lambda data: data[:2000],
    "cut in half": lambda data: data[: len(data) // 2],
    "one byte short": lambda data: data[:-1],
    "zeros": lambda data: bytes(len(data)),
    "one wrong byte": lambda data: data[:-5000] + bytes([data[-5000] ^ 1]) + data[-4999:],
    "gone": None,
}


@pytest.mark.parametrize("is_young", [True, False])
@pytest.mark.parametrize("damage", WAL_DAMAGE)
def test_a_wal_that_has_lost_commits_raises_an_alarm_and_its_stale_state_goes(tmp_path, damage, is_young):
    path = killed_journal(tmp_path, is_young=is_young)
    wal = path.with_name("journal.sqlite-wal")
    wal.write_bytes(spoil(wal.read_bytes())) if (spoil := WAL_DAMAGE[damage]) else wal.unlink()
    with open_journal(path, "car", "obu") as (database, alarms):
        assert [alarm.name for alarm in alarms] == ["journal_damaged"]
        journal, _ = journal_with([], database, boot=8)
        assert journal.saved() is None
        assert is_young or journal.unacknowledged(1)[0].boot == 6
    with open_journal(path, "car", "obu") as (_, alarms):
        assert alarms == []


def test_a_young_journal_without_its_wal_and_its_index_is_damaged(tmp_path):
    path = killed_journal(tmp_path, is_young=True)
    for suffix in "-wal", "-shm":
        path.with_name(path.name + suffix).unlink()
    with open_journal(path, "car", "obu") as (_, alarms):
        assert [alarm.name for alarm in alarms] == ["journal_damaged"]


@pytest.mark.parametrize("is_young", [True, False])
@pytest.mark.parametrize("left", ["all", "half a commit", "no index", "an empty index", "an earlier index"])
def test_what_a_power_cut_leaves_is_no_damage(tmp_path, left, is_young):
    path = killed_journal(tmp_path, is_young=is_young)
    wal, index = path.with_name("journal.sqlite-wal"), path.with_name("journal.sqlite-shm")
    if left == "half a commit":
        wal.write_bytes(wal.read_bytes() + b"\x01" * 1500)
    elif left == "no index":
        index.unlink()
    elif left == "an empty index":
        index.write_bytes(bytes(index.stat().st_size))
    elif left == "an earlier index":  # of a longer log, which has since begun anew
        with closing(sqlite3.connect(path)) as database:
            database.execute("SELECT * FROM device").fetchall()
            earlier = index.read_bytes()
            database.execute("PRAGMA wal_checkpoint(RESTART)")
            with database:
                database.execute("UPDATE device SET used_bytes = 9")
            path = shutil.copytree(path.parent, tmp_path / "later") / path.name
        path.with_name(index.name).write_bytes(earlier)
    with open_journal(path, "car", "obu") as (database, alarms):
        assert alarms == []
        journal, _ = journal_with([], database, boot=8)
        assert (journal.backlog(), journal.has_saved_state) == (9 if is_young else 10, True)


def test_a_file_that_is_only_out_of_reach_is_not_set_aside(tmp_path):
    path = tmp_path / "journal.sqlite"
    journal_database(path, "car", "obu").close()
    (tmp_path / "journal.sqlite-wal").mkdir()
    with open_journal(path, "car", "obu") as (_, alarms):
        assert [alarm.name for alarm in alarms] == ["journal_unwritable"]
    assert not list(tmp_path.glob("*damaged*"))


def test_without_a_disk_the_journal_lives_in_memory(tmp_path):
    (tmp_path / "file").touch()
    with open_journal(tmp_path / "file" / "journal.sqlite", "car", "obu") as (database, alarms):
        assert [alarm.name for alarm in alarms] == ["journal_unwritable"]
        assert journal_with([SAMPLE], database)[0].unacknowledged(1)


def test_a_journal_has_one_writer_and_one_owner(tmp_path):
    path = tmp_path / "journal.sqlite"
    with open_journal(path, "car", "obu"), pytest.raises(RunError, match="another agent"):
        open_journal(path, "car", "obu").__enter__()
    with pytest.raises(InputError, match="is the journal of obu 'car'"):
        journal_database(path, "van", "obu")


def test_a_newer_format_is_refused_and_left_untouched(tmp_path):
    path = tmp_path / "journal.sqlite"
    journal_database(path, "car", "obu").close()
    database = sqlite3.connect(path)
    database.execute("PRAGMA user_version = 99")
    database.close()
    before = path.read_bytes()
    with pytest.raises(InputError, match="format 99"):
        open_journal(path, "car", "obu").__enter__()
    assert path.read_bytes() == before


def test_a_reader_is_told_what_to_do_about_a_read_only_folder(tmp_path, monkeypatch):
    def connect(*_, **__):  # No permission stops root, whom the tests may run as.
        raise sqlite3.OperationalError("attempt to write a readonly database")

    journal_database(tmp_path / "journal.sqlite", "car", "obu").close()
    monkeypatch.setattr(sqlite3, "connect", connect)
    monkeypatch.setattr("os.access", lambda path, mode: path != tmp_path.resolve())
    with pytest.raises(InputError, match="copy it, with its -wal file"):
        open_for_reading(tmp_path / "journal.sqlite", JOURNAL)
