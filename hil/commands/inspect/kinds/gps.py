"""An NMEA log."""

from hil.commands.inspect.findings import Findings, Question
from hil.inputs.recordings.gps import is_gps_log, read_gps_log


def recognises(head: bytes) -> bool:
    return is_gps_log(head)


def describe(question: Question) -> Findings:
    log = read_gps_log(question.path)
    fixes = [fix for _, fix in log.fixes]
    times = [fix.time_of_day_s for fix in fixes]
    notes = list(log.notes)
    if untimed := times.count(None):
        notes.append(f"positions without a time, which the agent uses but which are not counted: {untimed:,}")
    first, last = (
        {"lat": round(fixes[at].position.lat, 7), "lon": round(fixes[at].position.lon, 7)} if fixes else None
        for at in (0, -1)
    )
    facts = {"fixes": len(set(times) - {None}), "first": first, "last": last}
    return Findings({**facts, "duration_s": round(log.chunks[-1][0], 3)}, notes)
