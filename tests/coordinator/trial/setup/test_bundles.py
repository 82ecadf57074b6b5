import contextlib
import re
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path

import pytest

from coordinator.config import CoordinatorConfig
from coordinator.core.operating import ScheduledCap
from coordinator.grid import twelve_bus
from coordinator.grid.segment import GridSegment
from coordinator.importers.feeders import feeder_to_toml
from coordinator.role import load_setup
from coordinator.store import Store
from coordinator.store.writer import CAP
from coordinator.trial.authority import Authority
from coordinator.trial.folder import TrialFolder
from coordinator.trial.setup.standby import write_standby
from coordinator.trial.setup.zones import read_zones
from obu_agent import role as obu_role
from obu_agent.config import ObuConfig
from obu_agent.profiles import load_profile, profile_names
from roadwatt.cli import main
from roadwatt.config import load_toml
from roadwatt.errors import InputError
from roadwatt.messages import Entry
from roadwatt.records import Alarm
from station_agent.config import StationConfig, load_config
from station_agent.rsu.config import RsuConfig

STREET = """<osm version="0.6"><node id="1" lat="52.01" lon="10"/><node id="2" lat="52.05" lon="10.04"/>
<way id="1"><nd ref="1"/><nd ref="2"/><tag k="highway" v="primary"/></way></osm>"""


def run(line):
    return main(["trial", *line.split()])


def members(trial):
    return Authority(trial.root / "keys", trial.root / "roster").roster().members


@pytest.fixture
def weak(blank):
    """Two large stations at the far end of a feeder."""
    Path("feeder.toml").write_text(feeder_to_toml(twelve_bus()))
    Path("street.osm").write_text(STREET)
    Path("big.csv").write_text("name,lat,lon,kw,points,bus\nA,52.01,10,11,1,12\nB,52.05,10.04,350,200,11\n")
    return blank


def test_floors_are_printed_and_each_bundle_agrees_with_the_coordinator(weak, capsys):
    assert run("init trial --stations big.csv --feeder feeder.toml --rating 50000kVA --map street.osm") == 0
    printed = capsys.readouterr()
    for name in ("feeder.toml", "street.osm", "big.csv"):
        Path(name).unlink()
    config = load_toml(weak.config("coordinator"), CoordinatorConfig)
    segment = GridSegment(
        load_setup(config, weak.config("coordinator")).segments[0], config.policy.floor_share
    )
    assert "300 s" in printed.out
    assert ("floor of 'a'" in printed.err, "floor of 'b'" in printed.err) == (True, False)
    for site, floor_kw in zip(segment.sites, segment.floors_kw, strict=True):
        assert run(f"enrol trial station {site.id}") == 0
        station = load_config(weak.config(site.id))
        assert (station.site.lat, station.site.lon) == (site.lat, site.lon)
        assert 0 < floor_kw - 0.01 < station.site.initial_floor_kw <= floor_kw < site.max_kw
        assert f"floor {station.site.initial_floor_kw:g} kW" in printed.out
        assert sum(charger.kw for charger in station.chargers) == site.max_kw
        assert list(station.ocpp.passwords) == [charger.id for charger in station.chargers]
    assert run("enrol trial obu car --vehicle bmw-i3") == 0
    setup = obu_role.load_setup(load_toml(weak.config("car"), ObuConfig), weak.config("car"))
    assert setup.road_map
    assert [(known.id, known.plugs) for known in setup.stations] == [("a", ("type2",)), ("b", ("ccs2",))]


@pytest.mark.parametrize(
    ("device", "kind", "enrolment"),
    [
        ("coordinator", CoordinatorConfig, "obu car"),
        ("car", ObuConfig, "obu car"),
        ("depot", StationConfig, "station depot"),
        ("new", StationConfig, "station new --at 52,10"),
        ("gate", RsuConfig, "rsu gate --at=-33.9,18.4"),
    ],
)
def test_each_agent_loads_its_config_and_every_suggestion_in_it(trial, device, kind, enrolment):
    assert run(f"enrol trial {enrolment}") == 0
    file = trial.config(device)
    assert load_toml(file, kind).format == 1
    text = re.sub(r"^# (?=(?!shared_cap)\w+ = |\[+\w+\]+$)", "", file.read_text(), flags=re.MULTILINE)
    file.write_text(text)
    load_toml(file, kind)
    file.write_text(newer := "a_new_key = 1\n" + text.replace("format = 1", "format = 2"))
    with pytest.raises(InputError, match="is of format 2"):
        load_toml(file, kind)
    assert file.read_text() == newer


def test_an_unknown_position_is_asked_for_and_an_unlisted_station_warned_of(trial, capsys):
    assert run("enrol trial station depto") == 0
    assert "did you mean 'depot'" in capsys.readouterr().err
    with pytest.raises(InputError, match="missing key 'lat'"):
        load_config(trial.config("depto"))


