"""The server's, a station's and a car's units under a real systemd, from `trial init` to an erasure."""

import json
import os
import re
import shlex
import shutil
import site
import subprocess
import sys
import venv
from pathlib import Path

import pytest

from roadwatt.updates.folder import UpdateFolder
from roadwatt.updates.state import read_state
from tests.coordinator.trial.setup.container import Container
from tests.traces import files_with, keys_in

REPOSITORY = Path(__file__).parents[4]
PACKAGES = ("roadwatt", "obu_agent", "station_agent", "coordinator", "firmware_stubs", "hil")
HOME, DEPOT, CARD = "home/ann", "/opt/roadwatt/depot", "04C0FFEE"


class Machine(Container):
    """The server and both boards in one. The ordinary user ann has a clone, and runs the trial."""

    def __init__(self, blank, wheelhouse):
        super().__init__(
            blank.folder / "root", {sys.prefix, sys.base_prefix, wheelhouse} - {"/usr"}, blank.until
        )
        self.home, self.until = self.root / HOME, blank.until
        self.updates = UpdateFolder(self.root / "var/lib/roadwatt/depot/updates")
        for package in PACKAGES:
            shutil.copytree(REPOSITORY / package, self.home / "clone" / package)
        venv.create(self.home / "venv", symlinks=True)
        (libraries,) = self.home.glob("venv/lib/*/site-packages")
        (libraries / "clone.pth").write_text("\n".join([f"/{HOME}/clone", *site.getsitepackages()]))
        shutil.copy("stations.csv", self.home)
        (self.root / "etc/pip.conf").write_text(f"[global]\nno-index = true\nfind-links = {wheelhouse}\n")

    def roadwatt(self, arguments):
        return self.run(f"cd /{HOME}; HOME=/{HOME} venv/bin/python -m roadwatt {arguments}", "ann")

    def edit(self, file, old, new):
        text = (self.home / file).read_text()
        assert old in text
        (self.home / file).write_text(text.replace(old, new, 1))

    def stand_in(self, device, options):
        """As a unit, so that it ends with the machine."""
        command = f"/{HOME}/venv/bin/python -m roadwatt hil stand-in --config /{HOME}/trial/bundles/{device}"
        self.run(f"systemd-run --uid ann {command}/config.toml {options}")

    def log(self, unit):
        return self.run(f"journalctl --output cat --unit {unit}")

    def push(self):
        """Returns once the station has heard of it."""
        before = read_state(self.updates).number
        self.roadwatt("trial push trial depot")
        self.until(lambda: read_state(self.updates).number > before)

    def push_release(self, first_line):
        """One whose agent begins by running this line."""
        (self.home / "clone/station_agent/__init__.py").write_text(first_line)
        self.roadwatt("trial enrol trial station depot")
        self.push()

    def outcome(self):
        """Of the last push, as the operator sees it."""

        def told():
            devices = json.loads(self.roadwatt("trial status trial --json"))["devices"]
            (depot,) = (device for device in devices if device["id"] == "depot")
            return depot["state"] in ("in_step", "undone", "refused") and (depot["state"], depot["detail"])

        self.until(lambda: read_state(self.updates).phase in ("taken", "undone", "refused"))
        return self.until(told)

    def files_with(self, *needles):
        """By name and by content, on the whole disk. Those that Roadwatt writes are unpacked too."""
        texts = [needle for needle in needles if isinstance(needle, str)]
        search = ["grep", "-rlF", *(f"--regexp={text}" for text in texts), "."]
        found = subprocess.run(search, cwd=self.root, capture_output=True, text=True).stdout.splitlines()
        listing = subprocess.check_output(["find", ".", "-printf", "%p %l\n"], cwd=self.root, text=True)
        found += [line for line in listing.splitlines() if any(text in line for text in texts)]
        for own in (f"{HOME}/trial", f"{HOME}/.config", "var/lib/roadwatt"):
            found += [f"{own}/{name}" for name in files_with(self.root / own, *needles)]
        return {name.removeprefix("./") for name in found}

    def running_release(self):
        """Once the installer has ended."""
        self.until(lambda: self.show("roadwatt-update@depot", "ActiveState") == "inactive")
        assert self.show("roadwatt-depot", "SubState") == "running"
        current, good, software = self.run(f"cd {DEPOT}; realpath current good current/venv").split()
        assert current == good
        assert software in self.run(f"cat /proc/{self.show('roadwatt-depot', 'MainPID')}/cmdline")
        return current


@pytest.fixture
def machine(blank, system_tool):
    if os.geteuid():
        pytest.skip("needs root, for a container")
    blank.needs("systemd-nspawn"), blank.needs("mosquitto")
    machine = Machine(blank, system_tool("wheelhouse").resolve())
    blank.stack.callback(machine.cut_power)
    machine.boot()
    yield machine
    print(machine.run("journalctl --no-hostname --lines 300", check=False))


