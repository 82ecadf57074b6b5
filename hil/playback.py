"""Plays a car's recordings into a real OBU process, with a station near its track."""

from contextlib import closing
from dataclasses import replace
from pathlib import Path

import msgspec

from coordinator.store import Store
from hil.bench.folder import RunFolder
from hil.bench.rig import Rig
from hil.bench.run import run_on_bench
from hil.bench.signals import Recordings
from hil.inputs.recordings.can import CanLog, read_can_log
from hil.inputs.recordings.charge import believed_charge
from hil.inputs.recordings.gps import GpsLog, read_gps_log
from hil.inputs.traces import Trace
from hil.inputs.traces.trace import TracePoint
from hil.results.files import Results, results_folder, write_results
from hil.results.outcome import Watcher
from hil.scenario.model import MAX_STEPS, Expect, FleetSpec, Scenario, StationSpec
from hil.scenario.source import Source
from hil.scenario.stage import Stage, set_stage
from hil.street_map import DEFAULT_ORIGIN
from obu_agent.profiles import load_profile, profile_names
from roadwatt.errors import InputError
from roadwatt.geo import offset
from roadwatt.records import VehicleSample

VEHICLE = "car"
STEP_S = 1.0
STATION_OFF_TRACK_KM = 0.3


def play(
    vehicle: str,
    can_file: Path,
    gps_file: Path,
    speed: float | None,
    out: Path,
    watcher: Watcher,
    command: str,
) -> Results:
    profile, can_log, gps_log = load_profile(vehicle), read_can_log(can_file), read_gps_log(gps_file)
    charge = believed_charge(can_log, profile)
    for file, entries in ((can_file, can_log.frames), (gps_file, gps_log.chunks)):
        if entries and entries[-1][0] > STEP_S * (MAX_STEPS - 2):
            raise InputError(file, f"spans more than {STEP_S * MAX_STEPS / 86400:.0f} days")
    stage = _stage(vehicle, can_log, gps_log, charge.readings)
    stage.notes.extend(f"{can_file.name}: {note}" for note in (*can_log.notes, *charge.notes))
    stage.notes.extend(f"{gps_file.name}: {note}" for note in gps_log.notes)
    with results_folder(out, RunFolder(out).refuse_foreign_files):
        watcher.begin(stage)
        signals = {VEHICLE: Recordings(can_log, gps_log)}
        outcome = run_on_bench(stage, Rig(), out, watcher, speed=speed, signals=signals)
        if not charge.readings or not gps_log.fixes:
            outcome.truth.tracks.clear()  # The world had to make up what the recordings lack.
        return write_results(outcome, out, command, {"last_report": _last_report(RunFolder(out).store)})


def _stage(vehicle: str, can_log: CanLog, gps_log: GpsLog, charge: list[tuple[float, float]]) -> Stage:
    trace = _trace(gps_log, charge)
    last_s = max(entries[-1][0] for entries in (can_log.frames, gps_log.chunks) if entries)
    station = offset(trace.points[-1].position, STATION_OFF_TRACK_KM, 0.0)
    scenario = Scenario(
        description="Recorded frames and bytes, played into an OBU.",
        duration_s=last_s + 2 * STEP_S,
        step_s=STEP_S,
        stations=(StationSpec(lat=station.lat, lon=station.lon),),
        fleet=(FleetSpec(VEHICLE, passive=True),),
        # The recorded car did what it did, so only the logging can fail.
        expect=Expect(max_stranded=1, max_sent_out_of_range=MAX_STEPS),
    )
    stage = set_stage(Source("play", Path("play"), scenario), seed=0)
    profile = vehicle if vehicle in profile_names() else str(Path(vehicle).expanduser().absolute())
    plan = replace(
        stage.vehicles[0],
        car=msgspec.structs.replace(stage.vehicles[0].car, profile=profile),
        soc_pct=charge[0][1] if charge else 100.0,
        start=trace.points[0].position,
        depart_s=0.0,
        trace=trace,
    )
    return replace(stage, vehicles=[plan])


def _trace(gps_log: GpsLog, charge: list[tuple[float, float]]) -> Trace:
    """Each step's last position and charge."""
    positions = {at_s // STEP_S * STEP_S: fix.position for at_s, fix in gps_log.fixes}
    charges = {at_s // STEP_S * STEP_S: pct for at_s, pct in charge}
    position, points = next(iter(positions.values()), DEFAULT_ORIGIN), []
    for at_s in sorted({0.0, *positions, *charges}):
        position = positions.get(at_s, position)
        points.append(TracePoint(at_s, position, charges.get(at_s)))
    return Trace(VEHICLE, points, [])


def _last_report(store_file: Path) -> dict[str, float | None]:
    report: dict[str, float | None] = {"soc_pct": None, "lat": None, "lon": None}
    with closing(Store.open(store_file)) as store:
        for _, _, sample in sorted(store.records(VehicleSample), key=lambda row: row[1].sequence):
            report |= {key: value for key in report if (value := getattr(sample, key)) is not None}
    return report
