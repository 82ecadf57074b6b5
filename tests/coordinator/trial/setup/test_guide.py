"""docs/guides/deployment.md, followed on loopback."""

import contextlib
import json
import os
import shutil
import subprocess

import pytest

from coordinator.store import Store
from hil.bench.processes import reserve_port
from roadwatt.cli import main
from roadwatt.records import Alarm, ChargeReceipt, Guidance, RosterTaken, Started

pytestmark = pytest.mark.system


def failures(capsys, role, config):
    capsys.readouterr()
    main([role, "doctor", "--config", str(config), "--json"])
    return [check["name"] for check in json.loads(capsys.readouterr().out)["checks"] if not check["ok"]]


def test_from_init_to_a_charge_an_alarm_and_a_revocation(trial, capsys):
    broker, coordinator = trial.start_broker(), trial.start_unit("coordinator")
    trial.until(lambda: trial.stored(Started, "coordinator"))
    assert trial.follow("coordinator doctor") == 0

    trial.enrol_depot()
    car = trial.enrol_car()
    assert trial.follow("trial enrol trial rsu") == 0
    radio_port = reserve_port(trial.stack)
    trial.edit("gate", "port = 4747\nsend_port = 4747", f"port = {radio_port}\nsend_port = {radio_port}")
    trial.hurry("depot", "car-1", "gate")
    charger, _ = trial.charger(), trial.charger("cp2")
    devices = {"depot": "station", "car-1": "obu", "gate": "rsu"}
    assert [failures(capsys, role, trial.config(name)) for name, role in devices.items()] == [[], [], []]

    agents = [trial.start(role, name) for name, role in devices.items()]
    told = trial.until(lambda: [g for g in trial.stored(Guidance, "car-1") if g.point])[0]
    assert (told.station, told.decided_by) == ("depot", "coordinator")
    assert car.adapter.listen_only
    trial.until(lambda: trial.stored(Started, "gate"))

    charger.is_plugged = True
    trial.until(lambda: charger.model.device.connectors[1].imported_kwh > 0.01)
    charger.is_plugged = False
    assert trial.until(lambda: trial.stored(ChargeReceipt, "depot"))[0].energy_kwh >= 0.009

    trial.charger("cp2", password="not-the-right-password")
    trial.until(lambda: "charger_refused" in [alarm.name for alarm in trial.stored(Alarm, "depot")])

    stolen = shutil.copytree(trial.config("car-1").parent, trial.folder / "stolen") / "config.toml"
    rosters = len(trial.stored(RosterTaken, "depot"))
    assert trial.follow("trial revoke") == 0
    assert "broker refuses" in capsys.readouterr().out
    trial.until(lambda: len(trial.stored(RosterTaken, "depot")) > rosters)
    trial.until(lambda: [a for a in trial.stored(Alarm, "coordinator") if "car-1" in a.text])
    for process in (*agents, coordinator):
        assert process.poll() is None
        process.terminate()
        assert process.wait() == 0
    assert failures(capsys, "obu", stolen) == ["broker"]
    assert broker.poll() is None


def test_a_board_that_boots_in_1970_connects(trial):
    faketime = trial.needs("faketime")
    trial.enrol_car()
    trial.hurry("car-1")
    trial.start_broker()
    trial.start_unit("coordinator")
    # The wrapper would outlive a kill, so only its library is used.
    library = subprocess.check_output([faketime, "-m", "now", "printenv", "LD_PRELOAD"], text=True).strip()
    clock = {"LD_PRELOAD": library, "FAKETIME": "@1970-01-02 00:00:00", "FAKETIME_DONT_FAKE_MONOTONIC": "1"}
    trial.start("obu", "car-1", env=os.environ | clock)
    # It has no readings: faketime breaks the `time.sleep` that follows the opening of a port.
    trial.until(lambda: trial.stored(Started, "car-1"))
    with contextlib.closing(Store.read_only(trial.root / "store.sqlite")) as store:
        assert [entry.wall_s < 3 * 86400 for name, entry, _ in store.records(Started) if name == "car-1"] == [
            True
        ]
