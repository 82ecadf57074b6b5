"""The part that all devices on a serial line share."""

import contextlib
import os
import termios
import time

import serial

from obu_agent.drivers.input_device import THREAD_WAIT_S
from obu_agent.input_config import SerialOptions

READ_BYTES = 65536


class SerialDevice:
    """The base class of devices on a serial port, named by its path or by one of pyserial's URLs."""

    def __init__(self, what: str, url: str, baud: int, options: SerialOptions | None = None) -> None:
        self.name = f"{what} at {url}"
        self._options = options or SerialOptions()
        self._url, self._baud = url, self._options.tty_baudrate or baud
        path, _, suffix = url.rpartition("@")  # python-can's way to give the speed
        if path and suffix.isdecimal():
            self._url, self._baud = path, int(suffix)
        self._port: serial.Serial | None = None
        self._descriptor: int | None = None

    def open(self) -> None:
        try:
            self._port = serial.serial_for_url(
                self._url, baudrate=self._baud, rtscts=self._options.rtscts, timeout=THREAD_WAIT_S
            )
        except (ValueError, termios.error) as error:
            raise OSError(str(error)) from error
        with contextlib.suppress(OSError):
            self._descriptor = self._port.fileno()
        time.sleep(self._options.sleep_after_open)

    def fileno(self) -> int | None:
        return self._descriptor

    def read(self, wait_s: float) -> bytes:
        if self._descriptor is None:
            return self._open_port().read(self._open_port().in_waiting or 1)
        try:
            data = os.read(self._descriptor, READ_BYTES)
        except BlockingIOError:
            return b""
        if not data:
            raise OSError("it was disconnected")
        return data

    def write(self, data: bytes) -> None:
        """Never waits: a device that cannot take a few bytes is stuck."""
        if self._descriptor is None:
            self._open_port().write(data)
        elif os.write(self._descriptor, data) < len(data):
            raise OSError("it takes no more data")

    def stop(self) -> None:
        pass

    def close(self) -> None:
        port, self._port, self._descriptor = self._port, None, None
        if port:
            port.close()

    def _open_port(self) -> serial.Serial:
        if self._port is None:
            raise OSError("it is closed")
        return self._port
