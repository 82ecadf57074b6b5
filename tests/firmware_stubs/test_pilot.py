"""The pilot firmware by its pins and its serial line, under both interpreters."""

import json
import shutil
import subprocess
from binascii import crc_hqx

import pytest

from firmware_stubs.pilot.board import FIRMWARE


def sealed(body):
    return b"%s*%04X\n" % (body, crc_hqx(body, 0xFFFF))


class Bench:
    def __init__(self, board):
        self.board, self.now_s = board, 0
        board.step(0)
        self.ask("POLL")

    def ask(self, verb, *numbers):
        words = ["7", verb, *([self.boot, *map(str, numbers)] if numbers else [])]
        lines = self.board.received(sealed(" ".join(words).encode()), self.now_s).splitlines(keepends=True)
        (line,) = (line for line in lines if line.startswith(b"7 "))
        assert line == sealed(line[:-6])
        _, verdict, self.boot, _, _, self.state, *_ = line[:-6].decode().split()
        return verdict == "OK"

    def charging(self, fallback_da=160):
        assert self.ask("FALLBACK", fallback_da)
        self.board.plug_in(self.now_s)
        return self.board

    def wait(self, seconds):
        self.now_s += seconds
        self.board.step(self.now_s)


@pytest.fixture(params=["cpython", pytest.param("micropython", marks=pytest.mark.system)])
def bench(request, pilot_board):
    return Bench(pilot_board(request.param == "micropython"))


def test_duty_cycles(bench):
    board = bench.charging()
    expected = {
        0: 100,
        59: 100,
        60: 10,
        160: 26.67,
        320: 53.33,
        510: 85,
        524: 85,
        630: 89.2,
        800: 96,
        999: 96,
    }
    for current_da, percent in expected.items():
        assert bench.ask("LIMIT", 1, current_da, 60_000)
        assert 100 * board.duty == pytest.approx(percent, abs=0.01)
        assert board.is_relay_closed == (percent < 100)


def test_the_relay_is_closed_only_in_state_c(bench):
    board, seen = bench.board, []
    bench.ask("FALLBACK", 160)
    for is_plugged, vehicle_a in (False, 0), (True, 0), (True, 10), (True, 0), (True, 10), (False, 10):
        board.is_plugged, board.vehicle_a = is_plugged, vehicle_a
        bench.ask("POLL")
        seen.append((bench.state, board.offered_a, board.is_relay_closed))
    a, b, c = ("A", 0, False), ("B", 16, False), ("C", 16, True)
    assert seen == [a, b, c, b, c, a]


@pytest.mark.parametrize(("fault", "state"), [("short", "E"), ("needs_ventilation", "D"), ("no_diode", "B")])
@pytest.mark.parametrize("from_the_start", [False, True])
def test_a_fault_gets_no_power(bench, fault, state, from_the_start):
    bench.board.fault = fault if from_the_start else None
    board = bench.charging()
    board.fault = fault
    bench.wait(0.2)
    bench.ask("POLL")
    assert (bench.state, board.duty, board.is_relay_closed) == (state, 1, False)
    board.fault = None
    board.unplug(bench.now_s)
    assert bench.charging().drawn_a == 16


@pytest.mark.parametrize(("limit_da", "then_a"), [(320, 16), (100, 10)])
def test_a_lost_heartbeat_drops_it_to_the_fallback_and_never_raises_it(bench, limit_da, then_a):
    board = bench.charging()
    bench.ask("LIMIT", 1, limit_da, 600_000)
    bench.wait(4.9)
    bench.ask("POLL")
    bench.wait(4.9)
    board.received(b"7 POLL*0000\n" + sealed(b"0 NEWS echo"), bench.now_s)
    assert board.offered_a == limit_da / 10
    bench.wait(0.1)
    assert board.offered_a == then_a
    bench.ask("POLL")
    assert board.offered_a == then_a


