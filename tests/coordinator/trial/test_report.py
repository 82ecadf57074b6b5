"""The report, from the store alone, against what the world knows."""

import itertools
import json
import math
from itertools import pairwise

import pytest

from roadwatt.geo import KM_PER_DEGREE, great_circle_km
from roadwatt.messages import Entry, Span
from roadwatt.records import (
    Alarm,
    ChargeReceipt,
    ClockHeard,
    LinkChanged,
    PositionLogging,
    RecordsDropped,
    Started,
    VehicleDescribed,
    VehicleSample,
)

JUNE_S = 1_780_308_000.0
BEAT = Alarm("beat", "")


def true_trips(track):
    """[start, end, km] of each drive between stops of three minutes."""
    trips = []
    for before, after in pairwise(track):
        if km := great_circle_km(before.position, after.position):
            if not trips or before.time_s - trips[-1][1] >= 180:
                trips.append([before.time_s, 0.0, 0.0])
            trips[-1][1:] = after.time_s, trips[-1][2] + km
    return [trip for trip in trips if trip[2] >= 0.2]


def test_the_report_agrees_with_the_truth(day, trial, tmp_path, capsys):
    folder, outcome = day
    assert trial("report", folder, "--out", tmp_path / "report.html", "--json") == 0
    figures, truth = json.loads(capsys.readouterr().out)["active"], outcome.truth
    trips = [trip for track in truth.tracks.values() for trip in true_trips(track)]
    assert figures["trips"] == len(trips) > 3
    assert figures["distance_km"] == pytest.approx(sum(km for *_, km in trips), rel=0.01)
    assert figures["charges"] == sum("plugs in" in moment.text for moment in truth.moments) > 1
    assert figures["energy_kwh"] == pytest.approx(truth.energy_kwh(5.0), rel=0.01)
    assert figures["shown"] >= figures["followed"] >= len(truth.charges)
    assert f"<td>{figures['energy_kwh']:.1f}</td><td>measured</td>" in (tmp_path / "report.html").read_text()


def test_its_gaps_are_the_injected_ones(day, tables):
    found = tables(day[0])
    assert list(zip(found.gaps.device, found.gaps.kind, strict=True)) == [("car-1", "link"), ("west", "link")]
    for gap, (from_s, to_s) in zip(found.gaps.itertuples(), [(600, 1200), (1500, 1900)], strict=True):
        assert from_s <= gap.start_utc < to_s <= gap.end_utc <= to_s + 305
    assert found.devices.records_lacking.sum() == 0
    assert found.devices.records.sum() == day[1].books.records_stored


def test_trips_and_waits_have_true_times_whatever_the_clocks_said(day, tables):
    found, truth = tables(day[0]), day[1].truth
    assert list(found.devices.device[found.devices.clock == "corrected"]) == ["car-3"]
    for name, track in truth.tracks.items():
        rows = found.trips[found.trips.vehicle == name]
        assert list(rows.start_utc) == pytest.approx([trip[0] for trip in true_trips(track)], abs=35)
        assert list(rows.end_utc) == pytest.approx([trip[1] for trip in true_trips(track)], abs=35)
    for charge in truth.charges:
        advice = found.guidance[(found.guidance.vehicle == charge.vehicle) & found.guidance.followed].iloc[0]
        assert advice.arrival_utc == pytest.approx(charge.arrived_s, abs=35)
        assert advice.wait_s == pytest.approx(charge.plugged_in_s - charge.arrived_s, abs=35)


def test_lost_readings_and_a_dead_station_are_gaps_and_an_ignition_is_none(simulated, tables, tmp_path):
    simulated("""
        duration_s = 2400
        stations = [{ id = "west" }]
        fleet = [{ id = "a", soc_pct = 90, pause_s = 5 }, { id = "b", soc_pct = 90, obu_power = "ignition" }]
        faults = [
            { kind = "gps_loss", target = "a", at_s = 600, for_s = 400 },
            { kind = "can_silence", target = "a", at_s = 1500, for_s = 400 },
            { kind = "kill", target = "west", at_s = 900, for_s = 300 },
        ]
    """)
    gaps = tables(tmp_path).gaps
    assert list(gaps.device + " " + gaps.kind) == ["a no_position", "a no_soc", "west off"]
    assert list(gaps.start_utc[:2]) == pytest.approx([600, 1500], abs=35)
    assert list(gaps.end_utc) == pytest.approx([1000, 1900, 1200], abs=35)


