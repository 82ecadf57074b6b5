import shutil
import time
from types import SimpleNamespace

import pytest

from coordinator.trial.authority import Authority
from coordinator.trial.authority.authority import TLS_FILES
from coordinator.trial.authority.certificates import DEVICE_DAYS
from roadwatt.agent_config import AgentConfig, BrokerConfig
from roadwatt.checks import DAY_S, check_disk, passive_checks


@pytest.fixture
def failures(tmp_path):
    Authority.create(tmp_path / "keys", tmp_path / "all").enrol("car", "obu").write(tmp_path)
    config = AgentConfig(broker=BrokerConfig(tls=TLS_FILES))

    def at(wall_s):
        checks = passive_checks(config, tmp_path / "config.toml", wall_s)
        assert [check.name for check in checks] == ["clock", "disk", "certificates"]
        assert all(check.ok != bool(check.remedy) for check in checks)
        return {check.name: check.finding for check in checks if not check.ok}

    return at


def test_a_new_device_passes(failures):
    assert failures(time.time()) == {}


def test_in_1970_only_the_clock_fails(failures):
    assert list(failures(60.0)) == ["clock"]


@pytest.mark.parametrize(("days_left", "word"), [(10, "expires"), (-1, "expired")])
def test_a_certificate_fails_before_it_ends(failures, days_left, word):
    assert f"tls.crt {word} on" in failures(time.time() + (DEVICE_DAYS - days_left) * DAY_S)["certificates"]


@pytest.mark.parametrize("content", [b"", bytes(500)])
def test_a_damaged_certificate_is_named(failures, tmp_path, content):
    (tmp_path / "ca.crt").write_bytes(content)
    assert "ca.crt" in failures(time.time())["certificates"]


def test_a_missing_or_full_disk_fails(tmp_path, monkeypatch):
    assert not check_disk(tmp_path / "absent").ok
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=5_000_000))
    assert "only 5 MB" in check_disk(tmp_path).finding
