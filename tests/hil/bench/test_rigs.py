"""Rigs, with the hardware's part played by programs of the test. These run in real time."""

import json
import os
import select
import shutil
import socket
import subprocess
import threading
import time
import tty
from contextlib import ExitStack, suppress

import pytest
from websockets.exceptions import ConnectionClosed, InvalidMessage, InvalidStatus, WebSocketException
from websockets.sync.client import connect

from coordinator.store import Store
from firmware_stubs.charger import Charger
from hil.bench import broker_process
from hil.bench.processes import Child
from hil.bench.real_charger import MeteredCharger
from roadwatt.cli import main
from roadwatt.records import VehicleSample

BRISK = """
[settings.coordinator]
gather_s = 0
[settings.station]
ramp_s = 4
meter_interval_s = 1
[settings.obu]
stale_after_s = 11
sample_interval_s = 1
[settings.journal]
flush_interval_s = 0.5
upload_interval_s = 1
[settings.cellular]
batch_s = 1
"""
WEST = "[agents.west]\nfirst_port = 20000\n"
AGENTS = ("coordinator", "west", "car")
PASSWORD = "sixteen-letters-or-more"


@pytest.fixture
def run_on_rig(tmp_path, small, start):
    def run(rig, more="", fleet='start_at = "west"'):
        rig = f"wait_s = 90\n{rig}"
        text = small(
            BRISK + more,
            top="step_s = 1",
            duration_s=20,
            depart_s=7,
            fleet=fleet,
        )
        (tmp_path / "scenario.toml").write_text(text)
        (tmp_path / "rig.toml").write_text(rig)
        files = [tmp_path / "scenario.toml", "--rig", tmp_path / "rig.toml", "--out", tmp_path / "out"]
        return start("hil", "run", *files, "--json", stdout=subprocess.PIPE)

    return run


def summary_of(run):
    summary = json.loads(run.stdout.read())
    assert (run.wait(), summary["failures"]) == (0, [])
    return summary


def stored(tmp_path, kind):
    return [record for _, _, record in Store.read_only(tmp_path / "out/store.sqlite").records(kind)]


@pytest.mark.long
def test_agents_started_outside_the_harness(tmp_path, run_on_rig, start, free_ports, wait_for):
    roles = {"car": "obu", "west": "station", "coordinator": "coordinator"}
    rig = "".join(f"agents.{device}.first_port = {free_ports(4)}\n" for device in roles)
    run = run_on_rig(rig, '[[faults]]\nkind = "kill"\ntarget = "car"\nat_s = 5')
    for device, role in roles.items():
        wait_for((tmp_path / "out/configs" / device / "config.toml").exists)
        board = shutil.copytree(tmp_path / "out/configs" / device, tmp_path / device)
        start(role, "run", "--config", board / "config.toml")
    summary = summary_of(run)
    assert sum(summary["guidance"].values()) > 0
    assert list(summary["skipped"]) == [
        "kill of car at 5 s",
        *(f"audit of the journal of {it}" for it in AGENTS),
    ]
    assert summary["records_lost"] == 0
    assert 20 in [sample.soc_pct for sample in stored(tmp_path, VehicleSample)]
    assert (tmp_path / "car/car.sqlite").exists()


@pytest.fixture
def null_modem():
    """Gives two serial ports that are wired to each other."""
    with ExitStack() as stack:
        is_over = threading.Event()

        def make():
            ends = [os.openpty() for _ in range(2)]
            for master, slave in ends:
                tty.setraw(slave)
                stack.callback(os.close, master)
                stack.callback(os.close, slave)
            other = {ends[0][0]: ends[1][0], ends[1][0]: ends[0][0]}

            def carry():
                while not is_over.is_set():
                    for master in select.select(list(other), [], [], 0.05)[0]:
                        os.write(other[master], os.read(master, 4096))

            thread = threading.Thread(target=carry)
            thread.start()
            stack.callback(thread.join)
            return [os.ttyname(slave) for _, slave in ends]

        yield make
        is_over.set()


@pytest.mark.long
def test_real_ports_and_an_outside_broker(tmp_path, run_on_rig, null_modem, free_ports, request):
    port, (lifeline, theirs) = free_ports(1), socket.socketpair()
    with lifeline, theirs:
        arguments = [broker_process.__name__, str(port)]
        broker = Child(arguments, tmp_path / "broker.log", {broker_process.LIFELINE_VARIABLE: theirs})
        request.addfinalizer(broker.kill)
        (our_can, its_can), (our_gps, its_gps) = null_modem(), null_modem()
        summary = summary_of(
            run_on_rig(f"""
                broker = {{ use = "outside", host = "127.0.0.1", port = {port} }}
                [can.car]
                harness = {{ interface = "serial", channel = "{our_can}" }}
                agent = {{ interface = "serial", channel = "{its_can}" }}
                [gps.car]
                harness.port = "{our_gps}"
                agent.port = "{its_gps}"
            """)
        )
    assert summary["broker"] == "outside"
    assert any(sample.soc_pct == 20 and sample.lat for sample in stored(tmp_path, VehicleSample))


