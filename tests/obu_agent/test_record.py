import asyncio
import contextlib
import json
import os
import pty
import signal
import subprocess
import sys
import time
import tty

import can
import pytest

from firmware_stubs.gnss import GnssReceiver
from hil.inputs.recordings.can import read_can_log
from hil.inputs.recordings.gps import read_gps_log
from obu_agent.recorder import Recording
from obu_agent.sensors.frames import CanFrame, slcan_line
from roadwatt.cli import main
from roadwatt.geo import Position

FRAMES = [CanFrame(0x432, bytes(4) + b"\x64"), CanFrame(0x12, b"\xab", True), CanFrame(0x7FF, b"")]
TRACK = b"\xb5b junk" + b"".join(GnssReceiver().sentences(Position(48, 11), 5, 0, at) for at in range(3))


def command(folder, can_port="absent", gps_port="absent"):
    (folder / "obu.toml").write_text(
        f'id = "car"\ncar = {{ profile = "bmw-i3", battery_kwh = 30 }}\n'
        f'can = {{ interface = "slcan", channel = "{can_port}" }}\ngps = {{ port = "{gps_port}" }}\n'
    )
    return ["obu", "record", "--config", str(folder / "obu.toml"), "--out", str(folder / "drive")]


@contextlib.contextmanager
def recorder(folder, *flags):
    """The process, and the far ends of its CAN adapter and its receiver, once it has opened both."""
    (bus, can_port), (receiver, gps_port) = ends = pty.openpty(), pty.openpty()
    for port in (can_port, gps_port):
        tty.setraw(port)
    arguments = command(folder, os.ttyname(can_port), os.ttyname(gps_port))
    with subprocess.Popen([sys.executable, "-m", "roadwatt", *arguments, *flags]) as process:
        try:
            opening, sent = b"C\rS6\rL\rV\r", b""  # listening only, and a query of the adapter's version
            while len(sent) < len(opening):
                sent += os.read(bus, 100)
            assert sent == opening
            yield process, bus, receiver
        finally:
            process.kill()
            for descriptor in (*ends[0], *ends[1]):
                os.close(descriptor)


def test_what_is_recorded_reads_back(tmp_path):
    can_log, gps_log = tmp_path / "drive/can.log", tmp_path / "drive/gps.nmea"
    with recorder(tmp_path) as (process, bus, receiver):
        os.write(receiver, TRACK)
        os.write(bus, b"".join(map(slcan_line, FRAMES)))
        while can_log.read_text().count("\n") < len(FRAMES) or gps_log.read_bytes() != TRACK:
            assert process.poll() is None
            time.sleep(0.02)
        process.send_signal(signal.SIGINT)
        assert process.wait() == 0
        assert os.read(bus, 100) == b"C\r"
    assert [frame for _, frame in read_can_log(can_log).frames] == FRAMES
    assert len({time_s for time_s, _ in read_gps_log(gps_log).fixes}) == 3


@pytest.mark.long
def test_a_recording_plays_into_an_obu(tmp_path):
    with recorder(tmp_path) as (process, bus, receiver):
        os.write(receiver, TRACK)
        os.write(bus, 3 * slcan_line(CanFrame(0x432, bytes(4) + b"\x64" + bytes(3))))
        while (tmp_path / "drive/gps.nmea").read_bytes() != TRACK:
            assert process.poll() is None
            time.sleep(0.02)
        process.send_signal(signal.SIGINT)
        assert process.wait() == 0
    files = f"--can={tmp_path}/drive/can.log", f"--gps={tmp_path}/drive/gps.nmea"
    assert main(["hil", "play", "--vehicle=bmw-i3", *files, f"--out={tmp_path}/run"]) == 0
    summary = json.loads((tmp_path / "run/summary.json").read_text())
    assert summary["last_report"] == {"soc_pct": 50, "lat": 48, "lon": 11}


def test_stops_at_its_size_and_is_never_overwritten(tmp_path, capsys):
    with recorder(tmp_path, "--max-mb", "0.001") as (process, bus, _):
        os.write(bus, 100 * slcan_line(FRAMES[0]))
        assert process.wait() == 0
    recorded = (tmp_path / "drive/can.log").read_text()
    assert 950 < len(recorded) <= 1000
    assert recorded.endswith("432#0000000064\n")
    assert main(command(tmp_path)) == 2
    assert "can.log" in capsys.readouterr().err
    assert (tmp_path / "drive/can.log").read_text() == recorded


def test_python_can_reads_the_log_too(tmp_path):
    frames = [*FRAMES, CanFrame(0x100, bytes(range(12)))]
    with (tmp_path / "can.log").open("wb") as can_file, (tmp_path / "gps").open("wb") as gps_file:
        recording = Recording(can_file, gps_file, 1000)
        for frame in frames:
            recording.on_frame(frame)
        asyncio.run(recording.save())
    with can.LogReader(tmp_path / "can.log") as log:
        assert [(m.arbitration_id, m.data, m.is_extended_id) for m in log] == frames
    assert [frame for _, frame in read_can_log(tmp_path / "can.log").frames] == frames


def test_silence_is_a_failure_and_the_folder_can_be_used_again(tmp_path):
    for _ in range(2):
        assert main([*command(tmp_path), "--seconds", "0.05"]) == 1


@pytest.mark.parametrize("flag", ["--max-mb=0", "--max-mb=nan", "--max-mb=999", "--seconds=-1"])
def test_bad_limits(tmp_path, flag):
    assert main([*command(tmp_path), flag]) == 2
