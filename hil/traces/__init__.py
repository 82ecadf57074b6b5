"""Recorded drives that a scenario's vehicles can replay: GPX, CSV, SUMO FCD and NMEA."""

from hil.traces.formats import is_trace, read_traces
from hil.traces.trace import Trace, TracePoint

__all__ = ["Trace", "TracePoint", "is_trace", "read_traces"]
