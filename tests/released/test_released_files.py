"""What users stored with the last release opens whole with today's code."""

import shutil
import tomllib
from contextlib import closing
from pathlib import Path

import msgspec
import pytest

from coordinator import role as coordinator_role
from coordinator.config import CoordinatorConfig
from coordinator.core.lease_store import LoadLeases
from coordinator.store import Store
from coordinator.store.writer import StoreWriter
from coordinator.trial.setup.broker import read_address
from hil.replay import replay
from hil.scenario.source import load_scenario
from obu_agent import role as obu_role
from obu_agent.config import ObuConfig
from roadwatt.agent_config import JournalConfig
from roadwatt.config import load_toml
from roadwatt.core import Booted, Now
from roadwatt.journal.opening import open_journal
from roadwatt.journal.reader import Checkpoint, JournalReader
from roadwatt.journal.writer import Journal
from roadwatt.records import Record
from roadwatt.roads import RoadGraph
from roadwatt.trust.files import read_roster
from station_agent import role as station_role
from station_agent.config import StationConfig
from station_agent.rsu import role as rsu_role
from station_agent.rsu.config import RsuConfig
from tests.released.stored_fields import REQUIRED, ROLES, stored_fields

HERE = Path(__file__).parent
ROLE_OF = {"van": "obu", "car-1": "obu", "depot": "station", "gate": "rsu", "coordinator": "coordinator"}
CONFIGS = {
    "obu": (ObuConfig, obu_role.load_setup),
    "station": (StationConfig, station_role.load_setup),
    "rsu": (RsuConfig, rsu_role.load_setup),
    "coordinator": (CoordinatorConfig, coordinator_role.load_setup),
}
JOURNALS = ["van", "depot", "gate", "coordinator"]
RECORDS = {kind.kind: kind for kind in Record.__subclasses__()}
# Keys that a migration replaces. Each has tests of its own.
MIGRATED = {"format", "utc_offset_h"}


@pytest.fixture
def released(tmp_path):
    """A copy, since opening a database writes beside it."""
    return Path(shutil.copytree(HERE, tmp_path / "released"))


def lost(stored, opened, path=""):
    """The places where `opened` lacks or changes a value of `stored`. It may have further fields."""
    if isinstance(stored, dict) and isinstance(opened, dict):
        return [
            place
            for key in stored.keys() - MIGRATED
            for place in (
                lost(stored[key], opened[key], f"{path}.{key}") if key in opened else [f"{path}.{key}"]
            )
        ]
    if isinstance(stored, list) and isinstance(opened, list) and len(opened) >= len(stored):
        return [place for n, item in enumerate(stored) for place in lost(item, opened[n], f"{path}[{n}]")]
    return [] if stored == opened else [path]


def as_stored(value):
    return msgspec.msgpack.decode(msgspec.msgpack.encode(value))


def lost_in_decoding(data, kind):
    return lost(msgspec.msgpack.decode(data), as_stored(msgspec.msgpack.decode(data, type=kind)))


def lost_from_records(entries):
    return [
        place
        for entry in entries
        for place in lost(
            msgspec.json.decode(entry.body),
            as_stored(msgspec.json.decode(entry.body, type=RECORDS[entry.kind])),
            entry.kind,
        )
    ]


def test_every_stored_field_keeps_its_name_and_its_values():
    """This covers the fields that the journals here leave empty, too."""
    pinned = set((HERE / "stored_fields.txt").read_text().splitlines())
    assert sorted(line for line in pinned - stored_fields() if not line.endswith(REQUIRED)) == []


def test_a_field_added_to_a_stored_table_has_a_default():
    pinned = set((HERE / "stored_fields.txt").read_text().splitlines())
    added = [line for line in stored_fields() - pinned if line.endswith(REQUIRED)]
    assert sorted(line for line in added if f"{line.rpartition('.')[0]}: table" in pinned) == []


@pytest.mark.parametrize("device", JOURNALS)
def test_a_journal_opens_whole(released, device):
    role = ROLES[ROLE_OF[device]]
    with open_journal(released / f"journals/{device}.sqlite", device, role.name) as (database, alarms):
        reader = JournalReader(database)
        entries = list(reader.entries())
        states = [item.state for item in reader.replay_log() if isinstance(item, Checkpoint)]
        saved = Journal(database, JournalConfig(), boot=1).saved()
    assert alarms == []
    assert entries
    assert lost_from_records(entries) == []
    assert states
    assert (saved is not None) == (device in ("van", "depot"))
    for state in [*states, saved.state] if saved else states:
        assert lost_in_decoding(state, role.state_type) == []


