"""Cards, erasure and a participant's own data, on the files that a run or the last release has left."""

import json
import shutil
import sqlite3
import time
from contextlib import closing
from pathlib import Path

import msgspec
import pandas as pd
import pytest

from coordinator.store import Store, StoreWriter
from coordinator.store.erasures import files_of
from coordinator.trial.card_keys import card_key_of
from coordinator.trial.erasure_files import files_naming
from coordinator.trial.folder import TrialFolder
from hil.replay import replay
from roadwatt.journal.layout import Saved, Step
from roadwatt.journal.reader import JournalReader
from roadwatt.messages import Entry, Upload, VehicleReport
from roadwatt.privacy.erasure import ERASED
from roadwatt.records import (
    Alarm,
    BookingChanged,
    ChargeReceipt,
    ClockHeard,
    OfferMade,
    SignedMeterValue,
    SignedSample,
    Started,
    StationsWeighed,
    V2gOffered,
    VehicleSample,
    WeighedStation,
)
from station_agent.core.station import StationState
from tests.erasing import eraser_of
from tests.traces import files_with, forms_of

pytestmark = pytest.mark.long


@pytest.fixture
def run(day, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path / "home"))
    return shutil.copytree(day[0], tmp_path / "run")


def boots_of(car, folder):
    """Their numbers, whole and as its bookings' ids begin."""
    with closing(Store.read_only(folder / "store.sqlite")) as store:
        boots = [each.boot for each in store.boots() if each.device == car]
    return [form for boot in boots for form in (str(boot), f"{boot & 0xFFFFFFFF:08x}-")]


def traces_of(car, folder):
    """Its id, its card, and a few places that it logged or reported and no other car did."""
    with closing(Store.read_only(folder / "store.sqlite")) as store:
        logged = [(device, each.lat) for device, _, each in store.records(VehicleSample)]
    with closing(sqlite3.connect(folder / "journals/coordinator.sqlite")) as database:
        steps = (each for each in JournalReader(database).replay_log() if isinstance(each, Step))
        heard = [event for step in steps if (event := msgspec.msgpack.decode(step.event))[0] == "Received"]
    reported = [
        (event[1], event[3][1]) for event in heard if event[3][0] == VehicleReport.__struct_config__.tag
    ]
    places = []
    for found in (logged, reported):
        own = {lat for device, lat in found if device == car} - {
            lat for device, lat in found if device != car
        }
        places += sorted(lat for lat in own if len(repr(lat)) >= 10)[:5]
    card = f"RW00000{car[-1]}"
    forms = (form for lat in places for form in forms_of(lat))
    return car, card, card_key_of(TrialFolder(folder)).hash(card), *forms


def databases_with(folder, needles):
    return {name for name in files_with(folder, *needles) if ".sqlite" in name and "roster" not in name}


def test_the_journals_that_a_run_has_left_forget_too(run, trial, capsys):
    traces, others = traces_of("car-1", run), traces_of("car-2", run)
    shutil.copy(run / "journals/west.sqlite", run / "fetched.sqlite")
    shutil.copy(run / "store.sqlite", run / "spare.sqlite")
    (run / "journals/west.sqlite.damaged-1").write_text("car-1")
    assert databases_with(run, traces[3:]) >= {"store.sqlite", "journals/coordinator.sqlite"}
    assert databases_with(run, traces[:3]) >= {"journals/west.sqlite", "fetched.sqlite", "spare.sqlite"}
    assert trial("erase", run, "car-1") == 0
    assert "configs/car-1/config.toml" in capsys.readouterr().err
    assert databases_with(run, traces) == set()
    assert databases_with(run, others) >= {"store.sqlite", "journals/west.sqlite", "journals/car-2.sqlite"}
    assert replay(run / "journals/car-2.sqlite").differences == 0
    with closing(sqlite3.connect(run / "journals/west.sqlite")) as database:
        saved = msgspec.msgpack.decode(database.execute("SELECT saved FROM device").fetchone()[0], type=Saved)
    assert msgspec.msgpack.decode(saved.state, type=StationState).lease.number > 0


