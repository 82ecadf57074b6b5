"""A stored `utc_offset_h` means what it meant."""

import math
import shutil
from contextlib import closing
from pathlib import Path

import msgspec
import pytest

from coordinator import role as coordinator_role
from coordinator.config import CoordinatorConfig, as_toml
from hil.replay import decode_setup
from obu_agent import role as obu_role
from obu_agent.config import ObuConfig
from roadwatt.config import load_toml
from roadwatt.database import open_for_reading
from roadwatt.errors import InputError
from roadwatt.journal.layout import JOURNAL
from roadwatt.journal.reader import Checkpoint, JournalReader
from roadwatt.timezones import local_clock
from station_agent import role as station_role
from station_agent.config import StationConfig
from tests.released.stored_fields import ROLES

HERE = Path(__file__).parent
AGENTS = {
    "coordinator": (CoordinatorConfig, coordinator_role, lambda s: [s.segments[0], s.policy.traffic]),
    "depot": (StationConfig, station_role, lambda setup: [setup.site]),
    "van": (ObuConfig, obu_role, lambda setup: [setup.policy.traffic]),
}
WINTER_S, SUMMER_S = 1_768_000_000, 1_783_000_000
each_agent = pytest.mark.parametrize("device", AGENTS)


def config_with(tmp_path, device, line):
    file = shutil.copytree(HERE / "bench" / device, tmp_path / device) / "config.toml"
    file.write_text(file.read_text().replace("utc_offset_h = 2.0", line))
    return file


def offsets_h(device, setup):
    clocks = [local_clock(table.timezone or "UTC") for table in AGENTS[device][2](setup)]
    return [clock.offset_s(wall_s) / 3600 for clock in clocks for wall_s in (WINTER_S, SUMMER_S)]


@each_agent
@pytest.mark.parametrize("offset_h", [0, 2, -3.5, 5.75, 24, -24, 1 / 3, 17.123456789])
def test_a_config_keeps_its_offset_all_year_also_when_written_anew(tmp_path, device, offset_h):
    (kind, role, _), file = AGENTS[device], config_with(tmp_path, device, f"utc_offset_h = {offset_h}")
    config = load_toml(file, kind)
    assert all(math.isclose(h, offset_h) for h in offsets_h(device, role.load_setup(config, file)))
    file.write_text(as_toml(config))
    assert load_toml(file, kind) == config


@each_agent
def test_a_journals_setup_keeps_its_offset(tmp_path, device):
    file = Path(shutil.copy(HERE / f"journals/{device}.sqlite", tmp_path))
    with closing(open_for_reading(file, JOURNAL)) as database:
        journal = JournalReader(database)
        checkpoint = next(item for item in journal.replay_log() if isinstance(item, Checkpoint))
        role, stored = ROLES[journal.role], journal.setup(checkpoint.setup_digest)
    setup = decode_setup(stored, role)
    assert set(offsets_h(device, setup)) == {2}
    assert decode_setup(msgspec.msgpack.encode(setup), role) == setup


@each_agent
@pytest.mark.parametrize("rest", ["25", "nan", "true", '"1"', '1\ntimezone = "Europe/Berlin"'])
def test_a_bad_offset_is_refused_by_its_own_name(tmp_path, device, rest):
    with pytest.raises(InputError, match=r"(site|traffic|feeders\[0\])\.utc_offset_h"):
        load_toml(config_with(tmp_path, device, f"utc_offset_h = {rest}"), AGENTS[device][0])


@pytest.mark.parametrize("device", ["coordinator", "van"])
def test_a_forgotten_offset_does_not_override_a_new_timezone(tmp_path, device):
    file = config_with(tmp_path, device, "utc_offset_h = 1")
    file.write_text(f'timezone = "Europe/Berlin"\n{file.read_text()}')
    with pytest.raises(InputError, match=r"utc_offset_h.*remove it"):
        load_toml(file, AGENTS[device][0])
