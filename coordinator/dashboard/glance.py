"""What the dashboard's thread is told of the coordinator. Nothing in it changes afterwards."""

from typing import NamedTuple

from roadwatt.core import Now
from roadwatt.messages import Health, Lease, Mode, Option, Request, Stamp, StationStatus, VehicleReport


class Presence(NamedTuple):
    """A device's last message. Times are on the coordinator's monotonic clock."""

    heard_s: float
    stamp: Stamp
    by_radio: bool


class StationGlance(NamedTuple):
    status: StationStatus | None
    lease: Lease | None
    reason: str
    floor_kw: float
    counted_kw: float
    cap_kw: float | None


class Fetching(NamedTuple):
    request: Request
    received_bytes: int
    total_bytes: int | None


class Answer(NamedTuple):
    request: Request
    wall_s: float
    data: bytes
    """Compressed."""
    refusal: str


class Glance(NamedTuple):
    now: Now
    roles: dict[str, str]
    """Of every device that is enrolled; without a roster, of those that are listed or were heard."""
    presences: dict[str, Presence]
    healths: dict[str, Health]
    reports: dict[str, tuple[float, VehicleReport]]
    adverts: dict[str, tuple[float, tuple[Option, ...]]]
    stations: dict[str, StationGlance]
    load_factors: dict[str, float]
    standing_alarms: frozenset[str]
    """The names of the core's own."""
    waiting_modes: dict[str, Mode]
    fetching: dict[str, Fetching]
    answers: dict[tuple[str, str], Answer]
    """By device and by what was asked."""

    def wall_s(self, mono_s: float) -> float:
        return self.now.wall_s - (self.now.mono_s - mono_s)
