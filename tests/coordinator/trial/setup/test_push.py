"""`trial push` and `trial status`, with devices that run in this process."""

import contextlib
import random
import shutil
import sqlite3
import sys
import zlib
from pathlib import Path
from types import SimpleNamespace

import pytest

from coordinator.store import Store
from coordinator.trial.folder import TrialFolder
from hil.street_map import street_map
from roadwatt.core import Now
from roadwatt.messages import PUSH_PART_BYTES, PushPart
from roadwatt.radio.budget import DataBudget, Priority
from roadwatt.records import Alarm
from roadwatt.updates.code import code_in_wheel
from roadwatt.updates.folder import InstallResult
from roadwatt.updates.manifest import File
from tests.coordinator.trial.setup.pushed_device import PushedCar, change_software, statuses
from tests.traces import files_with

THRESHOLD = ("[journal]", "[policy]\nthreshold_pct = 33\n\n[journal]")


def enrolled(trial, name="car-1", **options):
    assert trial.run(f"enrol trial obu {name} --vehicle tesla-model-3") == 0
    car = PushedCar(trial, name, **options)
    car.run()
    return car


@pytest.fixture
def car(trial):
    return enrolled(trial)


def push(trial, *edit, devices="car-1"):
    if edit:
        trial.edit("car-1", *edit)
    assert trial.run(f"push trial {devices}") == 0


def add_large_file(trial, size):
    """A certificate that an OBU does not load, so any bytes will do."""
    bundle = trial.config("car-1").parent
    (bundle / "ca.crt").write_bytes((bundle / "ca.crt").read_bytes() + random.Random(1).randbytes(size))


def test_a_setting_waits_for_a_sleeping_car_and_status_follows_it(trial, capsys):
    assert trial.run("enrol trial obu car-1 --vehicle tesla-model-3") == 0

    def state():
        status = statuses(trial, capsys)["car-1"]
        assert status["in_step"] == (status["state"] == "in_step")
        assert not status["in_step"] or status["wanted"] == status["running"]
        return status["state"]

    assert state() == "unheard"
    (car := PushedCar(trial)).run()
    assert state() == "in_step"
    trial.edit("car-1", *THRESHOLD)
    assert state() == "not_pushed"
    push(trial)
    assert state() == "sent"
    car.run(3)
    assert (state(), car.config.policy.threshold_pct) == ("trying", 33)
    car.run()
    assert (state(), car.boots) == ("in_step", 2)
    assert [(it.outcome, it.changes) for it in car.endings] == [
        ("taken", ("policy.threshold_pct: unset -> 33",))
    ]
    assert car.received_bytes < 2000
    car.switch_off()
    car.run()
    assert (car.config.policy.threshold_pct, len(car.endings), car.alarms) == (33, 1, [])
    assert trial.run("status trial") == 0
    assert "1 of 1 devices are in step" in capsys.readouterr().out


def test_a_push_of_what_runs_already_restarts_nothing(trial, car):
    push(trial, devices="--all")
    car.run()
    assert (car.boots, car.received_bytes, car.endings[0].changes) == (1, 0, ())


def test_a_map_and_a_station_list_arrive_and_are_not_sent_twice(trial, car):
    (trial.config("car-1").parent / "town.map").write_bytes(road_map := street_map().to_bytes())
    trial.edit("car-1", "stations = [", 'map = "town.map"\nstations = [\n{ id = "new", lat = 1, lon = 2 },')
    push(trial)
    car.run(60)
    assert (car.setup.road_map, car.config.stations[0].id) == (road_map, "new")
    assert {"stations[new].lat: unset -> 1", 'map: unset -> "town.map"'} < set(car.endings[0].changes)
    car.received_bytes = 0
    push(trial, *THRESHOLD)
    car.run()
    assert (car.setup.road_map, car.config.policy.threshold_pct) == (road_map, 33)
    assert car.received_bytes < 2000
    assert len([path for path in car.folder.path.iterdir() if path.is_dir()]) == 1


