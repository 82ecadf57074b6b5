"""Arbitrary and mutated bytes: no crash, no hang, bounded memory."""

import contextlib
import tracemalloc
import zlib
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from roadwatt.agent_config import AgentConfig
from roadwatt.envelope import UnreadableError
from roadwatt.journal.packing import pack, unpack
from roadwatt.messages import Entry, PackedUpload, Upload
from roadwatt.radio.frames import Beacon, Frame, Packet, Route, Taken, decode_frame, encode_frame
from roadwatt.radio.links import Links
from roadwatt.radio.post import RELAYED_FOR_ALL
from roadwatt.radio_config import MAX_HOPS, RadioConfig
from roadwatt.trust.zones import Whereabouts

names = st.sampled_from(["me", "a", "b", "unit", "all", "coordinator"])
hops, numbers = st.integers(0, MAX_HOPS), st.integers(0, 3) | st.integers(0, 2**62)
routes = st.builds(Route, names, st.booleans(), numbers, names, hops, st.floats(0, 1))
bodies = st.one_of(
    st.builds(Beacon, numbers, st.floats(0.1, 30), st.lists(routes, max_size=3).map(tuple)),
    st.builds(Packet, names, numbers, names, names, st.booleans(), hops, st.floats(0, 600), st.binary()),
    st.builds(Taken, names, numbers),
)
frames = st.builds(Frame, st.just("main"), names, bodies).map(encode_frame)


def mutated(valid):
    def splice(data, at, cut, insert):
        at %= len(data)
        return data[:at] + insert + data[at + cut :]

    return st.builds(splice, valid, st.integers(0, 999), st.integers(0, 3), st.binary(max_size=3))


class Device:
    def __init__(self, *, is_vehicle):
        self.published = self.radiated = 0
        self.links = Links(
            "me",
            AgentConfig(radio=RadioConfig(send_to="127.0.0.1")),
            1,
            self,
            Whereabouts("main"),
            is_vehicle=is_vehicle,
        )
        self.links.set_broker(True, 0.0)

    def transmit(self, receiver, data):
        assert receiver != "all"
        self.published += 1

    def radiate(self, datagram):
        assert decode_frame(datagram)
        self.radiated += 1


@given(st.booleans(), st.lists(frames | mutated(frames) | st.binary(), max_size=25))
def test_whatever_is_heard_it_sends_only_sound_frames_and_falls_quiet(is_vehicle, datagrams):
    device = Device(is_vehicle=is_vehicle)
    for step, datagram in enumerate(datagrams):
        device.links.hear(datagram, step / 4)
        device.links.advance(step / 4)
    for _ in range(2000):
        if (now_s := device.links.due_s) > 40:
            break
        device.links.advance(max(now_s, len(datagrams) / 4))
    device.radiated = 0
    device.links.advance(45.0)
    assert (now_s > 40, device.radiated) == (True, 1)


@pytest.mark.parametrize("is_vehicle", [True, False])
def test_a_flood_from_ever_new_names_takes_bounded_memory_and_little_of_the_broker(is_vehicle):
    device, rng = Device(is_vehicle=is_vehicle), Random(0)

    def flood():
        for _ in range(2500):
            name, number = f"x{rng.getrandbits(60)}", rng.getrandbits(60)
            beacon = Beacon(1, 30.0, (Route(name, False, 1, name, 0, 1.0),))
            packet = Packet("me", number, name, "coordinator", False, 5, 600.0, bytes(100))
            for body in (packet, beacon) if number % 100 == 0 else (packet,):
                device.links.hear(encode_frame(Frame("main", name, body)), 0.0)
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    first_bytes, second_bytes = flood(), flood()
    tracemalloc.stop()
    assert second_bytes < 1.3 * first_bytes < 2_000_000
    assert device.published <= RELAYED_FOR_ALL.burst


UPLOAD = Upload([Entry(7, n, 30.0 * n, 1.8e9, "vehicle_sample", '{"lat":52.1,"lon":10.2}') for n in range(9)])


@given(mutated(st.just(pack(UPLOAD).data)) | st.binary())
def test_a_damaged_upload_is_an_upload_or_refused(data):
    assert unpack(pack(UPLOAD)) == UPLOAD
    with contextlib.suppress(UnreadableError):
        assert isinstance(unpack(PackedUpload(data)), Upload)


def test_an_upload_cannot_unpack_to_any_size():
    with pytest.raises(UnreadableError, match="when unpacked"):
        unpack(PackedUpload(zlib.compress(bytes(5_000_000), wbits=-12)))
