"""Recorded drives that a scenario's vehicles can replay: GPX, CSV, SUMO FCD and NMEA."""

from hil.inputs.traces.formats import is_trace, read_traces
from hil.inputs.traces.trace import Trace, TracePoint

__all__ = ["Trace", "TracePoint", "is_trace", "read_traces"]
