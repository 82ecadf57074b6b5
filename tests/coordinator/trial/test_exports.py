import csv
import json
import re
import shutil

import gpxpy
import numpy as np
import pytest
from mcap.reader import make_reader

from hil.results.outcome import Watcher
from hil.scenario.source import load_scenario
from hil.scenario.stage import set_stage
from hil.sim import simulate
from roadwatt.geo import Position, great_circle_km
from roadwatt.records import Alarm, ChargeReceipt, OperatorActed, Settlement, Started, VehicleSample

NASTY = ['=HYPERLINK("x","y")', "</script><b id='x'>&amp;\"", "+1,\n2", "@SUM(A1)", "-2+3", "\t=1"]


def test_the_tables_join_and_the_dictionary_covers_them(day, tables):
    found = tables(day[0])
    for name, entries in found.dictionary.dropna(subset="column").groupby("table"):
        assert list(getattr(found, name).columns) == list(entries.column)
        assert entries.meaning.notna().all()
        assert set(entries.basis) <= {"measured", "modelled", "logged"}
    in_trips = found.positions.dropna(subset="trip")
    assert len(in_trips.merge(found.trips, on=["vehicle", "trip"], validate="m:1")) == len(in_trips) > 50
    served = found.guidance.dropna(subset="charge").merge(found.charges, on=["station", "charge", "vehicle"])
    assert len(served) == len(found.charges)
    assert set(found.charges.booking.dropna()) <= set(found.bookings.booking)
    assert found.positions.config.nunique() == 3
    assert found.positions.software.notna().all()


def test_gpx_and_mcap_hold_the_same_positions(day, tables, trial, tmp_path):
    found = tables(day[0])
    fixes = found.positions.dropna(subset="lat")
    for kind in ("gpx", "mcap"):
        assert trial("export", day[0], "--format", kind, "--out", tmp_path / kind) == 0
    gpx = gpxpy.parse((tmp_path / "gpx").read_text())
    assert [track.name for track in gpx.tracks] == ["car-1", "car-2", "car-3"]
    assert [point.latitude for point in gpx.walk(only_points=True)] == pytest.approx(
        list(fixes.lat), abs=1e-7
    )
    assert gpx.get_time_bounds().start_time.isoformat().startswith("2026-06-01T10:0")
    with (tmp_path / "mcap").open("rb") as file:
        messages = [
            (channel.topic, json.loads(m.data)) for _, channel, m in make_reader(file).iter_messages()
        ]
    longitudes = [message["longitude"] for topic, message in messages if topic == "/fix/car-2"]
    assert longitudes == pytest.approx(list(fixes[fixes.vehicle == "car-2"].lon), abs=1e-7)
    energy_kwh = sum(message["energy_kwh"] for topic, message in messages if topic == "/charges")
    assert energy_kwh == pytest.approx(found.charges.energy_kwh.sum())


def test_a_settlement_is_one_row_for_each_party(log, tables, tmp_path):
    log("hub", 0, Started("station", "1", "a"))
    log("hub", 9, Settlement({"s": 2000}, {"b": 2500}, 500, {"s": 60}, {"b": 80}, 20))
    rows = tables(tmp_path).settlements[["party", "charge", "energy_kwh", "cents"]].fillna("")
    assert rows.values.tolist() == [["seller", "s", 2.0, 60], ["buyer", "b", 2.5, 80], ["grid", "", 0.5, 20]]


def test_the_operator_s_notes_and_orders_are_reported_and_exported(log, tables, trial, tmp_path):
    log("coordinator", 0, Started("coordinator", "1", "a"))
    log("coordinator", 5, OperatorActed("cap", "west", "capped at 5 kW"))
    log("coordinator", 9, OperatorActed("note", None, "=Ann's <b>cable</b>"))
    log("west", 0, Started("station", "1", "a"))
    log("west", 7, OperatorActed("note", None, "not the operator"))
    rows = tables(tmp_path).operator[["time_utc", "action", "device", "text"]].fillna("")
    assert rows.values.tolist() == [
        [5, "cap", "west", "capped at 5 kW"],
        [9, "note", "", "'=Ann's <b>cable</b>"],
    ]
    hidden = tables(tmp_path, "--pseudonymise")
    assert hidden.operator.text.isna().all()
    assert hidden.operator.device[0] in set(hidden.devices.device) - {"west"}
    assert trial("report", tmp_path, "--out", tmp_path / "report.html") == 0
    page = (tmp_path / "report.html").read_text()
    assert page.index("&lt;b&gt;cable") < page.index("capped at 5 kW")
    assert "not the operator" not in page


