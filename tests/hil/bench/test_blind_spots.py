"""What the bench cannot do or see, it skips or refuses."""

import subprocess
import sys
from xml.etree import ElementTree

import pytest

from hil.bench.rig import fit, load_rig
from hil.bench.skipped import within_reach
from hil.scenario.source import load_scenario
from hil.scenario.stage import set_stage
from roadwatt.errors import InputError

CAR, COMMANDS = "[agents.car]\nfirst_port = 20000\n", 'start = "a"\nstop = "b"'
CAN, HARNESS = '[can.car]\nagent.channel = "can0"\n', 'harness.channel = "can1"'
CHARGER = 'chargers."west/cp1".port = 20000'
USERS_TESTS = """
def test_holds(run_scenario):
    assert run_scenario("mine.toml", rig="rig.toml")["passed"]

def test_fails_later(run_scenario):
    assert run_scenario("mine.toml", rig="rig.toml")["vehicles"] == 2

def test_in_the_simulator(run_scenario):
    run_scenario("mine.toml")
"""


def fault(kind, target="*", more=""):
    return f'[[faults]]\nkind = "{kind}"\ntarget = "{target}"\nat_s = 1\n{more}'


@pytest.fixture
def fitted(tmp_path):
    def fit_files(scenario, rig_text):
        (tmp_path / "mine.toml").write_text(scenario)
        (tmp_path / "rig.toml").write_text(rig_text)
        rig = load_rig(tmp_path / "rig.toml")
        return fit(rig, set_stage(load_scenario(str(tmp_path / "mine.toml")), seed=0), "rig.toml"), rig

    return fit_files


@pytest.mark.parametrize(
    ("text", "rig", "is_skipped"),
    [
        (fault("kill", "car"), CAR, True),
        (fault("kill", "car"), CAR + COMMANDS, False),
        (fault("kill", "west"), CAR, False),
        (fault("clock_step", "car", "by_s = 60"), CAR + COMMANDS, True),
        (fault("freeze", "coordinator"), "agents.coordinator.first_port = 20000", True),
        (fault("partition", "car"), CAR, False),
        (fault("can_silence"), CAN, True),
        (fault("can_noise"), CAN + HARNESS, False),
        (fault("gps_loss"), CAN, False),
        (fault("gps_loss"), 'gps.car.agent.port = "a"', True),
        (fault("charger_ignores_limit", "west/cp1"), CHARGER, True),
        (fault("charger_power_cut", "west/cp1"), CHARGER, True),
        (fault("charger_dropout", "west/cp1"), CHARGER, False),
        (fault("broker_node_loss"), CAR, True),
        (fault("store_outage"), CAR, True),
    ],
)
def test_a_fault_is_either_done_or_skipped(fitted, small, text, rig, is_skipped):
    stage, skipped = within_reach(*fitted(small(text), rig))
    assert (len(stage.faults), [bool(check.skipped) for check in skipped]) == (
        (0, [True]) if is_skipped else (1, [])
    )


@pytest.mark.parametrize(("rig", "count"), [(CAR, 1), (CAR + COMMANDS, 0)])
def test_an_ignition_needs_commands(fitted, small, rig, count):
    assert len(within_reach(*fitted(small(fleet='obu_power = "ignition"'), rig))[1]) == count


def test_a_radio_or_a_recording_that_cannot_reach_its_device_is_refused(fitted, small, tmp_path):
    with pytest.raises(InputError, match="agents: car has a radio"):
        fitted(small("[radio]"), CAR)
    (tmp_path / "drive.csv").write_text("time,lat,lon\n0,52,10\n9,52,10.001\n")
    with pytest.raises(InputError, match=r"gps\.car: needs a harness, to play drive\.csv"):
        fitted(small(fleet='gps = "drive.csv"'), 'gps.car.agent.port = "a"')


@pytest.mark.parametrize(("replay_mb", "is_skipped"), [(0, True), (0.001, True), (64, False)])
def test_what_a_replay_log_lacks_is_skipped(run_scenario, small, replay_mb, is_skipped):
    more = f"[settings.journal]\nreplay_mb = {replay_mb}\n{fault('forgery')}"
    summary = run_scenario(small(more, duration_s=120), sim=False, check=False)
    assert (summary["passed"], "forged_obeyed of west" in summary["skipped"]) == (True, is_skipped)


@pytest.mark.long
def test_a_skipped_fault_is_never_green_in_pytest_or_in_junit(tmp_path, small):
    (tmp_path / "mine.toml").write_text(small(fault("store_outage", more="for_s = 1"), duration_s=10))
    (tmp_path / "rig.toml").write_text('store.use = "sqlite"')
    (tmp_path / "test_mine.py").write_text(USERS_TESTS)
    command = [sys.executable, "-m", "pytest", "--junitxml=pytest.xml", "--basetemp=runs"]
    subprocess.run(command, cwd=tmp_path, capture_output=True)
    cases = list(ElementTree.parse(tmp_path / "pytest.xml").iter("testcase"))
    assert [[part.tag for part in case] for case in cases] == [["skipped"], ["failure"], []]
    assert cases[0][0].get("message") == "store_outage at 1 s: it needs PostgreSQL"
    (suite,) = ElementTree.parse(tmp_path / "runs/test_holds0/run-1/junit.xml").getroot()
    assert (suite.get("skipped"), suite.get("failures")) == ("1", "0")
    assert suite.find("testcase[@name='store_outage at 1 s']/skipped").get("message") == "it needs PostgreSQL"
