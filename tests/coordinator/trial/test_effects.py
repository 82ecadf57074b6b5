"""The report's answer, on made-up logs whose true effect is known."""

import json
import shutil
from contextlib import closing
from datetime import UTC, date, datetime
from pathlib import Path

import msgspec
import numpy as np
import pytest

from coordinator.store import Store
from coordinator.trial.analysis import TrialLog
from coordinator.trial.analysis.effects import trial_effects
from roadwatt.messages import Entry
from roadwatt.records import (
    ChargeReceipt,
    FeederDescribed,
    FeederSample,
    ModeChanged,
    ModeScheduled,
    PowerSummary,
    Started,
    StationDescribed,
    StationSample,
    ZoneDescribed,
)
from roadwatt.schedule import ModeSchedule

START = date(2026, 6, 1)
START_S = datetime(2026, 6, 1, tzinfo=UTC).timestamp()
PRICE = 0.3
LOGS = 200


def hour_of(kw, volts=230.0):
    summary = PowerSummary(kw, kw, (None,) * 3, volts)
    return StationSample(kw, 99, 0, 1, 3600, energy_kwh=kw, price_per_kwh=PRICE, chargers=summary)


def made_up(seed, strength, days=28):
    """(seconds, record) of one station, whose demand has quiet weekends, a trend, weather and a long tail.

    Active days lose 8 kW of the evening's peak and 2 V of its sag, and charges 20 min; all times `strength`.
    """
    rng, schedule, weather = np.random.default_rng(seed), ModeSchedule(START, 4, seed), 0.0
    yield from ((0, Started("station", "1", "")), (0, ModeScheduled(schedule)))
    yield 0, StationDescribed(52, 10, None, (), volts=230)
    for day in range(days):
        yield 86_400 * day, ModeChanged(mode := schedule.mode_on(day), "schedule")
        effect, weather = strength * (mode == "active"), 0.5 * weather + rng.normal()
        demand = (0.5 if day % 7 > 4 else 1) * (1 + 0.005 * day) * rng.lognormal(0.1 * weather, 0.3)
        for hour in range(24):
            evening = hour_of(20 + 30 * demand - 8 * effect, 225 - 4 * demand + rng.normal() + 2 * effect)
            yield 86_400 * day + 3600 * (hour + 1), evening if hour == 18 else hour_of(3 * demand)
            for number in range(rng.poisson(4) if hour == 18 else 0):
                charged_s = 1200 * effect + rng.gamma(3, 1200)
                receipt = ChargeReceipt(
                    f"{day}/{number}", "p", *[None] * 3, 9, 3600, charged_after_s=charged_s
                )
                yield 86_400 * day + 3600 * (hour + 1), receipt


def add(store, device, records):
    entries = [
        Entry(1, sequence, at_s, START_S + at_s, record.kind, msgspec.json.encode(record).decode())
        for sequence, (at_s, record) in enumerate(records, start=1)
    ]
    store.add(device, entries)


def effects_of(seeds, strength):
    """One store holds them all, each on a feeder of its own."""
    feeders = tuple(FeederDescribed(f"f{seed}", (f"s{seed}",), 1000, "UTC") for seed in seeds)
    with closing(Store.open(None)) as store:
        add(store, "coordinator", [(0, Started("coordinator", "1", "")), (0, ZoneDescribed(feeders))])
        for seed in seeds:
            add(store, f"s{seed}", made_up(seed, strength))
        return trial_effects(TrialLog(store), UTC)


def many_effects(first_seed, strength):
    batches = (range(first, first + 20) for first in range(first_seed, first_seed + LOGS, 20))
    return [found.effects for seeds in batches for found in effects_of(seeds, strength)]


TRUTH = {"peak_load_kw": -8, "lowest_v": 2, "energy_kwh": -8, "cost": -8 * PRICE, "charged_min": 20}


@pytest.mark.long
def test_the_intervals_cover_a_known_effect_and_find_a_large_one():
    logs = many_effects(0, strength=1)
    for key, truth in TRUTH.items():
        covered = np.mean([effects[key].low <= truth <= effects[key].high for effects in logs])
        assert 0.90 <= covered <= 0.99, key
    assert np.mean([effects["lowest_v"].verdict == "higher" for effects in logs]) > 0.5


@pytest.mark.long
def test_without_an_effect_they_seldom_claim_one():
    logs = many_effects(LOGS, strength=0)
    for key in TRUTH:
        claimed = np.mean([effects[key].verdict in ("lower", "higher") for effects in logs])
        assert claimed <= 0.10, key


@pytest.fixture
def report(log, trial, tmp_path, capsys):
    def read():
        assert trial("report", tmp_path, "--out", tmp_path / "report.html", "--json") == 0
        [feeder] = json.loads(capsys.readouterr().out)["active"]["feeders"]
        text = (tmp_path / "report.html").read_text()
        return feeder, text[text.index("<h1>") : text.index("</section>")]

    return read


def test_the_page_opens_with_the_differences(log, report):
    add(log.store, "west", made_up(1, strength=2))
    feeder, opening = report()
    peak = feeder["effects"]["peak_load_kw"]
    assert (peak["verdict"], peak["pairs"], len(feeder["days"])) == ("lower", 14, 28)
    assert f"<td>{peak['difference']:+.1f}</td><td>{peak['low']:+.1f} to {peak['high']:+.1f}</td>" in opening
    assert f"peak load was {-peak['difference']:.1f} kW lower" in opening
    assert feeder["effects"]["over_limit_min"]["verdict"] == "unclear"