def test_names_stay_text(log, tables, trial, tmp_path):
    for name in NASTY:
        log("west", 9, ChargeReceipt(name, name, name, None, None, -1.5, 5))
        log(name, 0, Started("obu", name, name))
        log(name, 9, Alarm(name, name))
        log(name, 9, VehicleSample(52, 10, 0, 50))
    with (tables(tmp_path).out / "charges.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["id_tag"] for row in rows] == [name if name[0] == "<" else f"'{name}" for name in NASTY]
    assert rows[0]["energy_kwh"] == "-1.5"
    assert trial("report", tmp_path, "--out", tmp_path / "report.html") == 0
    page = (tmp_path / "report.html").read_text()
    assert "<b id=" not in page
    assert "&lt;/script&gt;&lt;b id=&#x27;x&#x27;&gt;&amp;amp;&quot;" in page
    assert trial("export", tmp_path, "--format", "gpx", "--out", tmp_path / "gpx") == 0
    assert NASTY[1] in [track.name for track in gpxpy.parse((tmp_path / "gpx").read_text()).tracks]


def test_pseudonyms_leave_no_id_tag_or_trip_end(day, tables, trial, tmp_path):
    plain, hidden = tables(day[0]), tables(day[0], "--pseudonymise")
    for kind in ("gpx", "mcap"):
        assert trial("export", day[0], "--format", kind, "--out", tmp_path / kind, "--pseudonymise") == 0
    with (tmp_path / "mcap").open("rb") as file:
        texts = [f"{channel.topic} {m.data}" for _, channel, m in make_reader(file).iter_messages()]
    texts += [path.read_text() for path in (tmp_path / "gpx", *hidden.out.iterdir())]
    names = {
        *plain.trips.vehicle,
        "west",
        *plain.charges.id_tag,
        *plain.bookings.booking,
        *plain.charges.charge,
        *plain.devices.config,
    }
    assert not re.findall("|".join(map(str, names)), "\n".join(texts))
    assert hidden.trips.filter(regex="_l(at|on)").isna().all(axis=None)
    assert len(hidden.guidance.merge(hidden.charges, on=["station", "charge", "vehicle"])) == len(
        plain.charges
    )
    assert set(hidden.trips.vehicle) < set(hidden.devices.device)
    assert set(hidden.trips.config) < set(hidden.devices.config)
    kept = hidden.positions.assign(vehicle=plain.positions.vehicle).dropna(subset="lat")
    assert len(kept) > 10
    for pair in kept.merge(plain.trips, on="vehicle").itertuples():
        for end in Position(pair.start_lat, pair.start_lon), Position(pair.end_lat, pair.end_lon):
            assert great_circle_km(Position(pair.lat, pair.lon), end) >= 0.25


@pytest.mark.parametrize("has_config", [True, False])
def test_a_day_runs_as_a_scenario_on_the_recorded_tracks(day, tables, trial, tmp_path, has_config):
    folder = day[0] if has_config else shutil.copy(day[0] / "store.sqlite", tmp_path) and tmp_path
    assert (
        trial("export", folder, "--format", "scenario", "--day", "2026-06-01", "--out", tmp_path / "s") == 0
    )
    stage = set_stage(load_scenario(str(tmp_path / "s/scenario.toml")), seed=1)
    assert (stage.zones[0].segment.feeder is not None) == has_config
    truth, found = simulate(stage, Watcher()).truth, tables(day[0])
    assert not truth.incident_counts
    for name, recorded in found.positions.dropna(subset=["lat", "trip"]).groupby("vehicle"):
        track = np.array([(point.time_s, *point.position) for point in truth.tracks[name]])
        times_s = recorded.time_utc - found.trips.start_utc.min()
        lats, lons = (np.interp(times_s, track[:, 0], track[:, axis]) for axis in (1, 2))
        pairs = zip(map(Position, lats, lons), map(Position, recorded.lat, recorded.lon), strict=True)
        assert max(great_circle_km(*pair) for pair in pairs) < 0.1


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("scenario --day 2026-06-02", "did you mean '2026-06-01'"),
        ("scenario --day tomorrow", "is not a date"),
        ("scenario --pseudonymise", "whole tracks"),
        ("csv --day 2026-06-01", "is for --format scenario"),
        ("csv --trim-m 500", "needs --pseudonymise"),
        ("csv --pseudonymise --trim-m nan", "must be from"),
        ("gpx", "is a folder"),
    ],
)
def test_bad_options(day, trial, tmp_path, capsys, options, cause):
    assert trial("export", day[0], "--out", tmp_path, "--format", *options.split()) == 2
    assert cause in capsys.readouterr().err


@pytest.mark.parametrize("kind", ["csv", "scenario"])
def test_a_file_in_place_of_the_folder_is_named_and_kept(day, trial, tmp_path, capsys, kind):
    (tmp_path / "out").write_text("mine")
    assert trial("export", day[0], "--format", kind, "--out", tmp_path / "out") == 2
    assert "out: is a file" in capsys.readouterr().err
    assert (tmp_path / "out").read_text() == "mine"


@pytest.mark.parametrize("command", ["report", "export --format gpx", "export --format mcap"])
def test_only_a_file_of_its_own_kind_is_replaced(day, trial, tmp_path, capsys, command):
    verb, *options = command.split()
    (tmp_path / "list.csv").write_text("mine")
    assert trial(verb, day[0], *options, "--out", tmp_path / "list.csv") == 2
    assert "is a file of another kind" in capsys.readouterr().err
    assert (tmp_path / "list.csv").read_text() == "mine"
    assert [trial(verb, day[0], *options, "--out", tmp_path / "out") for _ in range(2)] == [0, 0]
