"""Statistics of an agent's link and of other devices' clocks, from messages that pass anyway."""

from roadwatt.messages import Stamp
from roadwatt.records import ClockHeard, LinkChanged

UNANSWERED_UPLOADS = 2
SOONER_S = 10.0
HEAR_AGAIN_S = 86_400.0
MAX_DEVICES = 100_000


class LinkStatistics:
    """Detects outages of the link to the coordinator from unanswered uploads.

    A connection can look healthy and carry nothing, so only the coordinator's answers count.
    """

    def __init__(self) -> None:
        self._unanswered = 0
        self._since_s = 0.0

    def uploading(self, mono_s: float) -> LinkChanged | None:
        if not self._unanswered:
            self._since_s = mono_s
        self._unanswered += 1
        is_news = self._unanswered == UNANSWERED_UPLOADS + 1
        return LinkChanged(False, round(mono_s - self._since_s)) if is_news else None

    def answered(self, mono_s: float) -> LinkChanged | None:
        was_down, self._unanswered = self._unanswered > UNANSWERED_UPLOADS, 0
        return LinkChanged(True, round(mono_s - self._since_s)) if was_down else None


class ClockStatistics:
    """Records how each device's monotonic clock relates to the coordinator's.

    It does so at first for each boot, then daily, and on a quicker message.
    """

    def __init__(self) -> None:
        self._heard: dict[str, tuple[int, float, float]] = {}

    def hear(self, device: str, stamp: Stamp, mono_s: float) -> ClockHeard | None:
        boot, lag_s, heard_s = self._heard.get(device, (None, 0.0, 0.0))
        is_quicker = mono_s - stamp.mono_s < lag_s - SOONER_S
        if boot == stamp.boot and not is_quicker and mono_s < heard_s + HEAR_AGAIN_S:
            return None
        if len(self._heard) >= MAX_DEVICES:
            self._heard.clear()
        self._heard[device] = stamp.boot, mono_s - stamp.mono_s, mono_s
        return ClockHeard(device, stamp.boot, round(stamp.mono_s, 1))
