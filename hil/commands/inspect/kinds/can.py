"""A CAN log, and the state of charge that an OBU would read from it."""

from hil.commands.inspect.findings import Findings, Question
from hil.inputs.recordings.can import is_can_log, read_can_log
from hil.inputs.recordings.charge import believed_charge
from obu_agent.profiles import load_profile


def recognises(head: bytes) -> bool:
    return is_can_log(head)


def describe(question: Question) -> Findings:
    profile = None if question.vehicle is None else load_profile(question.vehicle)
    log = read_can_log(question.path)
    facts: dict[str, object] = {
        "format": log.format,
        "frames": len(log.frames),
        "distinct_ids": len({frame.can_id for _, frame in log.frames}),
        "duration_s": round(log.frames[-1][0], 3),
    }
    if profile is None:
        return Findings(facts, log.notes)
    charge = believed_charge(log, profile)
    believed = [pct for _, pct in charge.readings]
    facts |= {
        "soc_readings": len(believed),
        "first_soc_pct": believed[0] if believed else None,
        "last_soc_pct": believed[-1] if believed else None,
        "min_soc_pct": min(believed, default=None),
        "max_soc_pct": max(believed, default=None),
    }
    return Findings(facts, log.notes + charge.notes)
