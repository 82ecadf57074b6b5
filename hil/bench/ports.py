"""The harness's end of a serial line: a pty, a TCP port for an agent on another board, or a real port."""

import os
import select
import socket
import tty
from abc import ABC, abstractmethod
from contextlib import ExitStack

import serial

from hil.bench.rig import LOOPBACK
from obu_agent.input_config import GpsConfig
from roadwatt.errors import RunError

READ_BYTES = 65536
MAX_UNSENT_BYTES = 16_000_000


class Port(ABC):
    """The base of the harness's serial ports, which never block.

    What the line cannot take yet waits for `pump`.
    """

    address: str
    """What the agent opens."""

    def __init__(self) -> None:
        self._unsent = bytearray()

    @property
    def is_connected(self) -> bool:
        return self._descriptor() is not None

    def write(self, data: bytes) -> None:
        if len(self._unsent) < MAX_UNSENT_BYTES:  # Past that, it overruns as a UART would.
            self._unsent += data
        self.pump()

    def pump(self) -> bool:
        """Whether the agent has taken everything."""
        if self._unsent:
            descriptor = self._descriptor()
            try:
                del self._unsent[
                    : len(self._unsent) if descriptor is None else os.write(descriptor, self._unsent)
                ]
            except BlockingIOError:
                pass
            except OSError:
                self._lost()
        return not self._unsent

    def read(self) -> bytes:
        if (descriptor := self._descriptor()) is None:
            return b""
        try:
            data = os.read(descriptor, READ_BYTES)
        except BlockingIOError:
            return b""
        except OSError:
            data = b""
        if not data:
            self._lost()
        return data

    def discard(self) -> None:
        self._unsent.clear()

    @abstractmethod
    def _descriptor(self) -> int | None: ...

    def _lost(self) -> None:
        raise RunError(f"the port {self.address} has gone")


class Pty(Port):
    """A pseudo-terminal, which an agent on this machine opens as a serial port."""

    def __init__(self, stack: ExitStack) -> None:
        super().__init__()
        self._master, self._slave = os.openpty()
        stack.callback(os.close, self._master)
        stack.callback(os.close, self._slave)
        tty.setraw(self._slave)
        os.set_blocking(self._master, False)
        self.address = os.ttyname(self._slave)
        self._unread = select.poll()
        self._unread.register(self._slave, select.POLLIN)

    def pump(self) -> bool:
        # Polling also makes the kernel finish passing the bytes across, so the agent finds them at its tick.
        return super().pump() & (not self._unread.poll(0))

    def _descriptor(self) -> int:
        return self._master


class TcpPort(Port):
    """A serial line over TCP, for an agent on another board."""

    def __init__(self, port: int, stack: ExitStack) -> None:
        super().__init__()
        self.address = f"socket://{LOOPBACK}:{port}"
        try:
            self._listener = stack.enter_context(socket.create_server((LOOPBACK, port)))
        except OSError as error:
            raise RunError(f"cannot listen on port {port}: {error.strerror}") from None
        self._listener.setblocking(False)
        self._peer: socket.socket | None = None
        stack.callback(self._lost)

    def _descriptor(self) -> int | None:
        try:
            newcomer, _ = self._listener.accept()
        except OSError:
            return self._peer.fileno() if self._peer else None
        self._lost()
        self._peer = newcomer
        newcomer.setblocking(False)
        return newcomer.fileno()

    def _lost(self) -> None:
        if self._peer:
            self._peer.close()
        self._peer = None
        self.discard()


class SerialPort(Port):
    """A real serial port, wired to the device under test."""

    def __init__(self, config: GpsConfig, stack: ExitStack) -> None:
        super().__init__()
        self.address = config.port
        try:
            self._port = stack.enter_context(serial.Serial(config.port, config.baud))
        except (OSError, ValueError) as error:
            raise RunError(f"the harness cannot open {config.port}: {error}") from None

    def _descriptor(self) -> int:
        return self._port.fileno()
