"""The link and the doctor against several scripted nodes on loopback."""

import contextlib
import queue
import select
import socket
import ssl
import threading
from collections import Counter

import pytest

from coordinator.trial.authority import Authority
from coordinator.trial.authority.authority import TLS_FILES
from roadwatt.agent_config import AgentConfig, BrokerAddress, BrokerConfig
from roadwatt.config import convert
from roadwatt.doctor import common_checks
from roadwatt.runtime import mqtt

PATIENCE_S = 60
CONNECT, PUBLISH, SUBSCRIBE, UNSUBSCRIBE, PING, DISCONNECT = 1, 3, 8, 10, 12, 14
# Its hash starts it at the first of two nodes, and of three.
CAR = "car-4"


class Node:
    """Plays each connection as `manner` says, and keeps the packets that it got."""

    def __init__(self, manner, stack, tls=None):
        self.manner, self._tls, self.packets = manner, tls, queue.Queue()
        self._server = stack.enter_context(socket.socket())
        self._server.bind(("127.0.0.1", 0))
        self.address = BrokerAddress(*self._server.getsockname())
        if manner != "absent":
            self._server.listen()
            stack.callback(self._server.shutdown, socket.SHUT_RDWR)
            threading.Thread(target=self._accept, daemon=True).start()

    def next(self, kind):
        got, body = self.packets.get(timeout=PATIENCE_S)
        assert got == kind
        return body

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                threading.Thread(target=self._serve, args=self._server.accept()[:1], daemon=True).start()

    def _serve(self, plain):
        with contextlib.suppress(OSError), plain:
            link = self._tls.wrap_socket(plain, server_side=True) if self._tls else plain
            with link, link.makefile("rb") as stream:
                while head := stream.read(2):
                    kind, body = head[0] >> 4, stream.read(head[1])
                    self.packets.put((kind, body))
                    if kind == CONNECT and self.manner == "babbles":
                        link.sendall(b"HTTP/1.1 400 Bad Request\r\n\r\n" * 10)
                    elif kind == CONNECT and self.manner != "ignores connect":
                        link.sendall(b"\x20\x02\0" + (b"\3" if self.manner == "refuses" else b"\0"))
                    elif kind == SUBSCRIBE and self.manner != "ignores subscribe":
                        link.sendall(
                            b"\x90\x03" + body[:2] + (b"\x80" if self.manner == "forbids" else b"\0")
                        )
                        if self.manner == "hangs up":
                            return
                    elif kind == PING and self.manner != "goes silent":
                        link.sendall(b"\xd0\0")


@pytest.fixture
def stack():
    with contextlib.ExitStack() as opened:
        yield opened


def cluster(addresses, **settings):
    return BrokerConfig(addresses[0].host, addresses[0].port, others=tuple(addresses[1:]), **settings)


def linked(stack, addresses, device=CAR, tls=None, **settings):
    """The link, and the nodes at which it came up."""
    ups = queue.Queue()
    config = cluster(addresses, **settings)
    link = mqtt.MqttLink(config, "main", device, lambda: ups.put(link.node), print, tls)
    stack.callback(link.stop)
    return link, ups


@pytest.mark.parametrize(
    "manner",
    [
        "absent",
        "refuses",
        "babbles",
        "ignores connect",
        "ignores subscribe",
        "forbids",
        "hangs up",
        "goes silent",
    ],
)
def test_a_bad_node_is_left_for_the_next_without_a_pause(stack, monkeypatch, caplog, manner):
    monkeypatch.setattr(mqtt, "FIRST_PAUSE_S", 3600)
    bad, good = Node(manner, stack), Node("serves", stack)
    link, ups = linked(stack, [bad.address, good.address], keepalive_s=2)
    link.start()
    if manner in ("hangs up", "goes silent"):
        assert ups.get(timeout=PATIENCE_S) == bad.address
    assert ups.get(timeout=PATIENCE_S) == good.address
    assert f"the broker at {bad.address} " in caplog.text


@pytest.mark.parametrize("manner", ["absent", "hangs up"])
def test_it_pauses_only_after_a_whole_round_and_longer_each_time(stack, monkeypatch, manner):
    addresses = [Node(manner, stack).address for _ in range(3)]
    link, _ = linked(stack, addresses, max_reconnect_s=4)
    steps, connect = [], socket.create_connection
    monkeypatch.setattr(socket, "create_connection", lambda to, **k: steps.append(to[1]) or connect(to, **k))

    class Impatient(threading.Event):
        def wait(self, timeout):
            steps.append(timeout)
            return len(steps) >= 16

    link._run(Impatient())
    pauses_s = steps[3::4]
    del steps[3::4]
    assert steps == [address.port for address in addresses] * 4
    assert all(most_s / 2 <= s < most_s for s, most_s in zip(pauses_s, (1, 2, 4, 4), strict=True))