def test_no_boot_number_links_what_stays_and_the_sites_figures_are_the_same(run, trial, tables, tmp_path):
    boots, before = boots_of("car-1", run), tables(run)
    assert databases_with(run, boots) >= {
        "store.sqlite",
        "journals/west.sqlite",
        "journals/coordinator.sqlite",
    }
    assert trial("erase", run, "car-1") == 0
    assert databases_with(run, boots) == set()
    after, kept = tables(run), ["station", "charge", "point", "energy_kwh"]
    assert after.charges[kept].equals(before.charges[kept])
    assert list(after.charges.booking.isna()) == list(before.charges.booking.isna())
    for table in ("bookings", "charges"):
        old, new = getattr(before, table), getattr(after, table)
        assert list(new.booking[old.vehicle != "car-1"].dropna()) == list(
            old.booking[old.vehicle != "car-1"].dropna()
        )
    assert trial("report", run, "--out", tmp_path / "report.html") == 0


@pytest.mark.parametrize(
    ("record", "left"),
    [
        (ClockHeard("car", 0xAD05B48F, 61.5), ClockHeard(ERASED, 0, 0)),
        (OfferMade("car", "west", 3.2, 11, "it is the nearest"), OfferMade(ERASED, ERASED, 0, 0, "")),
        (V2gOffered("car", "west", "sell", 11, 5, 30), V2gOffered(ERASED, ERASED, "sell", 0, 0, 0)),
        (
            BookingChanged("ad05b48f-2", "car", "confirmed", "a/1", 300, 900, 11, ""),
            BookingChanged(ERASED, ERASED, "confirmed", "", 0, 0, 0, ""),
        ),
        (
            ChargeReceipt("7", "a/1", "C", None, "car", 1, 60),
            ChargeReceipt("7", "a/1", None, None, ERASED, 1, 60),
        ),
        (
            Alarm("swap_refused", "a refused the swap ad05b48f-1: no"),
            Alarm("swap_refused", f"a refused the swap {ERASED}: no"),
        ),
        (OfferMade("car-2", "west", 3.2, 11, "near"), OfferMade("car-2", "west", 3.2, 11, "near")),
    ],
)
def test_others_records_lose_what_would_link_or_locate_the_car(log, trial, tmp_path, record, left):
    log("car", 0, Started("obu", "1.0", "a"))
    log("west", 0, BookingChanged("ad05b48f-1", "car", "refused", "", 0, 0, 0, ""))
    log("west", 1, record)
    assert trial("erase", tmp_path, "car") == 0
    assert [each for _, _, each in log.store.records(type(record))][-1] == left
    assert files_with(tmp_path, "ad05b48f") == set()


def test_a_stopped_station_will_not_log_the_id_of_a_booking_that_it_still_holds(run, trial):
    booking, journal = f"{boots_of('car-1', run)[1]}1", run / "journals/west.sqlite"
    with closing(sqlite3.connect(journal)) as database, database:
        state = msgspec.msgpack.encode({"bookings": {"car-1": booking}, "sent": f"car-1/{booking}"})
        database.execute(
            "UPDATE device SET saved = ?", (msgspec.msgpack.encode(Saved(0, 0, msgspec.Raw(state))),)
        )
    assert trial("erase", run, "car-1") == 0
    assert databases_with(run, [booking]) == set()


def test_a_pushed_config_is_not_called_the_users_own(trial, tmp_path):
    root = tmp_path / "trial"
    assert (trial("init", root, "--timezone", "UTC"), trial("enrol", root, "station", "depot")) == (0, 0)
    pushed, own = root / "bundles/depot/state/updates/push-1/config.toml", root / "bundles/depot/state/my.txt"
    pushed.parent.mkdir(parents=True)
    for file in (pushed, own):
        file.write_text('tags = ["04C0FFEE"]')
    assert list(files_naming(TrialFolder(root), eraser_of(None, "04C0FFEE"))) == [own]


def test_the_removal_is_announced_only_by_the_run_that_revokes_the_car(trial, tmp_path, capsys):
    root = tmp_path / "trial"
    assert (trial("init", root, "--timezone", "UTC"), trial("enrol", root, "obu", "car-7")) == (0, 0)

    def announces():
        assert trial("erase", root, "car-7") == 0
        return "removes itself" in capsys.readouterr().out

    assert not announces()
    with closing(Store.open(root / "store.sqlite")) as store:
        store.confirm_forgotten([(store.erasures()[0].id, files_of("car-7"))], is_news=True)
    assert [announces(), announces()] == [True, False]


