"""The guide's rehearsal without hardware."""

import re
import shlex
import sqlite3
import sys
from contextlib import ExitStack, closing
from pathlib import Path

import msgspec
import pytest

from hil.bench.processes import reserve_port
from hil.stand_ins import LinkedCharger, SteadyMeter, loopback_host
from roadwatt.cli import main
from roadwatt.errors import InputError
from roadwatt.journal.layout import Step
from roadwatt.journal.reader import JournalReader
from roadwatt.records import ChargeReceipt, Guidance
from station_agent.chargers.interface import ChargerConfig
from station_agent.chargers.settings import OcppServerConfig
from station_agent.config import load_config
from station_agent.meter.interface import MeterConfig

GUIDE = (Path(__file__).parents[4] / "docs/guides/deployment.md").read_text()
LINES = re.search(r"## A rehearsal.*?```sh\n(.*?)```", GUIDE, re.DOTALL)[1].splitlines()


@pytest.fixture
def rehearsal(trial):
    trial.enrol_depot()
    assert trial.follow("trial enrol trial obu") == 0
    trial.edit("car-1", '"socketcan"', '"slcan"')
    for device in ('"can0"', '"/dev/roadwatt-gps"'):
        trial.edit("car-1", device, f'"socket://127.0.0.1:{reserve_port(trial.stack)}"')
    return trial


@pytest.mark.system
@pytest.mark.parametrize("profile", ["tesla-model-3", "hyundai-ioniq-5"])
def test_a_car_is_guided_and_another_charges(rehearsal, profile):
    rehearsal.edit("car-1", "tesla-model-3", profile)
    if profile == "hyundai-ioniq-5":
        rehearsal.edit("car-1", "poll = false", "poll = true")
    rehearsal.edit("car-1", "[journal]", "[policy]\noffer_wait_s = 5\n\n[journal]")
    rehearsal.hurry("depot", "car-1")
    rehearsal.start_broker()
    processes = [
        rehearsal.spawn([sys.executable, "-m", *shlex.split(line.replace("0.5", "0.01"))], f"line-{number}")
        for number, line in enumerate(LINES[1:])
    ]

    def stored(kind, device):
        assert [process.poll() for process in processes] == [None] * 5
        return (rehearsal.root / "store.sqlite").exists() and rehearsal.stored(kind, device)

    rehearsal.until(lambda: "connected to the broker" in rehearsal.log("line-0"))
    assert rehearsal.until(lambda: stored(ChargeReceipt, "depot"))[0].energy_kwh >= 0.009
    assert rehearsal.until(lambda: stored(Guidance, "car-1"))[0].station == "depot"


@pytest.mark.system
def test_a_charge_is_billed_at_the_stand_in_backend_and_a_shutdown_is_logged(rehearsal):
    backend = f'backend = {{ url = "ws://127.0.0.1:{reserve_port(rehearsal.stack)}/cp2", password = "pw" }}'
    rehearsal.edit("depot", '{ id = "cp2",', f'{{ id = "cp2", {backend},')
    rehearsal.start_broker()
    lines = *LINES[1:3], LINES[3].replace("0.5", "0.01") + " --backend"
    _, station, _ = (
        rehearsal.spawn([sys.executable, "-m", *shlex.split(line)], f"line-{number}")
        for number, line in enumerate(lines)
    )
    rehearsal.until(lambda: "the backend bills STAND-IN for 0.01 kWh at cp2" in rehearsal.log("line-2"))
    station.terminate()
    assert station.wait(60) == 0
    journal = load_config(rehearsal.config("depot")).journal.file
    with closing(sqlite3.connect(rehearsal.config("depot").parent / journal)) as database:
        steps = [it for it in JournalReader(database).replay_log() if isinstance(it, Step)]
    assert "Stopping" in [msgspec.msgpack.decode(step.event)[0] for step in steps]


@pytest.mark.parametrize(
    ("device", "edit", "options", "cause"),
    [
        ("car-1", ('"slcan"', '"socketcan"'), "", 'can.interface: must be "slcan"'),
        ("car-1", ("socket://127.0.0.1:", "/absent/"), "", 'can.channel: must be "socket://127.0.0.1:PORT"'),
        ("car-1", None, "--soc 101", "--soc: must be at most 100"),
        ("car-1", None, "--plug-in cp1", "only for a station"),
        ("depot", None, "--plug-in cp11", "did you mean 'cp1'"),
        ("depot", None, "--backend", "needs a charger with a backend"),
        ("depot", None, "--soc 20", "only for an OBU"),
        ("car-1", None, "--load-kw 5", "only for a station or a terminal unit"),
        ("depot", None, "--load-kw -5", "needs a [meter] table"),
        ("depot", None, "--load-kw nan", "--load-kw: must be within"),
        ("coordinator", None, "", "not the config of an OBU"),
    ],
)
def test_bad_input_is_named(rehearsal, capsys, device, edit, options, cause):
    if edit:
        rehearsal.edit(device, *edit)
    assert main(["hil", "stand-in", "--config", str(rehearsal.config(device)), *options.split()]) == 2
    assert cause in capsys.readouterr().err


def test_a_stand_in_charger_keeps_to_loopback():
    with pytest.raises(InputError, match=r"ocpp\.host: must be"):
        loopback_host("0.0.0.0", Path("config.toml"))


@pytest.mark.parametrize(
    ("wiring", "car_phases", "is_reversed", "phase_kw"),
    [({}, 3, False, (-9, -9, -9)), ({"phase": 3}, 2, False, (-8.5, -10, -8.5)), ({}, 1, True, (7, 10, 10))],
)
def test_the_stand_in_site_meter_sees_solar_and_the_car(wiring, car_phases, is_reversed, phase_kw):
    with ExitStack() as stack:
        config, file = ChargerConfig("a", 11, **wiring), Path("config.toml")
        charger = LinkedCharger(config, OcppServerConfig(), file, 1, car_phases, print, stack)
        settings = MeterConfig(host="127.0.0.1", port=reserve_port(stack), reversed=is_reversed)
        meter = SteadyMeter(settings, file, -30, stack, [charger])
        charger._model.plug_in(1, "CAR", 0, ac_phases=car_phases)
        charger._model.deliver(1, 3.0, 1)
        meter.step(1)
        assert meter._meter.phase_kw == pytest.approx(phase_kw)
