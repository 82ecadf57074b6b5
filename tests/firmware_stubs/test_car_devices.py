import json
import random

import can
import pynmea2
import pytest

from firmware_stubs.battery import MODELS, BatteryController
from firmware_stubs.battery_polled import PolledController
from firmware_stubs.gnss import GnssReceiver
from firmware_stubs.slcan import Frame, SlcanAdapter
from hil.inputs.recordings.can import read_can_log
from roadwatt.geo import Position


@pytest.mark.parametrize(
    ("model", "log", "pct", "mask"),
    [
        ("tesla-roadster", "tesla-roadster-drive.cando.csv", 96, "FFFFFFFF00000000"),
        ("tesla-model-s", "tesla-model-s.crtd", 85, "00FC0F"),
        ("tesla-model-3", "tesla-model3.gvret.csv", 59.3, "00FC0F0000000000"),
        ("bmw-i3", "bmw-i3-wakeup.gvret.csv", 44.5, "FFFFFFFFFFFFFFFF"),
        ("bmw-i3", "bmw-i3-wakeup.gvret.csv", None, "00000000FF000000"),
        ("hyundai-kona", "kona-battery-idle.asc", 50, "FFFFFFFFFFFFFFFF"),
    ],
)
def test_the_charge_frame_is_that_of_the_real_car(shared, model, log, pct, mask):
    def masked(frame):
        return frame.can_id, frame.extended, len(frame.data), int.from_bytes(frame.data) & int(mask, 16)

    real = {masked(frame) for _, frame in read_can_log(shared / "data/can" / log).frames}
    assert masked(BatteryController(model).frames(pct, 0)[0]) in real


def test_the_leafs_frame_is_the_published_one():
    assert BatteryController("nissan-leaf").frames(75.2, 0)[0] == (
        0x55B,
        bytes.fromhex("BC00AA00FFC010DE"),
        False,
    )


@pytest.mark.parametrize(
    ("model", "name", "signal", "request_id"),
    [
        ("hyundai-ioniq-5", "Hyundai-IONIQ-5", "IONIQ5_HVBAT_SOC_DISP", 0x7E4),
        ("nissan-leaf", "Nissan-Leaf", "LEAF_HVBAT_SOC", 0x79B),
        ("vw-meb", "Volkswagen-ID.4", "ID4_SOC_DISP", 0x17FC007B),
        ("chevrolet-bolt", "Chevrolet-Bolt-EV", "BOLT_HVBAT_SOC_DISPLAY", 0x7E4),
    ],
)
def test_polled_answers_are_laid_out_as_the_real_ones(shared, model, name, signal, request_id):
    signals = json.loads((shared / f"data/uds/{name}.json").read_text())["signals"]
    real = next(each for each in signals if each["signal"] == signal)
    request, case = bytes.fromhex("".join(*real["request"]["cmd"].items())), real["cases"]["clean"][3]
    controller, frames = PolledController(model), []
    for data in (bytes([len(request)]) + request, b"\x30"):
        frame = Frame(request_id, data.ljust(8, b"\0"), request_id > 0x7FF)
        frames += controller.receive(frame, case["expected_soc_percent"], 0)
    head = 2 if len(frames) > 1 else 1
    ours = [f"{frame.can_id:03X}{frame.data[:head].hex().upper()}" for frame in frames]
    assert len(frames) == len(case["response_lines"])
    assert case["response_lines"][0].startswith(ours[0])
    answer = frames[0].data[head:] + b"".join(frame.data[1:] for frame in frames[1:])
    at = len(request) + real["format"].get("bix", 0) // 8
    assert int.from_bytes(answer[at : at + real["format"]["len"] // 8]) == case["raw"]


@pytest.mark.parametrize("model", MODELS)
def test_noise_is_seeded_and_on_the_charge_id(model):
    controller = BatteryController(model)
    noise = controller.noise(random.Random(1))
    assert noise == controller.noise(random.Random(1)) != controller.noise(random.Random(2))
    assert {frame.can_id for frame in noise} == {controller.frames(50, 0)[0].can_id}


@pytest.mark.parametrize("listen_only", [False, True])
def test_python_cans_own_slcan_driver_works_with_the_adapter(listen_only):
    adapter, frame = SlcanAdapter(), Frame(0x18DAF110, b"\1\2", True)
    assert adapter.encode([frame]) == b""
    with can.Bus("loop://", "slcan", bitrate=250_000, sleep_after_open=0, listen_only=listen_only) as bus:
        wire = bus.serialPortOrig
        bus.send(can.Message(arbitration_id=0x123, data=b"\xab", is_extended_id=False))
        adapter.receive(wire.read(wire.in_waiting))
        assert (adapter.is_open, adapter.bitrate) == (True, 250_000)
        assert adapter.take_sent() == ([] if listen_only else [(0x123, b"\xab", False)])
        wire.write(adapter.encode([frame]))
        message = bus.recv(30)
    assert (message.arbitration_id, message.data, message.is_extended_id) == frame


@pytest.mark.parametrize("position", [Position(-33.9999999999, 151.2), Position(0.5, -0.001)])
def test_pynmea2_reads_the_receiver(position):
    text = GnssReceiver().sentences(position, 37.04, 359.99, 86_399.999).decode()
    rmc, gga = (pynmea2.parse(line, check=True) for line in text.split())
    assert (rmc.latitude, rmc.longitude) == (gga.latitude, gga.longitude) == pytest.approx(position, abs=2e-7)
    assert (rmc.spd_over_grnd, rmc.true_course, rmc.data[0], rmc.data[8]) == (20, 0, "000000.00", "020170")


def test_a_receiver_without_a_fix_says_so():
    lines = GnssReceiver().sentences(None, 0, 0, 0).decode().split()
    assert [pynmea2.parse(line, check=True).is_valid for line in lines] == [False, False]
