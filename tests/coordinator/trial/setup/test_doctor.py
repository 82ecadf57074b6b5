import asyncio
import json
import socket
import threading
import time
from urllib.parse import urlsplit

import pytest

from coordinator.grid import twelve_bus
from coordinator.importers.feeders import feeder_to_toml
from coordinator.trial.authority import certificates
from coordinator.trial.folder import TrialFolder
from firmware_stubs.charger import Quirks
from firmware_stubs.modbus_meter import ModbusMeter
from roadwatt.cli import main
from roadwatt.core import Now
from roadwatt.doctor import Probe, check_plugin, check_serial_port
from roadwatt.journal.opening import only_writer
from station_agent.config import load_config
from station_agent.expiry_probe import AWAY_S, check_expiry


@pytest.fixture
def doctor(trial, capsys):
    """The trial's broker is not running."""

    def examine(role, device, wait_s=60):
        capsys.readouterr()
        status = main([role, "doctor", "--config", str(trial.config(device)), "--json", f"--wait={wait_s}"])
        checks = {check["name"]: check for check in json.loads(capsys.readouterr().out)["checks"]}
        assert (status, checks.pop("broker")["ok"]) == (1, False)
        assert all(check["ok"] != bool(check["remedy"]) for check in checks.values())
        return checks

    return examine


def failed(checks):
    return {
        name: f"{check['finding']} {check['remedy']}" for name, check in checks.items() if not check["ok"]
    }


def test_a_well_wired_car_passes_and_nothing_is_sent_or_written(trial, doctor):
    car = trial.enrol_car()
    checks = doctor("obu", "car-1")
    assert failed(checks) == {}
    assert checks["charge"]["finding"].startswith("15.0 %")
    assert "52.00900, 10.00000" in checks["gps"]["finding"]
    assert not car.adapter.take_sent()
    assert not list(trial.config("car-1").with_name("state").iterdir())


@pytest.mark.parametrize(
    ("fault", "expected"),
    [
        ({"model": None, "position": None}, {"can": "no frame", "charge": "CAN first", "gps": "no fix"}),
        ({"model": "bmw-i3", "gps_junk": b"\xf0\x9c" * 20}, {"charge": "car.profile", "gps": "gps.baud"}),
    ],
)
def test_it_says_where_a_reading_stops(trial, doctor, fault, expected):
    vars(trial.enrol_car()).update(fault)
    found = failed(doctor("obu", "car-1", wait_s=2))
    assert found.keys() == expected.keys()
    assert all(words in found[name] for name, words in expected.items())


def test_a_missing_port_a_wrong_key_and_polling_that_is_off(trial, doctor):
    car = trial.enrol_car()
    trial.edit("car-1", car.gps.address, str(trial.folder / "absent"))
    trial.edit("car-1", "tesla-model-3", "obd2")
    trial.config("car-1").with_name("device.key").write_text("")
    found = failed(doctor("obu", "car-1"))
    assert found.keys() - {"can"} == {"keys", "gps port", "gps", "charge"}
    assert "can.poll = true" in found["charge"]


def test_a_port_that_may_change_its_name_fails(tmp_path):
    (tmp_path / "ttyUSB0").touch()
    assert "by-id" in check_serial_port("port", str(tmp_path / "ttyUSB0")).remedy


def test_a_running_agents_ports_are_left_alone(trial, doctor):
    car = trial.enrol_car()
    with only_writer(trial.config("car-1").parent / "state/journal.sqlite"):
        assert "NOT checked" in doctor("obu", "car-1")["agent"]["finding"]
    assert car.adapter.bitrate is None


def test_chargers_are_counted_without_being_spoken_to_and_the_meter_is_read(trial, doctor):
    trial.enrol_depot()
    listener, meter = trial.stack.enter_context(socket.create_server(("127.0.0.1", 0))), ModbusMeter("tcp")
    meter.carry(12.5)

    def serve_once():
        with listener.accept()[0] as link:
            while request := link.recv(1000):
                link.sendall(meter.receive(request))

    threading.Thread(target=serve_once, daemon=True).start()
    trial.edit("depot", "# limit_kw", "limit_kw")
    trial.edit("depot", "# [meter]", f'[meter]\nhost = "127.0.0.1"\nport = {listener.getsockname()[1]}')
    charger, _ = trial.charger(), trial.charger("cp2", protocol="ocpp2.0.1")
    settings = dict(charger.model.firmware.settings)
    checks = doctor("station", "depot")
    assert failed(checks) == {}
    assert "ocpp2.0.1" in checks["charger cp2"]["finding"]
    assert "12.50 kW" in checks["meter"]["finding"]
    assert charger.model.firmware.settings == settings

    trial.edit("depot", 'cp2 = "', 'cp2 = "changed')
    found = failed(doctor("station", "depot", wait_s=2))
    assert found.keys() == {"charger cp2", "meter"}
    assert "Charger cp2" in found["charger cp2"]


