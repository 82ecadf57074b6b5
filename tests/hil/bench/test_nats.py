"""Real links on real NATS nodes, all on loopback."""

import asyncio
import contextlib
import re
import subprocess
import time
from pathlib import Path

import pytest

from coordinator.trial.authority import Authority
from coordinator.trial.authority.authority import TLS_FILES
from coordinator.trial.authority.mosquitto import write_broker_certificate
from coordinator.trial.setup.cluster import write_users
from hil.bench.folder import RunFolder
from hil.bench.nats import NatsCluster, find_nats
from hil.bench.processes import reserve_port
from hil.scenario.faults import BROKER_NODES
from roadwatt.agent_config import BrokerConfig
from roadwatt.envelope import MAX_BYTES
from roadwatt.messages import EVERYONE
from roadwatt.runtime.mqtt import MqttLink, tls_context

pytestmark = [pytest.mark.system, pytest.mark.skipif(not find_nats(), reason="needs nats-server")]

PATIENCE_S = 120
GUIDE = Path(__file__).parents[3] / "docs/reference/large-trials.md"


def until(condition, nudge=lambda: None):
    """Messages may be lost while a node fails, so `nudge` sends them again, as agents do."""
    deadline_s = time.monotonic() + PATIENCE_S
    while not condition():
        assert time.monotonic() < deadline_s
        nudge()
        time.sleep(0.05)


class Device(MqttLink):
    def __init__(self, name, config, stack, tls=None):
        self.name, self.heard, self.downs = name, [], []
        hear = lambda *message: self.heard.append(message)  # noqa: E731
        super().__init__(config, "main", name, lambda: None, hear, tls, lambda: self.downs.append(1))
        self.start()
        stack.callback(self.stop)

    def reach(self, other, data, zone=None):
        until(lambda: (self.name, data) in other.heard, lambda: self.transmit(other.name, data, zone))


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    folder = RunFolder(tmp_path_factory.mktemp("nats"))
    folder.clear()
    with contextlib.ExitStack() as stack:
        nodes = NatsCluster(folder, stack)
        asyncio.run(nodes.start())
        yield nodes


@pytest.fixture
def device(cluster):
    first, *others = cluster.addresses
    config = BrokerConfig(first.host, first.port, max_reconnect_s=1, others=tuple(others))
    with contextlib.ExitStack() as stack:
        yield lambda name: Device(name, config, stack)


def test_devices_keep_talking_and_adverts_are_kept_after_each_node_in_turn_is_killed(cluster, device):
    station, cars = device("depot"), [device(f"car-{number}") for number in range(20)]
    until(lambda: all(car.is_up for car in cars))
    assert {car.node for car in cars} == set(cluster.addresses)
    for index in range(BROKER_NODES):
        cluster.kill(index)
        word = bytes([index])
        for car in cars:
            car.reach(station, word)
            station.reach(car, word)
        assert cluster.addresses[index] not in {car.node for car in cars}
        # It subscribes only after each advert has passed, so what it hears was retained.
        late = device(f"late-{index}")

        def advertise(late=late, word=word):
            late.listen([])
            late.reach(late, unique := str(time.monotonic()).encode())
            station.transmit(EVERYONE, word)
            station.reach(late, unique)
            late.listen(["main"])

        until(lambda late=late, word=word: ("depot", word) in late.heard, advertise)
        asyncio.run(cluster.restart(index))
    cluster.require_alive()


def test_a_roaming_vehicle_gets_the_largest_message_once_from_any_zone(device):
    station, car = device("west"), device("rover")
    station.reach(car, b"at home")
    car.roam()
    station.reach(car, b"abroad", "other")
    station.transmit(car.name, largest := bytes(MAX_BYTES))
    station.reach(car, b"done")
    assert car.heard.count((station.name, largest)) == 1


def test_a_message_for_a_name_with_a_dot_does_not_cost_the_connection(device):
    station = device("east")
    station.reach(station, b"before")
    downs = len(station.downs)
    station.transmit("car.1", b"lost")
    station.reach(station, b"after")
    assert len(station.downs) == downs


def test_the_guides_node_keeps_each_device_to_its_own_name(tmp_path):
    authority = Authority.create(tmp_path / "keys", tmp_path / "roster")
    write_broker_certificate(tmp_path, authority, ["127.0.0.1"])
    (tmp_path / "ca.crt").write_bytes(authority.ca_file.read_bytes())
    with contextlib.ExitStack() as stack:
        port = reserve_port(stack)
        text = re.search(r"(?s)```\n(server_name.*?)cluster \{", GUIDE.read_text())[1]
        text = text.replace("n1.example.org:8883", f"127.0.0.1:{port}").replace("/var/lib/nats", "data")
        text = text.replace(":4222", f":{reserve_port(stack)}")
        assert re.findall(r'listen: "(.*):', text) == ["127.0.0.1"] * 2
        (tmp_path / "node.conf").write_text(text)
        contexts = {}
        for name in ("car-1", "depot", "unlisted"):
            (tmp_path / name).mkdir()
            authority.enrol(name, "obu").write(tmp_path / name)
            contexts[name] = tls_context(TLS_FILES, tmp_path / name / "config.toml")
        authority.revoke("unlisted")
        (tmp_path / "broker").mkdir()
        write_users(tmp_path, authority)
        (tmp_path / "broker/nats-users.conf").rename(tmp_path / "nats-users.conf")
        log = tmp_path / "log"
        node = stack.enter_context(
            subprocess.Popen([find_nats(), "-c", "node.conf", "-l", log], cwd=tmp_path)
        )
        stack.callback(node.kill)
        config = BrokerConfig(port=port, max_reconnect_s=1)
        car, depot = (Device(name, config, stack, contexts[name]) for name in ("car-1", "depot"))
        car.reach(depot, bytes(MAX_BYTES))
        car.listen(["main"])
        until(lambda: ("depot", b"advert") in car.heard, lambda: depot.transmit(EVERYONE, b"advert"))
        refused = [
            Device("car-2", config, stack, contexts["car-1"]),
            Device("unlisted", config, stack, contexts["unlisted"]),
        ]
        until(
            lambda: all(
                words in log.read_text() for words in ("Subscription Violation", "authentication error")
            )
        )
        assert not any(each.is_up for each in refused)