def test_a_bundle_for_a_new_card_keeps_within_the_caps_that_stand(trial):
    def first_floor_kw():
        assert run("enrol trial station depot") == 0
        return load_config(trial.config("depot")).site.initial_floor_kw

    floor_kw, zone = first_floor_kw(), load_toml(trial.config("coordinator"), CoordinatorConfig).zone
    with contextlib.closing(Store.open(TrialFolder(trial.root).store)) as store:
        for body, kw in ("5.0", 5), ("0.0", 0), (None, floor_kw):
            store.write_orders(zone, CAP, {"depot": body})
            assert first_floor_kw() == kw
        for cap, kw in (
            (ScheduledCap("over", "station", "depot", 1, end_s=1e9), floor_kw),
            (ScheduledCap("wide", "zone", zone, 500), floor_kw),
            (ScheduledCap("own", "station", "depot", 3, start_s=4e9), 3),
            (ScheduledCap("shared", "zone", zone, 10), 0),
        ):
            store.schedule_cap(zone, cap)
            assert first_floor_kw() == kw


def test_enrolling_again_keeps_keys_and_edits_and_follows_the_list(trial):
    trial.enrol_depot()
    key = members(trial)["depot"].key
    trial.edit("coordinator", "# shared_cap_kw = 100", "shared_cap_kw = 24")
    assert run("enrol trial station depot") == 0
    config = load_config(trial.config("depot"))
    assert (config.ocpp.port, members(trial)["depot"].key) == (trial.ocpp_port, key)
    assert config.site.initial_floor_kw == pytest.approx(0.3 * 24 * 22 / 72, abs=0.011)
    assert run("revoke trial depot") == 0
    assert "depot" not in members(trial)
    assert not list(trial.config("depot").parent.glob("*.key"))
    assert run("enrol trial station depot") == 0
    assert load_config(trial.config("depot")) == config
    assert members(trial)["depot"].key != key


def test_a_users_profile_travels_in_the_bundle(trial):
    own = Path("mine.toml")
    own.write_text((Path(obu_role.__file__).parent / "profiles" / f"{profile_names()[0]}.toml").read_text())
    assert run("enrol trial obu car --vehicle mine.toml") == 0
    own.unlink()
    profile = load_toml(trial.config("car"), ObuConfig).car.profile
    assert (
        load_profile(profile, trial.config("car").parent).sources == load_profile(profile_names()[0]).sources
    )


def test_enrolling_again_changes_the_profile_only_if_one_is_given(trial):
    assert run("enrol trial obu car") == 0
    trial.edit("car", "battery_kwh = 50", "battery_kwh = 33")
    for line in ("enrol trial obu car --vehicle bmw-i3", "enrol trial obu car"):
        assert run(line) == 0
        car = load_toml(trial.config("car"), ObuConfig).car
        assert (car.profile, car.battery_kwh) == ("bmw-i3", 33)
    trial.edit("car", "profile =", '"profile"\xa0=')
    assert run("enrol trial obu car --vehicle mg-zs") == 0
    assert load_toml(trial.config("car"), ObuConfig).car.profile == "mg-zs"
    assert "battery_kwh = 33  # EDIT: usable" in trial.config("car").read_text()


def test_a_model_brings_its_values_and_says_what_to_know(trial, capsys):
    assert run("enrol trial obu car --vehicle ENYAQ") == 0
    config, said = load_toml(trial.config("car"), ObuConfig), capsys.readouterr()
    car = config.car
    assert (car.profile, car.battery_kwh, car.max_ac_kw, car.kwh_per_km) == ("vw-meb", 52, 7.2, 0.19)
    assert not config.can.poll
    assert "# EDIT" not in trial.config("car").read_text()
    for remark in ("no reading without polling", "unchecked", "52 or 58 or 77 kWh"):
        assert remark in said.err


def test_another_model_replaces_only_the_values_that_were_not_edited(trial, capsys):
    assert run("enrol trial obu car --vehicle enyaq") == 0
    trial.edit("car", "max_dc_kw = 50.0", "max_dc_kw = 20")
    capsys.readouterr()
    assert run("enrol trial obu car --vehicle kia_ev6 --poll --battery-kwh 74") == 0
    config = load_toml(trial.config("car"), ObuConfig)
    car = config.car
    assert (car.profile, car.battery_kwh, car.max_ac_kw, car.max_dc_kw) == ("hyundai-ioniq-5", 74, 11, 20)
    assert config.can.poll
    assert not re.search("polling|unchecked|smallest", capsys.readouterr().err)


def test_a_stations_name_leads_to_its_id(blank, capsys):
    Path("stations.csv").write_text("name,lat,lon\nTown Hall,52,10\n")
    blank.init()
    assert blank.run("enrol trial station 'Town Hall'") == 2
    assert "has the id 'town-hall'" in capsys.readouterr().err


