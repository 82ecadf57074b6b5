"""Erasure and retention through real agents, a real broker and a charger that signs its readings."""

import os
import shutil
import sqlite3
import sys
import time
import zlib
from contextlib import closing
from pathlib import Path

import msgspec
import pytest

from coordinator.store import Store
from coordinator.trial.card_keys import card_key_of
from coordinator.trial.erasure_status import erasure_status
from coordinator.trial.folder import TrialFolder
from firmware_stubs.charger import Quirks
from roadwatt.geo import Position
from roadwatt.messages import Retention
from roadwatt.records import BookingChanged, ChargeReceipt, PushEnded, SignedMeterValue, VehicleSample
from roadwatt.updates.folder import UpdateFolder
from roadwatt.updates.settings import load_in_force
from station_agent.config import StationConfig
from tests.coordinator.trial.setup.board import Board
from tests.coordinator.trial.setup.conftest import Background
from tests.coordinator.trial.setup.pushed_device import statuses
from tests.traces import files_with, forms_of, keys_in

pytestmark = pytest.mark.system

CARD, WALK_IN, LAT = "04C0FFEE", "0BADCAFE", 52.00875
ROLES = {"coordinator": "coordinator", "depot": "station", "car-1": "obu"}
JOURNALS = {"depot": "bundles/depot/state/journal.sqlite", "coordinator": "coordinator/state/journal.sqlite"}


def waiting(trial):
    with closing(Store.read_only(trial.root / "store.sqlite")) as store:
        return [status.waiting for status in erasure_status(TrialFolder(trial.root), store)]


def stop(*agents):
    for agent in agents:
        agent.terminate()
    assert [agent.wait() for agent in agents] == [0] * len(agents)


def charge(trial, charger, card):
    receipts = len(trial.stored(ChargeReceipt, "depot"))
    charger.card, charger.is_plugged = card, True
    trial.until(lambda: charger.power_kw > 0)
    charger.is_plugged = False
    trial.until(lambda: len(trial.stored(ChargeReceipt, "depot")) > receipts)


@pytest.fixture
def site(trial):
    """A running coordinator and station, and a charger."""
    trial.enrol_depot()
    trial.hurry("depot", "coordinator")
    trial.start_broker()
    agents = {name: trial.start(ROLES[name], name) for name in ("coordinator", "depot")}
    return agents, trial.charger(quirks=Quirks(signs_readings=True))


class Installed(Board, Background):
    """A device as install.sh leaves it. A thread plays the path unit, and starts the real installer."""

    def __init__(self, trial, device):
        Board.__init__(self, trial, device)
        assert self.install().returncode == 0
        self.updates = UpdateFolder(self.root / "var/lib/roadwatt" / device / "updates")
        self.journal, self.is_watched = f"var/lib/roadwatt/{device}/journal.sqlite", True
        self._authority = TrialFolder(trial.root).authority().public_key
        Background.__init__(self, trial.stack)

    def start(self):
        return self.trial.start(ROLES[self.device], self.device, config=self.current / "config.toml")

    def _run(self):
        call = f"Installer({self.device!r}, {self._authority!r}, Path({str(self.root)!r})).run()"
        command = [sys.executable, "-c", f"from roadwatt.updates.installer import Installer, Path; {call}"]
        while not self._over.wait(0.1):
            if self.is_watched and self.updates.erasure_file.exists():
                installer = self.trial.spawn(command, "installers", env=os.environ | self.environment)
                while installer.poll() is None and not self._over.wait(0.1):
                    pass


