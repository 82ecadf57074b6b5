"""Real agents from their bundles, through kills, hangs, damaged cards and bad links."""

import contextlib
import multiprocessing
import os
import random
import shutil
import signal
import socket
import sqlite3
import sys
import time
from collections import defaultdict

import pytest

from coordinator.store import Store
from roadwatt.cli import main
from roadwatt.journal.opening import open_journal
from roadwatt.records import Alarm, Started

ROLES = {"car-1": "obu", "depot": "station", "coordinator": "coordinator"}
# The agent, whose loop stops for good at SIGUSR1 while its other threads run on.
HANGING = """import signal, sys, threading
from roadwatt.cli import main
signal.signal(signal.SIGUSR1, lambda *_: (print("hangs", flush=True), threading.Event().wait()))
sys.exit(main(sys.argv[3:]))"""


def journal(trial, device):
    return trial.config(device).parent / "state/journal.sqlite"


def flushed(trial, device):
    with contextlib.closing(sqlite3.connect(f"file:{journal(trial, device)}?mode=ro", uri=True)) as database:
        return set(database.execute("SELECT boot, sequence FROM records"))


def stored(trial, device):
    with contextlib.closing(Store.read_only(trial.root / "store.sqlite")) as store:
        return store.keys(device)


@pytest.fixture(params=["path", "abstract"])
def systemd(request, trial):
    """Its notify socket, and the variables that name it."""
    name = "notify" if request.param == "path" else f"@roadwatt-test-{os.getpid()}"
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as notify:
        notify.bind(name.replace("@", "\0"))
        notify.settimeout(60)
        yield notify, os.environ | {"NOTIFY_SOCKET": name, "WATCHDOG_USEC": "200000"}


def test_the_watchdog_is_fed_until_the_loop_hangs(trial, lone_car, systemd):
    notify, variables = systemd
    agent = trial.start("obu", "car-1", [sys.executable, "-c", HANGING], env=variables)
    assert [notify.recv(100) for _ in range(6)] == [b"READY=1"] + 5 * [b"WATCHDOG=1"]
    agent.send_signal(signal.SIGUSR1)
    trial.until(lambda: "hangs" in trial.log("car-1"))
    notify.setblocking(False)
    with contextlib.suppress(BlockingIOError):
        while notify.recv(100):
            pass
    notify.settimeout(0.6)
    with pytest.raises(TimeoutError):
        notify.recv(100)
    assert agent.poll() is None


def test_sigterm_flushes_and_exits(trial, lone_car):
    trial.edit("car-1", "[journal]", "[journal]\nflush_interval_s = 3600")
    trial.guides(agent := trial.start("obu", "car-1"))
    agent.terminate()
    assert agent.wait() == 0
    with contextlib.closing(sqlite3.connect(journal(trial, "car-1"))) as database:
        assert {("guidance",), ("vehicle_sample",)} <= set(database.execute("SELECT kind FROM records"))


DAMAGE = {
    "empty": (lambda file: file.write_bytes(b""), "journal_damaged"),
    "cut short": (lambda file: file.write_bytes(file.read_bytes()[:3000]), "journal_damaged"),
    "zeros": (lambda file: file.write_bytes(bytes(file.stat().st_size)), "journal_damaged"),
    "no disk": (lambda file: (shutil.rmtree(file.parent), file.parent.touch()), "journal_unwritable"),
}


@pytest.mark.parametrize("name", DAMAGE)
def test_a_car_guides_whatever_became_of_its_journal(trial, lone_car, name):
    damage, alarm = DAMAGE[name]
    with open_journal(journal(trial, "car-1"), "car-1", "obu"):
        pass
    damage(journal(trial, "car-1"))
    trial.guides(trial.start("obu", "car-1"))
    assert alarm in trial.log("car-1")


@pytest.mark.system
def test_a_hundred_kills_a_broker_without_memory_and_a_reflashed_card(trial):
    trial.enrol_car()
    trial.enrol_depot()
    trial.hurry(*ROLES)
    trial.charger().is_plugged = True
    # Forked with the libraries loaded, so that the kills fall in the agents' own code.
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["obu_agent.cli", "station_agent.cli", "coordinator.cli"])
    agents, rng, broker = {}, random.Random(8), trial.start_broker()

    ever_flushed = defaultdict(set)

    def start(device):
        command = [ROLES[device], "run", "--config", str(trial.config(device))]
        agent = agents[device] = context.Process(target=main, args=[command])
        agent.start()
        trial.stack.callback(agent.kill)

    def kill(device):
        agents[device].kill()
        agents[device].join()
        assert agents[device].exitcode == -signal.SIGKILL

    def has_flushed_anew(device):
        assert agents[device].is_alive()
        return flushed(trial, device) - ever_flushed[device]

    def catch_up():
        for device in ROLES:
            boots = len(trial.stored(Started, device))
            kill(device)
            start(device)
            trial.until(lambda device=device, boots=boots: len(trial.stored(Started, device)) > boots)
        for device in ROLES:
            keys = flushed(trial, device)
            trial.until(lambda device=device, keys=keys: keys <= stored(trial, device))

    for device in ROLES:
        start(device)
    trial.until(lambda: all(trial.stored(Started, device) for device in ROLES))
    for number, device in enumerate(rng.choices(list(ROLES), (4, 4, 1), k=100)):
        # A quarter may fall in the start, which on a busy host all would.
        if number % 4:
            trial.until(lambda device=device: has_flushed_anew(device))
        time.sleep(rng.uniform(0, 0.2))
        kill(device)
        ever_flushed[device] |= flushed(trial, device)
        start(device)
        if number == 50:
            broker.kill()
            broker.wait()
            broker = trial.start_broker()
    catch_up()
    kill("car-1")
    shutil.rmtree(journal(trial, "car-1").parent)
    before = stored(trial, "car-1")
    start("car-1")
    trial.until(lambda: {boot for boot, _ in stored(trial, "car-1")} - {boot for boot, _ in before})
    catch_up()

    for device in ROLES:
        keys = stored(trial, device)
        assert ever_flushed[device] <= keys
        assert all(sequence == 1 or (boot, sequence - 1) in keys for boot, sequence in keys)
        assert not [alarm for alarm in trial.stored(Alarm, device) if alarm.name.endswith("_damaged")]
    with contextlib.closing(Store.read_only(trial.root / "store.sqlite")) as store:
        boots = [(device, entry.boot) for device, entry, _ in store.records(Started)]
    assert len(boots) == len(set(boots)) > 75
