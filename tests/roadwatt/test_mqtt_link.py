"""The link against a scripted broker that goes wrong."""

import contextlib
import queue
import socket
import time

import pytest

from roadwatt.agent_config import BrokerConfig
from roadwatt.runtime import keepalive
from roadwatt.runtime.mqtt import MqttLink

PATIENCE_S = 60
PING = b"\xc0\0"


def packet(link):
    """Its body. All of ours are shorter than 128 bytes."""
    return link.recv(link.recv(2, socket.MSG_WAITALL)[1], socket.MSG_WAITALL)


def publish(link, payload):
    link.sendall(bytes([0x30, 5 + len(payload), 0, 3]) + b"a/b" + payload)


@pytest.fixture
def linked(request):
    idle_s = getattr(request, "param", 0)
    heard = queue.Queue()

    def on_data(sender, data):
        if data == b"poison":
            raise RuntimeError
        heard.put(data)

    with contextlib.ExitStack() as stack:
        broker = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
        broker.settimeout(PATIENCE_S)

        def accept():
            client = stack.enter_context(broker.accept()[0])
            client.settimeout(PATIENCE_S)
            assert int.from_bytes(packet(client)[8:10]) == max(1, idle_s), "the keepalive of its CONNECT"
            client.sendall(b"\x20\x02\0\0")
            subscription = packet(client)
            assert b"/car/" in subscription
            client.sendall(b"\x90\x03" + subscription[:2] + b"\0")
            return client

        config = BrokerConfig(port=broker.getsockname()[1], keepalive_s=1, max_reconnect_s=1)
        link = MqttLink(config, "main", "car", lambda: None, on_data, idle_keepalive_s=idle_s)
        link.start()
        stack.callback(link.stop)
        yield accept, heard, link


def test_a_half_open_connection_is_noticed_and_the_new_one_subscribed(linked):
    accept, heard, _ = linked
    accept()  # It stays open, and never answers again.
    publish(accept(), b"command")
    assert heard.get(timeout=PATIENCE_S) == b"command"


def test_a_callback_that_raises_does_not_deafen_the_link(linked):
    accept, heard, _ = linked
    client = accept()
    publish(client, b"poison")
    publish(client, b"command")
    assert heard.get(timeout=PATIENCE_S) == b"command"


@pytest.mark.parametrize("linked", [3600], indirect=True)
def test_a_link_that_may_go_idle_pings_at_the_short_interval_until_then(linked):
    accept, _, _ = linked
    assert accept().recv(2, socket.MSG_WAITALL) == PING


@pytest.mark.parametrize("linked", [3600], indirect=True)
def test_an_idle_link_is_silent_and_its_next_message_finds_a_dropped_connection(linked, monkeypatch):
    monkeypatch.setattr(keepalive, "IDLE_AFTER_S", 0)
    monkeypatch.setattr(keepalive, "ANSWER_S", 0)
    accept, heard, link = linked
    dropped = accept()
    time.sleep(3)  # Only time shows that the pings of every second have stopped.
    link.transmit("coordinator", b"report")
    assert packet(dropped).endswith(b"report")
    publish(accept(), b"offer")
    assert heard.get(timeout=PATIENCE_S) == b"offer"
