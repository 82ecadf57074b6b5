"""The power that each station may be drawing under the leases that it has been granted."""

import math
from functools import cached_property, lru_cache, reduce
from typing import NamedTuple

import msgspec

from coordinator.core.forecast import CLOCK_DRIFT
from coordinator.core.lease_store import StoredLease
from coordinator.grid.draw import NO_DRAW, Draw
from roadwatt.messages import Lease, PhaseKw, PhaseNeeds, Stamp, StationStatus


class Granted(msgspec.Struct, frozen=True, array_like=True, dict=True):
    """A lease that the station has not released. Its limit ends with its term; its floor never does."""

    number: int
    limit_kw: float
    floor_kw: float
    until_s: float
    phases: PhaseKw | None = None
    floor_phase_kw: float | None = None

    @staticmethod
    def of(lease: Lease | StoredLease, until_s: float) -> "Granted":
        return Granted(
            lease.number, lease.limit_kw, lease.floor_kw, until_s, lease.phases, lease.floor_phase_kw
        )

    @cached_property
    def limit(self) -> Draw:
        return Draw.of(self.limit_kw, self.phases)

    @cached_property
    def floor(self) -> Draw:
        return Draw.of_floor(self.floor_kw, self.floor_phase_kw)


class Needs(NamedTuple):
    """The four powers of a station's status."""

    standing: Draw = NO_DRAW
    booked: Draw = NO_DRAW
    wanted: Draw = NO_DRAW
    usable: Draw = NO_DRAW

    @staticmethod
    def of(status: StationStatus) -> "Needs":
        totals_kw = status.standing_kw, status.booked_kw, status.wanted_kw, status.usable_kw
        return _needs(totals_kw, status.phases)


@lru_cache(maxsize=1024)
def _needs(totals_kw: tuple[float, ...], phases: PhaseNeeds | None) -> Needs:
    return Needs(*map(Draw.of, totals_kw, msgspec.structs.astuple(phases) if phases else (None,) * 4))


class Account(msgspec.Struct):
    """The coordinator's record of one station: its last status, its unreleased leases and its cap."""

    status: StationStatus | None = None
    stamp: Stamp | None = None
    heard_s: float = -math.inf
    number: int = 0
    granted: list[Granted] = []
    newest: Lease | None = None
    reason: str = ""
    admitted: tuple[float, float] = (0.0, -math.inf)
    """The kW that a bucket sort granted, and until when they are held for the station to book."""
    cap_kw: float = math.inf
    """The operator's; 0 closes the station. Its planned floor stays set aside, for when the cap is lifted."""
    curtailed_kw: float = math.inf
    """The most that scheduled caps and its curtailment input leave for its bookings and offers."""

    @property
    def needs(self) -> Needs:
        return Needs.of(self.status) if self.status else Needs()

    def admitted_kw(self, now_s: float) -> float:
        return self.admitted[0] if now_s < self.admitted[1] else 0.0

    def start_over(self, cap_kw: float) -> None:
        """On taking the zone. Another coordinator may have held it since the station was last heard."""
        self.heard_s, self.newest, self.cap_kw = -math.inf, None, cap_kw

    def restore(self, stored: StoredLease, now_s: float) -> None:
        """When it was granted is lost with the old clock, so it counts for a full term from now."""
        self.number = stored.number
        self.granted = [Granted.of(stored, now_s + stored.term_s)]

    def hear(self, stamp: Stamp, status: StationStatus, now_s: float) -> None:
        if self.status and status.booked_kw > self.status.booked_kw:
            self.admitted = (0.0, -math.inf)
        self.status, self.stamp, self.heard_s = status, stamp, now_s
        # A station can be ahead of a store that was replaced, and would ignore our lower numbers.
        self.number = max(self.number, status.lease_held)
        kept = [lease for lease in self.granted if lease.number >= status.lease_confirmed]
        self.granted = kept or self.granted[-1:]

    def add(self, lease: Lease, now_s: float) -> None:
        """The station's term began before now, so ours ends after it."""
        new = Granted.of(lease, now_s + CLOCK_DRIFT * lease.term_s)
        self.granted = [old for old in self.granted if not _covers(new, old, now_s)] + [new]
        self.number, self.newest = lease.number, lease

    def floor(self, planned: Draw) -> Draw:
        """The highest floor that it may still be using. Before any lease, that is the planned one."""
        if len(self.granted) == 1:
            return self.granted[0].floor
        return reduce(Draw.at_least, [lease.floor for lease in self.granted] or [planned])

    def standing(self, planned_floor: Draw) -> Draw:
        floor = self.floor(planned_floor)
        return floor.at_least(Needs.of(self.status).standing) if self.status else floor

    def leased(self, now_s: float) -> Draw:
        """The limit of its newest lease, while that lasts."""
        return self.granted[-1].limit if self.granted and self.granted[-1].until_s > now_s else NO_DRAW

    def counted(self, planned_floor: Draw, now_s: float) -> Draw:
        counted = self.standing(planned_floor)
        for lease in self.granted:
            if lease.until_s > now_s:
                counted = counted.at_least(lease.limit)
        return counted

    def to_store(self, station: str, now_s: float) -> StoredLease:
        term_s = max(lease.until_s for lease in self.granted) - now_s
        limit, floor = self.counted(NO_DRAW, now_s), self.standing(NO_DRAW)
        by_phase = (
            (limit.phases, floor.highest_phase_kw) if self.newest and self.newest.phases else (None, None)
        )
        return StoredLease(station, self.number, limit.total_kw, floor.total_kw, term_s, *by_phase)


def _covers(new: Granted, old: Granted, now_s: float) -> bool:
    covers_limit = old.until_s <= now_s or (new.limit.holds(old.limit) and new.until_s >= old.until_s)
    return covers_limit and new.floor.holds(old.floor)
