"""Each reader of users' files at a usual size and at ten times that, each in a process of its own."""

import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

from coordinator.importers.feeders import read_feeder, read_load_readings
from coordinator.importers.maps import read_map
from coordinator.importers.stations import read_station_list
from coordinator.solvers.dispatch.problem import DispatchProblem
from hil.benchmarks import user_files
from hil.benchmarks.figures import Figure, cpu_seconds, peak_memory_mb
from hil.inputs.recordings.can import read_can_log
from hil.inputs.recordings.gps import read_gps_log
from hil.inputs.traces import read_traces
from hil.problems.files import load_problem
from obu_agent.profiles.dbc import broadcast_from_dbc
from obu_agent.profiles.sources import DbcSignal

GROWTH = 10
MOST_GROWTH = 20
"""Caches and a busy machine add some; a cost that grew with the square would be 100 times as much."""
LEAST_S, LEAST_MB = 0.02, 2.0
"""Less is noise."""
WARM_UP_COUNT = 16
SHORT_READS = 5


class Kind(NamedTuple):
    make: Callable[[int], bytes]
    read: Callable[[Path], object]
    usual_count: int


KINDS = {
    "typed CSV": Kind(user_files.typed_csv, read_station_list, 1000),
    "workbook": Kind(user_files.workbook, read_station_list, 1000),
    "AFDC": Kind(user_files.afdc, read_station_list, 1700),
    "Bundesnetzagentur": Kind(user_files.bnetza, read_station_list, 1000),
    "OCPI": Kind(user_files.ocpi, read_station_list, 300),
    "Open Charge Map": Kind(user_files.open_charge_map, read_station_list, 300),
    "OSM": Kind(user_files.osm, read_map, 10_000),
    "SUMO network": Kind(user_files.sumo_net, read_map, 1000),
    "MATPOWER": Kind(user_files.matpower, read_feeder, 100),
    "TOML feeder": Kind(user_files.feeder_toml, read_feeder, 100),
    "load readings": Kind(user_files.load_readings, read_load_readings, 3000),
    "CSV trace": Kind(user_files.trace_csv, read_traces, 3000),
    "GPX": Kind(user_files.gpx, read_traces, 3000),
    "candump": Kind(user_files.candump, read_can_log, 12_000),
    "GVRET": Kind(user_files.gvret, read_can_log, 18_000),
    "NMEA": Kind(user_files.nmea, read_gps_log, 1200),
    "DBC": Kind(
        user_files.dbc, lambda path: broadcast_from_dbc(DbcSignal(file="", signal="S0_0"), path), 3000
    ),
    "dispatch JSON": Kind(user_files.dispatch_json, lambda path: load_problem(path, DispatchProblem), 1200),
}


def run() -> Iterator[Figure]:
    with (
        tempfile.TemporaryDirectory() as scratch,
        ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool,
    ):
        tiny, file = Path(scratch, "tiny"), Path(scratch, "file")
        for name, kind in KINDS.items():
            tiny.write_bytes(kind.make(WARM_UP_COUNT))
            costs = []
            for count, reads in ((kind.usual_count, SHORT_READS), (GROWTH * kind.usual_count, 1)):
                size_mb = file.write_bytes(kind.make(count)) / 1e6
                costs.append(pool.submit(_cost, name, tiny, file, reads).result())
            for at, (what, unit, least) in enumerate((("CPU", "s", LEAST_S), ("memory", "MB", LEAST_MB))):
                usual, large = (cost[at] for cost in costs)
                title, most = f"{name}, {size_mb:.2g} MB: {what}", MOST_GROWTH * max(usual, least)
                yield Figure(title, large, unit, ("a tenth of it", usual), at_most=most)


def _cost(name: str, tiny: Path, file: Path, reads: int) -> tuple[float, float]:
    """The mean CPU time, and peak memory beyond that of the loaded libraries."""
    read = KINDS[name].read
    read(tiny)
    before_mb = peak_memory_mb()
    times_s = [cpu_seconds(lambda: read(file))[1]]
    grown_mb = peak_memory_mb() - before_mb
    times_s += [cpu_seconds(lambda: read(file))[1] for _ in range(reads - 1)]
    return fmean(times_s), grown_mb
