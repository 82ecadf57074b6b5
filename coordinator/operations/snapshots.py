"""The status snapshots and liveness flags that coordinators leave in the store for other dashboards."""

import heapq
import zlib
from typing import TypeVar

import msgspec
from msgspec.structs import replace

from coordinator.operations.status_snapshot import Answer, Presence, StatusSnapshot, ZoneSnapshot
from roadwatt.core import Now
from roadwatt.messages import Health

T = TypeVar("T")

# A snapshot's parts. The segments never change, and the vehicles are many, so each has its own pace.
SEGMENTS, SITES, VEHICLES = "supplies", "sites", "vehicles"
WATCHER_FLAG = "watcher"

MAX_PRESENCES = 20_000
MAX_CHECKS, MAX_CHECKS_BYTES = 20, 4000
# Older places come from the log, whose retention is looked after.
MAX_SIGHTING_AGE_S = 3600.0


class Snapshot(msgspec.Struct, frozen=True):
    now: Now
    presences: dict[str, Presence]
    checks: dict[str, Answer] = {}
    zone: ZoneSnapshot | None = None
    health: Health | None = None
    """Of the holder's own machine."""


def holder_flag(zone: str) -> str:
    return f"holder {zone}"


def standby_flag(zone: str) -> str:
    return f"standby {zone}"


def of_sites(status: StatusSnapshot, health: Health) -> Snapshot:
    checks = [
        (device, answer)
        for (device, what), answer in status.answers.items()
        if what == "checks" and len(answer.data) <= MAX_CHECKS_BYTES and _is_enrolled(device, status)
    ]
    presences = _presences(status, of_vehicles=False)
    return Snapshot(status.now, presences, dict(checks[-MAX_CHECKS:]), status.zone, health)


def of_vehicles(status: StatusSnapshot) -> Snapshot:
    presences = _presences(status, of_vehicles=True)
    for device, presence in presences.items():
        if presence.sighting and status.now.mono_s - presence.sighting.at_s > MAX_SIGHTING_AGE_S:
            presences[device] = replace(presence, sighting=replace(presence.sighting, lat=None, lon=None))
    return Snapshot(status.now, presences)


def pack(value: object) -> bytes:
    return zlib.compress(msgspec.msgpack.encode(value), 1)


def unpack(body: bytes | None, kind: type[T]) -> T | None:
    """None for what is gone, damaged, or of another version."""
    try:
        return msgspec.msgpack.decode(zlib.decompress(body or b""), type=kind)
    except (zlib.error, msgspec.DecodeError):
        return None


def _presences(status: StatusSnapshot, *, of_vehicles: bool) -> dict[str, Presence]:
    """The most recently heard. A revoked device is left out, so that an erased one does not come back."""
    members, stations = status.members, status.zone.stations if status.zone else {}
    chosen = [
        (device, presence)
        for device, presence in status.presences.items()
        if _is_enrolled(device, status)
        and of_vehicles == (members[device].role == "obu" if members else device not in stations)
    ]
    if len(chosen) > MAX_PRESENCES:
        chosen = heapq.nlargest(MAX_PRESENCES, chosen, key=lambda item: item[1].heard_s)
    return dict(chosen)


def _is_enrolled(device: str, status: StatusSnapshot) -> bool:
    return status.members is None or device in status.members