@pytest.mark.parametrize("lost", ["nothing", "the store", "the folder", "put back by hand"])
def test_an_older_backup_does_not_bring_an_erased_car_back(run, trial, tmp_path, lost):
    traces, backup = traces_of("car-1", run), tmp_path / "backup"
    assert trial("backup", run, "--out", backup) == 0
    before = (run / "store.sqlite").read_bytes()
    assert trial("erase", run, "car-1") == 0
    for file in run.glob("store.sqlite*") if lost != "nothing" else ():
        file.unlink()
    if lost == "the folder":
        shutil.rmtree(run)
    if lost == "put back by hand":
        (run / "store.sqlite").write_bytes(before)
    assert trial("restore", run, "--in-place" if lost == "put back by hand" else backup) == 0
    assert databases_with(run, traces) == set()
    assert "store.sqlite" in databases_with(run, ["car-2"])


def test_neither_a_pulled_card_nor_an_old_store_brings_it_back(day, run, trial):
    traces = traces_of("car-1", run)
    for file in run.glob("store.sqlite*"):
        file.unlink()
    Store.open(run / "store.sqlite").close()
    assert trial("erase", run, "car-1", "--card", "rw000001") == 0
    for source in (*day[0].glob("journals/*.sqlite"), day[0]):
        assert trial("import", run, source) == 0
    assert databases_with(run, traces) == set()
    assert "store.sqlite" in databases_with(run, ["car-2"])


def test_uploads_are_blanked_until_their_sender_has_forgotten(log, trial, tmp_path):
    def upload(sequence, record):
        entry = Entry(1, sequence, 0, 0, record.kind, msgspec.json.encode(record).decode())
        assert writer.archive([("west", Upload([entry]))])
        return [each for _, _, each in log.store.records(type(record))][-1]

    writer, receipt = StoreWriter(log.store, "main", "a"), ChargeReceipt("7", "a/1", "C", "b", "car", 1.0, 60)
    log("car", 0, Started("obu", "1.0", "a"))
    assert upload(1, receipt) == receipt
    assert trial("erase", tmp_path, "car") == 0
    assert upload(2, receipt) == msgspec.structs.replace(receipt, id_tag=None, vehicle=ERASED, booking=ERASED)
    assert (
        upload(3, Alarm("a", "'car' and car-2 wait for car.")).text
        == "'(erased)' and car-2 wait for (erased)."
    )
    weighed = StationsWeighed("coordinator", (WeighedStation("west", "chosen", 1.0, 60),), "car")
    assert upload(4, weighed).stations == ()
    log.store.confirm_forgotten([(log.store.erasures()[0].id, "west")], is_news=True)
    assert upload(5, receipt) == receipt  # Of whoever has that id now.


def test_a_participant_gets_their_own_data_and_nobody_elses(day, trial, tables, tmp_path):
    out, everything = tmp_path / "theirs", tables(day[0])
    assert trial("personal-data", day[0], "car-1", "--out", out) == 0
    for table in ("positions", "trips", "charges", "bookings"):
        expected = sum(getattr(everything, table).vehicle == "car-1")
        assert len(pd.read_csv(out / f"{table}.csv")) == expected > 0
    lines = [json.loads(line) for line in (out / "records.jsonl").read_text().splitlines()]
    with closing(Store.read_only(day[0] / "store.sqlite")) as store:
        assert sum(line["device"] == "car-1" for line in lines) == len(store.keys("car-1"))
    assert {line["device"] for line in lines} == {"car-1", "west", "coordinator"}
    assert files_with(out, *traces_of("car-2", day[0])[:3], "car-3") == set()
    assert "<trkpt" in (out / "track.gpx").read_text()
    for who, folder in (["car-2"], out), (["car-9"], "a"), (["west"], "a"), ([], "a"), (["--card", "X"], "a"):
        assert trial("personal-data", day[0], *who, "--out", tmp_path / folder) == 2
    assert not (tmp_path / "a").exists()


@pytest.mark.parametrize("typed", ["04a1b2c3", "04:A1:B2:C3", "04 a1 b2 c3"])
def test_a_card_is_found_as_a_fleet_s_table_would_spell_it(log, trial, tmp_path, capsys, typed):
    log("west", 0, ChargeReceipt("7", "cp1/1", "04A1B2C3", None, None, 1.0, 60))
    assert trial("erase", tmp_path, "--card", "04A1B2C4") == 0
    assert "no stored record had this card" in capsys.readouterr().err
    assert trial("personal-data", tmp_path, "--card", typed, "--out", tmp_path.with_suffix(".out")) == 0
    assert trial("erase", tmp_path, "--card", typed) == 0
    assert (files_with(tmp_path, "04A1B2C3"), capsys.readouterr().err) == (set(), "")


