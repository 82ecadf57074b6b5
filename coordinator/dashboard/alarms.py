"""Finds the conditions that no device can report of itself, and keeps them with the devices' own alarms."""

from collections import deque
from collections.abc import Iterator
from typing import Literal

import msgspec

from coordinator.config import DashboardConfig
from coordinator.dashboard.glance import Glance
from coordinator.dashboard.recent import Recent
from roadwatt.checks import DAY_S, MIN_CERTIFICATE_DAYS, MIN_FREE_MB
from roadwatt.messages import COORDINATOR, Health

BLIND_SAMPLES = 10
AT_FLOOR_S = 900.0
WANTS_MORE_KW = 1.0
MAX_PAST = 200

Key = tuple[str, str]
"""An alarm's name and its device."""

_CONDITIONS = {
    "device_silent",
    "no_state_of_charge",
    "station_at_floor",
    "low_disk",
    "data_budget",
    "certificate_expiry",
    "store_unusable",
}


class Notice(msgspec.Struct, frozen=True):
    name: str
    device: str
    text: str
    at_s: float
    state: Literal["standing", "ended", "reported"]
    """A device reports an alarm once, and never its end."""


class AlarmBoard:
    def __init__(self, config: DashboardConfig, started_s: float) -> None:
        self._config, self._started_s = config, started_s
        self._at_floor_since_s: dict[str, float] = {}
        self.standing: dict[Key, Notice] = {}
        self.past: deque[Notice] = deque(maxlen=MAX_PAST)

    def review(self, glance: Glance, recent: Recent, own_health: Health) -> list[Notice]:
        """Returns the news."""
        found = {(name, device): text for name, device, text in self._conditions(glance, recent, own_health)}
        news, wall_s = [], glance.now.wall_s
        for key in [key for key in self.standing if key not in found]:
            news.append(Notice(*key, self.standing.pop(key).text, wall_s, "ended"))
            self.past.append(news[-1])
        for key, text in found.items():
            if key not in self.standing:
                self.standing[key] = Notice(*key, text, wall_s, "standing")
                news.append(self.standing[key])
        while recent.alarms:
            (at_s, device, alarm), is_new = recent.alarms.popleft()
            # Our own conditions come back through the log.
            if device != COORDINATOR or alarm.name not in _CONDITIONS:
                self.past.append(Notice(alarm.name[:80], device, alarm.text[:400], at_s, "reported"))
                news += [self.past[-1]] * is_new
        return news

    def _conditions(self, glance: Glance, recent: Recent, own: Health) -> Iterator[tuple[str, str, str]]:
        for device, role in glance.roles.items():
            presence, trail = glance.presences.get(device), recent.trails[device]
            silent_s = glance.now.mono_s - (presence.heard_s if presence else self._started_s)
            if role in ("station", "rsu"):
                if silent_s > 60 * self._config.silent_min:
                    falls = ", so it has only its floor" if role == "station" else ""
                    yield "device_silent", device, f"not heard for {self._config.silent_min:g} min{falls}"
            elif role == "obu" and (limit_h := self._config.vehicle_silent_h) and silent_s > 3600 * limit_h:
                yield "device_silent", device, f"not heard for {limit_h:g} h"
            if trail.blind_samples >= BLIND_SAMPLES:
                yield (
                    "no_state_of_charge",
                    device,
                    "it drives without a state of charge, so it gets no guidance",
                )
            if health := glance.healths.get(device):
                yield from _of_health(device, health, glance.now.wall_s)
        yield from _of_health(COORDINATOR, own, glance.now.wall_s)
        yield from self._at_floor(glance)
        if glance.standing_alarms & {"store_failed", "lease_not_stored"}:
            yield (
                "store_unusable",
                COORDINATOR,
                "no lease can be stored, so the stations fall to their floors",
            )

    def _at_floor(self, glance: Glance) -> Iterator[tuple[str, str, str]]:
        for name, station in glance.stations.items():
            since_s = self._at_floor_since_s.pop(name, glance.now.mono_s)
            status, lease = station.status, station.lease
            if not (status and lease) or station.cap_kw is not None or lease.limit_kw > lease.floor_kw:
                continue
            if status.wanted_kw > max(lease.floor_kw, status.standing_kw) + WANTS_MORE_KW:
                self._at_floor_since_s[name] = since_s
                if glance.now.mono_s - since_s >= AT_FLOOR_S:
                    yield (
                        "station_at_floor",
                        name,
                        f"held at its floor of {lease.floor_kw:g} kW: {station.reason}",
                    )


def _of_health(device: str, health: Health, wall_s: float) -> Iterator[tuple[str, str, str]]:
    if health.disk_free_mb is not None and health.disk_free_mb < MIN_FREE_MB:
        yield "low_disk", device, f"only {health.disk_free_mb} MB are free"
    if health.is_budget_low:
        yield "data_budget", device, "its data budget runs low, so its log waits on the device"
    if health.certificate_end_s is not None:
        days = (health.certificate_end_s - wall_s) / DAY_S
        if days < MIN_CERTIFICATE_DAYS:
            when = f"expires in {days:.0f} days" if days > 0 else "has expired"
            yield "certificate_expiry", device, f"its certificate {when}"
