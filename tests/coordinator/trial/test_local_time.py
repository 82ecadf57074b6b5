"""The report and the exported day go by the trial's time zone."""

import shutil

import pytest

from hil.scenario.source import load_scenario
from roadwatt.records import Alarm
from tests.clock_changes import unix_s


def configure(folder, timezone):
    (folder / "coordinator").mkdir()
    (folder / "coordinator/config.toml").write_text(f'timezone = "{timezone}"\nstations = []')


@pytest.mark.parametrize(
    ("first", "shown"),
    [
        ("2026-03-29T00:30Z", "From 2026-03-29 01:30:00 to 2026-03-29 03:30:00."),
        ("2026-10-25T00:30Z", "From 2026-10-25 02:30:00+02:00 to 2026-10-25 02:30:00+01:00."),
    ],
)
def test_the_report_shows_local_time_and_tells_a_repeated_hour_apart(log, trial, tmp_path, first, shown):
    configure(tmp_path, "Europe/Berlin")
    for at_s in (0, 3600):
        log("coordinator", at_s, Alarm("beat", ""), clock_s=unix_s(first))
    assert trial("report", tmp_path, "--out", tmp_path / "report.html") == 0
    assert f"{shown} Times are in Europe/Berlin." in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(("timezone", "stated"), [("Pacific/Pago_Pago",) * 2, ("UTC-11:00", None)])
def test_an_exported_day_is_a_local_day_and_keeps_its_zone(day, trial, tmp_path, timezone, stated):
    shutil.copy(day[0] / "store.sqlite", tmp_path)
    configure(tmp_path, timezone)
    assert (
        trial("export", tmp_path, "--format", "scenario", "--day", "2026-05-31", "--out", tmp_path / "s") == 0
    )
    scenario = load_scenario(str(tmp_path / "s/scenario.toml")).scenario
    assert (scenario.timezone, f"{scenario.local_start:%d %H}") == (stated, "31 23")
