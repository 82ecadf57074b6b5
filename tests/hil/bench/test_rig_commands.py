"""Rigs that start, kill and audit their outside agents. A folder is the board. These run in real time."""

import json
import signal
import subprocess
import sys
import tomllib
from collections import Counter
from contextlib import closing

import pytest

from coordinator.store import Store
from hil.replay import replay
from roadwatt.cli import main
from roadwatt.errors import RunError
from roadwatt.records import Started

pytestmark = pytest.mark.long

# Nobody would upload for an hour, so a run ends in time only if it asks for the records.
SETTINGS = """
[settings.coordinator]
gather_s = 0
[settings.journal]
flush_interval_s = 0.5
upload_interval_s = 3600
"""
COPY = "mkdir -p board && cp -r {config_dir} board/"
AGENT = "roadwatt {role} run --config board/{id}/config.toml"
FOREGROUND = f"{COPY} && echo $$ > board/{{id}}/pid && exec {AGENT}"
BACKGROUND = f"{COPY}; {AGENT} & echo $! > board/{{id}}/pid"
KILL = "kill -KILL $(cat board/{id}/pid)"
FETCH = "cp board/{id}/{journal}* {fetch_dir}"
HIDE_RECORDS = """
import sqlite3, sys
with sqlite3.connect(sys.argv[1]) as journal:
    journal.execute(
        "INSERT INTO records (boot, sequence, mono_s, wall_s, kind, body, routine, id)"
        " SELECT 7, 1000, mono_s, wall_s, kind, body, routine, 0 FROM records LIMIT 1"
    )
"""
MUTE_AGENT = """
import sys
from roadwatt.cli import main
from roadwatt.journal.uploader import Uploader
Uploader.link_up = lambda *_: None
main(sys.argv[1:])
"""


def kill(target, at_s, for_s=None):
    return f'[[faults]]\nkind = "kill"\ntarget = "{target}"\nat_s = {at_s}\n' + f"for_s = {for_s}\n" * bool(
        for_s
    )


def once_under_way(start, deed):
    """The agent's log shows when the run is under way."""
    log = "{config_dir}/../../logs/{id}.log"
    return f"(until grep -q 'reading the GNSS' {log}; do sleep 0.1; done; {deed}) &\n{start}"


@pytest.fixture
def rig(tmp_path, free_ports):
    """Writes a rig, in a folder whose name needs quoting, from each agent's keys."""

    def write(agents):
        lines = []
        for name, keys in agents.items():
            keys = {
                "first_port": free_ports(4),
                "start": FOREGROUND,
                "stop": KILL,
                "fetch_journal": FETCH,
            } | keys
            lines += [f"[agents.{name}]", *(f"{key} = {json.dumps(value)}" for key, value in keys.items())]
        (folder := tmp_path / "it's my rig").mkdir(exist_ok=True)
        (folder / "rig.toml").write_text("\n".join(lines))
        return folder / "rig.toml"

    return write


def test_agents_are_started_killed_restarted_and_audited(run_scenario, small, rig, processes_of):
    faults = (
        kill("car", 3, 1)
        + kill("west", 5)
        + kill("coordinator", 4, 1)
        + '[[faults]]\nkind = "link_duplication"\nat_s = 0\nwithin_s = 1\n'
    )
    station = "limit_kw = 200\nbuilding.kw = 10"
    text = small(
        SETTINGS + faults, top="step_s = 1", duration_s=6, station=station, fleet='start_at = "west"'
    )
    agents = {"car": {}, "west": {"start": BACKGROUND}, "coordinator": {"stop": KILL.replace("KILL", "TERM")}}
    summary = run_scenario(text, rig=rig(agents))
    out = summary["out"]
    assert (summary["skipped"], summary["records_lost"], processes_of(out)) == ({}, 0, {})
    assert [note for note in summary["notes"] if "good order" in note and "coordinator" in note] == summary[
        "notes"
    ]
    station = tomllib.loads((out / "configs/west/config.toml").read_text())
    assert station["meter"]["port"] == station["broker"]["port"] + 2
    with closing(Store.read_only(out / "store.sqlite")) as store:
        assert Counter(device for device, _, _ in store.records(Started)) == dict.fromkeys(agents, 2)
    journals = sorted((out / "journals").iterdir())
    assert [journal.stem for journal in journals] == sorted(agents)
    assert all(replay(journal).events for journal in journals)


