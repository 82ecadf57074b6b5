"""Lets paho read and write many packets with one system call.

Left alone it makes four calls for each message, and gives up the interpreter's lock at each. Beside a busy
loop it then falls behind, and the broker drops messages without regard to who sent them.
"""

import contextlib
import io
import select
import socket
import ssl
from typing import Any

from roadwatt.runtime.mqtt import MqttClient

CHUNK_BYTES = 256 * 1024
MAX_UNSENT_BYTES = 32_000_000
"""Room for the largest roster, and as much again."""

_NOT_NOW = (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError)


class BatchingSocket:
    """As much of a non-blocking socket as paho uses. What is sent leaves at `flush`."""

    def __init__(self, inner: socket.socket) -> None:
        self._inner, self._read, self._read_bytes = inner, io.BytesIO(), 0
        self.unsent = bytearray()
        self.fileno, self.close, self.setblocking = inner.fileno, inner.close, inner.setblocking
        self.setsockopt = inner.setsockopt

    def recv(self, most_bytes: int) -> bytes:
        if not self.pending():
            # It is more than a TLS record, so nothing stays behind where `poll` cannot see it.
            chunk = self._inner.recv(CHUNK_BYTES)
            self._read, self._read_bytes = io.BytesIO(chunk), len(chunk)
        return self._read.read(most_bytes)

    def pending(self) -> int:
        return self._read_bytes - self._read.tell()

    def send(self, data: bytes) -> int:
        if len(self.unsent) + len(data) > MAX_UNSENT_BYTES:
            raise ConnectionError("the broker does not take what is sent")
        self.unsent += data
        return len(data)

    def flush(self) -> None:
        try:
            while self.unsent:
                del self.unsent[: self._inner.send(self.unsent[:CHUNK_BYTES])]
        except _NOT_NOW:
            pass


class BatchingClient(MqttClient):
    """The coordinator's MQTT client. It overrides two private methods, so its extra pins paho."""

    def __init__(self, name: str = "") -> None:
        super().__init__(name)
        self._batch: BatchingSocket | None = None
        self._bell, self._bell_push = socket.socketpair()
        self._bell_push.setblocking(False)
        # paho calls this once for a whole burst.
        self.on_socket_register_write = lambda client, *_: client._ring()

    def turn(self, wait_s: float) -> bool:
        if not (batch := self._batch) or not self.socket():
            return False
        link, bell = batch.fileno(), self._bell.fileno()
        waiting = select.poll()
        waiting.register(link, select.POLLIN | (select.POLLOUT if self.want_write() or batch.unsent else 0))
        waiting.register(bell, select.POLLIN)
        readable = [ready for ready, events in waiting.poll(1000 * wait_s) if events != select.POLLOUT]
        if bell in readable:
            self._bell.recv(CHUNK_BYTES)
        has_more = link in readable
        while has_more:
            if self.loop_read():
                return False
            has_more = batch.pending() > 0
        # Also with nothing to write: only this clears the flag that keeps a publisher from ringing.
        if self.loop_misc() or self.loop_write():
            return False
        return self._flush() and self.socket() is not None

    def close(self) -> None:
        self._sock_close()
        self._bell.close()
        self._bell_push.close()

    def _create_socket(self) -> Any:
        opened: Any = super()._create_socket()
        self._batch = BatchingSocket(opened)
        return self._batch

    def _sock_close(self) -> None:
        self._flush()  # paho closes as soon as it has written its farewell.
        super()._sock_close()

    def _ring(self) -> None:
        with contextlib.suppress(OSError):
            self._bell_push.send(b"!")

    def _flush(self) -> bool:
        try:
            if self._batch and self.socket():
                self._batch.flush()
        except OSError:
            return False
        return True