def test_the_coordinator_names_an_unlisted_station_and_a_damaged_store(trial, doctor):
    assert failed(doctor("coordinator", "coordinator")) == {}
    assert main(["trial", "enrol", "trial", "station", "new"]) == 0
    (trial.root / "store.sqlite").write_bytes(bytes(4096))
    assert failed(doctor("coordinator", "coordinator")).keys() == {"stations", "store"}


@pytest.mark.system
def test_the_coordinator_checks_its_database(trial, doctor, postgres):
    trial.edit("coordinator", '"../store.sqlite"', f'"{postgres.url}"')
    checks = doctor("coordinator", "coordinator")
    assert failed(checks) == {}
    assert checks["store"]["finding"].endswith("/postgres; no coordinator holds the zone 'main'")
    postgres.stop()
    down = doctor("coordinator", "coordinator")
    assert "refused" in failed(down)["store"]
    assert urlsplit(postgres.url).password not in f"{checks} {down}"


class FastProbe(Probe):
    """Its time moves only with its own polls, so a busy host cannot run it past the charger."""

    def __init__(self):
        super().__init__()
        self.now_s, self._epoch_s = 0.0, time.time()

    def now(self):
        return Now(self.now_s, self._epoch_s + self.now_s)

    async def until(self, condition, wait_s):
        def tick():
            self.now_s += 1
            return condition()

        return await super().until(tick, wait_s)


@pytest.mark.parametrize(
    ("quirks", "setting", "finding"),
    [
        (Quirks(), "", "fell to its default"),
        (Quirks(relative_from_receipt=True), "", "fell to its default"),
        (
            Quirks(relative_from_receipt=True, ignores_validity=True, no_composite_schedule=True),
            'quirks = { timing = "Relative" }, ',
            "still gives",
        ),
        (Quirks(ignores_limits=True), "", "ignores"),
    ],
)
def test_expiry_is_tried_with_a_car(trial, quirks, setting, finding):
    check, *_ = try_expiry(trial, quirks, setting)
    assert finding in check.finding
    assert check.ok == finding.startswith("fell")


def try_expiry(trial, quirks, setting="", while_away=None):
    trial.enrol_depot()
    trial.edit("depot", "kw = 11", f"{setting}kw = 11")
    config, probe = load_config(trial.config("depot")), FastProbe()
    charger = trial.charger(clock=lambda: probe.now_s, quirks=quirks)
    until = probe.until

    async def until_or_away(condition, wait_s):
        holds = await until(condition, wait_s)
        if wait_s == AWAY_S and while_away:
            while_away(charger.model, probe.now_s)
        return holds

    probe.until = until_or_away

    async def plug_in_when_asked():
        checking = asyncio.create_task(check_expiry(config, config.chargers[0], 3000, probe))
        await asyncio.to_thread(trial.until, lambda: charger.model.device.profiles)
        charger.is_plugged = True
        return await checking

    return asyncio.run(plug_in_when_asked())


@pytest.mark.parametrize(
    ("quirks", "is_cut", "finding"),
    [
        (Quirks(), True, "kept to its default"),
        (Quirks(silent_reconnect=True), False, "not tried"),
        (Quirks(resumes_after_power_cut=True), True, "gave 0.18 kWh until its boot was answered"),
        (Quirks(forgets_profiles=True), True, "loses its default"),
    ],
)
def test_a_power_cut_is_tried_too(trial, quirks, is_cut, finding):
    def cut_the_power(model, now_s):
        model.disconnected(now_s)
        model.reboot(now_s)
        model.deliver(1, model.allowed_kw(1, now_s), 60)

    _, check = try_expiry(trial, quirks, while_away=cut_the_power if is_cut else None)
    assert finding in check.finding
    assert check.ok == finding.startswith(("kept", "not"))


