import socket
import threading

from roadwatt.agent_config import BrokerConfig
from roadwatt.runtime.mqtt import MqttLink


def test_an_absent_broker_gets_one_warning_however_often_it_is_tried(caplog):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        link = MqttLink(BrokerConfig(port=deaf.getsockname()[1]), "main", "car", print, print)
        attempts = threading.Semaphore(0)
        link._client.on_pre_connect = lambda *_: attempts.release()
        link._client.reconnect_delay_set(0, 0)
        link.start()
        try:
            assert all(attempts.acquire(timeout=30) for _ in range(4))
        finally:
            link.stop()
    assert [record.levelname for record in caplog.records] == ["WARNING"]