def test_secrets_and_cards_are_neither_logged_nor_readable_in_the_store(trial, car):
    trial.edit(
        "car-1", '# id_tags = ["04A1B2C3"]', 'id_tags = ["CAFE1234"]\nhome = { lat = 51.25, lon = 9.75 }'
    )
    push(trial, "[journal]", '[page]\ntoken = "a-very-secret-token"\n\n[journal]')
    car.run()
    assert car.config.page.token == "a-very-secret-token"
    assert set(car.endings[0].changes) == {
        f"{key}: added" for key in ("car.id_tags", "car.home.lat", "car.home.lon", "page.token")
    }
    sha256 = File.of(trial.config("car-1").read_bytes()).sha256
    (packed,) = car.store.push_parts("car-1", sha256, 0, 1)
    assert b"CAFE1234" not in packed
    with pytest.raises(zlib.error):
        zlib.decompress(packed)
    assert car.store.push_parts("car-2", sha256, 0, 1) == []


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (("[journal]", "[policy]\nthreshhold_pct = 33\n[journal]"), "did you mean 'threshold_pct'"),
        (("[journal]", "[policy]\nthreshold_pct = 99\n[journal]"), "must rise in that order"),
        (("tesla-model-3", "no-such-car"), "no-such-car"),
        (("stations = [", 'map = "absent.map"\nstations = ['), "absent.map"),
        (("state/journal.sqlite", "other.sqlite"), "journal.file: cannot be changed"),
        (('key = "device.key"', 'key = "tls.key"'), "trust: cannot be changed"),
        (('certificate = "tls.crt"', 'certificate = "roster"'), "broker.tls"),
    ],
)
def test_a_config_that_would_not_run_is_refused_without_a_restart(trial, car, capsys, edit, cause):
    push(trial, *edit)
    car.run()
    status = statuses(trial, capsys)["car-1"]
    assert (status["state"], car.boots, car.alarms) == ("refused", 1, ["push_failed"])
    assert cause in status["detail"]


@pytest.mark.parametrize("in_place", [False, True])
@pytest.mark.parametrize("has_earlier_push", [False, True])
def test_settings_that_cut_a_device_off_are_undone(trial, capsys, in_place, has_earlier_push):
    car = enrolled(trial, in_place=in_place)
    if has_earlier_push:
        push(trial, *THRESHOLD)
        car.run()
    before = car.config
    push(trial, f"port = {trial.port}", "port = 1")
    car.run(100)
    assert car.config.broker.port == 1
    car.run(40)
    status = statuses(trial, capsys)["car-1"]
    assert (car.config.broker, car.config.policy, status["state"]) == (before.broker, before.policy, "undone")
    assert "did not reach the coordinator" in status["detail"]
    push(trial, "port = 1\n", f"port = {trial.port}\nkeepalive_s = 50\n")
    car.run()
    assert statuses(trial, capsys)["car-1"]["in_step"]


def test_settings_on_which_the_agent_fails_or_keeps_dying_are_undone(trial, car):
    boot = car.boot

    def fail(file):
        boot(file)
        if car.config.policy.threshold_pct == 33:
            raise OSError("address in use")
        return 0

    car.boot = fail
    push(trial, *THRESHOLD)
    car.run()
    assert (car.config.policy.threshold_pct, car.endings[-1].reason) == (
        25,
        "the agent failed: address in use",
    )
    push(trial, "= 33", "= 34")
    thresholds = []
    for _ in range(4):
        car.run(3)
        thresholds.append(car.config.policy.threshold_pct)
        car.switch_off()
    assert (thresholds, car.endings[-1].outcome) == ([34, 34, 34, 25], "undone")


@pytest.mark.parametrize("step", ["obu_agent.cli.load_setup", "roadwatt.updates.download.unpack"])
def test_a_push_that_ends_the_agent_before_it_is_tried_is_given_up(trial, car, monkeypatch, step):
    monkeypatch.setattr(step, lambda *_: sys.exit("out of memory"))
    push(trial, *THRESHOLD)
    for _ in range(3):
        with pytest.raises(SystemExit):
            car.run()
        car.switch_off()
    car.run()
    assert (car.endings[0].outcome, car.config.policy.threshold_pct) == ("refused", 25)


def test_a_fault_in_the_check_refuses_the_push_and_spares_the_agent(trial, car, monkeypatch):
    monkeypatch.setattr("obu_agent.cli.load_setup", lambda *_: 1 / 0)
    push(trial, *THRESHOLD)
    car.run()
    assert (car.endings[0].reason, car.boots) == ("division by zero", 1)


def test_a_bundle_installed_by_hand_supersedes_what_was_pushed(trial, car):
    push(trial, *THRESHOLD)
    car.run()
    trial.edit("car-1", "= 33", "= 40")
    shutil.copy(trial.config("car-1"), car.config_file)
    car.switch_off()
    car.run()
    assert car.config.policy.threshold_pct == 40