def test_an_obu_that_dies_by_itself_fails_the_test(run_scenario, small, rig):
    text = small(SETTINGS, top="step_s = 1", duration_s=3, fleet='start_at = "west"')
    with pytest.raises(pytest.fail.Exception, match=r"car runs and answers: .* has died: .* by signal 9"):
        run_scenario(text, rig=rig({"car": {"start": once_under_way(FOREGROUND, KILL)}}))


def test_no_trouble_on_a_board_passes(run_scenario, small, rig, processes_of):
    """All in one run, which takes no longer than one of them."""
    hide = f"{FETCH} && {sys.executable} hide.py {{fetch_dir}}/{{journal}}"
    agents = {
        "car-1": {"start": once_under_way(BACKGROUND, KILL), "silent_after_s": 3},
        "car-2": {"start": once_under_way(FOREGROUND, KILL.replace("KILL", "STOP")), "silent_after_s": 3},
        "car-3": {"start": once_under_way(BACKGROUND, f"{KILL}; sleep 0.2; exec {AGENT}")},
        "car-4": {"stop": "true", "fetch_journal": "echo no route to {fetch_dir} >&2; exit 3"},
        "car-5": {"fetch_journal": FETCH.replace("*", "")},
        "car-6": {"fetch_journal": hide},
        "car-7": {"start": FOREGROUND.replace("roadwatt", f"{sys.executable} mute.py"), "silent_after_s": 3},
    }
    file = rig(agents)
    file.with_name("hide.py").write_text(HIDE_RECORDS)
    file.with_name("mute.py").write_text(MUTE_AGENT)
    fleet = 'start_at = "west"\ncount = 7'
    text = small(SETTINGS + kill("car-4", 1, 1), top="step_s = 1", duration_s=5, fleet=fleet)
    summary = run_scenario(text, rig=file, check=False)
    failures = {failure["expectation"]: failure["text"] for failure in summary["failures"]}
    assert failures.pop("max_records_lost = 0").startswith("1000 of its records never reached the store")
    assert failures == {
        "car-1 runs and answers": "it has been silent for 3 s",
        "car-2 runs and answers": "it has been silent for 3 s",
        "car-3 runs and answers": "it has restarted by itself",
        "car-4 runs and answers": "it still answers 5 s after its stop command",
        "car-7 runs and answers": "it is connected, but has gone silent: it sent nothing when the run ended",
    }
    skipped = summary["skipped"]
    assert list(skipped) == ["kill of car-4 at 1 s", *(f"audit of the journal of car-{n}" for n in (4, 5))]
    assert "status 3" in skipped["audit of the journal of car-4"]
    assert "no route to" in skipped["audit of the journal of car-4"]
    assert "copy its -wal too" in skipped["audit of the journal of car-5"]
    assert processes_of(summary["out"]) == {}


def test_a_start_that_fails_ends_the_run_at_once_and_is_stopped(run_scenario, small, rig):
    file = rig({"car": {"start": "echo host unknown; exit 255", "stop": "touch stopped"}})
    with pytest.raises(
        RunError, match=r"car: its start command ended with status 255; .*car.log ends: host unknown"
    ):
        run_scenario(small(), rig=file)
    assert file.with_name("stopped").exists()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_stop_runs_however_the_run_ends(tmp_path, small, rig, start, wait_for, processes_of, number):
    file = rig(
        {"car": {"start": "echo $$ > pid; exec sleep 600", "stop": "kill $(cat pid) && touch stopped"}}
    )
    (tmp_path / "mine.toml").write_text(small())
    run = start(
        "hil", "run", tmp_path / "mine.toml", "--rig", file, "--out", tmp_path, stderr=subprocess.PIPE
    )
    wait_for(lambda: file.with_name("pid").exists() and file.with_name("pid").read_text())
    run.send_signal(number)
    assert "Traceback" not in run.stderr.read()
    wait_for(file.with_name("stopped").exists)
    wait_for(lambda: not processes_of(tmp_path))


def test_a_stop_that_hangs_is_cut_short(tmp_path, small, rig, capsys, processes_of, wait_for):
    file = rig({"car": {"start": "true", "stop": "sleep 600", "command_timeout_s": 0.2}})
    file.write_text(f"wait_s = 0.5\n{file.read_text()}")
    (tmp_path / "mine.toml").write_text(small())
    assert main(["hil", "run", str(tmp_path / "mine.toml"), "--rig", str(file), "--out", str(tmp_path)]) == 1
    assert "stop command took longer than command_timeout_s, 0.2 s" in capsys.readouterr().err
    wait_for(lambda: not processes_of(tmp_path))
