"""Scenarios across each change of the clocks, in each hemisphere."""

from dataclasses import replace
from datetime import datetime
from random import Random
from zoneinfo import ZoneInfo

import msgspec
import pytest

from hil.results.outcome import Watcher
from hil.scenario.fleet_spec import HomeSpec
from hil.scenario.source import load_scenario
from hil.scenario.stage import set_stage
from hil.sim.run import simulate
from hil.world.home import Home
from hil.world.local_time import daily_factor
from roadwatt.errors import InputError
from roadwatt.geo import Position
from roadwatt.timezones import fixed_timezone

# The clocks change after 900 s. Soon after, they show the quarter of an hour in which the load peaks.
CHANGES = {
    "north, forward": ("Europe/Berlin", "2026-03-29T01:45:00", 3.25),
    "north, back": ("America/New_York", "2026-11-01T01:45:00", 1.25),
    "south, forward": ("Australia/Adelaide", "2026-10-04T01:45:00", 3.25),
    "south, back": ("Pacific/Auckland", "2026-04-05T02:45:00", 2.25),
    "south, back over midnight": ("America/Santiago", "2026-04-04T23:45:00", 23.25),
    "half an hour forward": ("Australia/Lord_Howe", "2026-10-04T01:45:00", 2.75),
    "half an hour back": ("Australia/Lord_Howe", "2026-04-05T01:45:00", 1.5),
}
each_change = pytest.mark.parametrize("change", CHANGES)


def night(change):
    timezone, start, peak_h = CHANGES[change]
    load = [1.0 if quarter == 4 * peak_h else 0.3 for quarter in range(96)]
    return f"""
duration_s = 3600
timezone = "{timezone}"
start = {start}
map = {{ width_km = 1, height_km = 1, speed_factors = {load} }}
feeder = {{ scale = 0.002, daily_load = {load} }}
stations = [{{ id = "yard", bus = 11, chargers = [{{ kw = 50, count = 3 }}] }}]
fleet = [{{ count = 3, battery_kwh = 150, soc_pct = 5, start_at = "yard", depart_s = 0 }}]
"""


@pytest.fixture
def stage_of(tmp_path):
    def stage(text, **options):
        (tmp_path / "night.toml").write_text(text)
        return set_stage(load_scenario(str(tmp_path / "night.toml")), 0, **options)

    return stage


def peak_s(change):
    return (900, 1800) if change == "half an hour back" else (1800, 2700)


@each_change
def test_the_stations_give_way_in_the_peak_and_only_then(stage_of, change):
    truth = simulate(stage_of(night(change)), Watcher()).truth
    assert not truth.incident_counts
    from_s, to_s = peak_s(change)
    before_kw, peak_kw, after_kw = (
        truth.draw_kw["yard"][at_s // 5] for at_s in (from_s - 420, from_s + 450, to_s + 420)
    )
    assert min(before_kw, after_kw) > peak_kw + 20


@each_change
def test_agents_that_keep_the_offset_of_the_start_overload_the_feeder(stage_of, change):
    stage = stage_of(night(change))
    fixed = fixed_timezone(stage.local_start.utcoffset().total_seconds())
    zones = [
        replace(zone, segment=msgspec.structs.replace(zone.segment, timezone=fixed)) for zone in stage.zones
    ]
    truth = simulate(replace(stage, zones=zones), Watcher()).truth
    assert truth.incident_counts["limit_violation"]


@pytest.mark.long
@pytest.mark.parametrize("change", ["north, forward", "south, back"])
def test_it_passes_on_the_bench_too(run_scenario, change):
    assert run_scenario(night(change), sim=False)["limit_violations"] == 0


@each_change
@pytest.mark.parametrize("starts_now", [False, True])
def test_every_agent_meets_the_worlds_hours_also_on_a_rig(stage_of, change, starts_now):
    stage = stage_of(night(change), starts_now=starts_now)
    segment, (from_s, to_s) = stage.zones[0].segment, peak_s(change)
    policies = stage.coordinator_setup(stage.zones[0]).policy, stage.obu_setup(stage.vehicles[0]).policy
    assert stage.station_setup(stage.stations[0]).site.timezone == segment.timezone
    for now_s in range(1, 3600, 7):
        if now_s % 900:
            factor, wall_s = 1.0 if from_s < now_s < to_s else 0.3, stage.epoch_s + now_s
            assert daily_factor(segment.daily_load, stage.local_start, now_s) == factor
            assert max(segment.during(segment.daily_load, wall_s, wall_s)) == factor
            assert [policy.traffic.speed_factor(wall_s) for policy in policies] == [factor] * 2


@pytest.mark.parametrize(
    ("top", "own", "hour"),
    [
        ('timezone = "Europe/Berlin"', "", 10),
        ('timezone = "Europe/Berlin"', ', timezone = "Europe/London"', 9),
        ("start = 2026-06-01T10:30:00+02:00", "", 8),
        ("start = 2026-06-01T10:30:00+02:00", ", utc_offset_h = -3.5", 5),
    ],
)
@pytest.mark.parametrize("starts_now", [False, True])
def test_the_zone_of_traffic_that_only_the_agents_believe_in(stage_of, small, top, own, hour, starts_now):
    factors = [1 + each / 100 for each in range(24)]
    more = f"[settings.obu]\ntraffic = {{ speed_factors = {factors}{own} }}"
    stage = stage_of(small(more, top=top), starts_now=starts_now)
    assert stage.obu_setup(stage.vehicles[0]).policy.traffic.speed_factor(stage.epoch_s + 1) == factors[hour]


@pytest.mark.parametrize(
    ("start", "utc"),
    [
        ("", "2026-06-01T08:00Z"),
        ("start = 2026-01-05T10:00:00", "2026-01-05T09:00Z"),
        ("start = 2026-01-05T10:00:00Z", "2026-01-05T10:00Z"),
        ("start = 2026-10-25T02:30:00", "2026-10-25T00:30Z"),
        ("start = 2026-10-25T02:30:00+01:00", "2026-10-25T01:30Z"),
    ],
)
def test_a_start_without_an_offset_is_local(stage_of, small, start, utc):
    stage = stage_of(small(top=f'timezone = "Europe/Berlin"\n{start}'))
    assert stage.epoch_s == datetime.fromisoformat(utc).timestamp()


@pytest.mark.parametrize(
    ("top", "cause"),
    [
        ('timezone = "Europe/Berlin"\nstart = 2026-03-29T02:30:00', "02:30, which the clocks .* skip"),
        ('timezone = "Europe/Berln"', "timezone: .*did you mean 'Europe/Berlin'"),
    ],
)
def test_a_time_or_a_zone_that_does_not_exist_is_refused(stage_of, small, top, cause):
    with pytest.raises(InputError, match=cause):
        stage_of(small(top=top))


@pytest.mark.parametrize(("evening", "night_h"), [("2026-03-28", 8), ("2026-06-01", 9), ("2026-10-24", 10)])
def test_a_driver_leaves_home_by_the_clock(evening, night_h):
    start = datetime.fromisoformat(f"{evening}T22:00").replace(tzinfo=ZoneInfo("Europe/Berlin"))
    home = Home(HomeSpec(leave_h=7, return_h=18), Position(52, 10), start, Random(0))
    assert [home.night_left_s(3600 * hour) for hour in range(night_h + 2)] == [
        *range(3600 * night_h, -1, -3600),
        0,
    ]