def test_ten_days_are_too_few(log, report):
    add(log.store, "west", made_up(1, strength=2, days=10))
    feeder, opening = report()
    assert {(it["verdict"], it["low"]) for it in feeder["effects"].values() if it["pairs"]} == {
        ("too_few_days", None)
    }
    assert "too few to tell" in opening


def test_days_with_holes_or_mixed_modes_are_left_out_and_named(log, report):
    first, second = (list(made_up(1, strength=1)) for _ in range(2))
    add(
        log.store,
        "west",
        [(s, it) for s, it in first if not (s // 86_400 == 2 and isinstance(it, StationSample))],
    )
    wrong = ModeChanged(
        "observe" if ModeSchedule(START, 4, 1).mode_on(4) == "active" else "active", "operator"
    )
    add(log.store, "east", [(s, wrong if s == 4 * 86_400 and it.kind == "mode" else it) for s, it in second])
    feeder, opening = report()
    left_out = {day["date"]: day["left_out"] for day in feeder["days"] if day["left_out"]}
    assert left_out == {"2026-06-03": "incomplete", "2026-06-05": "mixed"}
    assert all(day in opening for day in left_out)
    assert feeder["effects"]["energy_kwh"]["pairs"] == 12


def test_days_that_no_schedule_drew_are_compared_with_a_warning(log, report):
    add(log.store, "west", [(at_s, it) for at_s, it in made_up(1, strength=1) if it.kind != "schedule"])
    assert "No schedule drew the days" in report()[1]


def test_a_peak_that_went_unread_is_not_taken_for_none(log, report):
    def unread(record):
        is_peak = record.kind == StationSample.kind and record.draw_kw > 12
        return msgspec.structs.replace(record, draw_kw=None, chargers=None) if is_peak else record

    add(log.store, "west", [(at_s, unread(it)) for at_s, it in made_up(1, strength=1)])
    effects = report()[0]["effects"]
    assert (effects["peak_load_kw"]["pairs"], effects["energy_kwh"]["pairs"]) == (0, 14)


def test_a_schedule_that_has_only_begun_is_not_advised_anew(log, report):
    add(log.store, "west", list(made_up(1, strength=1, days=1)))
    assert "mode. The schedule needs more days." in report()[1]


def test_limits_and_the_feeders_meter(log, report, tables, tmp_path):
    feeders = (FeederDescribed("street", ("west", "east"), 50, "UTC"),)
    add(log.store, "coordinator", [(0, Started("coordinator", "1", "")), (0, ZoneDescribed(feeders))])
    site = StationDescribed(52, 10, 35, (), phase_limit_a=50, volts=230)
    fused = msgspec.structs.replace(hour_of(1), site=PowerSummary(20, 25, (55, 10, 10), 229))
    # The connection, the cap together with the other station, the voltage and a fuse: an hour each.
    hours = [hour_of(36), hour_of(34), hour_of(1, volts=205), fused, *[hour_of(1)] * 20]
    add(log.store, "west", [(0, site), *((3600 * n, it) for n, it in enumerate(hours, start=1))])
    add(log.store, "east", [(3600 * n, hour_of(17 if n == 2 else 0)) for n in range(1, 25)])
    summaries = (PowerSummary(60 + (n == 99) * 40, 120, (90, 80, 70), 228) for n in range(1440))
    add(
        log.store,
        "street",
        [(60 * n, FeederSample(0, (0, 0, 0), 60, it)) for n, it in enumerate(summaries, 1)],
    )
    [day] = report()[0]["days"]
    assert [day[key] for key in ("over_limit_min", "peak_load_kw", "feeder_peak_kw", "lowest_v")] == [
        240,
        51,
        100,
        205,
    ]
    rows = tables(tmp_path).feeder_power
    assert (len(rows), rows.energy_kwh.sum(), rows.l1_a.max()) == pytest.approx(
        (1440, 1440 + 40 / 60, 90), abs=0.01
    )


def test_a_log_of_instants_has_no_peak_and_says_why(log, trial, report, tmp_path):
    log("west", 0, Started("station", "1", ""))
    log("west", 60, StationSample(4.1, 22, 4, 1))
    assert "west ran a release that logged only an instant" in report()[1]
    assert (
        "<td>Peak power of one station, kW</td><td>\N{EN DASH}</td><td>\N{EN DASH}</td>"
        in (tmp_path / "report.html").read_text()
    )


def test_the_store_of_the_last_release_has_a_report_that_says_what_is_missing(trial, tmp_path, capsys):
    shutil.copy(Path(__file__).parents[2] / "released/store.sqlite", tmp_path)
    assert trial("report", tmp_path, "--out", tmp_path / "report.html", "--json") == 0
    [feeder] = json.loads(capsys.readouterr().out)["active"]["feeders"]
    assert "depot ran a release that logged only an instant" in feeder["missing"][0]
    assert "too few to tell" in (tmp_path / "report.html").read_text()


def test_minutes_in_which_a_station_was_off_have_empty_rows(log, tables, tmp_path):
    for at_s in (3600, 3 * 3600):
        log("west", at_s, hour_of(6))
    power = tables(tmp_path).power
    assert list(power.time_utc) == list(range(0, 3 * 3600, 60))
    assert (power.energy_kwh.isna().sum(), power.energy_kwh.sum()) == pytest.approx((60, 12))
