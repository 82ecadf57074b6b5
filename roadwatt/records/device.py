"""What any device logs of itself: its boots, links, alarms and modes."""

from typing import Literal

from roadwatt.messages import Mode, PushPhase, Span
from roadwatt.records.base import Record
from roadwatt.schedule import ModeSchedule


class Started(Record, frozen=True):
    kind = "started"
    role: str
    version: str
    setup: str
    """A digest of the settings, map and feeder that the core was built from."""
    zone: str | None = None
    """Of its config."""


ModeCause = Literal["config", "date", "operator", "schedule"]


class ModeChanged(Record, frozen=True):
    """A device has changed between observe and active mode. Each boot is active until it logs otherwise."""

    kind = "mode"
    mode: Mode
    cause: ModeCause


class ModeScheduled(Record, frozen=True):
    """The schedule that a device follows in this boot, and will follow until its next."""

    kind = "schedule"
    schedule: ModeSchedule


class LinkChanged(Record, frozen=True):
    kind = "link"
    is_up: bool
    silent_s: float
    """Since the first upload that went unanswered."""


class Alarm(Record, frozen=True):
    kind = "alarm"
    name: str
    text: str


class AlarmEnded(Record, frozen=True):
    """What the alarm of that name tells of is in order. Earlier ones, of any boot, are over."""

    kind = "alarm_ended"
    name: str


class PushEnded(Record, frozen=True):
    """A device has taken a push, refused it, or undone it."""

    kind = "push"
    number: int
    outcome: PushPhase
    reason: str
    changes: tuple[str, ...]
    """The values in which it differs from what ran before. A secret is named without its value."""


class RosterTaken(Record, frozen=True):
    """A device has taken a newer roster. From now on the revocations of this roster bind the device."""

    kind = "roster"
    number: int


class RecordsDropped(Record, frozen=True):
    """Records that the device gave up before the store had them."""

    kind = "records_dropped"
    spans: list[Span]
    reason: str
