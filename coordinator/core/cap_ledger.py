"""What each station may be drawing under one scheduled cap, and how much more it can be given.

Under a cap on several stations, each has a lowered floor, and above that a limit that ends with its lease.
As with leases, a limit counts until the station has confirmed a lower one or it has run out.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import msgspec

from coordinator.core.accounts import Account
from coordinator.core.cap_shares import Needs, floors_under_cap, share_cap
from coordinator.core.forecast import CLOCK_DRIFT
from coordinator.core.leasing import WORTHWHILE_KW, WORTHWHILE_SHARE, Leasing
from coordinator.core.operating import ScheduledCap
from coordinator.grid.draw import Draw
from roadwatt.messages import Lease

REACTION_S = 30.0


class Member(NamedTuple):
    """A station that a cap may cover."""

    leasing: Leasing
    account: Account
    floor: Draw
    max_kw: float


class CapGrant(msgspec.Struct, frozen=True, array_like=True):
    number: int
    """Of the lease that carried it."""
    limit_kw: float
    until_s: float


class CapLedgerState(msgspec.Struct):
    cap: ScheduledCap
    ordered_s: float
    """Infinitely long ago for one that was taken over, whose grants are not known."""
    first_numbers: dict[str, int] = {}
    """By station, the first lease that told it of the cap."""
    granted: dict[str, list[CapGrant]] = {}
    targets_kw: dict[str, float] = {}


class CapLedger:
    """One cap's stations, and their parts of it. `at_s` is the next moment at which the cap holds."""

    def __init__(self, members: Mapping[str, Member], floor_share: float, state: CapLedgerState) -> None:
        self.cap, self.members, self._state = state.cap, members, state
        self.is_shared = len(members) > 1
        floors_kw = {station: member.floor.total_kw for station, member in members.items()}
        self.floors_kw = (
            floors_under_cap(floors_kw, floor_share * self.cap.kw)
            if self.is_shared
            else dict.fromkeys(members, self.cap.kw)
        )

    def is_confirmed(self, station: str) -> bool:
        status = self.members[station].account.status
        return status is not None and status.lease_confirmed >= self._state.first_numbers.get(
            station, math.inf
        )

    def needs(self, offered_kw: Mapping[str, float], now_s: float, at_s: float) -> dict[str, Needs]:
        """Those that have most come first, so that they keep it."""
        stations = sorted(self.members, key=lambda station: -self._held_kw(station, now_s))
        return {
            station: self._needs(station, offered_kw.get(station, 0.0), now_s, at_s) for station in stations
        }

    def share(self, needs: Mapping[str, Needs]) -> dict[str, float]:
        self._state.targets_kw = share_cap(self.cap.kw, needs)
        return self._state.targets_kw

    def due(self, now_s: float, at_s: float) -> set[str]:
        """The stations whose limit should change."""
        spare_kw, due = self._spare_kw(now_s, at_s), set()
        for station, member in self.members.items():
            if member.leasing.is_heard(member.account, now_s):
                limit_kw = self._limit_kw(station, spare_kw, now_s, at_s)
                change_kw = abs(limit_kw - self._held_kw(station, now_s))
                if change_kw > max(WORTHWHILE_KW, WORTHWHILE_SHARE * limit_kw):
                    due.add(station)
        return due

    def grant(self, station: str, lease: Lease, now_s: float, at_s: float) -> float:
        """The station's limit under the cap, for this lease to carry."""
        state = self._state
        limit_kw = self._limit_kw(station, self._spare_kw(now_s, at_s), now_s, at_s)
        state.first_numbers.setdefault(station, lease.number)
        new = CapGrant(lease.number, limit_kw, now_s + CLOCK_DRIFT * lease.term_s)
        state.granted[station] = [
            *(
                old
                for old in self._live(station, now_s)
                if old.limit_kw > limit_kw or old.until_s > new.until_s
            ),
            new,
        ]
        return limit_kw

    def _needs(self, station: str, offered_kw: float, now_s: float, at_s: float) -> Needs:
        leasing, account, _, max_kw = self.members[station]
        if not (status := account.status) or not leasing.is_heard(account, now_s):
            return Needs(self._counted_kw(station, now_s, at_s))
        extra_kw = offered_kw + account.admitted_kw(now_s)
        booked_kw = status.booked_kw - (status.local.supply_kw if status.local else 0.0)
        tiers_kw = booked_kw, status.wanted_kw, max(status.wanted_kw, status.usable_kw)
        most_kw = min(max_kw, account.cap_kw)
        # Defaults that have yet to hear of the cap will come down.
        standing_kw = max(self.floors_kw[station], status.standing_kw * self.is_confirmed(station))
        booked_kw, wanted_kw, usable_kw = (max(0.0, min(most_kw, kw + extra_kw)) for kw in tiers_kw)
        return Needs(standing_kw, booked_kw, wanted_kw, usable_kw, status.least_kw)

    def _limit_kw(self, station: str, spare_kw: float, now_s: float, at_s: float) -> float:
        """A cut takes effect at once. A raise comes only from what nobody is counted at."""
        room_kw = max(self._held_kw(station, now_s), self._counted_kw(station, now_s, at_s) + spare_kw)
        return max(self.floors_kw[station], min(self._state.targets_kw.get(station, 0.0), room_kw))

    def _spare_kw(self, now_s: float, at_s: float) -> float:
        return self.cap.kw - sum(self._counted_kw(station, now_s, at_s) for station in self.members)

    def _held_kw(self, station: str, now_s: float) -> float:
        granted = self._state.granted.get(station)
        return granted[-1].limit_kw if granted and granted[-1].until_s > now_s else self.floors_kw[station]

    def _counted_kw(self, station: str, now_s: float, at_s: float) -> float:
        leasing, account, floor, _ = self.members[station]
        counted_kw = max([self.floors_kw[station], *(each.limit_kw for each in self._live(station, at_s))])
        if account.status and self.is_confirmed(station):
            return max(counted_kw, account.status.standing_kw)
        # Otherwise a sudden cap would stop every car until the last station had come down.
        if now_s < self._state.ordered_s + REACTION_S and leasing.is_heard(account, now_s):
            return counted_kw
        return max(counted_kw, account.counted(floor, at_s).total_kw)

    def _live(self, station: str, at_s: float) -> list[CapGrant]:
        status = self.members[station].account.status
        confirmed = status.lease_confirmed if status else 0
        granted = self._state.granted.get(station, ())
        return [each for each in granted if each.number >= confirmed and each.until_s > at_s]