@pytest.mark.parametrize("device", JOURNALS)
def test_a_replay_log_plays_to_its_end(released, device):
    """Today's core may decide otherwise."""
    assert replay(released / f"journals/{device}.sqlite").events > 0


def booted_from_journal(released, device):
    role, file = ROLES[ROLE_OF[device]], released / f"bench/{device}/config.toml"
    config_type, load_setup = CONFIGS[role.name]
    with open_journal(released / f"journals/{device}.sqlite", device, role.name) as (database, _):
        saved = Journal(database, JournalConfig(), boot=1).saved()
    state = msgspec.msgpack.decode(saved.state, type=role.state_type)
    core = role.make_core(load_setup(load_toml(file, config_type), file), state)
    core.handle(Booted(1, shift_s=-saved.mono_s), Now(20.0, saved.wall_s + 20))
    return core.state


def test_a_station_boots_with_its_charge_its_bookings_and_its_lease_number(released):
    state = booted_from_journal(released, "depot")
    charge = state.chargers["cp3"].points[0].charge
    assert (charge.vehicle, charge.last_kwh) == ("van", 1.825)
    assert set(state.bookings) == {"van", "car-1", "car-2"}
    assert (state.lease.number, state.lease.floor_kw) == (12, 9.0)
    assert state.chargers["cp1"].originals["MeterValueSampleInterval"] == "60"


def test_a_vehicle_boots_with_its_booking(released):
    booking = booted_from_journal(released, "van").booker.booking
    assert (booking.id, booking.is_charging) == ("64bbd025-1", True)


def test_the_store_opens_whole(released):
    with closing(Store.open(released / "store.sqlite")) as store:
        entries = [entry for _, entry in store.everything()]
        loaded = StoreWriter(store, "bench", "today").perform(LoadLeases())
    assert len(entries) == 26
    assert lost_from_records(entries) == []
    assert [(each.station, each.number, each.limit_kw, each.floor_kw) for each in loaded.leases] == [
        ("depot", 12, 60.0, 9.0)
    ]
    assert loaded.caps_kw == {"depot": 20.0}


@pytest.mark.parametrize("name", sorted(str(path.relative_to(HERE)) for path in HERE.rglob("config.toml")))
def test_a_config_opens_whole(released, name):
    file = released / name
    config_type, load_setup = CONFIGS[ROLE_OF[file.parent.name]]
    config = load_toml(file, config_type)
    assert lost(tomllib.loads(file.read_text()), as_stored(config)) == []
    load_setup(config, file)


def test_the_trials_address_opens():
    assert list(map(str, read_address(HERE / "trial").nodes)) == ["trial.example.org:8883"]


def test_a_roster_opens_whole():
    trust = load_toml(HERE / "trial/coordinator/config.toml", CoordinatorConfig).trust
    roster = read_roster(HERE / "trial/roster", bytes.fromhex(trust.authority))
    assert roster.number == 7
    assert {name: (it.role, it.zone, it.lat, it.lon) for name, it in roster.members.items()} == {
        "car-1": ("obu", None, None, None),
        "coordinator": ("coordinator", "main", None, None),
        "depot": ("station", "main", 52.01, 10.0),
        "gate": ("rsu", "main", None, None),
    }
    vehicles_copy = read_roster(HERE / "trial/bundles/car-1/roster", bytes.fromhex(trust.authority))
    assert set(vehicles_copy.members) == {"coordinator", "depot"}


def test_a_scenario_opens_whole():
    file = HERE / "scenario.toml"
    assert lost(tomllib.loads(file.read_text()), as_stored(load_scenario(str(file)).scenario)) == []


def test_a_compact_map_opens_whole():
    file = HERE / "trial/coordinator/roads.map"
    roads = RoadGraph.from_bytes(file.read_bytes(), file)
    assert roads.node_count == 24
    assert roads.position(23) == pytest.approx((52.0107918, 10.0292148), abs=1e-7)
    drive = roads.drive(roads.position(0), roads.position(23))
    assert (drive.km, drive.duration_s) == pytest.approx((3.1995, 383.94), rel=1e-4)
