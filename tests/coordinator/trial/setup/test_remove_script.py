"""remove.sh in a scratch root, on machines that have more, or less, than its car."""

import shutil
import subprocess

import pytest

from tests.coordinator.trial.setup.board import Board

UNITS = "etc/systemd/system"


def board_of(trial, monkeypatch, device, role="obu"):
    """It is enrolled as by the last release, which took any id."""
    with monkeypatch.context() as patch:
        patch.setattr("coordinator.trial.setup.bundles.names_own_unit", lambda device: False)
        assert trial.run(f"enrol trial {role} {device}") == 0
    board = Board(trial, device)
    (board.root / UNITS).mkdir(parents=True)
    return board


def remove(board, option="--yes"):
    (board.root / "calls").write_text("")
    script = board.trial.config(board.device).with_name("remove.sh")
    result = subprocess.run(["sh", script, option], env=board.environment, capture_output=True, text=True)
    board.run_removal_units()
    return result


def contents(board):
    return {path: path.is_file() and path.read_bytes() for path in board.root.glob("*/**/*")}


@pytest.mark.parametrize("machine", ["bare", "removed already", "a station of that id"])
def test_it_does_nothing_where_the_car_is_not_installed(trial, monkeypatch, machine):
    board = board_of(trial, monkeypatch, "car-1")
    if machine != "bare":
        assert board.install().returncode == 0
    if machine == "removed already":
        assert (remove(board).returncode, len(board.calls("journalctl"))) == (0, 1)
    if machine == "a station of that id":
        for folder in (board.current, board.root / UNITS):
            unit = folder / "roadwatt-car-1.service"
            unit.write_text(unit.read_text().replace("obu run", "station run"))
        (board.current / "state/journal.sqlite").touch()
    before = contents(board)
    for option, cause in (("--yes", "is not installed"), ("--finish", "is for the unit")):
        result = remove(board, option)
        assert (result.returncode, cause in result.stderr) == (1, True)
        assert (contents(board), (board.root / "calls").read_text()) == (before, "")


def test_a_journal_that_was_left_behind_goes_with_the_log(trial, monkeypatch):
    board = board_of(trial, monkeypatch, "car-1")
    (state := board.root / "var/lib/roadwatt/car-1").mkdir(parents=True)
    (state / "journal.sqlite").touch()
    assert remove(board).returncode == 0
    assert (board.files_with("car-1"), len(board.calls("journalctl"))) == (set(), 1)


@pytest.mark.parametrize("device", ["broker", "prune"])
def test_a_car_with_an_old_id_is_upgraded_but_never_touches_the_servers_unit(trial, monkeypatch, device):
    board, name = board_of(trial, monkeypatch, device), f"roadwatt-{device}.service"
    assert trial.run(f"enrol trial obu {device}") == 0
    assert board.install().returncode == 0
    servers = shutil.copy(trial.root / "systemd" / name, board.root / UNITS / name)
    assert "is not this device's" in board.install().stderr
    assert remove(board).returncode == 0
    assert servers.read_text() == (trial.root / "systemd" / name).read_text()
    assert (board.root / UNITS / "multi-user.target.wants" / name).exists()
    assert not [call for call in board.calls("systemctl") if name in call] + board.calls("journalctl")
    assert not board.current.parent.exists()


def test_a_neighbour_that_is_named_like_a_removal_keeps_the_log(trial, monkeypatch):
    board, name = board_of(trial, monkeypatch, "car-1"), "roadwatt-remove-1234abcd.service"
    neighbour = board_of(trial, monkeypatch, "remove-1234abcd")
    shutil.copy(trial.config(neighbour.device).with_name(name), board.root / UNITS)
    assert (board.install().returncode, remove(board).returncode) == (0, 0)
    assert (board.files_with("car-1"), board.calls("journalctl")) == (set(), [])
