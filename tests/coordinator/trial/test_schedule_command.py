from datetime import date

import pytest
import tomlkit

from obu_agent.config import ObuConfig
from roadwatt.config import load_toml
from roadwatt.schedule import ModeSchedule
from station_agent.config import StationConfig

FOUR_WEEKS = "--weeks", 4, "--start", "2030-06-03", "--seed", 5


@pytest.fixture
def start(trial, tmp_path):
    def make(*options):
        (tmp_path / "list.csv").write_text("id,lat,lon,max_kw\nwest,52,10,22\neast,52,10.1,22\n")
        known = "--stations", tmp_path / "list.csv", "--timezone", "Europe/Berlin"
        assert trial("init", tmp_path / "t", *known, *options) == 0
        assert trial("enrol", tmp_path / "t", "station", "west") == 0
        return tmp_path / "t"

    return make


def schedule_of(folder, device):
    kind = ObuConfig if device == "car" else StationConfig
    return load_toml(folder / "bundles" / device / "config.toml", kind).policy.schedule


def test_every_device_gets_the_schedule_even_if_it_joins_later_until_it_is_ended(start, trial, capsys):
    folder, wanted = start(), ModeSchedule(date(2030, 6, 3), 4, 5, "Europe/Berlin")
    assert trial("schedule", folder, *FOUR_WEEKS) == 0
    for role, device in ("station", "east"), ("obu", "car"), ("station", "west"):
        assert trial("enrol", folder, role, device) == 0
    assert [schedule_of(folder, device) for device in ("west", "east", "car")] == [wanted] * 3
    capsys.readouterr()
    assert trial("schedule", folder) == 0
    weeks = capsys.readouterr().out.splitlines()[2:]
    assert [mode for week in weeks for mode in week.split()[1:]] == list(wanted.days().values())
    assert trial("schedule", folder, "--off") == 0
    assert [schedule_of(folder, device) for device in ("west", "east", "car")] == [None] * 3


def test_a_device_that_is_enrolled_again_keeps_its_time_zone_beside_the_schedules(start, trial):
    folder = start()
    assert trial("schedule", folder, *FOUR_WEEKS) == 0
    assert trial("enrol", folder, "station", "west") == 0
    assert load_toml(folder / "bundles/west/config.toml", StationConfig).site.timezone == "Europe/Berlin"


def test_an_overload_on_the_days_that_observe_must_be_accepted(start, trial, capsys):
    folder = start("--cap-kw", 30)
    assert trial("schedule", folder, *FOUR_WEEKS) == 2
    assert "may not carry all its chargers at once (44 kW)" in capsys.readouterr().err
    assert schedule_of(folder, "west") is None
    assert trial("schedule", folder, *FOUR_WEEKS, "--accept-overload") == 0


ONE_PHASE = [{"id": f"cp{number}", "kw": 7.4, "phases": 1, "phase": number} for number in (1, 2)]


@pytest.mark.parametrize(
    ("site", "more", "risk"),
    [
        ({"limit_kw": 20}, {}, "'west' has 22 kW of chargers on a connection of 20 kW"),
        ({"phase_limit_a": 25}, {}, "'west' has 32 A of chargers on a fuse of 25 A"),
        ({"phase_limit_a": 32}, {}, None),
        ({"phase_limit_a": 32}, {"chargers": ONE_PHASE}, None),
        ({"phase_limit_a": 63}, {"chargers": [it | {"phase": 2} for it in ONE_PHASE]}, "64 A of chargers"),
        ({"limit_kw": 43}, {"meter": {}}, "beside a building that may take all"),
        ({"limit_kw": 43, "floor_kw": 12}, {"meter": {}}, "beside a building that may leave only 12 kW"),
        ({"limit_kw": 43, "floor_kw": 22}, {"meter": {}}, None),
    ],
)
def test_a_sites_own_limits_are_checked_too(start, trial, capsys, site, more, risk):
    file = start() / "bundles/west/config.toml"
    config = tomlkit.parse(file.read_text()).unwrap() | more
    file.write_text(tomlkit.dumps(config | {"site": config["site"] | site}))
    assert trial("schedule", file.parents[2], *FOUR_WEEKS) == (2 if risk else 0)
    assert risk is None or risk in capsys.readouterr().err


def test_bad_options_are_named(start, trial, capsys):
    folder = start()
    for options, cause in {
        "--weeks 3": "--weeks",
        "--seed 1": "is needed",
        "--weeks 2 --start soon": "is not a date",
        "--weeks 2 --start 1999-01-01": "the years",
        "--weeks 2 --seed -1": "--seed",
        "--weeks 2 --feeder north": "no feeder 'north'",
        "--weeks 2 --off": "no other option",
    }.items():
        assert trial("schedule", folder, *options.split()) == 2
        assert cause in capsys.readouterr().err
