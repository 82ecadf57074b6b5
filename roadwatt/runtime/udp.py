"""The radio's socket. Every frame goes to one address, and names inside it who it is for."""

import asyncio
import logging
import socket
from collections.abc import Callable

from roadwatt.errors import RunError
from roadwatt.radio.frames import MAX_FRAME_BYTES
from roadwatt.radio_config import RadioConfig

# So that a flood on the channel leaves the loop time for everything else.
MAX_READS_PER_TURN = 64

_log = logging.getLogger(__name__)


class UdpLink:
    """The UDP socket through which a device sends and receives radio datagrams."""

    def __init__(self, config: RadioConfig, on_datagram: Callable[[bytes], object]) -> None:
        self._config, self._on_datagram = config, on_datagram
        self._has_complained = False
        self.sent = self.received = 0

    def start(self) -> None:
        config = self._config
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.setblocking(False)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        try:
            self._socket.bind((config.host, config.port))
        except OSError as error:
            self._socket.close()
            raise RunError(
                f"the radio cannot listen on {config.host}:{config.port}: {error.strerror}"
            ) from None
        asyncio.get_running_loop().add_reader(self._socket, self._read)

    def stop(self) -> None:
        asyncio.get_running_loop().remove_reader(self._socket)
        self._socket.close()

    def radiate(self, datagram: bytes) -> None:
        """An interface that is down loses the frame, as the air might."""
        try:
            self._socket.sendto(datagram, (self._config.send_to, self._config.send_port))
        except OSError as error:
            if not self._has_complained:
                _log.warning("the radio cannot send to %s: %s", self._config.send_to, error.strerror)
            self._has_complained = True
        else:
            self.sent, self._has_complained = self.sent + 1, False

    def _read(self) -> None:
        for _ in range(MAX_READS_PER_TURN):
            try:
                datagram = self._socket.recv(MAX_FRAME_BYTES + 1)
            except OSError:
                return
            self.received += 1
            self._on_datagram(datagram)
