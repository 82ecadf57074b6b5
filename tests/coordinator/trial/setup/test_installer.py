"""The privileged installer with the real install.sh, in a scratch root. The test plays the agent."""

import itertools
import os
import shutil
import signal
import subprocess
from pathlib import Path

import pytest
from msgspec.structs import replace

from coordinator.trial.card_keys import card_key_of
from coordinator.trial.erasure import new_erasure
from coordinator.trial.folder import TrialFolder
from coordinator.trial.setup.standby import write_standby
from coordinator.trial.setup.zones import read_zones
from roadwatt.config import read_toml
from roadwatt.privacy.erasure import signed_part
from roadwatt.trust.files import read_key
from roadwatt.trust.roster import sign_roster
from roadwatt.trust.signatures import ED25519
from roadwatt.updates import installer
from roadwatt.updates.folder import ErasureRequest, UpdateFolder
from roadwatt.updates.manifest import SOFTWARE_SUFFIXES, File, Manifest, sign_manifest
from roadwatt.updates.state import installed_release
from tests.coordinator.trial.setup.board import Board
from tests.traces import keys_in

UNIT, CARD = "roadwatt-car-1.service", "04C0FFEE"


class Device(Board):
    def __init__(self, trial, device="car-1"):
        super().__init__(trial, device)
        self.key = read_key(trial.root / "keys/authority.key")
        self.home, self.folder = (
            self.current.parent,
            UpdateFolder(self.root / "var/lib/roadwatt" / device / "updates"),
        )
        assert self.install().returncode == 0
        self.old = self.current.resolve()

    def ask_for(self, number, *, remark="", device="car-1", key=None, changed=()):
        """Stages a signed release, whose config and unit end with `remark` and its number."""
        bundle = self.trial.config("car-1").parent
        names = ["config.toml", *(path.name for path in bundle.iterdir() if path.suffix in SOFTWARE_SUFFIXES)]
        files = {name: (bundle / name).read_bytes() + f"# {remark} {number}\n".encode() for name in names}
        files |= dict(changed)
        listed = {name: File.of(data) for name, data in files.items()}
        manifest = Manifest(device, number, {"config.toml": listed.pop("config.toml")}, listed, "new-code")
        self.folder.files_of(number).mkdir(parents=True, exist_ok=True)
        for name, data in files.items():
            (self.folder.files_of(number) / name).write_bytes(data)
        self.folder.manifest_file(number).write_bytes(sign_manifest(manifest, ED25519, key or self.key))
        self.folder.request_install(number)

    def run_installer(self):
        (self.root / "calls").write_text("")
        installer.Installer(self.device, ED25519.public_key(self.key), self.root).run()
        assert self.folder.requested() is None
        assert not self.folder.erasure_file.exists()
        self.run_removal_units()

    def erasure(self, vehicle="car-1", *, public_key=None, key=None):
        public_key = public_key or self.trial.roster().members[vehicle].key
        erasure = new_erasure(vehicle, public_key, [card_key_of(TrialFolder(self.trial.root)).hash(CARD)])
        return replace(erasure, signature=ED25519.signer(key or self.key)(signed_part(erasure)))

    def files(self):
        return {path: path.read_bytes() for path in self.root.glob("*/**/*") if path.is_file()}

    def is_cut_off(self, after):
        """Runs the installer, and kills it and its script after so many calls that change files."""
        (self.root / "steps").write_text(str(after))
        if (child := os.fork()) == 0:
            try:
                os.setsid()
                self.run_installer()
            finally:
                os._exit(0)
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        (self.root / "steps").write_text("-1")
        return status == -signal.SIGKILL

    def release(self):
        """The one that runs, which must be whole, and the one to go back to."""
        release = self.current.resolve()
        assert (self.root / "running").read_text() == f"{release}\n"
        assert (self.home / "good").resolve() == release
        assert (self.root / "etc/systemd/system" / UNIT).read_text() == (release / UNIT).read_text()
        assert (release / "venv/complete").exists()
        assert (release / "device.key").read_bytes() == self.trial.config("car-1").with_name(
            "device.key"
        ).read_bytes()
        assert not {"trying", "incoming"} & {path.name for path in self.home.iterdir()}
        return release