def test_devices_spread_over_the_nodes(stack):
    addresses, chosen = [Node("serves", stack).address for _ in range(3)], Counter()
    for number in range(60):
        link, ups = linked(stack, addresses, f"car-{number}")
        link.start()
        chosen[ups.get(timeout=PATIENCE_S)] += 1
        link.stop()
    assert min(chosen[address] for address in addresses) >= 12


def test_subscriptions_follow_listening_and_roaming_and_outlast_a_restart(stack):
    node = Node("serves", stack)
    link, ups = linked(stack, [node.address])
    link.listen(["east", "main"])
    link.start()
    ups.get(timeout=PATIENCE_S)
    node.next(CONNECT)
    assert node.next(SUBSCRIBE).count(b"roadwatt/") == 3
    link.listen(["main", "west"])
    assert node.next(UNSUBSCRIBE)[4:] == b"roadwatt/east/all/+"
    assert node.next(SUBSCRIBE)[4:-1] == b"roadwatt/west/all/+"
    link.roam()
    assert node.next(UNSUBSCRIBE)[4:] == f"roadwatt/main/{CAR}/+".encode()
    assert node.next(SUBSCRIBE)[4:-1] == f"roadwatt/+/{CAR}/+".encode()
    link.transmit("depot", b"!", "west")
    link.stop()
    link.stop()
    assert node.next(PUBLISH)[2:] == f"roadwatt/west/depot/{CAR}!".encode()
    node.next(DISCONNECT)
    assert not link.is_up
    link.listen([])
    link.start()
    link.start()
    node.next(CONNECT)
    assert node.next(SUBSCRIBE)[4:-1] == f"roadwatt/+/{CAR}/+".encode()


def test_a_link_that_is_stopped_while_it_connects_never_logs_in(stack, monkeypatch):
    """A login would throw the coordinator that now holds the zone off the broker."""
    server = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
    ours = stack.enter_context(socket.create_connection(server.getsockname()))
    theirs = stack.enter_context(server.accept()[0])
    began, may_go_on = threading.Event(), threading.Event()
    monkeypatch.setattr(
        socket, "create_connection", lambda *_, **__: began.set() or (may_go_on.wait() and ours)
    )
    link, _ = linked(stack, [Node("absent", stack).address])
    link.start()
    assert began.wait(PATIENCE_S)
    link.stop()
    may_go_on.set()
    assert select.select([theirs], [], [], PATIENCE_S)[0]
    assert theirs.recv(100) == b""


def test_each_node_must_prove_its_own_name(stack, tmp_path, caplog):
    authority = Authority.create(tmp_path / "keys", tmp_path / "roster")
    authority.enrol(CAR, "obu").write(tmp_path)
    (tmp_path / "node.pem").write_bytes(b"".join(authority.certify_broker(["localhost"])))
    server = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    server.load_cert_chain(tmp_path / "node.pem")
    unnamed = Node("serves", stack, server).address
    named = BrokerAddress("localhost", Node("serves", stack, server).address.port)
    link, ups = linked(stack, [unnamed, named], tls=mqtt.tls_context(TLS_FILES, tmp_path / "config.toml"))
    link.start()
    assert ups.get(timeout=PATIENCE_S) == named
    assert "not valid for '127.0.0.1'" in caplog.text


def test_the_doctor_tries_every_node(stack, tmp_path):
    addresses = [Node(manner, stack).address for manner in ("serves", "absent", "refuses")]
    checks = common_checks(CAR, AgentConfig(broker=cluster(addresses)), tmp_path / "config.toml")
    found = [(check.finding.split()[0].rstrip(":"), check.ok) for check in checks if check.name == "broker"]
    assert found == list(zip(map(str, addresses), (True, False, False), strict=True))


def test_a_cluster_has_shorter_time_outs_unless_they_are_set():
    def time_outs_s(**table):
        config = convert(table, BrokerConfig, "config.toml")
        return config.keepalive_s, config.max_reconnect_s

    assert time_outs_s() == (60, 60)
    assert time_outs_s(others=[{"host": "n2"}]) == (10, 10)
    assert time_outs_s(others=[{"host": "n2"}], keepalive_s=60) == (60, 10)