def test_the_station_says_who_may_charge_and_waits_for_no_charger_that_is_out_of_service(trial, doctor):
    trial.enrol_depot()
    trial.edit("depot", 'id = "cp2"', 'id = "cp2", in_service = false')
    trial.charger()
    checks = doctor("station", "depot", wait_s=3000)
    assert failed(checks) == {}
    assert "out of service" in checks["charger cp2"]["finding"]
    assert checks["access"]["finding"].startswith("anyone may charge")
    trial.edit("depot", 'who = "anyone"', 'who = "listed"')
    assert doctor("station", "depot")["access"]["finding"].startswith("only booked vehicles and 0 listed")


@pytest.mark.system
def test_the_advice_for_the_server_s_expired_certificates_works(blank, monkeypatch, capsys):
    def examine(role, device):
        capsys.readouterr()
        main([role, "doctor", "--config", str(blank.config(device)), "--json", "--wait=0"])
        return failed({check["name"]: check for check in json.loads(capsys.readouterr().out)["checks"]})

    with monkeypatch.context() as earlier:
        earlier.setattr(certificates, "DEVICE_DAYS", -1)
        blank.init()
    blank.enrol_depot()
    roster, broker = (blank.root / "roster").read_bytes(), blank.start_broker()
    assert "`roadwatt trial renew`" in examine("coordinator", "coordinator")["certificates"]
    assert (
        "has expired If this clock is right, run `roadwatt trial renew`"
        in examine("station", "depot")["broker"]
    )

    assert main(["trial", "renew", "trial"]) == 0
    broker.terminate()
    broker.wait()
    blank.start_broker()
    assert examine("coordinator", "coordinator") == {}
    assert "broker" not in examine("station", "depot")
    assert (blank.root / "roster").read_bytes() == roster
    assert main(["trial", "renew", "elsewhere"]) == 2


def test_the_advice_for_a_revoked_bundle_works(trial, doctor):
    trial.enrol_car()
    assert trial.follow("trial revoke") == 0
    advice = failed(doctor("obu", "car-1"))["keys"]
    assert ("`roadwatt trial enrol`" in advice, "Revoke" in advice) == (True, False)
    assert trial.follow("trial enrol trial obu") == 0
    assert failed(doctor("obu", "car-1")) == {}


def test_what_stands_in_two_zones_is_named(trial, doctor):
    trial.add_north()
    trial.enrol_depot()
    assert failed(doctor("coordinator", "coordinator-north")) == {}
    table = trial.config("coordinator-north").with_name("stations.csv")
    table.write_bytes(table.read_bytes().replace(b"harbour", b"market"))
    assert "'market' is also in the zone 'north'" in failed(doctor("coordinator", "coordinator"))["zones"]
    table.write_bytes(table.read_bytes().replace(b"market", b"harbour"))

    for name in ("coordinator", "coordinator-north"):
        trial.config(name).with_name("case.toml").write_text(feeder_to_toml(twelve_bus()))
        trial.edit(
            name, '"stations.csv"', f'[{{ id = "of-{name}", lat = 52, lon = 10, max_kw = 9, bus = 2 }}]'
        )
        trial.edit(name, "[policy]", '[[feeders]]\nid = "f1"\nfile = "case.toml"\n[policy]')
    assert "the feeder 'f1' is also" in failed(doctor("coordinator", "coordinator-north"))["zones"]
    trial.edit("coordinator", '"f1"', '"f2"')
    assert "the same feeder model" in failed(doctor("coordinator", "coordinator-north"))["zones"]


def test_a_second_coordinator_on_the_roster_is_named(trial, doctor):
    trial.add_north()
    TrialFolder(trial.root).authority().place("coordinator-north", "main", None)
    assert "another coordinator for the zone 'main'" in failed(doctor("coordinator", "coordinator"))["zones"]


def test_the_coordinator_is_never_told_to_enrol_itself(trial, capsys):
    for name in ("device.key", "tls.crt"):
        (trial.root / "coordinator" / name).unlink()
    assert trial.follow("coordinator doctor") == 1
    said = capsys.readouterr().out
    assert (said.count("trial restore"), said.count("trial renew"), said.count("enrol it")) == (1, 2, 0)


@pytest.mark.parametrize(("code", "finding"), [("def dispatch(:", "SyntaxError"), ("", "no such function")])
def test_a_plug_in_that_does_not_load_fails(tmp_path, code, finding):
    (tmp_path / "mine.py").write_text(code)
    (check,) = check_plugin("dispatch", "mine.py", tmp_path / "config.toml")
    assert not check.ok
    assert finding in check.finding
    (tmp_path / "mine.py").write_text("def dispatch(round_): return []")
    assert [it.ok for it in check_plugin("dispatch", "mine.py", tmp_path / "config.toml")] == [True]
