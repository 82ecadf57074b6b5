"""The commands that grow a trial. No agent runs here."""

import shutil
from contextlib import closing
from pathlib import Path

import pytest
from cryptography import x509
from msgspec.structs import replace

from coordinator.config import CoordinatorConfig
from coordinator.grid import twelve_bus
from coordinator.importers.feeders import feeder_to_toml
from coordinator.role import load_setup
from coordinator.store import Store
from coordinator.trial.folder import TrialFolder
from coordinator.trial.setup import zones
from coordinator.trial.setup.standby import stale_files, write_standby
from hil.bench.processes import reserve_port
from obu_agent.config import ObuConfig
from roadwatt.config import load_toml, read_toml
from roadwatt.errors import InputError
from roadwatt.messages import Entry
from roadwatt.trust.files import load_credentials
from station_agent.config import load_config


def street(*lats):
    nodes = "".join(f'<node id="{n}" lat="{lat}" lon="10"/>' for n, lat in enumerate(lats, 1))
    way = "".join(f'<nd ref="{n}"/>' for n in range(1, len(lats) + 1))
    return f'<osm version="0.6">{nodes}<way id="1">{way}<tag k="highway" v="primary"/></way></osm>'


def contents(root):
    return {path: path.is_file() and path.read_bytes() for path in root.rglob("*")}


def starts(trial, device, name=None):
    """Its keys and its zone agree with the roster in its folder."""
    file = trial.config(name or device)
    config = read_toml(file)
    trust = load_toml(trial.config("coordinator"), CoordinatorConfig).trust
    trust = replace(trust, roster=config["trust"]["roster"])
    return load_credentials(device, config["zone"], trust, file, trial.folder / "no-cache")


@pytest.fixture
def grown(trial):
    trial.add_north()
    return trial


def test_each_device_is_enrolled_in_its_zone(trial):
    trial.enrol_depot()
    assert trial.roster().zones.coordinators == {"main": "coordinator"}
    trial.add_north()
    for line in (
        "station harbour",
        "station spare --at 52.49,10",
        "rsu near --at 52.4,10",
        "rsu told --at 52.4,10 --zone main",
        "rsu nowhere",
        "obu car --zone north",
    ):
        assert trial.run(f"enrol trial {line}") == 0
    number = trial.roster().number
    for line in ("rsu told --at 52.4,10", "station spare", "obu car"):
        assert trial.run(f"enrol trial {line}") == 0
    assert trial.roster().number == number
    assert {name: (it.zone, it.lat) for name, it in trial.roster().members.items()} == {
        "coordinator": ("main", None),
        "coordinator-north": ("north", None),
        "depot": ("main", 52.01),
        "harbour": ("north", 52.5),
        "spare": ("north", 52.49),
        "near": ("north", None),
        "told": ("main", None),
        "nowhere": ("main", None),
        "car": (None, None),
    }
    assert all(starts(trial, name) for name in trial.roster().members)
    car = load_toml(trial.config("car"), ObuConfig)
    assert (car.zone, [it.id for it in car.stations]) == ("north", ["harbour", "market", "depot"])


def test_a_zone_shares_the_store_and_its_period_but_not_its_port(blank):
    assert blank.follow("trial init trial") == 0
    blank.edit("coordinator", "# retention_days", "retention_days")
    assert blank.run("add-zone trial north") == 0
    folder = TrialFolder(blank.root)
    assert [(it.id, it.dashboard.port, it.retention_days) for it in folder.configs().values()] == [
        ("coordinator", 8080, 365),
        ("coordinator-north", 8081, 365),
    ]
    assert read_toml(blank.config("coordinator-north"))["store"] == "../store.sqlite"
    assert '/coordinator-north"' in (blank.root / "systemd/roadwatt-broker.service").read_text()


def test_a_vehicle_gets_the_widest_map_and_the_nearest_foreign_stations(blank, monkeypatch):
    Path("town.osm").write_text(street(52.0, 52.06))
    Path("land.osm").write_text(street(52.0, 52.3, 52.7))
    Path("far.csv").write_text("name,lat,lon,kw\nFar,52.7,10,22\nNear,52.5,10,22\n")
    blank.init("--map", "town.osm")
    assert blank.run("add-zone trial north --stations far.csv --map land.osm") == 0
    monkeypatch.setattr(zones, "MAX_FOREIGN_STATIONS", 1)
    assert blank.run("enrol trial obu car") == 0
    assert [it.id for it in load_toml(blank.config("car"), ObuConfig).stations] == ["depot", "market", "near"]
    maps = [blank.config(name).with_name("roads.map").read_bytes() for name in ("car", "coordinator-north")]
    assert maps[0] == maps[1]


