"""A CAN log, and the state of charge that an OBU would read from it."""

from collections import Counter

from hil.inspection.findings import Findings, Question
from hil.recordings.can import CanLog, is_can_log, read_can_log
from hil.recordings.files import skipped_notes
from obu_agent.profiles import Profile, load_profile
from obu_agent.sensors.charge import ChargeDecoder
from obu_agent.sensors.frames import CanFrame
from obu_agent.sensors.plausibility import PlausibilityFilter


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
    charge = _charge(log, profile)
    return Findings(facts | charge.facts, log.notes + charge.notes)


def _charge(log: CanLog, profile: Profile) -> Findings:
    """By the best of the profile's sources that the log holds: two scales are never mixed."""
    believed: list[float] = []
    unusable: Counter[str] = Counter()
    for source in profile.sources:
        decoder, plausible = ChargeDecoder(profile._replace(sources=(source,))), PlausibilityFilter()
        doubted = 0
        for time_s, frame in log.frames:
            if (
                frame.can_id in decoder.can_ids
                and (pct := decoder.decode(CanFrame(*frame), time_s)) is not None
            ):
                if plausible.believes(pct, time_s):
                    believed.append(pct)
                else:
                    doubted += 1
        if decoder.heard:
            skipped = decoder.skipped + Counter({"values after a jump that no battery can make": doubted})
            notes = [f"read {source.label}; its scale: {source.shows}", *skipped_notes(skipped)]
            break
        unusable |= decoder.skipped
    else:
        sought = ", ".join(source.label for source in profile.sources)
        notes = [
            f"the log holds none of the sources of '{profile.name}' ({sought}); is it another car or bus?"
        ]
    notes += skipped_notes(unusable)
    facts: dict[str, object] = {
        "soc_readings": len(believed),
        "first_soc_pct": believed[0] if believed else None,
        "last_soc_pct": believed[-1] if believed else None,
        "min_soc_pct": min(believed, default=None),
        "max_soc_pct": max(believed, default=None),
    }
    return Findings(facts, notes)