def installed(trial, monkeypatch, name):
    device = Device(trial, name)
    for name in ("mv", "rm", "cp"):
        (device.tools / name).unlink()
        count = 'read -r left <"$ROADWATT_ROOT/steps"\necho $((left - 1)) >"$ROADWATT_ROOT/steps"'
        device.stand_in(name, f'{shutil.which(name)} "$@" || exit\n{count}\n[ "$left" -ne 0 ] || kill -9 0')
    (device.root / "steps").write_text("-1")
    monkeypatch.setenv("PATH", str(device.tools))
    monkeypatch.setenv("ROADWATT_ROOT", str(device.root))
    monkeypatch.setattr(installer, "REACH_S", 0)
    monkeypatch.setattr(installer, "CONFIRM_S", 0)
    return device


@pytest.fixture
def device(trial, monkeypatch):
    assert trial.follow("trial enrol trial obu") == 0
    trial.edit("car-1", "# id_tags = [", f'id_tags = ["{CARD}"] # ')
    return installed(trial, monkeypatch, "car-1")


@pytest.fixture
def station(trial, monkeypatch):
    """It was installed with the car on its roster and the card on its list. The car is revoked since."""
    assert trial.follow("trial enrol trial obu") == 0
    trial.enrol_depot()
    trial.edit("depot", "tags = []", f'tags = ["{CARD}", "0A0B0C0D"]')
    station = installed(trial, monkeypatch, "depot")
    station.order, station.first_roster = station.erasure(), trial.roster().data
    assert trial.run("revoke trial car-1") == 0
    return station


def test_a_signed_release_is_installed_once_on_the_libraries_that_are_there(device):
    (device.old / "venv/lib/library.py").write_text("kept")
    device.ask_for(5)
    device.run_installer()
    assert device.folder.result(5).is_installed
    assert (device.release() / "config.toml").read_text().endswith(" 5\n")
    assert (device.current / "venv/lib/library.py").read_text() == "kept"
    assert not device.old.exists()
    assert len(list(device.home.glob("venv-*"))) == 1
    device.folder.request_install(5)
    device.run_installer()
    assert (device.folder.result(5).is_installed, device.calls("systemctl")) == (True, [])


@pytest.mark.parametrize(
    ("release", "cause"),
    [
        ({"remark": "fails-at-once"}, "did not come up"),
        ({"remark": "keeps-restarting"}, "did not come up"),
        ({"remark": "never-heard"}, "did not reach the coordinator"),
        ({"changed": {"install.sh": b"if then"}}, "yntax error"),
    ],
)
def test_a_broken_release_gives_way_and_is_not_tried_again(device, release, cause):
    device.ask_for(5, **release)
    device.folder.mark_reached("new-code")  # by an earlier push of the same code
    for _ in range(2):
        device.folder.request_install(5)
        device.run_installer()
        assert not device.folder.result(5).is_installed
        assert cause in device.folder.result(5).detail
        assert device.release() == device.old
    assert not device.calls("systemctl restart")


@pytest.mark.parametrize("fault", ["key", "device", "file", "old"])
def test_nothing_runs_that_the_authority_has_not_signed_for_this_device_and_time(device, fault):
    device.ask_for(5)
    device.run_installer()
    number, release = 4 if fault == "old" else 9, device.release()
    device.ask_for(number, **{"key": {"key": bytes(32)}, "device": {"device": "car-2"}}.get(fault, {}))
    if fault == "file":
        (device.folder.files_of(number) / "install.sh").write_text("echo changed")
    device.run_installer()
    assert "refused" in device.folder.result(number).detail
    assert ((device.root / "calls").read_text(), device.release()) == ("", release)
    device.ask_for(6)
    device.run_installer()
    assert device.folder.result(6).is_installed


@pytest.mark.parametrize("gone", ["var/lib/roadwatt/car-1/updates/install", "running"])
def test_it_waits_if_a_drive_begins_or_the_agent_is_stopped_while_it_prepares(device, gone):
    device.stand_in("pip", f'rm -f "$ROADWATT_ROOT/{gone}"')
    device.ask_for(5)
    device.run_installer()
    assert (device.folder.result(5), device.calls("systemctl restart")) == (None, [])
    assert device.current.resolve() == device.old


