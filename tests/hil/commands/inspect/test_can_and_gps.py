import json

import pytest

from firmware_stubs.gnss import GnssReceiver
from hil.commands.inspect import inspect_file
from hil.commands.inspect.findings import Question
from hil.commands.inspect.kinds import can, gps
from roadwatt.geo import Position
from roadwatt.text import read_head

BROADCAST_LOGS = {
    "bmw-i3-ac-69pct.gvret.csv": "bmw-i3",
    "bmw-i3-wakeup.gvret.csv": "bmw-i3",
    "kona-battery-idle.asc": "hyundai-kona",
    "tesla-model-s.candump.log": "tesla-model-s",
    "tesla-model-s.crtd": "tesla-model-s",
    "tesla-model3.gvret.csv": "tesla-model-3",
    "tesla-roadster-drive.cando.csv": "tesla-roadster",
}
ENDS = ("first", "last", "min", "max")


@pytest.fixture(scope="module")
def expected(shared):
    return json.loads((shared / "data/expected.json").read_text())


def inspect(path, vehicle=None):
    kind, findings = inspect_file(Question(path, vehicle))
    return {"kind": kind, **findings.facts, "notes": " ".join(findings.notes)}


@pytest.mark.parametrize(("name", "vehicle"), BROADCAST_LOGS.items())
def test_real_broadcast_logs(shared, expected, name, vehicle):
    found, right = inspect(shared / "data/can" / name, vehicle), expected[f"can/{name}"]
    assert found["kind"] == "can"
    for key in ("frames", "distinct_ids", "soc_readings"):
        assert found[key] == right[key]
    assert [found[f"{end}_soc_pct"] for end in ENDS] == [right[f"{end}_soc"] for end in ENDS]
    if "time stamps" not in found["notes"]:
        assert found["duration_s"] == pytest.approx(right["duration_s"], abs=0.002)
    assert ("time stamps" in found["notes"]) == (
        name in ("bmw-i3-ac-69pct.gvret.csv", "tesla-model-s.candump.log")
    )


def test_real_nmea_logs(shared, expected):
    logs = sorted((shared / "data/nmea").iterdir())
    assert logs
    for path in logs:
        found, right = inspect(path), expected[f"nmea/{path.name}"]
        assert (found["kind"], found["fixes"]) == ("gps", right["fixes_rmc_or_gga"]), path.name
        for end in ("first", "last"):
            place = {key: right[f"{end}_fix"][key] for key in ("lat", "lon")}
            assert found[end] == pytest.approx(place, abs=2e-7), path.name


def test_no_other_real_file_is_taken_for_a_log(shared):
    for path in filter(lambda path: path.is_file(), (shared / "data").rglob("*")):
        head = read_head(path)
        assert gps.recognises(head) == (path.parent.name == "nmea"), path
        assert can.recognises(head) == (path.parent.name == "can" and path.suffix != ".dbc"), path


@pytest.mark.parametrize(
    "text",
    [
        "name,lat,lon\nDepot 12#3,1,2\n",
        "timestamp,id,lat,lon\n1,2,3,4\n",
        'name,note\nA,"$GPGSA,A,1,,,,,,,,,,,,,,,*1E"\n',
        "<gpx>\n$GPGSA,A,1,,,,,,,,,,,,,,,*1E\n</gpx>",
        "mpc.bus = [\n 1 3 [2] 0\n];",
    ],
)
def test_lookalikes_are_not_logs(text):
    assert not can.recognises(text.encode())
    assert not gps.recognises(text.encode())


def test_only_believed_values_count(tmp_path):
    raws = [0xFF, 100, 100, 8, 8, 99, 201, 98]
    path = tmp_path / "kona"
    path.write_text("".join(f"({at}.1) can0 542#{raw:02X}\n" for at, raw in enumerate(raws)))
    found = inspect(path, "hyundai-kona")
    assert [found[f"{end}_soc_pct"] for end in ENDS] == [50, 49, 49, 50]
    assert (found["frames"], found["soc_readings"]) == (8, 4)
    assert "no battery can make: 2" in found["notes"]

    found = inspect(path, "bmw-i3")
    assert [found[f"{end}_soc_pct"] for end in ENDS] == [None] * 4
    assert "another car or bus" in found["notes"]
    assert found["notes"].endswith("the busiest first: 542")


@pytest.mark.parametrize(
    ("signal", "working"),
    [
        ('start_bit = 8, bits = 16, byte_order = "little"', "raw value 61440 (0xF000), which makes 6144 %"),
        ("start_bit = 16, bits = 16", "has 24 bits, and the signal needs 32"),
        ("start_bit = 16, not_available = [240]", "raw value 240, which is listed as not available"),
    ],
)
def test_a_profile_that_reads_nothing_is_shown_its_working(tmp_path, signal, working):
    log, profile = tmp_path / "drive.log", tmp_path / "mine.toml"
    log.write_text("(1.0) can0 111#01\n(1.1) can0 3A1#0000F0\n")
    profile.write_text(f'[[sources]]\nkind = "broadcast"\nid = 0x3A1\nsignal = {{ {signal}, divisor = 10 }}')
    notes = inspect(log, str(profile))["notes"]
    assert "its first frame, 00 00 F0, " in notes
    assert notes.endswith(working)


def test_a_log_without_a_fix_has_no_position(tmp_path):
    path = tmp_path / "log"
    path.write_bytes(GnssReceiver().sentences(None, 0, 0, 0))
    assert [inspect(path)[key] for key in ("kind", "fixes", "first", "last")] == ["gps", 0, None, None]
    path.write_bytes(path.read_bytes() + GnssReceiver().sentences(Position(1, 2), 0, 0, 1) * 2)
    assert [inspect(path)[key] for key in ("fixes", "last")] == [1, {"lat": 1, "lon": 2}]


@pytest.mark.parametrize("suffix", ["blf", "candump.log", "trc"])
def test_real_polled_logs(shared, suffix):
    found = inspect(shared / f"data/can/leaf-2019-polled.converted.{suffix}", "nissan-leaf")
    assert (found["frames"], found["soc_readings"]) == (221, 13)
    assert [round(found[f"{end}_soc_pct"], 2) for end in ENDS] == [91.95, 91.79, 91.79, 91.95]


@pytest.mark.parametrize("requests", [[], ["7E4#0322833400000000"]])
def test_answers_are_read_with_or_without_requests_and_on_one_scale(tmp_path, requests):
    frames = ["7EC#056243AF8000", *requests, "7EC#037F2278", "7EC#0462833433", "7EC#056243AF8000"]
    path = tmp_path / "bolt"
    path.write_text("".join(f"({at}.5) can0 {frame}\n" for at, frame in enumerate(frames)))
    found = inspect(path, "chevrolet-bolt")
    assert [found[f"{end}_soc_pct"] for end in ENDS] == [20] * 4