def test_records_that_are_lacking_are_told_apart(log, tables, tmp_path):
    log("car", 0, Started("obu", "1.0", "abc"))
    log("car", 10, BEAT, skip=3)
    log("car", 20, BEAT, skip=2)
    log("car", 30, RecordsDropped([Span(1, 2, 2), Span(1, 3, 4), Span(7, 1, 5)], "full"))
    log("car", 90, LinkChanged(False, 45))
    log.store.add("car", [Entry(1, 11, 100, JUNE_S + 100, "vehicle_sample", '{"lat": "north"}')])
    found = tables(tmp_path)
    assert found.gaps[["kind", "start_utc", "end_utc", "records"]].fillna(-1).values.tolist() == [
        ["records_dropped", 0, 10, 3],
        ["records_missing", 10, 20, 2],
        ["link", 45, 100, 0],
        ["records_dropped", -1, -1, 5],
    ]
    assert found.devices[["records", "records_lacking", "records_unreadable"]].values.tolist() == [[6, 10, 1]]


def test_devices_outvote_a_wrong_coordinator_and_an_unset_clock_gives_no_time(log, tables, tmp_path):
    for device in ("a", "b"):
        log(device, 5, BEAT)
        log("coordinator", 5, ClockHeard(device, 1, 5), clock_s=JUNE_S + 7200)
    log("lonely", 5, BEAT, clock_s=0)
    log("lonely", 60, BEAT)
    log("never", 5, BEAT, clock_s=0)
    devices = tables(tmp_path).devices
    assert list(devices.clock) == ["checked", "checked", "corrected", "unchecked", "unknown"]
    assert list(devices.first_utc.fillna(-1)) == [5, 5, 5, 5, -1]


def test_an_empty_store_has_a_report_and_a_wrong_folder_an_error(log, trial, tmp_path, capsys):
    assert trial("report", tmp_path, "--out", tmp_path / "report.html") == 0
    assert "No record is dated yet" in (tmp_path / "report.html").read_text()
    assert trial("report", tmp_path, "--out", tmp_path / "store.sqlite") == 2
    assert trial("report", tmp_path / "nowhere", "--out", tmp_path / "x.html") == 2
    assert "neither a trial nor a run" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("readings_pct", "start_pct", "end_pct"),
    [
        ([50, 49, 48, 47], 50, 47),
        ([None, 49, 48, 47], 49, 47),  # The bus woke after the receiver.
        ([None, None, 48, 47], None, 47),
        ([50, 49, 48, 52], 50, 48),  # It was already charging.
    ],
)
def test_the_charge_at_a_trips_ends(log, tables, tmp_path, readings_pct, start_pct, end_pct):
    log("van", 0, Started("obu", "1", "a"))
    for step, (speed_kmh, soc_pct) in enumerate(zip([0, 50, 50, 0], readings_pct, strict=True)):
        log("van", 30 * step, VehicleSample(52 + 0.003 * step, 10, speed_kmh, soc_pct))
    found = tables(tmp_path).trips[["start_soc_pct", "end_soc_pct"]].fillna(-1)
    assert found.values.tolist() == [[start_pct or -1, end_pct]]


def test_trips_of_unknown_energy_are_counted_beside_the_sum(log, trial, tmp_path, capsys):
    log("van", 0, Started("obu", "1", "a"))
    for step in range(3):
        log("van", 30 * step, VehicleSample(52 + 0.003 * step, 10, 50, None))
    assert trial("report", tmp_path, "--out", tmp_path / "report.html", "--json") == 0
    figures = json.loads(capsys.readouterr().out)["active"]
    assert (figures["trip_energy_kwh"], figures["trips_without_energy"]) == (None, 1)