def test_after_an_erasure_no_file_holds_the_car_and_no_restore_brings_it_back(trial, monkeypatch, capsys):
    root, home = trial.root, trial.folder / "home"
    monkeypatch.setenv("XDG_CONFIG_HOME", str(home))
    trial.enrol_car().position = Position(LAT, 10.0)
    trial.enrol_depot()
    trial.edit("car-1", "# id_tags = [", f'id_tags = ["{CARD}"] # ')
    trial.edit("car-1", "[journal]", "[policy]\noffer_wait_s = 2\n\n[journal]")
    trial.edit("depot", "tags = []", f'tags = ["{CARD.lower()}", "0A0B0C0D"]')
    trial.hurry("car-1", "depot", "coordinator")
    car, depot = Installed(trial, "car-1"), Installed(trial, "depot")
    trial.start_broker()
    agents = {"coordinator": trial.start("coordinator", "coordinator"), "depot": depot.start()}
    agents["car-1"], charger = car.start(), trial.charger(quirks=Quirks(signs_readings=True))
    trial.edit("car-1", "offer_wait_s = 2", "offer_wait_s = 3")
    assert trial.run("push trial car-1") == 0
    trial.until(lambda: trial.stored(PushEnded, "car-1"))
    trial.until(lambda: trial.stored(BookingChanged, "depot") and trial.stored(VehicleSample, "car-1"))
    charge(trial, charger, CARD)
    charge(trial, charger, WALK_IN)
    hashed = card_key_of(TrialFolder(root)).hash
    place, cards, keys = forms_of(LAT), (CARD, CARD.lower(), hashed(CARD)), keys_in(root / "bundles/car-1")
    booked = trial.stored(BookingChanged, "depot")[0].booking
    traces = "car-1", *place, *cards, *keys, booked.partition("-")[0]

    def installed(board, name):
        return str((board.current.resolve() / name).relative_to(board.root))

    assert files_with(root, *place) >= {"store.sqlite", JOURNALS["coordinator"]}
    assert files_with(root, "car-1") >= {"store.sqlite", JOURNALS["coordinator"], "roster"}
    assert files_with(root, *cards) >= {"store.sqlite", "bundles/depot/config.toml"}
    assert files_with(root, *keys) >= {"roster", "keys/issued/car-1.crt", "bundles/car-1/tls.key"}
    assert depot.files_with("car-1") >= {depot.journal, installed(depot, "roster")}
    assert depot.files_with(*cards) >= {depot.journal, installed(depot, "config.toml")}
    assert car.files_with(CARD) >= {installed(car, "config.toml"), car.journal}
    assert files_with(car.updates.path, CARD)
    assert car.files_with(*place) == {car.journal}
    assert (files_with(root, WALK_IN), depot.files_with(WALK_IN)) == (set(), set())
    assert trial.run("backup trial --out before.age") == 0

    stop(agents["depot"], agents["car-1"])
    assert trial.run("push trial car-1") == 0
    assert trial.run("erase trial car-1 --wait 0") == 0
    assert "off the list of allowed cards at depot" in capsys.readouterr().out
    trial.until(lambda: waiting(trial) == [["car-1", "depot"]])
    assert trial.run("status trial") == 0
    assert capsys.readouterr().out.endswith("waits for car-1, depot.\n")

    # An empty journal is not enough: each is waited for until its installer has done its part.
    car.is_watched = depot.is_watched = False
    agents |= {"depot": depot.start(), "car-1": car.start()}
    trial.until(lambda: car.updates.erasure_file.exists() and waiting(trial) == [["car-1"]])
    assert trial.run("erase trial car-1 --wait 0") == 0
    assert "car-1" in trial.roster().members
    car.is_watched = True
    trial.until(lambda: car.calls("systemctl start --no-block"))
    assert waiting(trial) == [[]]
    stop(agents["car-1"])
    car.run_removal_units()
    assert trial.run("erase trial car-1 --wait 0") == 0
    trial.until(lambda: depot.updates.erasure_file.exists() and waiting(trial) == [["depot"]])
    depot.is_watched = True
    trial.until(lambda: waiting(trial) == [[]])

    def assert_is_nowhere():
        """The logs stand for the system's. The car's own goes with its board's."""
        assert files_with(root, *traces) == files_with(home, *traces) == set()
        assert car.files_with(*traces) == depot.files_with(*traces) == set()
        assert car.calls("journalctl") == ["journalctl --quiet --rotate --vacuum-size=1"]
        for log in ("broker", "coordinator", "depot", "installers"):
            assert not [each for each in ("car-1", *cards, str(LAT)) if each in trial.log(log)]

    assert_is_nowhere()
    assert [each.id_tag for each in trial.stored(ChargeReceipt, "depot")] == [None, hashed(WALK_IN)]
    assert load_in_force(depot.current / "config.toml", StationConfig).ocpp.access.tags == ("0A0B0C0D",)
    trial.until(lambda: statuses(trial, capsys)["depot"]["in_step"])

    # The server is lost with all that it knew of the erasure, and only the station remembers.
    stop(agents["coordinator"])
    for file in [*root.glob("store.sqlite*"), *root.glob("coordinator/state/*"), root / "erasures.json"]:
        file.unlink()
    with monkeypatch.context() as patch:
        patch.setattr("coordinator.trial.erasure_files.user_folder", lambda: trial.folder / "new home")
        assert trial.run("restore trial before.age") == 0
    assert trial.stored(VehicleSample, "car-1")
    trial.start("coordinator", "coordinator")
    trial.until(lambda: waiting(trial) == [[]])
    assert trial.run("erase trial car-1") == 0
    assert_is_nowhere()


