"""The MQTT link, on what every 3.1.1 broker offers.

It uses QoS 0 and clean sessions on purpose. Delivery is confirmed end to end, so a queue in the client or
the broker would add nothing but old commands.
"""

import itertools
import logging
import random
import ssl
import threading
import time
import zlib
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

from paho.mqtt import client as paho
from paho.mqtt.reasoncodes import ReasonCode

from roadwatt.agent_config import BrokerAddress, BrokerConfig, TlsConfig
from roadwatt.config import beside
from roadwatt.envelope import topic
from roadwatt.errors import InputError
from roadwatt.messages import EVERYONE
from roadwatt.runtime.keepalive import Keepalive
from roadwatt.runtime.mqtt_client import MqttClient

HANDSHAKE_S = 10.0
"""From an open socket until the subscriptions are granted. A node that takes longer counts as hung."""
STEADY_S = 5.0
"""A connection that ends sooner counts as failed, so two clients with one id do not fight at full speed."""
FIRST_PAUSE_S = 1.0
FAREWELL_S = 0.2
TICK_S = 1.0

_log = logging.getLogger(__name__)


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


def first_node(device: str, count: int) -> int:
    """The same in every boot, and spread evenly over a fleet."""
    return zlib.crc32(device.encode()) % count


class MqttLink:
    """One connection at a time, to any node of a cluster.

    `on_up`, `on_down` and `on_data(sender, data)` are called on the link's thread, and must not block.
    Only the `on_down` that `stop` causes comes on the caller's.
    """

    def __init__(
        self,
        config: BrokerConfig,
        zone: str,
        device: str,
        on_up: Callable[[], object],
        on_data: Callable[[str, bytes], object],
        tls: ssl.SSLContext | None = None,
        on_down: Callable[[], object] = lambda: None,
        idle_keepalive_s: int = 0,
    ) -> None:
        self._pings = Keepalive(config.keepalive_s, idle_keepalive_s)
        self._config, self._zone, self._device, self._tls = config, zone, device, tls
        self._on_up, self._on_data, self._on_down = on_up, on_data, on_down
        self._lock = threading.RLock()
        self._inbox_zone = zone
        self._advert_zones: frozenset[str] = frozenset()
        self._thread: threading.Thread | None = None
        self._stopped = threading.Event()
        self._client: paho.Client | None = None
        self._subscribed: set[str] = set()
        self._has_complained = self._has_met_dot = False
        self.node: BrokerAddress | None = None
        """The one that serves us now."""
        self.sent = 0

    @property
    def is_up(self) -> bool:
        return self.node is not None

    def start(self) -> None:
        with self._lock:
            if self._thread is None:
                # Each thread has its own, since a stopped one may still be waiting for a name or a socket.
                self._stopped, self._has_complained = threading.Event(), False
                self._thread = threading.Thread(target=self._run, args=(self._stopped,), daemon=True)
                self._thread.start()

    def stop(self) -> None:
        with self._lock:
            thread, self._thread, client = self._thread, None, self._client
            if client:
                client.disconnect()
            self._stopped.set()
            self._go_down()
        if client and thread and thread is not threading.current_thread():
            thread.join(FAREWELL_S)

    def transmit(self, receiver: str, data: bytes, zone: str | None = None) -> None:
        name = topic(zone or self._zone, receiver, self._device)
        if (client := self._client) and self.is_up and self._is_carried(name):
            self._pings.message_passed(time.monotonic())
            # The broker keeps the last message to everyone, so a new listener has it at once.
            self.sent += client.publish(name, data, 0, receiver == EVERYONE).rc == paho.MQTT_ERR_SUCCESS

    def listen(self, zones: Collection[str]) -> None:
        """To the adverts of exactly these zones."""
        with self._lock:
            self._advert_zones = frozenset(filter(self._is_carried, zones))
            self._update_subscriptions()

    def roam(self) -> None:
        """Take messages for this device from every zone."""
        with self._lock:
            self._inbox_zone = "+"
            self._update_subscriptions()

    def _is_carried(self, name: str) -> bool:
        """NATS 2.9 cuts off a client that publishes to a topic with a dot. No such receiver can be there."""
        if "." not in name or not self._config.others:
            return True
        if not self._has_met_dot:
            self._has_met_dot = True
            _log.warning("'%s' is out of reach: on a broker cluster, ids and zones cannot hold a dot", name)
        return False

    def _update_subscriptions(self) -> None:
        if not self._client:
            return
        wanted = {topic(zone, EVERYONE, "+") for zone in self._advert_zones}
        wanted.add(topic(self._inbox_zone, self._device, "+"))
        # The old go first: a broker may deliver a message once for each subscription that it matches.
        if old := sorted(self._subscribed - wanted):
            self._client.unsubscribe(old)
        if new := sorted(wanted - self._subscribed):
            self._client.subscribe([(name, 0) for name in new])
        self._subscribed = wanted

    def _run(self, stopped: threading.Event) -> None:
        nodes = self._config.nodes
        first = first_node(self._device, len(nodes))
        failures, pause_s = 0, FIRST_PAUSE_S
        for node in itertools.cycle(nodes[first:] + nodes[:first]):
            how, served_s = self._visit(node, stopped)
            with self._lock:
                if stopped.is_set():
                    return
                self._pings.disconnected(time.monotonic())
                self._go_down()
                if not self._has_complained:
                    self._has_complained = True
                    _log.warning("the broker at %s %s; retrying", node, how)
            failures, pause_s = (0, FIRST_PAUSE_S) if served_s >= STEADY_S else (failures + 1, pause_s)
            if failures == len(nodes):
                # The jitter keeps a fleet from coming back all at once.
                if stopped.wait(pause_s * random.uniform(0.5, 1)):
                    return
                failures, pause_s = 0, min(2 * pause_s, self._config.max_reconnect_s)

    def _visit(self, node: BrokerAddress, stopped: threading.Event) -> tuple[str, float]:
        """Uses `node` for as long as it serves. Returns how that ended, and how long it served."""
        refusal, up_since_s = "", None

        def connected(
            client: paho.Client, _data: object, _flags: object, result: ReasonCode, *_: Any
        ) -> None:
            nonlocal refusal
            with self._lock:
                if result.is_failure:
                    refusal = f"refused us: {result}"
                elif not stopped.is_set():
                    self._pings.connected(time.monotonic())
                    self._client, self._subscribed = client, set()
                    self._update_subscriptions()

        def subscribed(_client: object, _data: object, _id: int, results: list[ReasonCode], *_: Any) -> None:
            nonlocal refusal, up_since_s
            with self._lock:
                if not any(result.is_failure for result in results):
                    if up_since_s is None and not stopped.is_set():
                        up_since_s = time.monotonic()
                        self._come_up(node)
                elif up_since_s is None:
                    refusal = "refused a subscription; check its access rules, and that ids hold no dot"
                else:
                    _log.warning("the broker at %s refused a subscription; check its access rules", node)

        def arrived(_client: object, _data: object, message: paho.MQTTMessage) -> None:
            if not stopped.is_set():
                self._pings.message_passed(time.monotonic())
                self._on_data(message.topic.rpartition("/")[2], bytes(message.payload))

        client = self._new_client()
        client.on_connect, client.on_subscribe, client.on_message = connected, subscribed, arrived
        how = "was lost"
        try:
            client.connect(node.host, node.port, round(self._pings.longest_s))
            deadline_s = time.monotonic() + min(HANDSHAKE_S, self._config.keepalive_s)
            while not (stopped.is_set() or refusal) and client.turn(TICK_S):
                if up_since_s is None and time.monotonic() > deadline_s:
                    how = "does not answer"
                    break
        except (OSError, UnicodeError) as error:
            how = f"cannot be reached: {getattr(error, 'strerror', None) or error}"
        except Exception as error:  # paho's parser raises many kinds at a peer that is no broker
            how = f"is not understood: {error!r}"
        finally:
            # The last messages go, but never a queued login: it would throw our successor off the broker.
            if up_since_s is not None:
                client.loop_write()
            client.close()
        return refusal or how, 0.0 if up_since_s is None else time.monotonic() - up_since_s

    def _new_client(self) -> MqttClient:
        """One for each connection, so that nothing queued for the last can reach the next."""
        client = MqttClient(f"roadwatt-{self._zone}-{self._device}", self._pings)
        # Otherwise an exception in a callback ends the connection.
        client.suppress_exceptions = True
        client.enable_logger(_log.getChild("paho"))
        if self._tls:
            client.tls_set_context(self._tls)
        return client

    def _come_up(self, node: BrokerAddress) -> None:
        self.node, self._has_complained = node, False
        _log.info("connected to the broker at %s", node)
        self._on_up()

    def _go_down(self) -> None:
        was_up, self.node, self._client = self.is_up, None, None
        if was_up:
            self._on_down()