def test_pruning_reaches_the_journals_of_stopped_agents(run, trial, monkeypatch):
    traces = traces_of("car-1", run)
    with closing(Store.read_only(run / "store.sqlite")) as store:
        end_s = max(entry.wall_s for _, entry in store.everything())
    monkeypatch.setattr(time, "time", lambda: end_s + 2 * 86_400)
    assert trial("prune", run, "--keep-days", 3) == 0
    assert "journals/car-1.sqlite" in databases_with(run, traces[3:])
    assert trial("prune", run, "--keep-days", 1) == 0
    assert databases_with(run, traces[3:]) == set()


def test_a_released_trial_loses_its_clear_cards_at_its_first_enrolment(trial, tables, tmp_path):
    root = tmp_path / "trial"
    assert trial("init", root, "--timezone", "UTC") == 0
    (root / "coordinator/card.key").unlink()
    shutil.copy(Path(__file__).parents[2] / "released/store.sqlite", root)
    sample = SignedSample(None, "Transaction.End", "Energy", 'OCMF|{"ID":"WALKER"}|{}')
    old = (
        ChargeReceipt("7", "a/1", "walker", None, None, 1.0, 60),
        SignedMeterValue("a", 1, "7", None, sample),
    )
    with closing(Store.open(root / "store.sqlite")) as store:
        bodies = [(each.kind, msgspec.json.encode(each).decode()) for each in old]
        store.add("depot", [Entry(9, n + 1, n, 1.78e9 + n, *each) for n, each in enumerate(bodies)])
        count = len(list(store.everything()))
    cards = "walker", "WALKER"
    assert [files_with(root, card) for card in cards] == [{"store.sqlite"}] * 2
    assert trial("enrol", root, "obu", "car-7") == 0
    assert files_with(root, *cards) == set()
    with closing(Store.read_only(root / "store.sqlite")) as store:
        assert len(list(store.everything())) == count
    assert list(tables(root).signed_values.signed_data) == [sample.data]
    assert trial("erase", root, "--card", "Walker") == 0
    found = tables(root)
    assert (len(found.signed_values), found.charges.id_tag.count(), len(found.charges)) == (0, 0, 1)


def test_a_car_that_is_revoked_before_it_has_forgotten_is_not_passed_over_in_silence(trial, tmp_path, capsys):
    root = tmp_path / "trial"
    assert (trial("init", root, "--timezone", "UTC"), trial("enrol", root, "obu", "car-7")) == (0, 0)
    assert (trial("erase", root, "car-7"), trial("revoke", root, "car-7")) == (0, 0)
    assert "cannot be told" not in capsys.readouterr().err
    assert trial("erase", root, "car-7") == 0
    assert ("cannot be told" in capsys.readouterr().err, files_with(root, "car-7")) == (True, set())


@pytest.mark.system
def test_no_file_of_postgresql_holds_an_erased_car(postgres, trial, tmp_path):
    import psycopg

    with psycopg.connect(postgres.url, autocommit=True) as connection:
        connection.execute("ALTER SYSTEM SET wal_recycle = off")
        connection.execute("SELECT pg_reload_conf()")
        data = Path(connection.execute("SHOW data_directory").fetchone()[0])
        (tmp_path / "coordinator").mkdir()
        (tmp_path / "coordinator/config.toml").write_text(f'store = "{postgres.url}"\nstations = []')
        with closing(Store.open(TrialFolder(tmp_path).store)) as store:
            for car in ("lone-car", "other-car"):
                store.add(
                    car, [Entry(1, n, 0, 0, "vehicle_sample", f'{{"at":"{car}-home"}}') for n in (1, 2)]
                )
        connection.execute("ANALYZE")
        connection.execute("CHECKPOINT")

    def holders(text):
        return {
            file.relative_to(data).parts[0]
            for file in data.rglob("*")
            if file.is_file() and text in file.read_bytes()
        }

    assert holders(b"lone-car") == {"base", "pg_wal"}
    assert trial("erase", tmp_path, "lone-car") == 0
    assert (holders(b"lone-car"), "base" in holders(b"other-car-home")) == (set(), True)
