"""The MQTT link, on what every 3.1.1 broker offers.

It uses QoS 0 and clean sessions on purpose. Delivery is confirmed end to end, so a queue in the client or
the broker would add nothing but old commands.
"""

import logging
import socket
import ssl
from collections.abc import Callable
from pathlib import Path
from typing import Any

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from roadwatt.agent_config import BrokerConfig, TlsConfig
from roadwatt.config import beside
from roadwatt.envelope import topic
from roadwatt.errors import InputError
from roadwatt.messages import EVERYONE

_log = logging.getLogger(__name__)
_paho_log = _log.getChild("paho")
# It says so at every retry, and an outage has its one warning already.
_paho_log.addFilter(lambda record: not record.getMessage().startswith("Client is not connected"))


def tls_context(config: TlsConfig, config_file: Path) -> ssl.SSLContext:
    """It trusts the trial's own authority and no other."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    ca, certificate, key = (beside(config_file, name) for name in (config.ca, config.certificate, config.key))
    try:
        context.load_verify_locations(ca)
        # The empty password makes an encrypted key an error rather than a prompt.
        context.load_cert_chain(certificate, key, password="")
    except OSError as error:
        cause = f"{ca.name}, {certificate.name} or {key.name} cannot be used: {error.strerror}"
        raise InputError(config_file, cause, "broker.tls") from None
    return context


class MqttLink:
    """`on_up`, `on_down` and `on_data(sender, data)` are called on paho's thread."""

    def __init__(
        self,
        config: BrokerConfig,
        zone: str,
        device: str,
        on_up: Callable[[], object],
        on_data: Callable[[str, bytes], object],
        tls: ssl.SSLContext | None = None,
        on_down: Callable[[], object] = lambda: None,
    ) -> None:
        self._config, self._zone, self._device = config, zone, device
        self._on_up, self._on_data, self._on_down = on_up, on_data, on_down
        self._is_listening = False
        self._has_complained = False
        self.is_up = False
        self.sent = 0
        client = self._client = paho.Client(CallbackAPIVersion.VERSION2, f"roadwatt-{zone}-{device}")
        # Otherwise an exception in a callback ends the network thread while the client says "connected".
        client.suppress_exceptions = True
        if tls:
            client.tls_set_context(tls)
        client.enable_logger(_paho_log)
        client.reconnect_delay_set(1, config.max_reconnect_s)
        client.on_socket_open = self._socket_opened
        client.on_connect = self._connected
        client.on_connect_fail = lambda *_: self._went_down("cannot be reached")
        client.on_disconnect = lambda *_: self._went_down("was lost")
        client.on_subscribe = self._subscribed
        client.on_message = self._message_arrived

    def start(self) -> None:
        self._client.connect_async(self._config.host, self._config.port, self._config.keepalive_s)
        self._client.loop_start()

    def stop(self) -> None:
        self._has_complained = True
        self._client.disconnect()
        self._client.loop_stop()

    def transmit(self, receiver: str, data: bytes) -> None:
        # The broker keeps the last message to everyone, so a vehicle that starts listening has it at once.
        if self.is_up:
            result = self._client.publish(
                topic(self._zone, receiver, self._device), data, 0, receiver == EVERYONE
            )
            self.sent += result.rc == paho.MQTT_ERR_SUCCESS

    def listen(self, on: bool) -> None:
        self._is_listening = on
        if self._client.is_connected():
            change = self._client.subscribe if on else self._client.unsubscribe
            change(topic(self._zone, EVERYONE, "+"))

    def _socket_opened(self, _client: paho.Client, _userdata: object, opened: Any) -> None:
        opened.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def _connected(
        self, client: paho.Client, _userdata: object, _flags: object, result: ReasonCode, *_: Any
    ) -> None:
        if result.is_failure:
            self._went_down(f"refused us: {result}")
            return
        receivers = [self._device, EVERYONE] if self._is_listening else [self._device]
        client.subscribe([(topic(self._zone, receiver, "+"), 0) for receiver in receivers])

    def _subscribed(
        self, _client: paho.Client, _userdata: object, _id: int, results: list[ReasonCode], *_: Any
    ) -> None:
        if any(result.is_failure for result in results):
            _log.warning("the broker refused a subscription; check its access rules")
        elif not self.is_up:
            self.is_up, self._has_complained = True, False
            _log.info("connected to the broker at %s:%d", self._config.host, self._config.port)
            self._on_up()

    def _went_down(self, how: str) -> None:
        if self.is_up:
            self._on_down()
        self.is_up = False
        if not self._has_complained:
            self._has_complained = True
            _log.warning("the broker at %s:%d %s; retrying", self._config.host, self._config.port, how)

    def _message_arrived(self, _client: paho.Client, _userdata: object, message: paho.MQTTMessage) -> None:
        self._on_data(message.topic.rpartition("/")[2], bytes(message.payload))