def test_a_station_changes_zone_only_with_new_keys(grown, capsys):
    grown.enrol_depot()
    key = grown.roster().members["depot"].key
    grown.edit("coordinator-north", '"stations.csv"', '[{ id = "depot", lat = 52.4, lon = 10, max_kw = 9 }]')
    assert grown.run("enrol trial station depot") == 2
    assert "is listed in both" in capsys.readouterr().err
    grown.edit("coordinator", '"stations.csv"', "[]")
    assert grown.run("enrol trial station depot") == 2
    assert "is enrolled in the zone 'main'" in capsys.readouterr().err
    assert [grown.run("revoke trial depot"), grown.run("enrol trial station depot")] == [0, 0]
    config, member = load_config(grown.config("depot")), grown.roster().members["depot"]
    assert (config.zone, config.ocpp.port, member.zone, member.lat) == (
        "north",
        grown.ocpp_port,
        "north",
        52.4,
    )
    assert member.key != key

    grown.edit("coordinator-north", "lat = 52.4", "lat = 52.45")
    assert grown.run("enrol trial station depot") == 0
    assert grown.roster().members["depot"] == replace(member, lat=52.45)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("add-zone trial north", "a zone of this trial already"),
        ("add-zone trial main", "a zone of this trial already"),
        ("add-zone trial all", "reserved"),
        ("add-zone trial a.standby", "has no dot"),
        ("add-zone trial ../up", "an id is"),
        (f"add-zone trial {'x' * 29}", "at most 28"),
        ("add-zone trial east --stations north.csv", "'harbour' is also in the zone 'north'"),
        ("add-zone trial east --stations odd.csv", "'coordinator-west' is reserved"),
        ("add-zone trial east --stations cars.csv", "the id of an enrolled obu"),
        (
            "add-zone trial east --feeder renamed.toml --cap-kw 9",
            "the same feeder model is also in the zone 'main'",
        ),
        ("add-zone trial east --store postgresql://u:hush@127.0.0.1:1/d", "zones share one"),
        ("add-zone trial east --store u:hush@127.0.0.1", "expected postgresql://"),
        ("add-zone trial east --dashboard-port 0", "from 1 to 65535"),
        ("add-zone trial east --node 127.0.0.2", "car.1: holds a dot"),
        ("add-zone elsewhere east", "is not a trial"),
        ("add-node trial a/b", "is not a node"),
        ("add-node trial 127.0.0.2:1 127.0.0.2:1", "127.0.0.2:1"),
        ("init new --stations odd.csv", "is reserved"),
        ("add-zone trial east --stations east.csv --feeder other.toml --cap-kw 9", "has the id of a feeder"),
        ("enrol trial obu coordinator-west", "reserved"),
        ("enrol trial obu harbour", "id of a station"),
        ("enrol trial obu feeder", "id of a feeder"),
        ("enrol trial station harbour --zone main", "is listed in the zone 'north'"),
        ("enrol trial rsu gate --zone nort", "did you mean 'north'"),
        ("revoke trial coordinator-north", "move its folder away"),
        ("renew trial --new-keys east", "there is no zone"),
        ("standby trial --zone north", "move the trial to PostgreSQL"),
    ],
)
def test_bad_input_is_named_and_changes_nothing(blank, capsys, line, cause):
    Path("feeder.toml").write_text(feeder_to_toml(twelve_bus()))
    Path("renamed.toml").write_text(feeder_to_toml(replace(twelve_bus(), name="another")))
    Path("odd.csv").write_text("id,lat,lon,kw\ncoordinator-west,52,10,11\n")
    Path("other.toml").write_text(feeder_to_toml(replace(twelve_bus(), base_kv=20.0)))
    Path("east.csv").write_text("name,lat,lon,kw,bus\nFeeder East,52,10,11,2\n")
    Path("cars.csv").write_text("id,lat,lon,kw\ncar.1,52,10,11\n")
    blank.init_on_feeder()
    blank.add_north()
    TrialFolder(blank.root).authority().enrol("car.1", "obu")
    before = contents(blank.folder)
    capsys.readouterr()
    assert blank.run(line) == 2
    said = capsys.readouterr().err
    assert (cause in said, "hush" in said) == (True, False), said
    assert contents(blank.folder) == before


def test_a_zone_that_cannot_be_written_leaves_nothing(trial):
    (unit := trial.root / "systemd/roadwatt-broker.service").unlink()
    unit.mkdir()
    assert trial.run("add-zone trial north") == 2
    assert not list(trial.root.rglob("*coordinator-north*.service"))
    assert (list(trial.roster().members), list(trial.root.glob("coordinator-*"))) == (["coordinator"], [])
    unit.rmdir()
    assert trial.run("add-zone trial north") == 0


def test_a_zone_is_closed_only_once_it_is_empty(grown):
    assert grown.run("enrol trial station harbour") == 0
    shutil.move(grown.root / "coordinator-north", grown.folder)
    assert grown.run("add-zone trial north") == 2
    assert [grown.run(f"revoke trial {it}") for it in ("coordinator-north", "harbour") * 2] == [2, 0, 0, 2]
    assert list(grown.roster().members) == ["coordinator"]