def test_a_walk_in_is_erased_by_card_and_old_records_leave_the_journals(trial, site):
    (_, charger), root = site, trial.root
    charge(trial, charger, WALK_IN)
    charge(trial, charger, CARD)
    hashed = card_key_of(TrialFolder(root)).hash
    assert trial.run(f"personal-data trial --card {WALK_IN.lower()} --out theirs") == 0
    assert WALK_IN in (trial.folder / "theirs/signed_values.csv").read_text()
    assert files_with(trial.folder / "theirs", CARD, hashed(CARD)) == set()

    assert trial.run(f"erase trial --card {WALK_IN.lower()} --wait 120") == 0
    assert (waiting(trial), files_with(root, WALK_IN, hashed(WALK_IN))) == ([[]], set())
    assert files_with(root, hashed(CARD)) == {"store.sqlite", JOURNALS["depot"]}
    assert {each.id_tag for each in trial.stored(SignedMeterValue, "depot") if each.sample} == {hashed(CARD)}

    def has_handed_in():
        with closing(sqlite3.connect(f"file:{root / JOURNALS['depot']}?mode=ro", uri=True)) as database:
            return not database.execute("SELECT 1 FROM records WHERE NOT acknowledged").fetchall()

    trial.until(has_handed_in)
    with closing(Store.open(root / "store.sqlite")) as store:
        store.order_retention(Retention("0" * 16, time.time(), 86_400))
    trial.until(lambda: waiting(trial) == [[], []])
    assert files_with(root, hashed(CARD)) == {"store.sqlite"}


def test_a_station_hashes_the_cards_in_a_released_journal_and_loses_no_record(trial):
    trial.enrol_depot()
    journal = shutil.copy(
        Path(__file__).parents[3] / "released/journals/depot.sqlite", trial.root / JOURNALS["depot"]
    )
    receipt = msgspec.json.encode(ChargeReceipt("7", "cp1/1", WALK_IN, None, None, 1.0, 60)).decode()
    with closing(sqlite3.connect(journal)) as database, database:
        database.execute("INSERT INTO records VALUES (NULL, 5, 1, 0, 0, 'receipt', ?, 0, 0)", (receipt,))
        database.execute("INSERT INTO replay VALUES (NULL, NULL, ?)", (zlib.compress(WALK_IN.encode()),))
        before = set(database.execute("SELECT boot, sequence, kind FROM records"))
    assert files_with(trial.root, WALK_IN) == {JOURNALS["depot"]}
    agent = trial.start("station", "depot")
    trial.until(Path(f"{journal}.erasures").exists)
    stop(agent)
    hashed = card_key_of(TrialFolder(trial.root)).hash(WALK_IN)
    assert (files_with(trial.root, WALK_IN), files_with(trial.root, hashed)) == (set(), {JOURNALS["depot"]})
    with closing(sqlite3.connect(journal)) as database:
        assert before < set(database.execute("SELECT boot, sequence, kind FROM records"))
