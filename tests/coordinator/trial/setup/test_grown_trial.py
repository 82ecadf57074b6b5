"""A trial that has grown by its commands, run as real processes on loopback."""

import json
import re
import shutil

import pytest

from hil.bench.processes import reserve_port
from roadwatt.cli import main
from roadwatt.config import read_toml
from roadwatt.geo import Position
from roadwatt.records import LeadershipChanged, LeaseGranted, RosterTaken, Started, StationSample, ZoneEntered

pytestmark = pytest.mark.system

STANDBY = "coordinator-north.standby"


def checks(capsys, config):
    capsys.readouterr()
    main(["coordinator", "doctor", "--config", str(config), "--json"])
    return json.loads(capsys.readouterr().out)["checks"]


def without_floor(trial, station):
    """Whatever it may then draw has come from a lease."""
    trial.edit(station, re.search(r"floor_kw = .*", trial.config(station).read_text())[0], "floor_kw = 0")


def test_two_zones_lease_their_own_and_a_standby_takes_over(blank, new_database, capsys):
    trial = blank
    trial.init("--store", new_database())
    trial.enrol_depot()
    without_floor(trial, "depot")
    car = trial.enrol_car()
    trial.hurry("depot", "car-1", "coordinator")
    broker_config = trial.root / "broker/mosquitto.conf"  # Its log is to show the logins.
    broker_config.write_text(broker_config.read_text().replace("messages false", "messages true"))
    trial.start_broker()
    trial.start_unit("coordinator")
    trial.start("station", "depot")
    trial.start("obu", "car-1")
    trial.until(lambda: trial.stored(LeaseGranted, "coordinator") and trial.stored(Started, "car-1"))

    # What runs already is left as it is.
    trial.add_north()
    trial.hurry("coordinator-north")
    assert trial.run("standby trial --zone north") == 0
    port = read_toml(trial.config(STANDBY))["dashboard"]["port"]
    assert all(check["ok"] for check in checks(capsys, trial.config("coordinator-north")))
    away = shutil.copytree(trial.config(STANDBY).parent, trial.folder / "other-machine") / "config.toml"
    away.write_text(away.read_text().replace(f"port = {port}", f"port = {reserve_port(trial.stack)}"))
    assert trial.run("enrol trial station harbour") == 0
    trial.edit("harbour", "port = 9000", f"port = {reserve_port(trial.stack)}")
    without_floor(trial, "harbour")
    trial.hurry("harbour")
    holder = trial.start_unit("coordinator-north")
    trial.start("station", "harbour")
    trial.until(lambda: trial.stored(LeaseGranted, "coordinator-north"))
    car.position = Position(52.49, 10.0)
    trial.until(lambda: ZoneEntered("north") in trial.stored(ZoneEntered, "car-1"))

    def logins():
        return trial.log("broker").count("u'coordinator-north'")

    before = logins()
    assert before
    for config in (away, trial.config("coordinator-north")):
        assert [check for check in checks(capsys, config) if not check["ok"]] == []
    trial.start("coordinator", STANDBY, config=away)
    trial.until(lambda: LeadershipChanged("standby") in trial.stored(LeadershipChanged, "coordinator-north"))
    assert logins() == before

    # The standby's bundle is older than the station, so it knows it only through the database.
    holder.kill()
    holder.wait()
    granted = len(trial.stored(LeaseGranted, "coordinator-north"))
    trial.until(
        lambda: trial.stored(LeadershipChanged, "coordinator-north").count(LeadershipChanged("active")) == 2
    )
    trial.until(lambda: len(trial.stored(LeaseGranted, "coordinator-north")) > granted)
    assert trial.follow("trial revoke") == 0
    trial.until(lambda: RosterTaken(trial.roster().number) in trial.stored(RosterTaken, "harbour"))
    for name, station in (("coordinator", "depot"), ("coordinator-north", "harbour")):
        assert {lease.station for lease in trial.stored(LeaseGranted, name)} == {station}
        trial.until(lambda name=station: any(sample.limit_kw for sample in trial.stored(StationSample, name)))


def test_a_database_serves_one_trial_and_undoes_no_revocation_after_a_restore(blank, new_database, capsys):
    blank.init("--store", url := new_database())
    assert blank.run(f"init other --store {url}") == 2
    assert "belongs to another trial" in capsys.readouterr().err
    assert not (blank.folder / "other").exists()
    blank.enrol_depot()
    assert [blank.run("backup trial --out all.tar.gz"), blank.run("revoke trial depot")] == [0, 0]
    newest = blank.roster().data
    shutil.rmtree(blank.root)
    assert blank.run("restore trial all.tar.gz") == 0
    assert blank.roster().data == newest
    assert len(list(blank.root.glob("keys/revoked/depot-*"))) == 1


def test_a_nats_node_runs_on_the_files_that_the_commands_write(blank):
    program, other_port = blank.needs("nats-server"), reserve_port(blank.stack)
    blank.init("--node", f"127.0.0.1:{other_port}")
    blank.enrol_depot()
    blank.hurry("depot", "coordinator")
    node = shutil.copytree(blank.root / "broker/nodes/127.0.0.1", blank.folder / "node")
    shutil.copy(blank.root / "broker/nats-users.conf", node)
    (node / "node.conf").write_text(f"""\
server_name: n2
listen: "127.0.0.1:{reserve_port(blank.stack)}"
jetstream {{ store_dir: "data" }}
mqtt {{
  listen: "127.0.0.1:{other_port}"
  tls {{ cert_file: "broker.crt", key_file: "broker.key", ca_file: "ca.crt", verify_and_map: true }}
}}
include "nats-users.conf"
""")
    server = blank.spawn([program, "-c", "node.conf"], "node", cwd=node)
    blank.start_unit("coordinator")
    blank.start("station", "depot")
    blank.until(
        lambda: (
            (blank.stored(LeaseGranted, "coordinator") and blank.stored(Started, "depot"))
            or server.poll() is not None
        )
    )
    assert server.poll() is None, blank.log("node")
    assert "Violation" not in blank.log("node")
