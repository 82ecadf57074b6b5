"""Every figure of the report against the world's truth, on the first days of the built-in experiment."""

import json
from collections import defaultdict
from contextlib import redirect_stdout
from dataclasses import replace
from io import StringIO
from statistics import fmean, median
from types import SimpleNamespace

import msgspec
import numpy as np
import pandas as pd
import pytest

from hil.results.outcome import Watcher
from hil.results.verdict import judge
from hil.scenario.faults import Partition
from hil.scenario.source import load_scenario
from hil.scenario.stage import set_stage
from hil.sim import simulate
from hil.world.world import World
from roadwatt.cli import main

pytestmark = pytest.mark.long

DAY_S, STEP_S, CAP_KW = 86_400, 10, 20
OUTAGE = Partition(target="library", at_s=DAY_S - 3600, for_s=3 * 3600)
"""Over the first midnight, when the mode changes."""


def run_experiment(folder, days):
    """With what the drivers were shown, and the lowest voltage under each day's charges."""
    source = load_scenario("experiment")
    scenario = msgspec.structs.replace(source.scenario, duration_s=days * DAY_S, faults=(OUTAGE,))
    stage, shown, volts = set_stage(replace(source, scenario=scenario), seed=0), [], defaultdict(list)

    def show(world, name, guidance, now_s, true=World.show):
        shown.append((name, now_s, guidance))
        true(world, name, guidance, now_s)

    def step(world, now_s, true=World.step):
        true(world, now_s)
        for bay in world.bays.values():
            if bay.body and bay.config.current == "ac":
                volts[now_s // DAY_S].append(min(bay.volts))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(World, "show", show)
        patch.setattr(World, "step", step)
        outcome = simulate(stage, Watcher(), copy_store_to=folder / "store.sqlite")
    with redirect_stdout(StringIO()) as told:
        assert main(["trial", "report", str(folder), "--out", str(folder / "report.html"), "--json"]) == 0
    assert main(["trial", "export", str(folder), "--format", "csv", "--out", str(folder / "csv")]) == 0
    return SimpleNamespace(
        days=days,
        outcome=outcome,
        truth=outcome.truth,
        shown=shown,
        volts=volts,
        report=json.loads(told.getvalue()),
        table=lambda name: pd.read_csv(folder / f"csv/{name}.csv"),
        mode_at=lambda at_s: "observe" if stage.is_observed(at_s) else "active",
        by_minute_kw={name: np.reshape(kw, (-1, 60 // STEP_S)) for name, kw in outcome.truth.draw_kw.items()},
    )


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return run_experiment(tmp_path_factory.mktemp("experiment"), days=2)


def near(value, slack=0.0):
    return pytest.approx(value, rel=0.02, abs=slack)


def true_trips(truth):
    """Drives between stops of three minutes."""
    for drives in truth.drives.values():
        trips = []
        for drive in drives:
            if not trips or drive.start_s - trips[-1][-1].end_s >= 180:
                trips.append([])
            trips[-1].append(drive)
        yield from (trip for trip in trips if sum(drive.km for drive in trip) >= 0.2)


def physical_figures(run, mode):
    truth, stage = run.truth, run.outcome.stage
    days = [day for day in range(run.days) if run.mode_at(day * DAY_S) == mode]
    trips = [trip for trip in true_trips(truth) if run.mode_at(trip[0].start_s) == mode]
    drives = [drive for trip in trips for drive in trip]
    charges = [charge for charge in truth.charges if run.mode_at(charge.plugged_in_s) == mode]
    battery_kwh = {id(it): plan.car.battery_kwh for plan in stage.vehicles for it in truth.drives[plan.id]}
    minutes = np.isin(np.arange(run.days * 1440) // 1440, days)
    is_out = run.mode_at(OUTAGE.at_s) == mode
    return {
        "vehicle_h": near(24 * len(days) * len(stage.vehicles)),
        "station_h": near(24 * len(days) * len(stage.stations)),
        "trips": len(trips),
        "distance_km": near(sum(drive.km for drive in drives)),
        # The van's gauge moves in steps of 0.1 kWh.
        "trip_energy_kwh": near(sum(drive.used_kwh for drive in drives), 0.2),
        "trips_without_energy": 0,
        "lowest_soc_pct": near(
            min(it.start_soc_pct - 100 * it.used_kwh / battery_kwh[id(it)] for it in drives), 1
        ),
        "charges": len(charges),
        "booked": sum(charge.is_booked for charge in charges),
        "unmetered": 0,
        "energy_kwh": near(sum(charge.energy_kwh for charge in charges)),
        "supplied_kwh": truth.v2v_kwh,
        "charge_min": near(median(it.until_s(run.outcome.end_s) - it.plugged_in_s for it in charges) / 60),
        "peak_kw": near(max(kw[minutes].max() for kw in run.by_minute_kw.values())),
        "samples_over_lease": near(sum(over_lease(run, name)[minutes].sum() for name in run.by_minute_kw), 3),
        "outages": int(is_out),
        # Each end shows only with the next upload.
        "outage_min": near(is_out * OUTAGE.for_s / 60, 10),
        "longest_outage_min": near(OUTAGE.for_s / 60, 10) if is_out else None,
    }


def over_lease(run, station):
    """For each minute, whether the draw passed the floor and every lease that had reached the station."""
    allowed_kw = np.full(run.days * 1440, run.outcome.stage.floors_kw[station])
    leases = run.truth.leases[station]
    for lease, then_s in zip(leases, [*(it.time_s for it in leases[1:]), np.inf], strict=True):
        span = slice(int(lease.time_s // 60), int(min(then_s, lease.time_s + lease.term_s) // 60) + 1)
        allowed_kw[span] = np.maximum(allowed_kw[span], lease.limit_kw)
    return run.by_minute_kw[station].mean(axis=1) > allowed_kw + 0.1


def guidance_figures(run):
    """Of the active days, by the displays and by what the drivers then did."""
    spells, standing = [], {}
    for name, at_s, guidance in run.shown:
        if guidance.advice != "none" and standing.get(name) != (guidance.advice, guidance.station):
            spells.append((name, at_s, guidance))
        standing[name] = guidance.advice, guidance.station
    go, followed = [spell for spell in spells if spell[2].advice == "go"], []
    for name, at_s, guidance in go:
        until_s = min((s for other, s, _ in go if other == name and s > at_s), default=np.inf)
        charge = next(
            (it for it in run.truth.charges if it.vehicle == name and at_s <= it.plugged_in_s < until_s), None
        )
        if charge and charge.station == guidance.station:
            followed.append((name, at_s, guidance, charge))
    # An OBU on the ignition may die before it has logged its arrival.
    rows = run.table("guidance").query("shown and followed")
    timed = [
        it
        for it, known in zip(sorted(followed, key=lambda it: it[:2]), rows.arrival_utc.notna(), strict=True)
        if known
    ]
    assert [it for it in followed if it[0] == "van" and it not in timed] == []
    drives_s = [(it.arrive_in_s, charge.arrived_s - at_s) for _, at_s, it, charge in timed]
    waits_s = [
        (max(0, it.start_in_s - it.arrive_in_s), charge.plugged_in_s - charge.arrived_s)
        for *_, it, charge in timed
        if it.point
    ]
    figures = {
        "decided": len(go),
        "shown": len(go),
        "warnings": len(spells) - len(go),
        "followed": len(followed),
    }
    figures |= {
        who: sum(it.decided_by == who for *_, it in go) for who in ("coordinator", "own_plan", "nearest")
    }
    figures |= {"accepted": 0, "declined": 0}  # These drivers press no button.
    figures["wait_min"] = near(median(it.plugged_in_s - it.arrived_s for *_, it in timed) / 60, 0.6)
    for key, pairs in ("arrival", drives_s), ("wait", waits_s):
        figures[f"{key}_cases"] = len(pairs)
        figures[f"{key}_predicted_min"] = near(median(pair[0] for pair in pairs) / 60, 0.01)
        figures[f"{key}_actual_min"] = near(median(pair[1] for pair in pairs) / 60, 0.6)
        figures[f"{key}_error_min"] = near(median(abs(pair[0] - pair[1]) for pair in pairs) / 60, 0.6)
    return figures


def test_it_passes_and_a_station_without_a_link_keeps_to_the_schedule(run):
    assert [check for check in judge(run.outcome) if check.failure] == []
    assert run.mode_at(OUTAGE.at_s) != run.mode_at(OUTAGE.until_s)
    power = run.table("power").query("station == 'library'")[: run.days * 1440]
    assert list(power["mode"]) == [run.mode_at(60 * minute) for minute in range(run.days * 1440)]


def test_every_figure_of_the_active_days(run):
    figures = {key: value for key, value in run.report["active"].items() if key != "feeders"}
    assert figures == physical_figures(run, "active") | guidance_figures(run)


def test_the_days_that_observe(run):
    wanted = physical_figures(run, "observe") | {"shown": 0}
    assert {key: run.report["observe"][key] for key in wanted} == wanted


def test_each_days_outcomes(run):
    [feeder], truth = run.report["active"]["feeders"], run.truth
    hours = np.arange(1440) // 60
    prices = {"library": np.where(hours < 16, 0.25, 0.4), "depot": np.full(1440, 0.5)}
    for day, found in enumerate(feeder["days"][: run.days]):
        mean_kw = {name: kw.mean(axis=1).reshape(-1, 1440)[day] for name, kw in run.by_minute_kw.items()}
        load_kw = sum(mean_kw.values())
        charged_s = [
            it.last_powered_s - it.plugged_in_s
            for it in truth.charges
            if it.plugged_in_s // DAY_S == day and it.powered_s
        ]
        needs_s = [it.met_s - it.since_s for it in truth.needs if it.since_s // DAY_S == day and it.met_s]
        assert found == {
            "date": f"2026-06-{day + 1:02}",
            "mode": run.mode_at(day * DAY_S),
            "left_out": None,
            "energy_kwh": near(load_kw.sum() / 60),
            "cost": near(sum(mean_kw[name] @ prices[name] for name in prices) / 60),
            "peak_load_kw": near(load_kw.max()),
            "over_limit_min": near((load_kw > CAP_KW + 0.1).sum(), 2),
            "lowest_v": pytest.approx(min(run.volts[day]), abs=0.2),
            "charged_min": near(fmean(charged_s) / 60),
        } | ({"need_to_charged_min": near(fmean(needs_s) / 60, 2)} if needs_s else {})


def test_power_csv_has_each_station_and_minute(run):
    power = run.table("power")
    for name, kw in run.by_minute_kw.items():
        own = power[power.station == name][: len(kw)]
        assert (pd.to_datetime(own.time_utc).diff()[1:] == pd.Timedelta(minutes=1)).all()
        assert own.energy_kwh.sum() == pytest.approx(kw.mean(axis=1).sum() / 60, rel=0.001)
        # Readings are up to a step late, so the start of a minute may have the power of the last.
        latest_kw = np.maximum(kw.max(axis=1), np.append(0, kw[:-1].max(axis=1)))
        assert (own.peak_kw <= latest_kw + 0.1).all()
        assert (own.peak_kw >= kw.min(axis=1) - 0.1).all()