def erase_the_car(machine):
    """It sleeps when it is erased. All that stays is the system's log, since the machine is shared."""
    bundle = machine.home / "trial/bundles/kombi-7"
    machine.traces, machine.remove_script = (
        ("kombi-7", CARD, *keys_in(bundle)),
        (bundle / "remove.sh").read_text(),
    )
    depot = machine.run(f"realpath {DEPOT}/current")[1:]
    known = {f"{depot}/roster", f"{depot}/config.toml", "etc/systemd/system/roadwatt-kombi-7.service"}
    assert machine.files_with(*machine.traces) > known
    assert "waits for" in machine.roadwatt("trial erase trial kombi-7 --wait 0")
    machine.run("systemctl enable --now roadwatt-kombi-7")
    machine.until(lambda: not (machine.root / "opt/roadwatt/kombi-7").exists())
    assert "Every enrolled device has forgotten" in machine.roadwatt("trial erase trial kombi-7 --wait 150")
    machine.until(lambda: not list(machine.root.glob("etc/systemd/system/**/roadwatt-remove-*")))
    assert {name for name in machine.files_with(*machine.traces) if "var/log/journal/" not in name} == set()
    assert "kombi-7" not in machine.run("systemctl list-units --all --plain")
    for unit in ("broker", "coordinator", "depot", "update@depot"):
        assert not re.search(f"kombi-7|{CARD}", machine.log(f"roadwatt-{unit}"))
    assert machine.outcome() == ("in_step", "")


@pytest.mark.system
@pytest.mark.timeout(1200)
def test_install_push_a_setting_and_a_release_roll_a_broken_one_back_and_erase_a_car(machine):
    machine.run(f"useradd --user-group ann; chown -R ann: /{HOME}")
    machine.roadwatt("trial init trial --stations stations.csv --timezone UTC")
    machine.run(f"cp /{HOME}/trial/systemd/* /etc/systemd/system/")
    machine.run("systemctl enable --now roadwatt-broker roadwatt-coordinator roadwatt-prune.timer")
    machine.roadwatt("trial enrol trial obu kombi-7 --vehicle tesla-model-3")
    machine.roadwatt("trial enrol trial station depot")
    machine.edit("trial/bundles/kombi-7/config.toml", "# id_tags = [", f'id_tags = ["{CARD}"] # ')
    machine.edit("trial/bundles/depot/config.toml", "tags = []", f'tags = ["{CARD}"]')
    for old, new in (
        ("socketcan", "slcan"),
        ("can0", "socket://127.0.0.1:3333"),
        ("/dev/roadwatt-gps", "socket://127.0.0.1:3334"),
    ):
        machine.edit("trial/bundles/kombi-7/config.toml", f'"{old}"', f'"{new}"')

    # Within their sandboxes, a station charges a car over TLS, and an OBU guides its driver.
    machine.stand_in("depot", "--plug-in cp1 --kwh 0.01")
    machine.stand_in("kombi-7", "--soc 12")
    for device in ("depot", "kombi-7"):
        machine.run(f"/{HOME}/trial/bundles/{device}/install.sh")
    machine.until(lambda: "the car leaves cp1" in machine.log("'run-*'"))
    machine.until(lambda: "go depot" in machine.log("roadwatt-kombi-7"))
    assert machine.show("roadwatt-can@kombi-7", "Result") == "success"
    machine.run(
        "systemctl start roadwatt-prune; systemctl disable --now roadwatt-kombi-7; systemctl stop 'run-*'"
    )
    assert machine.show("roadwatt-kombi-7", "Result") == "success"
    first, pid = machine.running_release(), machine.show("roadwatt-depot", "MainPID")
    status = machine.run(f"cat /proc/{pid}/status")
    assert re.search(r"CapBnd:\s+0+\n", status)
    assert not re.search(r"Uid:\s+0\s", status)

    machine.edit("trial/bundles/depot/config.toml", "# limit_kw = 40", "limit_kw = 17")
    machine.push()
    assert machine.outcome() == ("in_step", "")
    assert "site.limit_kw: unset -> 17" in machine.log("roadwatt-depot")
    assert (machine.running_release(), machine.show("roadwatt-depot", "MainPID")) == (first, pid)

    # The power goes while the new release is on trial. The old one comes back, and asks for it again.
    machine.push_release("import sys; print('the second release', file=sys.stderr)")
    machine.until(lambda: "the second release" in machine.log("roadwatt-depot"))
    machine.cut_power()
    machine.boot()
    machine.until(lambda: machine.run(f"realpath {DEPOT}/current") == first)
    assert machine.outcome() == ("in_step", "")
    assert (second := machine.running_release()) != first

    erase_the_car(machine)
    assert machine.running_release() == second

    machine.push_release("raise RuntimeError('the third release')")
    assert machine.outcome() == ("undone", "the new release did not come up: RuntimeError: the third release")
    assert machine.running_release() == second

    assert "broker refuses" in machine.roadwatt("trial revoke trial depot")
    assert machine.run("systemctl list-units --failed --plain --no-legend 'roadwatt-*'") == ""
    for unit in ("roadwatt-broker", "roadwatt-coordinator"):
        assert (machine.show(unit, "SubState"), machine.show(unit, "NRestarts")) == ("running", "0")

    # On a board of its own, as this now is, the system's log goes too, if some of the car is there to remove.
    machine.run("systemctl stop 'roadwatt-*'; rm /etc/systemd/system/roadwatt-*")
    assert machine.files_with("kombi-7")
    machine.run("mkdir -p /var/lib/roadwatt/kombi-7; touch /var/lib/roadwatt/kombi-7/journal.sqlite")
    machine.run(f"printf %s {shlex.quote(machine.remove_script)} >/run/remove.sh; sh /run/remove.sh --yes")
    machine.until(lambda: not list(machine.root.glob("etc/systemd/system/**/roadwatt-remove-*")))
    assert machine.files_with(*machine.traces) == set()