@pytest.mark.parametrize("cause", ["stop", "limit of 0", "lapsed limit", "lost station"])
def test_a_vehicle_has_six_seconds_from_the_end_of_the_offer_and_is_then_cut_off(bench, cause):
    board = bench.charging(fallback_da=0)
    assert bench.ask("LIMIT", 1, 160, 2000 if cause == "lapsed limit" else 60_000)
    board.fault = "ignores_pilot"
    if cause == "stop":
        assert bench.ask("STOP", 1)
    elif cause == "limit of 0":
        assert bench.ask("LIMIT", 1, 0, 60_000)
    else:
        bench.wait(2 if cause == "lapsed limit" else 5)
    assert board.offered_a == 0
    bench.wait(5.99)
    assert board.drawn_a == 32
    bench.wait(0.01)
    assert board.drawn_a == 0


@pytest.mark.parametrize("fault", ["short", "needs_ventilation", None])
def test_a_fault_or_the_vehicles_own_stop_opens_the_relay_within_those_seconds(bench, fault):
    board = bench.charging()
    board.fault = "ignores_pilot"
    assert bench.ask("STOP", 1)
    bench.wait(1)
    assert board.is_relay_closed
    board.fault = fault
    bench.wait(0)
    assert not board.is_relay_closed
    board.fault = "ignores_pilot"
    bench.wait(1)
    assert not board.is_relay_closed


def test_bad_requests_change_nothing(bench):
    board = bench.charging()
    for junk in b"\xff\x00" * 400 + b"\n", b"\n*\n", sealed(b"7 \xff"), sealed(b""), sealed(b"7"):
        assert board.received(junk, 0) == b""
    for request in ("LIMIT", 2, 320, 9000), ("LIMIT", 1, -320, 9000), ("LIMIT", 1), ("STOP", 2), ("GO", 1):
        assert not bench.ask(*request)
    bench.boot = "earlier"
    assert not bench.ask("LIMIT", 1, 320, 9000)
    assert board.drawn_a == 16


@pytest.mark.parametrize(("stored", "offered_a"), [(None, 16), (b"", 0), (b"\0" * 9, 0), (b"760*0000\n", 0)])
def test_the_fallback_outlives_a_power_cut_unless_it_is_damaged(bench, tmp_path, stored, offered_a):
    board = bench.charging()
    if stored is not None:
        (tmp_path / "fallback").write_bytes(stored)
    board.reboot(0)
    assert board.drawn_a == offered_a


def test_flash_is_written_only_on_a_change_and_a_failed_write_is_refused(bench, tmp_path):
    board = bench.charging()
    (tmp_path / "fallback.new").mkdir()
    assert bench.ask("FALLBACK", 160)
    assert not bench.ask("FALLBACK", 320)
    assert board.offered_a == 16


@pytest.mark.system
def test_it_compiles_for_the_pico_and_the_bytecode_runs(system_tool, pilot_board, tmp_path):
    for source in FIRMWARE.glob("*.py"):
        compiled = tmp_path / f"{source.stem}.mpy"
        subprocess.run([system_tool("bin/mpy-cross"), "-march=armv6m", "-o", compiled, source], check=True)
    assert Bench(pilot_board(micropython=True, firmware=tmp_path)).charging().drawn_a == 16


@pytest.mark.system
def test_pyright_finds_only_a_planted_mistake(system_tool, tmp_path):
    stubs = str(system_tool("pico-stubs"))
    shutil.copytree(FIRMWARE, tmp_path, dirs_exist_ok=True)
    (tmp_path / "planted.py").write_text("from machine import PWM, Pin\nPWM(Pin(2)).duty_u61(0)\n")
    settings = {"stubPath": stubs, "typeshedPath": stubs, "reportMissingModuleSource": "none"}
    (tmp_path / "pyrightconfig.json").write_text(json.dumps(settings))
    run = subprocess.run([system_tool("bin/pyright"), "--outputjson"], cwd=tmp_path, stdout=subprocess.PIPE)
    found = json.loads(run.stdout)["generalDiagnostics"]
    assert [each["file"] for each in found] == [str(tmp_path / "planted.py")], found
