import contextlib
import random
import socket

import pytest

from coordinator import mqtt_batching


@pytest.fixture
def connected():
    with contextlib.ExitStack() as stack:
        server = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
        client = stack.enter_context(contextlib.closing(mqtt_batching.BatchingClient("car")))
        client.connect(*server.getsockname())
        broker = stack.enter_context(server.accept()[0])
        broker.settimeout(60)
        broker.sendall(b"\x20\x02\0\0")
        while not client.is_connected():
            assert client.turn(60)
        broker.recv(100)
        yield client, broker


def test_packets_arrive_whole_and_in_order_wherever_the_stream_is_cut(connected):
    client, broker = connected
    heard, chance = [], random.Random(0)
    client.on_message = lambda _, __, message: heard.append(message.payload)
    payloads = [chance.randbytes(chance.randrange(100)) for _ in range(300)]
    stream = b"".join(bytes([0x30, 3 + len(payload), 0, 1]) + b"t" + payload for payload in payloads)
    while stream:
        cut = chance.randrange(1, 400)
        broker.sendall(stream[:cut])
        stream = stream[cut:]
        assert client.turn(60)
    while len(heard) < len(payloads):
        assert client.turn(60)
    assert heard == payloads


def test_what_a_slow_broker_cannot_take_yet_follows_in_order(connected):
    client, broker = connected
    packets = [bytes([number]) * 100_000 for number in range(100)]
    for payload in packets:
        client.publish("t", payload)
    expected, got = b"".join(b"\x30\xa3\x8d\x06\0\1t" + payload for payload in packets), bytearray()
    while len(got) < len(expected):
        assert client.turn(0)
        got += broker.recv(1_000_000)
    assert got == expected


def test_a_broker_that_takes_nothing_is_given_up_before_memory_is(connected, monkeypatch):
    monkeypatch.setattr(mqtt_batching, "MAX_UNSENT_BYTES", 1_000_000)
    client, _ = connected
    for _ in range(1000):
        client.publish("t", bytes(100_000))
        if not client.turn(0):
            return
    pytest.fail("100 MB are queued")


def test_a_ring_for_what_is_already_written_does_not_silence_the_next(connected):
    client, _ = connected
    client._call_socket_register_write()  # as a publisher does whose packet the loop was quicker to take
    assert client.turn(0)
    rings = []
    client.on_socket_register_write = lambda *_: rings.append(1)
    client.publish("t", b"")
    assert rings == [1]
