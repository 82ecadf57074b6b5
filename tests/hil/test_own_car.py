"""A user's own profile, with a stand-in that is made from it."""

import pytest

from firmware_stubs.slcan import Frame
from hil.controllers import OwnBroadcaster, OwnPolled
from hil.replay import replay
from obu_agent.profiles import load_profile, profile_names
from obu_agent.profiles.sources import Broadcast
from obu_agent.sensors.charge import ChargeDecoder
from obu_agent.sensors.frames import CanFrame

BROADCAST = """[[sources]]
kind = "broadcast"
id = 0x3A1
extended = true
when = [{ start_bit = 0, is_one_of = [0x80] }]
signal = { start_bit = 12, bits = 12, byte_order = "little", signed = true, divisor = 10, offset = 50 }
"""
POLLED = """[[sources]]
kind = "polled"
request_id = 0x7E1
reply_id = 0x7E9
request = "22 1234"
signal = { start_bit = 248, divisor = 2 }
"""


def test_a_broadcast_is_laid_out_as_the_profile_says(tmp_path):
    (tmp_path / "mine.toml").write_text(BROADCAST)
    controller = OwnBroadcaster(load_profile("mine.toml", tmp_path).sources[0])
    # 20 % is -300, or 0xED4 in twelve bits.
    assert controller.frames(20.01, 0) == [Frame(0x3A1, bytes.fromhex("8040ED0000000000"), extended=True)]
    assert controller.shown_pct(20.01) == 20


def frames_of(source, soc_pct):
    if isinstance(source, Broadcast):
        return OwnBroadcaster(source).frames(soc_pct, 0)
    controller = OwnPolled(source)
    address = b"" if source.request_address is None else bytes([source.request_address])
    asked = [bytes([len(source.request_bytes)]) + source.request_bytes, b"\x30"]
    requests = [Frame(source.request_id, (address + data).ljust(8, b"\0"), source.extended) for data in asked]
    return [frame for request in requests for frame in controller.receive(request, soc_pct, 0)]


@pytest.mark.parametrize("name", profile_names())
@pytest.mark.parametrize("soc_pct", [1, 37, 99])
def test_every_known_layout_reads_back(name, soc_pct):
    profile = load_profile(name)
    for source in profile.sources:
        decoder = ChargeDecoder(profile._replace(sources=(source,)))
        read = [decoder.decode(CanFrame(*frame), 0) for frame in frames_of(source, soc_pct)]
        assert read[-1] == pytest.approx(soc_pct, abs=source.signal.scale / source.signal.divisor / 2 + 1e-6)


@pytest.mark.long
@pytest.mark.parametrize("profile", [BROADCAST, POLLED], ids=["broadcast", "polled"])
@pytest.mark.parametrize("sim", [True, False], ids=["sim", "bench"])
def test_a_scenario_guides_it(run_scenario, small, tmp_path, profile, sim):
    (tmp_path / "mine.toml").write_text(profile)
    expect = "[expect]\nmin_guidance = { coordinator = 1 }\nmin_energy_kwh = 0.5"
    summary = run_scenario(small(expect, fleet='profile = "mine.toml"', duration_s=500), sim=sim)
    if not sim:
        assert load_profile("vehicle.toml", summary["out"] / "configs/car").sources == (
            load_profile("mine.toml", tmp_path).sources
        )
        assert replay(summary["out"] / "journals/car.sqlite").differences == 0