@pytest.mark.long
@pytest.mark.parametrize("remark", ["", "fails-at-once"])
def test_a_power_cut_at_any_step_leaves_the_old_or_the_new_release(device, remark):
    device.ask_for(5, remark=remark)
    pristine = shutil.copytree(device.root, device.trial.folder / "pristine", symlinks=True)
    outcomes = set()
    for steps in itertools.count():
        shutil.rmtree(device.root)
        shutil.copytree(pristine, device.root, symlinks=True)
        if not device.is_cut_off(steps):
            break
        # The boot: the agent starts and takes back its request, and the installer runs.
        (device.root / "running").write_text(f"{device.current.resolve()}\n")
        device.folder.withdraw_request()
        device.run_installer()
        is_new, result = device.release() != device.old, device.folder.result(5)
        assert is_new == bool(result and result.is_installed)
        outcomes.add(result and result.is_installed)
    assert outcomes == {None, not remark}


def test_a_release_that_brings_the_board_down_is_tried_three_times(device):
    device.ask_for(5)
    device.stand_in(
        "sleep", '! grep -q " 5$" "$ROADWATT_ROOT/opt/roadwatt/car-1/current/config.toml" || kill -9 0'
    )
    assert [device.is_cut_off(-1) for _ in range(4)] == [True, True, True, False]
    assert "cut off 3 times" in device.folder.result(5).detail
    assert device.release() == device.old


def test_an_erased_car_is_removed_whole_wherever_the_power_is_cut(device):
    traces = "car-1", CARD, *keys_in(device.old)
    device.folder.request_erasure(ErasureRequest((device.erasure(),)))
    (kept := device.root / "etc/kept").write_text("another's")
    (device.folder.path / "link").symlink_to(kept.parent)
    assert all(map(device.files_with, traces[:2] + traces[4:5] + traces[6:]))
    pristine = shutil.copytree(device.root, device.trial.folder / "pristine", symlinks=True)
    updater = device.root / "etc/systemd/system/multi-user.target.wants/roadwatt-update@car-1.service"
    for steps in itertools.count():
        shutil.rmtree(device.root)
        shutil.copytree(pristine, device.root, symlinks=True)
        if was_cut_off := device.is_cut_off(
            steps
        ):  # The boot starts what is enabled. The agent asks no more.
            device.run_installer() if updater.exists() else device.run_removal_units()
        assert (device.files_with(*traces), kept.exists()) == (set(), True)
        assert list(device.root.glob("opt/roadwatt/*")) == []
        if not was_cut_off:
            break
    assert steps > 10
    assert device.files() == {kept: b"another's"}


def test_it_gives_the_car_time_to_tell_the_server_but_not_for_ever(device, monkeypatch):
    def cut_power(seconds):
        raise KeyboardInterrupt

    monkeypatch.setattr(installer, "CONFIRM_S", 600)
    monkeypatch.setattr(installer.time, "sleep", cut_power)
    device.folder.request_erasure(ErasureRequest((device.erasure(),)))
    for _ in range(3):
        with pytest.raises(KeyboardInterrupt):
            device.run_installer()
        assert device.release() == device.old
    device.run_installer()
    assert device.files_with("car-1") == set()


@pytest.mark.parametrize("fault", ["stranger", "other car", "earlier owner", "edited", "junk", "link"])
def test_no_car_is_removed_that_the_authority_has_not_erased(device, fault):
    genuine, before = device.erasure(), device.files()
    other = device.erasure("car-2", public_key=device.trial.roster().members["car-1"].key)
    erasure = {
        "stranger": device.erasure(key=bytes(32)),
        "other car": other,
        "earlier owner": device.erasure(public_key=bytes(32)),
        "edited": replace(genuine, signature=other.signature),
    }.get(fault, genuine)
    device.folder.request_erasure(ErasureRequest((erasure,)))
    if fault == "junk":
        device.folder.erasure_file.write_bytes(device.folder.erasure_file.read_bytes()[:-9])
    if fault == "link":
        device.folder.erasure_file.symlink_to(device.folder.erasure_file.rename(device.trial.folder / "far"))
    device.run_installer()
    assert (device.files(), device.calls("systemctl")) == (before, [])