def test_secrets_are_private(trial):
    trial.enrol_depot()
    secrets = [
        *trial.root.rglob("*.key"),
        *trial.root.rglob("*.token"),
        *trial.root.rglob("*.pem"),
        trial.config("depot"),
    ]
    assert len(secrets) == 13
    assert {path.stat().st_mode & 0o077 for path in secrets} == {0}


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("init trial", "is not empty"),
        ("init stations.csv", "cannot be written"),
        ("init new --host https://a.example", "neither a host name"),
        ("init new --port 70000", "--port"),
        ("init new --stations absent.csv", "absent.csv"),
        ("init new --map stations.csv", "is not a map"),
        ("init 100%", "plainer path"),
        ("enrol new obu car", "is not a trial"),
        ("enrol trial obu ../car", "an id is"),
        ("enrol trial obu coordinator", "reserved"),
        ("enrol trial obu broker", "reserved for a systemd unit"),
        ("enrol trial station prune", "reserved for a systemd unit"),
        ("enrol trial rsu remove-1234abcd", "reserved for a systemd unit"),
        ("enrol trial obu depot", "id of a station"),
        ("enrol trial station Depot", "has the id 'depot'"),
        ("enrol trial obu car --vehicle bmw-i4", "did you mean 'bmw-i3'"),
        ("enrol trial rsu gate --at nan,1", "not a position"),
        ("enrol trial feeder street", "is no feeder"),
        ("revoke trial coordinator", "reserved"),
        ("revoke trial car", "not enrolled"),
    ],
)
def test_bad_input_is_named_and_changes_nothing(weak, capsys, line, cause):
    weak.init()
    before = sorted(weak.folder.rglob("*")), members(weak)
    assert run(line) == 2
    assert cause in capsys.readouterr().err
    assert (sorted(weak.folder.rglob("*")), members(weak)) == before


def test_revoking_twice_suggests_no_other_car(trial, capsys):
    assert [run(f"enrol trial obu {car}") for car in ("car-1", "car-2")] == [0, 0]
    assert [run("revoke trial car-2") for _ in range(2)] == [0, 2]
    assert capsys.readouterr().err.endswith("car-2: is revoked already\n")


def test_revoke_signals_no_stranger_that_has_a_dead_brokers_number(trial, capsys):
    trial.enrol_depot()
    stranger = trial.spawn([sys.executable, "-c", "input()"], "stranger", stdin=subprocess.PIPE)
    (trial.root / "broker/mosquitto.pid").write_text(str(stranger.pid))
    assert run("revoke trial depot") == 0
    assert "not found running" in capsys.readouterr().out
    stranger.communicate(b"\n")
    assert stranger.returncode == 0


def test_the_daily_unit_prunes_only_once_a_period_is_set(trial):
    with closing(Store.open(trial.root / "store.sqlite")) as store:
        for boot, age_days in enumerate((40, 20), 1):
            body = f'{{"name": "{age_days} days old", "text": ""}}'
            store.add("depot", [Entry(boot, 1, 0, time.time() - age_days * 86_400, Alarm.kind, body)])
    assert trial.start_unit("prune").wait() == 0
    assert len(trial.stored(Alarm, "depot")) == 2
    trial.edit("coordinator", "# retention_days = 365", "retention_days = 30")
    assert trial.start_unit("prune").wait() == 0
    assert [alarm.name for alarm in trial.stored(Alarm, "depot")] == ["20 days old"]


@pytest.mark.system
def test_systemd_accepts_the_units_and_shellcheck_the_scripts(trial):
    trial.needs("mosquitto")
    for role in ("obu", "station", "rsu"):
        assert trial.follow(f"trial enrol trial {role}") == 0
    trial.add_north()
    trial.edit("coordinator", '"../store.sqlite"', '"postgresql://127.0.0.1:1/unused"')
    write_standby(folder := TrialFolder(trial.root), read_zones(folder)[0])
    subprocess.run([trial.needs("shellcheck"), *trial.root.rglob("*.sh")], check=True)
    units = [unit for kind in ("service", "timer", "path") for unit in trial.root.rglob(f"*.{kind}")]
    assert len(units) == 18
    for unit in units:  # It wants the program to exist.
        unit.write_text(re.sub(r"/opt/roadwatt/\S+/venv", sys.prefix, unit.read_text()))
    command = [trial.needs("systemd-analyze"), "verify", "--recursive-errors=no", *units]
    result = subprocess.run(command, capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (0, "")


def test_the_units_start_when_keys_or_bundles_were_taken_off_the_server(trial):
    """systemd refuses to start a unit that hides a missing path, unless the path begins with '-'."""
    lines = [line for unit in trial.root.rglob("*.service") for line in unit.read_text().splitlines()]
    hidden = [
        path for line in lines if line.startswith("InaccessiblePaths=") for path in line.split('"')[1::2]
    ]
    assert f"-{trial.root}/bundles" in hidden
    assert [path for path in hidden if not path.startswith("-")] == []
