"""Chooses a trace's reader by the file's first bytes."""

from pathlib import Path

from coordinator.importers import root_tag
from coordinator.importers.tables import columns_in
from hil.inputs.recordings.gps import is_gps_log, read_gps_log
from hil.inputs.traces.fcd import read_fcd
from hil.inputs.traces.gpx import read_gpx
from hil.inputs.traces.table import LAYOUT, read_trace_table
from hil.inputs.traces.trace import Trace, TraceCollector
from roadwatt.errors import InputError
from roadwatt.text import read_head


def is_trace(head: bytes) -> bool:
    """GPX, FCD or a table; an NMEA log is a kind of its own."""
    return root_tag(head) in ("gpx", "fcd-export") or columns_in(head, LAYOUT) >= set(LAYOUT.required)


def read_traces(path: Path, *, net: Path | None = None) -> list[Trace]:
    """At least one trace. `net` is the SUMO network that places an FCD file in metres."""
    head = read_head(path)
    match root_tag(head):
        case "gpx":
            return read_gpx(path)
        case "fcd-export":
            return read_fcd(path, net)
        case str(other):
            raise InputError(path, f"is XML of kind <{other}>, not a GPX or SUMO FCD trace")
    return _read_nmea(path) if is_gps_log(head) else read_trace_table(path)


def _read_nmea(path: Path) -> list[Trace]:
    log, collector = read_gps_log(path), TraceCollector(path)
    collector.notes += log.notes
    for time_s, fix in dict(log.fixes).items():  # several sentences may report one moment
        collector.add(path.stem, time_s, fix.position, None)
    return collector.traces()