def test_a_station_without_meters_has_no_energy_and_is_not_said_to_keep_its_lease(
    log, trial, tmp_path, capsys
):
    log("west", 0, Started("station", "1", "a"))
    log("west", 90, ChargeReceipt("c", "p", None, None, None, None, 60))
    assert trial("report", tmp_path, "--out", tmp_path / "report.html", "--json") == 0
    figures = json.loads(capsys.readouterr().out)["active"]
    keys = "unmetered", "energy_kwh", "supplied_kwh", "samples_over_lease"
    assert [figures[key] for key in keys] == [1, None, None, None]
    row = "<td>west</td><td>active</td><td>1</td>" + "<td>\N{EN DASH}</td>" * 4
    assert row in (tmp_path / "report.html").read_text()


def test_a_walk_in_during_a_pause_of_logging_names_neither_car_nor_card(log, tables, tmp_path):
    log("van", 0, Started("obu", "1", "a"))
    log("van", 0, VehicleDescribed(100, 0.2, 11, 50, ("type2",), ("CARD",), 90))
    for at_s, is_paused in (1000, True), (1500, True), (2000, False), (3000, True):
        log("van", at_s, PositionLogging(is_paused))
    log("van", 4000, VehicleSample(52, 10, 0, 50))
    log("van", 5000, PositionLogging(True))
    log("west", 0, Started("station", "1", "a"))
    for at_s in 500, 1200, 2500, 3500, 4500, 5500:
        log("west", at_s, ChargeReceipt(f"c{at_s}", "p", "CARD", None, None, 1, 60))
    assert tables(tmp_path).charges.vehicle.fillna("").tolist() == ["van", ""] * 3
    assert tables(tmp_path).charges.id_tag.notna().tolist() == [True, False] * 3


def trips_of(log, tables, tmp_path, samples):
    """Each sample is (boot, time, km north, speed, charge), of a car with 100 kWh."""
    for boot, rows in itertools.groupby(samples, key=lambda sample: sample[0]):
        rows = list(rows)
        log("van", rows[0][1], Started("obu", "1", "a"), boot=boot)
        log("van", rows[0][1], VehicleDescribed(100, 0.2, 11, 50, ("type2",), (), 90), boot=boot)
        for _, time_s, km, speed_kmh, soc_pct in rows:
            position = (None, None) if km is None else (52 + km / KM_PER_DEGREE, 10)
            log("van", time_s, VehicleSample(*position, speed_kmh, soc_pct), boot=boot)
    return tables(tmp_path).trips[["distance_km", "energy_kwh"]].values.tolist()


def test_a_trip_after_a_night_on_the_charger_starts_from_the_new_charge(log, tables, tmp_path):
    evening = [(1, 0, 0, 0, 30), (1, 120, None, None, None)]
    morning = [(1, 9000, 0, 0, None), (1, 9030, 0.5, 60, 80), (1, 9060, 1, 60, 79), (1, 9090, 1.5, 60, 78)]
    assert trips_of(log, tables, tmp_path, evening + morning) == [[1.5, 2]]


def test_a_charge_at_a_short_stop_is_not_taken_off_the_trip(log, tables, tmp_path):
    there = [(1, 0, 0, 0, 30), (1, 30, 0.5, 60, 29), (1, 60, 1, 0, 28), (1, 90, 1, 0, 40)]
    onwards = [(1, 120, 1, 0, 50), (1, 150, 1.5, 60, 49), (1, 180, 2, 60, 48)]
    assert trips_of(log, tables, tmp_path, there + onwards) == [[2, 4]]


def test_an_obu_on_the_ignition_gives_each_trip_its_end_and_its_energy(log, tables, tmp_path):
    first = [(1, 0, 0, 0, None), (1, 1, 0, 0, 50), (1, 31, 0.5, 60, 49), (1, 61, 1, 60, 48)]
    second = [(2, 9000, 1.4, 0, None), (2, 9030, 1.9, 60, 47), (2, 9060, 2.4, 60, 46)]
    assert trips_of(log, tables, tmp_path, first + second) == [[1.4, 2.5], [1, 1.5]]