def charge_a_slow_car(charger, link, began_s):
    """Until the link ends."""
    frames = charger.connected(time.monotonic() - began_s)
    while True:
        for frame in frames:
            link.send(frame)
        now_s = time.monotonic() - began_s
        frames = charger.step(now_s)
        if charger.device.profiles and not charger.is_charging(1):
            frames += charger.plug_in(1, "CARD", now_s)
        charger.deliver(1, min(3.6, charger.allowed_kw(1, now_s)), 0.05)
        with suppress(TimeoutError):
            frames += charger.received(link.recv(timeout=0.05), now_s)


@pytest.mark.long
def test_a_real_chargers_meter_is_the_truth(tmp_path, run_on_rig, free_ports, wait_for):
    port = free_ports(1)
    rig = f'chargers."west/cp1" = {{ port = {port}, password = "{PASSWORD}" }}'
    run = run_on_rig(rig, fleet="passive = true")

    def dial(password):
        """None while the harness is starting or stopping."""
        try:
            return connect(f"ws://cp1:{password}@127.0.0.1:{port}/cp1", subprotocols=["ocpp1.6"], proxy=None)
        except (OSError, InvalidMessage, ConnectionClosed):
            return None
        except InvalidStatus as refusal:
            if refusal.response.status_code != 503:
                raise

    with pytest.raises(InvalidStatus, match="401"):
        wait_for(lambda: dial("wrong"))
    charger, began_s = Charger("cp1", 50.0, "dc", epoch_s=time.time()), time.monotonic()
    while (link := wait_for(lambda: run.poll() is not None or dial(PASSWORD))) is not True:
        with link, suppress(WebSocketException):
            charge_a_slow_car(charger, link, began_s)
    assert 0.25 < summary_of(run)["energy_delivered_kwh"] / (3.6 * 20 / 3600) < 1.01


@pytest.mark.parametrize(
    ("samples", "power_kw"),
    [
        ([{"value": "7400"}], 1.0),
        ([{"value": "7400", "measurand": "Power.Active.Import"}], 7.4),
        ([{"value": "2", "measurand": "Power.Active.Import", "unit": "kW", "phase": p} for p in "AB"], 4.0),
        ([{"value": 11, "measurand": "Power.Active.Import", "unitOfMeasure": {"multiplier": 3}}], 11.0),
        ([{"value": "junk", "measurand": "Power.Active.Import"}], 1.0),
    ],
)
def test_reading_a_real_chargers_power(samples, power_kw):
    charger = MeteredCharger()
    charger.power_kw = 1.0
    charger.overhear(json.dumps([2, "1", "MeterValues", {"meterValue": [{"sampledValue": samples}]}]))
    assert charger.power_kw == pytest.approx(power_kw)


@pytest.mark.parametrize(
    ("rig", "status", "message"),
    [
        (
            "agents.car-11.first_port = 20000",
            2,
            "agents: the scenario has no 'car-11'; did you mean 'car-1'?",
        ),
        ("# to be filled in", 2, "is empty"),
        ('chargers."west/cp1" = { port = 9100, host = "192.0.2.1" }', 2, "needs a password"),
        (WEST + 'start = "true"', 2, "agents.west: give both start and stop"),
        (WEST + 'start = " "\nstop = "true"', 2, "start is not a command"),
        (
            WEST + 'start = "a {confg}"\nstop = "b"',
            2,
            "unknown placeholder '{confg}'; did you mean 'config'?",
        ),
        (WEST + 'fetch_journal = "scp pi:{journal} ."', 2, "into {fetch_dir}"),
        (WEST + 'cwd = "absent"', 2, "agents.west.cwd: 'absent' is not a folder"),
        ("[agents.west]", 2, "agents.west: missing key 'first_port'"),
        ("agents = { west.first_port = 20000, east.first_port = 20002 }", 2, "port 20002 is used twice"),
        ('gps.car-1 = { agent.port = "a", harness.port = "/dev/absent" }', 1, "cannot open /dev/absent"),
    ],
)
def test_a_wrong_rig(tmp_path, capsys, processes_of, wait_for, rig, status, message):
    (tmp_path / "rig.toml").write_text(rig)
    assert main(["hil", "run", "town", "--rig", str(tmp_path / "rig.toml"), "--out", str(tmp_path)]) == status
    assert message in capsys.readouterr().err
    wait_for(lambda: not processes_of(tmp_path))


def test_a_real_charger_is_refused_without_coordination(tmp_path, capsys, free_ports):
    (tmp_path / "rig.toml").write_text(f'wait_s = 1\nchargers."west/cp1".port = {free_ports(1)}')
    options = ["--rig", str(tmp_path / "rig.toml"), "--out", str(tmp_path), "--policy", "uncoordinated"]
    assert main(["hil", "run", "town", *options]) == 2
    assert "rig.toml: chargers: a real charger cannot be metered" in capsys.readouterr().err