def test_by_hand_it_needs_a_yes_and_spares_the_log_of_a_shared_machine(device):
    script = ["sh", device.current / "remove.sh"]
    (device.root / "etc/systemd/system/roadwatt-depot.service").write_text("")
    assert subprocess.run(script, capture_output=True).returncode == 2
    assert subprocess.run([*script, "--yes"], capture_output=True).returncode == 0
    assert "is being removed" in device.install().stderr
    device.run_removal_units()
    assert (device.files_with("car-1"), device.calls("journalctl")) == (set(), [])
    assert device.install().returncode == 0


def test_a_station_loses_the_car_and_keeps_its_pushed_settings_wherever_the_power_is_cut(
    station, monkeypatch
):
    config, rename = station.current / "config.toml", Path.replace
    name, expected, mode = installed_release(config), read_toml(config), config.stat().st_mode
    expected["ocpp"]["access"]["tags"].remove(CARD)
    shutil.copytree(station.old, station.home / "release-halfmade", symlinks=True)
    assert len(station.files_with("car-1", CARD)) == 4
    pristine = shutil.copytree(station.root, station.trial.folder / "pristine", symlinks=True)
    request = ErasureRequest((station.order,), station.trial.roster().data)

    def cut_off(path, target):
        if next(renames) == steps:
            raise KeyboardInterrupt
        return rename(path, target)

    for steps in range(6):  # noqa: B007
        shutil.rmtree(station.root)
        shutil.copytree(pristine, station.root, symlinks=True)
        station.folder.request_erasure(request)
        renames = itertools.count()
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
            patch.setattr(Path, "replace", cut_off)
            station.run_installer()
        assert installed_release(config) == name
        station.folder.request_erasure(request)
        station.run_installer()
        assert station.files_with("car-1", CARD) == set()
        assert (installed_release(config), read_toml(config), config.stat().st_mode) == (name, expected, mode)
        assert (station.current / "roster").read_bytes() == request.roster

    # No old roster brings it back, and an edit by hand still supersedes what was pushed.
    station.folder.request_erasure(ErasureRequest((station.order,), station.first_roster))
    station.run_installer()
    assert station.files_with("car-1") == set()
    config.write_text(config.read_text() + "\n")
    assert installed_release(config) != name


@pytest.mark.parametrize("fault", ["erasure", "roster", "a vehicle's copy", "itself revoked"])
def test_a_station_takes_only_what_is_signed_and_what_it_can_start_on(station, fault):
    if fault == "itself revoked":
        assert station.trial.run("revoke trial depot") == 0
    roster, before = station.trial.roster(), station.files()
    data = {
        "roster": sign_roster(roster.number, roster.members, ED25519, bytes(32)),
        "a vehicle's copy": roster.for_vehicles,
    }.get(fault, roster.data)
    erasure = replace(station.order, signature=bytes(64)) if fault == "erasure" else station.order
    station.folder.request_erasure(ErasureRequest((erasure,), data))
    station.run_installer()
    assert (station.current / "roster").read_bytes() == station.first_roster
    assert (station.files() == before) == (fault == "erasure")


def test_a_standby_loses_the_car_from_its_roster_too(trial, monkeypatch):
    assert trial.follow("trial enrol trial obu") == 0
    with_sqlite = trial.config("coordinator").read_text()
    trial.edit("coordinator", '"../store.sqlite"', '"postgresql://127.0.0.1:1/unused"')
    write_standby(folder := TrialFolder(trial.root), read_zones(folder)[0])
    trial.config("coordinator").write_text(with_sqlite)
    standby = installed(trial, monkeypatch, "coordinator.standby")
    erasure = standby.erasure()
    assert (trial.run("revoke trial car-1"), len(standby.files_with("car-1"))) == (0, 1)
    standby.folder.request_erasure(ErasureRequest((erasure,), trial.roster().data))
    standby.run_installer()
    assert standby.files_with("car-1") == set()
