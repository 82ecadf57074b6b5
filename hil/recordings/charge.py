"""The state of charge that an OBU would read from a CAN log."""

from collections import Counter
from typing import NamedTuple

from hil.recordings.can import CanLog
from hil.recordings.files import skipped_notes
from obu_agent.profiles import Profile
from obu_agent.sensors.charge import ChargeDecoder
from obu_agent.sensors.frames import CanFrame
from obu_agent.sensors.plausibility import PlausibilityFilter


class BelievedCharge(NamedTuple):
    readings: list[tuple[float, float]]
    """Each is a time in seconds and a percentage."""
    notes: list[str]


def believed_charge(log: CanLog, profile: Profile) -> BelievedCharge:
    """By the best of the profile's sources that the log holds: two scales are never mixed."""
    believed: list[tuple[float, float]] = []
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
                    believed.append((time_s, pct))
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
    return BelievedCharge(believed, notes + skipped_notes(unusable))
