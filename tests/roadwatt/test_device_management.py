import asyncio
from datetime import UTC, datetime
from types import SimpleNamespace

import pytest
from cryptography import x509
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from cryptography.hazmat.primitives.serialization import Encoding

from roadwatt.agent_config import AgentConfig, BrokerConfig, TlsConfig
from roadwatt.core import Now
from roadwatt.journal.opening import journal_database
from roadwatt.journal.writer import Journal
from roadwatt.messages import COORDINATOR, Ask, Challenge, Health, Request, Stamp, Stored
from roadwatt.radio.budget import DataBudget
from roadwatt.runtime.device_management import DeviceManagement, host_health

BOOT, DAY_S = 7, 86_400


class Device:
    def __init__(self, folder, *, is_vehicle):
        self.now_s, self.sent, self._calls, config = 0.0, [], [], AgentConfig()
        self.database = journal_database(None, "van", "obu")
        self.journal, self.node = Journal(self.database, config.journal, BOOT), SimpleNamespace(budget=None)
        parts = (self.journal, self.node, self, self.sent.append, lambda: None)
        self.device_management = DeviceManagement(
            config, folder / "config.toml", *parts, is_vehicle=is_vehicle
        )
        self.loop = asyncio.new_event_loop()
        self.task = self.loop.create_task(self.device_management.run())
        self.loop.run_until_complete(asyncio.sleep(0))

    def now(self):
        return Now(self.now_s, 1.8e9 + self.now_s)

    def call_at(self, mono_s, callback):
        self._calls.append((mono_s, callback))

    def healths_in(self, duration_s, *, is_in_touch):
        self.sent.clear()
        end_s = self.now_s + duration_s
        while self._calls[0][0] <= end_s:
            if is_in_touch:
                self.device_management.hear(COORDINATOR, Stored([]))
            self.now_s, callback = self._calls.pop(0)
            callback()
        return [message for message in self.sent if isinstance(message, Health)]

    def close(self):
        self.task.cancel()
        self.loop.run_until_complete(asyncio.wait([self.task]))
        self.loop.close()
        self.database.close()


@pytest.fixture
def new_device(tmp_path, monkeypatch):
    monkeypatch.setattr("shutil.disk_usage", lambda _: SimpleNamespace(free=10**10))
    made = []
    yield lambda **role: made.append(Device(tmp_path, **role)) or made[-1]
    for device in made:
        device.close()


def test_a_vehicle_tells_its_health_seldom_and_a_parked_one_never(new_device):
    car = new_device(is_vehicle=True)
    assert len(car.healths_in(DAY_S, is_in_touch=True)) == 4
    assert car.healths_in(7 * DAY_S, is_in_touch=False) == []
    assert len(car.healths_in(3600, is_in_touch=True)) == 1
    car.device_management.hear(COORDINATOR, Challenge(Stamp(BOOT, 1, 0), 1))
    assert len(car.healths_in(3600, is_in_touch=True)) == 1


def test_a_low_budget_is_told_though_the_log_is_held_back(new_device):
    car = new_device(is_vehicle=True)
    car.node.budget = DataBudget(5, 300, None, car.now())
    car.healths_in(60, is_in_touch=True)
    car.node.budget.spend(600_000, car.now_s)
    assert [health.is_budget_low for health in car.healths_in(3600, is_in_touch=False)] == [True]


def test_a_roadside_units_health_is_its_heartbeat(new_device):
    assert len(new_device(is_vehicle=False).healths_in(3600, is_in_touch=False)) == 12


@pytest.mark.parametrize(
    ("sender", "answers", "is_taken"),
    [
        (COORDINATOR, Stamp(BOOT, 1, 990), True),
        (COORDINATOR, Stamp(BOOT, 1, 10), False),
        (COORDINATOR, Stamp(BOOT + 1, 1, 990), False),
        ("west", Stamp(BOOT, 1, 990), False),
    ],
)
def test_only_the_coordinators_fresh_request_is_taken(new_device, sender, answers, is_taken):
    car = new_device(is_vehicle=True)
    car.now_s = 1000
    car.device_management.hear(sender, Ask(answers, Request(1, "checks"), 0))
    assert car.device_management.is_busy == is_taken


def test_the_data_used_outlasts_a_boot(new_device):
    car = new_device(is_vehicle=True)
    car.journal.used_bytes += 123_000
    car.journal.flush(car.now())
    assert Journal(car.database, AgentConfig().journal, BOOT + 1).used_bytes == 123_000


def test_health_names_the_certificate_that_ends_first(tmp_path):
    key, name = Ed25519PrivateKey.generate(), x509.Name.from_rfc4514_string("CN=van")
    ends = {"ca": datetime(2031, 1, 1, tzinfo=UTC), "own": datetime(2040, 1, 1, tzinfo=UTC)}
    for file, end in ends.items():
        builder = x509.CertificateBuilder(
            name, name, key.public_key(), 1, datetime(2020, 1, 1, tzinfo=UTC), end
        )
        (tmp_path / file).write_bytes(builder.sign(key, None).public_bytes(Encoding.PEM))
    config = AgentConfig(broker=BrokerConfig(tls=TlsConfig("ca", "own", "key")))
    assert host_health(config, tmp_path / "config.toml", tmp_path).certificate_end_s == ends["ca"].timestamp()