def test_what_a_parked_car_loses_is_no_part_of_a_trip(log, tables, tmp_path):
    first = [(1, 0, 0, 0, 50), (1, 30, 0.5, 60, 49), (1, 60, 1, 0, 48)]
    second = [(2, 9000, 1, 0, 45), (2, 9030, 1.5, 60, 44)]
    assert trips_of(log, tables, tmp_path, first + second) == [[1, 2], [0.5, 1]]


def test_a_fast_charge_that_begins_before_the_last_fix_is_no_part_of_the_trip(log, tables, tmp_path):
    samples = [(1, 0, 0, 0, 30), (1, 30, 0.5, 60, 29), (1, 60, 1, 60, 28), (1, 90, 1.2, 20, 34)]
    assert trips_of(log, tables, tmp_path, samples) == [[1.2, 2]]


def test_a_trip_that_begins_with_drives_too_short_for_a_sample_has_its_energy(log, tables, tmp_path):
    hops = [(1, 0, 0, 0, None), (1, 5, 0, 0, 50), (2, 60, 0.4, 0, None), (2, 65, 0.4, 0, 49)]
    onwards = [(3, 130, 0.8, 0, None), (3, 135, 0.8, 0, 48), (3, 165, 1.3, 60, 47), (3, 195, 1.8, 60, 46)]
    assert trips_of(log, tables, tmp_path, hops + onwards) == [[1.8, 3]]


def test_a_trip_with_one_reading_of_the_charge_has_no_energy(log, tables, tmp_path):
    samples = [(1, 0, 0, 0, 20), (2, 900, 0.4, 0, 80)]
    [[km, kwh]] = trips_of(log, tables, tmp_path, samples)
    assert km == 0.4
    assert math.isnan(kwh)


def test_a_fast_charge_that_spans_the_last_two_fixes_is_no_part_of_the_trip(log, tables, tmp_path):
    there = [(1, 0, 0, 0, 30), (1, 30, 0.5, 60, 29), (1, 60, 1, 60, 28)]
    arrival = [(1, 90, 1.1, 20, 31), (1, 120, 1.2, 0, 41)]
    assert trips_of(log, tables, tmp_path, there + arrival) == [[1.2, 2]]


def test_a_charge_at_a_stop_of_one_sample_is_not_taken_off_the_trip(log, tables, tmp_path):
    there = [(1, 0, 0, 0, 30), (1, 30, 0.5, 60, 29), (1, 60, 0.6, 0, 33)]
    onwards = [(1, 90, 0.7, 60, 39), (1, 120, 1.2, 60, 38)]
    assert trips_of(log, tables, tmp_path, there + onwards) == [[1.2, 2]]


def test_a_stop_parts_two_trips_however_fast_the_car_sets_off(log, tables, tmp_path):
    first = [(1, 0, 0, 0, 30), (1, 30, 0.5, 60, 29), (1, 60, 1, 0, 28)]
    second = [(1, 300, 1, 0, 28), (1, 330, 1.8, 100, 27)]
    assert trips_of(log, tables, tmp_path, first + second) == [[1, 2], [0.8, 1]]


def test_a_car_may_speed_up_between_its_last_sample_and_the_ignition_going_off(log, tables, tmp_path):
    first = [(1, 0, 0, 0, 50), (1, 30, 0.25, 30, 49)]
    second = [(2, 9000, 0.85, 0, 48), (2, 9030, 1.35, 60, 47)]
    assert trips_of(log, tables, tmp_path, first + second) == [[0.85, 1.5], [0.5, 1.5]]


def test_a_charge_whose_receipt_came_late_keeps_its_times(log, tables, tmp_path):
    log("yard", 0, Started("station", "1", "a"))
    log("yard", 500, ChargeReceipt("1", "cp1/1", None, None, None, 2.0, 300))
    log("yard", 1100, ChargeReceipt("2", "cp2/1", None, None, None, 2.0, 300, late_s=600))
    first, second = tables(tmp_path).charges[["start_utc", "end_utc"]].values.tolist()
    assert first == second
