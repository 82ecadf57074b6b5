"""The periods for which a coordinator held its zone, from its log."""

from itertools import pairwise

from coordinator.trial.analysis.device_log import DeviceLog
from coordinator.trial.analysis.rows import LeadershipRow
from roadwatt.records import LeadershipChanged, LeaseGranted

_BEGINNINGS = {None: "start", "standby": "takeover", "lost": "regained", "active": "regained"}


class LeadershipLog:
    """Finds in a coordinator's log the periods for which it was its zone's leader."""

    def __init__(self, log: DeviceLog) -> None:
        self._log = log
        self._found: list[LeadershipRow] = []
        self._state: str | None = None
        log.on(LeadershipChanged, self._changed)
        log.on(LeaseGranted, self._granted)
        log.at_boot_end.append(self._boot_ended)

    def in_order(self) -> list[LeadershipRow]:
        periods = sorted(self._found, key=lambda period: period.start_utc)
        for before, after in pairwise(periods):
            after.unheld_before_s = round(max(0.0, after.start_utc - before.end_utc))
        return periods

    def _changed(self, change: LeadershipChanged, time_s: float) -> None:
        log = self._log
        if change.state == "active":
            began = _BEGINNINGS[self._state]
            self._found.append(LeadershipRow(log.context, log.summary.zone, log.id, time_s, time_s, began))
        elif self._state == "active":
            self._found[-1].was_lost = True
        self._state = change.state

    def _granted(self, _: LeaseGranted, time_s: float) -> None:
        """Only a stored lease proves leadership: one that froze logs its loss long after a takeover."""
        if self._state == "active":
            self._found[-1].end_utc = time_s

    def _boot_ended(self, _: float) -> None:
        self._state = None
