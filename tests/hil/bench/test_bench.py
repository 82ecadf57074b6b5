import json
import os
import signal
import subprocess

import pytest

from hil.bench.broker import find_mosquitto
from hil.replay import replay
from roadwatt.cli import main

pytestmark = pytest.mark.long

BROKERS = ["embedded", pytest.param("mosquitto", marks=pytest.mark.system)]


@pytest.fixture
def rig_with_broker(tmp_path):
    def write(broker):
        if broker == "mosquitto" and not find_mosquitto():
            pytest.skip("mosquitto is not installed")
        (tmp_path / "rig.toml").write_text(f'broker.use = "{broker}"')
        return tmp_path / "rig.toml"

    return write


def assert_every_journal_replays(summary, terminal_units=0):
    journals = sorted((summary["out"] / "journals").iterdir())
    assert len(journals) == 1 + summary["stations"] + summary["vehicles"] + terminal_units
    for journal in journals:
        result = replay(journal)
        assert (result.differences, result.decisions > 0) == (0, True), journal


@pytest.mark.parametrize("broker", BROKERS)
def test_town_runs_as_in_the_simulator_and_replays(
    run_scenario, rig_with_broker, processes_of, wait_for, broker
):
    bench, sim = run_scenario("town", rig=rig_with_broker(broker)), run_scenario("town")
    assert bench["broker"] == broker
    assert abs(bench["charges_completed"] - sim["charges_completed"]) <= 1
    assert bench["energy_delivered_kwh"] == pytest.approx(sim["energy_delivered_kwh"], rel=0.1)
    assert bench["guidance"]["coordinator"] > 0
    wait_for(lambda: not processes_of(bench["out"]))
    assert_every_journal_replays(bench)


@pytest.mark.parametrize("broker", BROKERS)
def test_blackout(run_scenario, rig_with_broker, broker):
    summary = run_scenario("blackout", rig=rig_with_broker(broker), seed=1)
    assert (summary["out"] / "logs/west.log").read_text().count("connected to the broker") == 3
    assert_every_journal_replays(summary)


def test_every_kind_of_fault_at_once(run_scenario, small):
    more = "[feeder]\nscale = 0.012\n[random_faults]\ncount = 50\nfor_s = [5, 120]"
    text = small(more, station="bus = 12", fleet="count = 2", duration_s=900)
    summary = run_scenario(text, sim=False, check=False)  # Drawn faults of servers are skipped.
    assert summary["failures"] == []
    assert_every_journal_replays(summary, terminal_units=1)


def test_a_changed_setting_shows_differences(run_scenario, small, capsys):
    out = run_scenario(small(station="floor_kw = 10", duration_s=400), sim=False)["out"]
    for device, old, new in [
        ("car", "threshold_pct = 25.0", "threshold_pct = 10.0"),
        ("west", "ramp_s = 10.0", "ramp_s = 20.0"),
        ("coordinator", "lease_term_s = 300.0", "lease_term_s = 200.0"),
    ]:
        config = out / "configs" / device / "config.toml"
        command = [
            "hil",
            "replay",
            str(out / "journals" / f"{device}.sqlite"),
            "--json",
            "--config",
            str(config),
        ]
        assert main(command) == 0
        assert json.loads(capsys.readouterr().out)["differences"] == 0
        config.write_text(config.read_text().replace(old, new))
        assert main(command) == 0
        result = json.loads(capsys.readouterr().out)
        assert 0 < result["differences"] <= result["events"]
        assert result["listed"][0]["logged"] != result["listed"][0]["today"]
    assert main(["hil", "replay", str(out / "store.sqlite")]) == 2
    assert "is not a Roadwatt journal" in capsys.readouterr().err


@pytest.fixture
def long_run(tmp_path, small, start):
    """A bench run that has got as far as its first guidance."""
    (tmp_path / "long.toml").write_text(small(duration_s=1_000_000))
    run = start("hil", "run", tmp_path / "long.toml", "--out", tmp_path, stderr=subprocess.PIPE)
    assert any("is guided" in line for line in run.stderr)
    return run


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_run_leaves_no_process(long_run, tmp_path, processes_of, wait_for, number):
    assert len(processes_of(tmp_path)) >= 4
    long_run.send_signal(number)
    assert "Traceback" not in long_run.stderr.read()
    assert long_run.wait() == 130
    assert not (tmp_path / "summary.json").exists()
    wait_for(lambda: not processes_of(tmp_path))


def test_even_a_killed_harness_leaves_no_process(long_run, tmp_path, processes_of, wait_for):
    assert processes_of(tmp_path)
    long_run.kill()
    wait_for(lambda: not processes_of(tmp_path))


def test_a_crashed_agent_fails_the_run_by_name(long_run, tmp_path, processes_of, wait_for):
    (station,) = (pid for pid, command in processes_of(tmp_path).items() if " station run " in command)
    os.kill(station, signal.SIGKILL)
    assert "roadwatt: west has crashed" in long_run.stderr.read()
    assert long_run.wait() == 1
    wait_for(lambda: not processes_of(tmp_path))


def test_a_folder_with_a_store_of_its_own_is_left_alone(tmp_path, capsys):
    (tmp_path / "store.sqlite").write_text("a trial's data")
    assert main(["hil", "run", "town", "--out", str(tmp_path)]) == 2
    assert "which no bench run made" in capsys.readouterr().err
    assert (tmp_path / "store.sqlite").read_text() == "a trial's data"


def test_forgery_against_real_signatures(run_scenario):
    summary = run_scenario("forgery", sim=False)
    assert summary["forged_sent"] >= 100
    secrets = [path.read_text().strip() for path in summary["out"].glob("configs/*/device.key")]
    logged = b"".join(path.read_bytes() for path in summary["out"].glob("[jls]*/*"))
    logged += (summary["out"] / "store.sqlite").read_bytes()
    assert secrets
    assert not any(key.encode() in logged or bytes.fromhex(key) in logged for key in secrets)
