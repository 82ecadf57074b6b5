"""Someone without keys records both links of a run. The run's keys only tell the test what to look for."""

import struct
from collections import defaultdict
from itertools import combinations

import msgspec
import pytest

from hil.world.radio import Radios
from hil.world.world import World
from roadwatt.envelope import unseal
from roadwatt.messages import BookingRequest, VehicleReport
from roadwatt.radio.frames import Beacon, Packet, decode_frame
from roadwatt.trust import encryption

# One car reboots for each trip. The other stays on, and its long id would show in a length.
CARS = ("ev", "delivery-van-of-the-bakery")
FLEET = """
[[fleet]]
id = "{}"
obu_power = "{}"
battery_kwh = 7.3
soc_pct = 23.7
depart_s = 0
pause_s = 200
"""
SCENARIO = f"""
duration_s = 1200
map = {{ width_km = 1.2, height_km = 0.6 }}
radio = {{ range_m = 600 }}
settings.radio.beacon_s = 3
roadside_units = [{{ id = "unit", x_km = 0.2, y_km = 0.3 }}]
stations = [{{ id = "west", x_km = 0.4, y_km = 0.2, chargers = [{{ kw = 50, count = 2 }}] }}]
expect.min_charges = 2
{FLEET.format(CARS[0], "ignition")}{FLEET.format(CARS[1], "always")}"""
RUN_BYTES = 8


class Recording:
    def __init__(self, monkeypatch):
        self.aired, self.published = [], []
        radiate, overhear = Radios.radiate, World.overhear

        def on_air(radios, sender, datagram):
            self.aired.append((sender, radios._timeline.now_s, datagram))
            radiate(radios, sender, datagram)

        def at_broker(world, sender, receiver, data, now_s):
            self.world = world
            self.published.append((sender, receiver, data))
            return overhear(world, sender, receiver, data, now_s)

        monkeypatch.setattr(Radios, "radiate", on_air)
        monkeypatch.setattr(World, "overhear", at_broker)

    def found(self):
        """The kinds of secret whose bytes were on a link."""
        secrets, encode = defaultdict(set), msgspec.msgpack.encode
        secrets["id"] = {encode(CARS[1])}
        for _, receiver, data in self.published:
            match unseal(self.world.wiretap.envelope_in(receiver, data))[1]:
                case VehicleReport(need=need, lat=lat, lon=lon) if need:
                    secrets["position"].add(encode(lat) + encode(lon))
                    secrets["charge"].add(encode(need.stored_kwh))
                case BookingRequest(booking=booking, id_tags=id_tags):
                    secrets["booking"].add(booking.encode())
                    secrets["card"].update(tag.encode() for tag in id_tags)
        assert len(secrets) == 5
        unicast = [data for _, receiver, data in self.published if receiver != "all"]
        heard = b"".join([*unicast, *(data for car, _, data in self.aired if not is_advert(data))])
        return {kind for kind, values in secrets.items() if any(value in heard for value in values)}

    def frames_by_address(self, car):
        by_address = defaultdict(list)
        for sender, at_s, datagram in self.aired:
            if sender == car:
                frame = decode_frame(datagram)
                by_address[frame.sender].append((at_s, frame))
        return by_address

    def marks(self):
        """The kinds of thing that two addresses of a car, or one and its id on the broker, have in common,
        and that the other car never shows."""
        shown = {}
        for car in CARS:
            shown[car] = [set().union(*map(features, its)) for its in self.frames_by_address(car).values()]
            for its, frames in zip(shown[car], self.frames_by_address(car).values(), strict=True):
                sizes = [len(ciphertext_in(f.body.payload)) for _, f in frames if is_own_message(f)]
                its.update([("length", min(sizes))] if sizes else [])
            shown[car].append(set().union(*(runs(data) for by, _, data in self.published if by == car)))
        return {
            kind
            for car, other in (CARS, CARS[::-1])
            for one, another in combinations(shown[car], 2)
            for kind, _ in (one & another).difference(*shown[other])
        }


def is_advert(datagram):
    """A station's own position is public, and a car may stand right there."""
    body = decode_frame(datagram).body
    return isinstance(body, Packet) and not encryption.read_encrypted(body.payload) and body.payload


def is_own_message(frame):
    return isinstance(frame.body, Packet) and frame.body.origin == frame.sender and frame.body.payload


def ciphertext_in(data):
    """The rest is the receiver's address."""
    return encryption.read_encrypted(data).ciphertext


def runs(data):
    """Any boot id, token, signature or name in clear would repeat one of these."""
    ciphertext = ciphertext_in(data)
    return {("bytes", ciphertext[at : at + RUN_BYTES]) for at in range(len(ciphertext) - RUN_BYTES)}


def features(heard):
    _, frame = heard
    return {("number", frame.body.number), *runs(frame.body.payload)} if is_own_message(frame) else set()


@pytest.fixture
def recording(monkeypatch):
    return Recording(monkeypatch)


def holds_a_latitude(datagram, near):
    doubles = (struct.unpack_from("!d", datagram, at)[0] for at in range(len(datagram) - 7))
    return any(abs(value - near) < 0.05 for value in doubles)


@pytest.mark.long
def test_a_listener_on_the_bench_finds_no_secret_and_links_no_trips(run_scenario, recording):
    run_scenario(SCENARIO, sim=False)
    assert recording.found() == set()
    assert recording.marks() == set()
    latitude = recording.world.stage.stations[0].position.lat
    for car in CARS:
        by_address = recording.frames_by_address(car)
        assert sum(any(is_own_message(frame) for _, frame in its) for its in by_address.values()) >= 2
        assert any(sender == car for sender, *_ in recording.published)
        for heard in by_address.values():
            beacons = [frame for _, frame in heard if isinstance(frame.body, Beacon)]
            assert beacons[0].body.count == 1
            assert not any(holds_a_latitude(msgspec.msgpack.encode(frame), latitude) for frame in beacons)
            assert heard[-1][0] - heard[0][0] < 900


def test_without_the_cipher_and_the_padding_the_same_listener_finds_and_links_all(
    run_scenario, recording, monkeypatch
):
    """The simulator's stand-in for the cipher hides nothing."""
    monkeypatch.setattr(encryption, "RADIO_STEP_BYTES", 1)
    run_scenario(SCENARIO)
    assert recording.found() == {"id", "position", "charge", "card", "booking"}
    assert recording.marks() == {"bytes", "length"}
