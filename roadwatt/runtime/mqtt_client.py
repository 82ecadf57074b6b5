"""The paho client of one MQTT connection."""

import math
import socket
import time
from typing import Any

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode

from roadwatt.runtime.keepalive import Keepalive


class MqttClient(paho.Client):
    """A paho client for one connection, driven by `turn` and ended by `close`. Any thread may publish.

    What a deaf broker leaves unsent is bounded by the keepalive, whose ping waits behind it.
    """

    def __init__(self, name: str = "", pings: Keepalive | None = None) -> None:
        """With `pings`, connect with its longest interval. MQTT lets a client ping sooner."""
        super().__init__(CallbackAPIVersion.VERSION2, name, reconnect_on_failure=False)
        self._pings = pings
        self.on_socket_open = _send_without_delay
        # With this set, paho never writes on the thread that publishes.
        self.on_socket_register_write = lambda *_: None

    def turn(self, wait_s: float) -> bool:
        """Reads, writes and pings as far as is due. False once the connection has ended."""
        if self.loop(wait_s) != paho.MQTT_ERR_SUCCESS or self.socket() is None:
            return False
        if self._pings and self.is_connected():
            # paho's own setter refuses while it is connected.
            self._keepalive = math.ceil(self._pings.interval_s(time.monotonic()))
            return not self._pings.is_dead(time.monotonic())
        return True

    def loop_read(self, max_packets: int = 1) -> MQTTErrorCode:
        result = super().loop_read(max_packets)
        if self._pings and result == paho.MQTT_ERR_SUCCESS:
            self._pings.heard(time.monotonic())
        return result

    def loop_write(self) -> MQTTErrorCode:
        if self._pings and self.want_write():
            self._pings.wrote(time.monotonic())
        return super().loop_write()

    def close(self) -> None:
        if opened := self.socket():
            opened.close()


def _send_without_delay(_client: object, _data: object, opened: Any) -> None:
    opened.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