def test_every_zone_is_renewed_backed_up_and_restored(grown):
    names = ("coordinator", "coordinator-north")
    before, roster = contents(grown.root), grown.roster()
    assert grown.run("renew trial") == 0
    assert all(it.read_bytes() != before[it] for it in (grown.config(n).with_name("tls.crt") for n in names))
    assert grown.roster().number == roster.number
    assert grown.run("renew trial --new-keys north") == 0
    assert [grown.roster().members[name] == roster.members[name] for name in names] == [True, False]
    assert grown.run("backup trial --out all.tar.gz") == 0
    shutil.rmtree(grown.root)
    assert grown.run("restore trial all.tar.gz") == 0
    assert all(starts(grown, name) for name in names)
    assert {grown.config(name).stat().st_mode & 0o777 for name in names} == {0o600}


def test_nodes_reach_every_config_and_each_has_its_own_certificate(trial):
    trial.enrol_depot()
    assert trial.run("add-node trial 127.0.0.2:7002") == 0
    assert trial.run("add-zone trial north --node 127.0.0.2:7002 --node localhost") == 0
    assert trial.run("enrol trial station depot") == 0
    configs = [load_config(trial.config("depot")), *TrialFolder(trial.root).configs().values()]
    nodes = [f"127.0.0.1:{trial.port}", "127.0.0.2:7002", "localhost:8883"]
    assert [list(map(str, config.broker.nodes)) for config in configs] == [nodes] * 3
    assert configs[0].ocpp.port == trial.ocpp_port
    for host in ("127.0.0.1", "127.0.0.2", "localhost"):
        issued = x509.load_pem_x509_certificate((trial.root / f"broker/nodes/{host}/broker.crt").read_bytes())
        names = issued.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
        assert [str(name.value) for name in names] == [host]
    assert not any("roadwatt-broker" in it.name + it.read_text() for it in trial.root.glob("systemd/*"))
    assert trial.run("enrol trial obu car.1") == 2


def test_a_standby_carries_all_that_its_config_names(blank):
    Path("feeder.toml").write_text(feeder_to_toml(twelve_bus()))
    Path("town.osm").write_text(street(52.0, 52.06))
    Path("load.csv").write_text("time,factor\n00:00,0.5\n12:00,0.9\n")
    blank.init_on_feeder("--map", "town.osm")
    blank.edit("coordinator", "# daily_load = [0.6, 0.5, 0.8, 1.0]", 'daily_load = "../../load.csv"')
    blank.edit(
        "coordinator", '"../store.sqlite"', f'"postgresql://u:hush@127.0.0.1:{reserve_port(blank.stack)}/d"'
    )
    assert [blank.run("standby trial") for _ in range(2)] == [0, 0]
    folder, file = TrialFolder(blank.root), blank.config("coordinator")
    setup = load_setup(folder.config(), file)
    holders = [path for path, data in contents(blank.root).items() if data and b":hush@" in data]
    assert [path.stat().st_mode & 0o777 for path in holders] == [0o600] * 2
    assert stale_files(folder, zones.read_zones(folder)[0]) == []
    Path("load.csv").write_text("time,factor\n00:00,0.5\n12:00,1.0\n")
    assert stale_files(folder, zones.read_zones(folder)[0]) == ["load-feeder.csv"]

    moved = shutil.move(blank.root / "bundles/coordinator.standby", blank.folder / "away") / "config.toml"
    shutil.rmtree(blank.root)
    config = load_toml(moved, CoordinatorConfig)
    assert load_setup(config, moved) == setup
    assert load_credentials("coordinator", "main", config.trust, moved, blank.folder / "no-cache")
    assert "extra='coordinator,postgres'" in moved.with_name("install.sh").read_text()


@pytest.mark.parametrize(
    "place", ["localhost/d", "/d", "[::1]:1/d", "%2Frun/d", "db.example.org/d?host=/run"]
)
def test_a_standby_is_refused_a_database_that_only_the_server_has(blank, place):
    assert blank.run("init trial --host trial.example.org") == 0
    blank.edit("coordinator", '"../store.sqlite"', f'"postgresql://{place}"')
    folder = TrialFolder(blank.root)
    with pytest.raises(InputError, match="another database on another machine"):
        write_standby(folder, zones.read_zones(folder)[0])
    blank.edit("coordinator", f'"postgresql://{place}"', '"postgresql://db.example.org/d"')
    bundle = write_standby(folder, zones.read_zones(folder)[0])
    assert read_toml(bundle / "config.toml")["broker"]["host"] == "trial.example.org"


@pytest.mark.parametrize(
    "command", ["report trial --out page.html", "export trial --format csv --out tables"]
)
def test_an_enrolled_device_without_a_record_is_named(trial, capsys, command):
    for car in ("heard", "silent"):
        assert trial.run(f"enrol trial obu {car}") == 0
    with closing(Store.open(trial.root / "store.sqlite")) as store:
        store.add("heard", [Entry(1, 1, 0.0, 1.8e9, "alarm", '{"name": "a", "text": ""}')])
    capsys.readouterr()
    assert trial.run(command) == 0
    assert capsys.readouterr().err.endswith("having no record in the store: coordinator, silent\n")
