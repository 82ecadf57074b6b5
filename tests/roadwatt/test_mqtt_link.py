"""The link against a scripted broker that goes wrong."""

import contextlib
import queue
import socket

import pytest

from roadwatt.agent_config import BrokerConfig
from roadwatt.runtime.mqtt import MqttLink

PATIENCE_S = 60


def packet(link):
    """Its body. All of ours are shorter than 128 bytes."""
    return link.recv(link.recv(2, socket.MSG_WAITALL)[1], socket.MSG_WAITALL)


def publish(link, payload):
    link.sendall(bytes([0x30, 5 + len(payload), 0, 3]) + b"a/b" + payload)


@pytest.fixture
def linked():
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
            packet(client)
            client.sendall(b"\x20\x02\0\0")
            subscription = packet(client)
            assert b"/car/" in subscription
            client.sendall(b"\x90\x03" + subscription[:2] + b"\0")
            return client

        config = BrokerConfig(port=broker.getsockname()[1], keepalive_s=1, max_reconnect_s=1)
        link = MqttLink(config, "main", "car", lambda: None, on_data)
        link.start()
        stack.callback(link.stop)
        yield accept, heard


def test_a_half_open_connection_is_noticed_and_the_new_one_subscribed(linked):
    accept, heard = linked
    accept()  # It stays open, and never answers again.
    publish(accept(), b"command")
    assert heard.get(timeout=PATIENCE_S) == b"command"


def test_a_callback_that_raises_does_not_deafen_the_link(linked):
    accept, heard = linked
    client = accept()
    publish(client, b"poison")
    publish(client, b"command")
    assert heard.get(timeout=PATIENCE_S) == b"command"