def test_a_newly_flashed_card_takes_the_last_push_and_no_older_one(trial):
    assert trial.run("enrol trial obu car-1 --vehicle tesla-model-3") == 0
    store = trial.stack.enter_context(contextlib.closing(Store.open(TrialFolder(trial.root).store)))
    manifests = []
    for edit in THRESHOLD, ("= 33", "= 40"):
        push(trial, *edit)
        manifests.append(store.manifest(store.pushed()["car-1"]))
    car = PushedCar(trial)
    car.run()
    assert not [record for record in car.records if isinstance(record, Alarm)]
    shutil.rmtree(car.config_file.parent)
    car = PushedCar(trial)
    store.write_push(store.pushed()["car-1"]._replace(is_pending=True), manifests[0], [])
    car.run()
    assert [record.name for record in car.records if isinstance(record, Alarm)] == ["push_forged"]
    assert car.config.policy.threshold_pct == 40


def test_a_download_resumes_across_lost_parts_and_restarts(trial, car):
    add_large_file(trial, 400_000)
    push(trial)
    rng = random.Random(1)
    car.on_message = lambda message: not isinstance(message, PushPart) or rng.random() > 0.05
    for _ in range(20):
        car.run(7)
        car.switch_off()
    assert (car.endings[0].outcome, car.boots > 3) == ("taken", True)
    assert 400_000 < car.received_bytes < 400_000 + 12 * PUSH_PART_BYTES


def test_a_download_keeps_to_the_data_budget_and_leaves_room_for_the_log(trial, car, capsys):
    car.budget = DataBudget(5, 300, None, Now(car.now_s, 0))
    add_large_file(trial, 500_000)
    push(trial)
    car.run(600)
    assert 300_000 < car.received_bytes < 450_000
    assert car.budget.allows(Priority.LOG, car.now_s)
    assert "data budget" in statuses(trial, capsys)["car-1"]["detail"]
    car.switch_off()
    car.now_s += 3 * 86_400
    car.run(60)
    assert statuses(trial, capsys)["car-1"]["in_step"]


def test_a_device_out_of_coverage_soon_stops_asking(trial, car):
    push(trial, *THRESHOLD)
    sent = []
    car.on_message = lambda message: not car.folder.state_file.exists() or sent.append(message)
    car.run(3000)
    assert 0 < len(sent) <= 10


def test_a_push_that_would_fill_the_disk_is_refused(trial, car, monkeypatch):
    monkeypatch.setattr("shutil.disk_usage", lambda _: SimpleNamespace(free=10**6))
    push(trial, *THRESHOLD)
    car.run()
    assert (car.endings[0].outcome, car.boots) == ("refused", 1)


def installer(trial, car, *, succeeds):
    """What the privileged unit does, as far as the agent can tell."""
    number, old_code = car.folder.requested(), car.code
    authority = TrialFolder(trial.root).authority().public_key
    manifest, files = car.folder.verified_release(number, authority, car.name, above=0)
    assert files["install.sh"] == (trial.config(car.name).parent / "install.sh").read_bytes()
    assert not [name for name in files if name.endswith(".key")]
    car.code = code_in_wheel(next(data for name, data in files.items() if name.endswith(".whl")))
    assert not car.folder.has_reached(manifest.code)
    car.switch_off()
    car.run()
    assert car.folder.has_reached(manifest.code)
    yield
    car.folder.write_result(InstallResult(number, succeeds, "" if succeeds else "it crashed"))
    car.run(3)
    yield
    if not succeeds:
        car.code = old_code
        car.switch_off()
    car.run()


@pytest.mark.parametrize("succeeds", [True, False])
def test_software_goes_to_one_idle_device_first_and_only_then_to_the_rest(trial, car, capsys, succeeds):
    other = enrolled(trial, "car-2")
    for name in ("car-1", "car-2"):
        change_software(trial, name)
    push(trial, devices="--all")
    car.idle = False
    car.run(200)
    assert car.folder.requested() is None
    assert "a drive or a charge" in statuses(trial, capsys)["car-1"]["detail"]
    for is_idle in (True, False, True):
        car.idle = is_idle
        car.run(2)
        assert (car.folder.requested() is not None) == is_idle
    for step, _ in enumerate(installer(trial, car, succeeds=succeeds)):
        if step == 0 or not succeeds:
            other.run(200)
            assert (other.received_bytes, statuses(trial, capsys)["car-2"]["state"]) == (0, "held")
    other.run(200)
    found = statuses(trial, capsys)
    assert [it["state"] for it in found.values()] == (
        ["in_step", "waiting"] if succeeds else ["undone", "held"]
    )
    assert (other.folder.requested() is not None) == succeeds
    assert succeeds or found["car-2"]["detail"] == "its software failed on 'car-1'"


