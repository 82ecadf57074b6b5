import getpass
import queue
import signal
import socket
import ssl
import subprocess
import time
from contextlib import ExitStack, suppress

import pytest
from cryptography import x509
from paho.mqtt import client as paho

from coordinator.trial.authority import Authority
from coordinator.trial.authority.authority import TLS_FILES
from coordinator.trial.authority.mosquitto import write_broker_files
from hil.bench.broker import find_mosquitto
from hil.bench.processes import reserve_port
from roadwatt.errors import InputError
from roadwatt.runtime.mqtt import tls_context
from roadwatt.trust.files import load_credentials

PATIENCE_S = 60


@pytest.fixture
def authority(tmp_path):
    return Authority.create(tmp_path / "keys", tmp_path / "roster")


@pytest.fixture
def enrol(authority, tmp_path):
    def write(device, role="obu"):
        (folder := tmp_path / device).mkdir(exist_ok=True)
        identity = authority.enrol(device, role)
        identity.write(folder)
        return identity, folder / "config.toml"

    return write


def test_each_change_is_a_new_roster_and_secrets_are_private(authority, enrol, tmp_path):
    enrol("west", "station")
    enrol("car")
    authority.revoke("car")
    assert (authority.roster().number, list(authority.roster().members)) == (4, ["west"])
    assert {path.stat().st_mode & 0o777 for path in tmp_path.rglob("*.key")} == {0o600}
    with pytest.raises(InputError, match="did you mean 'west'"):
        authority.revoke("wets")
    with pytest.raises(InputError, match="enrolled as station already"):
        authority.enrol("west", "obu")
    with pytest.raises(InputError, match="exists already"):
        Authority.create(tmp_path / "keys", tmp_path / "roster")


def test_a_cached_roster_outlives_a_reboot_and_a_damaged_one_stops_nothing(authority, enrol, tmp_path):
    identity, config_file = enrol("west", "station")
    enrol("car")
    cache = tmp_path / "cache"
    load_credentials("west", "main", identity.trust, config_file, cache).keep_roster(authority.roster())
    assert "car" in load_credentials("west", "main", identity.trust, config_file, cache).roster.members
    cache.write_bytes(bytes(100))
    assert "car" not in load_credentials("west", "main", identity.trust, config_file, cache).roster.members
    with pytest.raises(InputError, match="is not the key of 'east'"):
        load_credentials("east", "main", identity.trust, config_file, cache)


def test_new_keys_revoke_every_certificate_that_was_renewed(authority):
    def revoked():
        return {
            each.serial_number for each in x509.load_pem_x509_crl(authority.revocations_file.read_bytes())
        }

    pairs = [authority.enrol("hub", "coordinator", "main").tls]
    pairs += [authority.recertify("hub") for _ in range(2)]
    assert revoked() == set()
    authority.enrol("hub", "coordinator", "main")
    assert revoked() == {x509.load_pem_x509_certificate(pair.certificate).serial_number for pair in pairs}


def test_certificates_are_valid_for_a_board_that_boots_in_1970(authority):
    for pem in (authority.ca_file.read_bytes(), authority.certify_broker(["broker.lan"]).certificate):
        assert x509.load_pem_x509_certificate(pem).not_valid_before_utc.timestamp() <= 0


class Client:
    def __init__(self, port, tls, stack):
        self.events = queue.Queue()
        client = self.client = paho.Client(paho.CallbackAPIVersion.VERSION2, "the-same-for-all")
        client.tls_set_context(tls)
        client.on_connect = lambda *arguments: self.events.put("refused" if arguments[3].is_failure else "up")
        client.on_disconnect = lambda *_: self.events.put("refused")
        client.on_subscribe = lambda *_: self.events.put("subscribed")
        client.on_message = lambda _, __, message: self.events.put(message.topic)
        try:
            client.connect("127.0.0.1", port)
        except (ssl.SSLError, ConnectionResetError):
            self.events.put("refused")
            return
        client.loop_start()
        stack.callback(client.loop_stop)
        stack.callback(client.disconnect)

    def next(self):
        return self.events.get(timeout=PATIENCE_S)


@pytest.fixture
def broker(authority, tmp_path):
    if not (program := find_mosquitto()):
        pytest.skip("mosquitto is not installed")
    with ExitStack() as stack:
        port = reserve_port(stack)
        config = write_broker_files(tmp_path / "broker", authority, ["127.0.0.1"], port, bind="127.0.0.1")
        config.write_text(f"user {getpass.getuser()}\n{config.read_text()}")
        process = stack.enter_context(subprocess.Popen([program, "-c", config]))
        stack.callback(process.terminate)
        while process.poll() is None:
            with suppress(ConnectionRefusedError), socket.create_connection(("127.0.0.1", port)):
                break
            time.sleep(0.01)
        process.dial = lambda tls: Client(port, tls, stack)
        yield process


@pytest.mark.system
def test_only_the_trials_own_unrevoked_certificates_connect(broker, authority, enrol, tmp_path):
    own = tls_context(TLS_FILES, enrol("car")[1])
    assert broker.dial(own).next() == "up"
    assert broker.dial(ssl.create_default_context(cafile=authority.ca_file)).next() == "refused"
    (tmp_path / "other").mkdir()
    Authority.create(tmp_path / "other/keys", tmp_path / "other/r").enrol("car", "obu").write(
        tmp_path / "other"
    )
    foreign = tls_context(TLS_FILES, tmp_path / "other/config.toml")
    foreign.load_verify_locations(authority.ca_file)
    assert broker.dial(foreign).next() == "refused"
    authority.revoke("car")
    broker.send_signal(signal.SIGHUP)
    assert any(broker.dial(own).next() == "refused" for _ in range(50))


@pytest.mark.system
def test_a_device_cannot_read_or_write_anothers_topics(broker, enrol):
    car, van, west = (broker.dial(tls_context(TLS_FILES, enrol(name)[1])) for name in ("car", "van", "west"))
    for each in (car, van, west):
        assert each.next() == "up"
        each.client.subscribe("#")
        assert each.next() == "subscribed"
    # A client's messages keep their order, so the allowed one shows that those before it were dropped.
    for name in ("roadwatt/main/west/car", "roadwatt/main/west/coordinator", "roadwatt/main/west/van"):
        van.client.publish(name, b"x")
    assert west.next() == "roadwatt/main/west/van"
    for name in ("roadwatt/main/car/west", "roadwatt/main/all/west"):
        west.client.publish(name, b"x")
    assert (car.next(), car.next()) == ("roadwatt/main/car/west", "roadwatt/main/all/west")
    assert van.next() == "roadwatt/main/all/west"