def test_another_device_can_be_made_the_first(trial, car):
    other = enrolled(trial, "car-2")
    for name in ("car-1", "car-2"):
        change_software(trial, name)
    push(trial, devices="car-1")
    car.run(2)
    push(trial, devices="car-2")
    other.run(200)
    assert other.folder.requested() is None
    push(trial, devices="car-2 --first")
    other.run(200)
    assert other.folder.requested() is not None


def test_erasure_takes_a_car_s_push_from_the_store(trial, car):
    push(trial, *THRESHOLD)
    assert trial.run("erase trial car-1") == 0
    with contextlib.closing(sqlite3.connect(trial.root / "store.sqlite")) as database:
        for table in ("pushes", "push_files", "running"):
            assert database.execute(f"SELECT * FROM {table}").fetchall() == []


def test_an_erased_car_that_is_still_enrolled_gets_no_push_and_holds_up_no_other(trial, car, capsys):
    assert trial.run("enrol trial obu car-2 --vehicle tesla-model-3") == 0
    assert trial.run("erase trial car-1") == 0
    assert trial.run("push trial car-1") == 2
    shutil.rmtree(trial.config("car-1").parent)  # As after a restore.
    push(trial, devices="--all")
    assert list(car.store.pushed()) == ["car-2"]
    assert [it["state"] for it in statuses(trial, capsys).values()] == ["erased", "sent"]


def test_an_erased_car_deletes_its_pushed_configs_and_starts_on_the_installed_one(trial, car):
    push(trial, "# id_tags = [", 'id_tags = ["04C0FFEE"] # ')
    car.run()
    assert files_with(car.folder.path, "04C0FFEE")
    car.receiver.forget()
    assert (files_with(car.folder.path, "04C0FFEE", "car-1"), car.boots) == (set(), 2)
    car.switch_off()
    car.run()
    assert (car.config.car.id_tags, list(car.folder.path.glob("push-*"))) == ((), [])


def test_a_refusal_names_the_config_as_in_the_bundle(trial, car, capsys):
    car.config_file = car.config_file.relative_to(trial.folder)
    car.switch_off()
    push(trial, "[journal]", "[policy]\nthreshold_pct = 300\n[journal]")
    car.run()
    assert statuses(trial, capsys)["car-1"]["detail"].startswith("config.toml: policy.threshold_pct")


@pytest.mark.parametrize(
    ("arguments", "spoil", "cause"),
    [
        ("", None, "either the ids of devices, or --all"),
        ("car-1 --all", None, "either the ids of devices, or --all"),
        ("car-1 car-3", None, "did you mean"),
        ("coordinator", None, "takes no push"),
        ("--all --first", None, "exactly one"),
        ("--all", lambda bundle: (bundle / "config.toml").write_text("a = 1,5"), "is not valid TOML"),
        ("--all", lambda bundle: (bundle / "config.toml").write_text("id = 'car-1'"), "must be 'car-2'"),
        ("--all", lambda bundle: (bundle / "device.key").unlink(), "lacks the device.key"),
        ("--all", lambda bundle: next(bundle.glob("*.whl")).write_text("x"), "is damaged"),
        ("--all", shutil.rmtree, "cannot be read"),
    ],
)
def test_bad_input_is_named_and_nothing_is_pushed(trial, car, capsys, arguments, spoil, cause):
    assert trial.run("enrol trial obu car-2 --vehicle tesla-model-3") == 0
    if spoil:
        spoil(trial.config("car-2").parent)
    assert trial.run(f"push trial {arguments}") == 2
    assert cause in capsys.readouterr().err
    assert car.store.pushed() == {}
    assert [it["in_step"] for it in statuses(trial, capsys).values()] == [True, False]


def test_status_reads_a_released_store_without_changing_it_and_a_push_upgrades_it(trial, capsys):
    assert trial.run("enrol trial obu car-1 --vehicle tesla-model-3") == 0
    released = Path(__file__).parents[3] / "released/store.sqlite"
    store = Path(shutil.copyfile(released, trial.root / "store.sqlite"))
    assert statuses(trial, capsys)["car-1"]["state"] == "unheard"
    assert store.read_bytes() == released.read_bytes()
    push(trial)
    assert statuses(trial, capsys)["car-1"]["state"] == "sent"
