"""Grants the leases of one grid segment. All that its stations may draw together passes the AC check."""

import math
from collections.abc import Container, Mapping
from functools import lru_cache
from typing import NamedTuple

from msgspec.structs import replace

from coordinator.config import CoordinatorPolicy
from coordinator.core.accounts import Account, Needs
from coordinator.core.forecast import Forecast
from coordinator.core.lease_store import WriteLease
from coordinator.core.new_charges import new_charges_draw
from coordinator.grid.background import Background
from coordinator.grid.draw import NO_DRAW, Draw, Draws
from coordinator.grid.segment import GridSegment
from roadwatt.core import Turn
from roadwatt.messages import SLOT_S, Lease

PLAN_SLOTS = 12
WORTHWHILE_KW = 0.5
WORTHWHILE_SHARE = 0.05
# Time to see a rise in the forecast coming, and a silent meter, between the stations' own messages.
REVIEW_INTERVAL_S = 60.0
AT_FLOOR = "it needs no more than its floor"


class Tiers(NamedTuple):
    """The stations' power needs in five tiers, the most pressing first. Each includes the one before."""

    standing: Draws
    """Held for good."""
    kept: Draws
    """Booked, and leased already. No newer booking takes it, nor does a seller who may not come."""
    promised: Draws
    """Booked or offered."""
    wanted: Draws
    usable: Draws
    """By cars that have paused or slowed, should they want more again."""


class Leasing:
    """Shares one grid segment's capacity among its stations as leases: power limits that expire."""

    def __init__(
        self,
        segment: GridSegment,
        policy: CoordinatorPolicy,
        forecast: Forecast,
        accounts: dict[str, Account],
    ) -> None:
        self.segment, self.forecast, self._policy = segment, forecast, policy
        self.accounts = [accounts.setdefault(site.id, Account()) for site in segment.sites]
        self._index_of = {site.id: index for index, site in enumerate(segment.sites)}
        self.timer = f"review {segment.setup.id}"
        # A review asks about every station, and most are as they were at the last one.
        self._in_tiers = lru_cache(2 * len(segment.sites))(self._sort_into_tiers)

    def is_heard(self, account: Account, now_s: float) -> bool:
        """Whether a lease that answers its last status would still be of use."""
        return now_s - account.heard_s <= self._policy.lease_term_s / 2

    def is_blind(self, now_s: float) -> bool:
        return (
            self.segment.setup.metered
            and now_s >= self.forecast.reading.taken_s + self._policy.reading_stale_s
        )

    def max_kw(self, index: int) -> float:
        return min(self.segment.sites[index].max_kw, self.accounts[index].cap_kw)

    def term_load(self, now_s: float) -> Background:
        """The load that a lease granted now must be safe at."""
        return self.forecast.background(now_s, now_s + self._policy.lease_term_s)

    def tiers(self, offered: Mapping[str, Draw], now_s: float) -> Tiers:
        heard_since_s = math.inf if self.is_blind(now_s) else now_s - self._policy.lease_term_s / 2
        needs = []
        for index, (account, floor) in enumerate(zip(self.accounts, self.segment.floors, strict=True)):
            standing = self.segment.normalised(index, floor.at_least(account.standing(floor)))
            is_heard = account.heard_s >= heard_since_s
            needs.append(
                self._needs(index, standing, offered, now_s) if is_heard else (standing,) * len(Tiers._fields)
            )
        return Tiers(*zip(*needs, strict=True)) if needs else Tiers((), (), (), (), ())

    def _needs(self, index: int, standing: Draw, offered: Mapping[str, Draw], now_s: float) -> Draws:
        """One for each tier."""
        segment, account = self.segment, self.accounts[index]
        needs, status = account.needs, account.status
        assert status
        extra = offered.get(segment.sites[index].id, NO_DRAW)
        if admitted_kw := account.admitted_kw(now_s):
            extra = extra.plus(new_charges_draw(admitted_kw, status.options))
        supply_kw = status.local.supply_kw if status.local else 0.0
        leased = account.leased(now_s)
        return self._in_tiers(index, standing, needs, extra, leased, supply_kw, self.max_kw(index))

    def _sort_into_tiers(
        self,
        index: int,
        standing: Draw,
        needs: Needs,
        extra: Draw,
        leased: Draw,
        supply_kw: float,
        most_kw: float,
    ) -> Draws:
        if extra == NO_DRAW and all(map(standing.holds, needs)):
            return (standing,) * len(Tiers._fields)
        kept, booked = needs.booked.at_most(leased), needs.booked.plus(extra)
        if supply_kw:
            booked = booked.capped(max(0.0, booked.total_kw - supply_kw))
        tiers = [standing]
        for need in (kept, booked, *(it.within_total().plus(extra) for it in (needs.wanted, needs.usable))):
            tiers.append(tiers[-1].at_least(self.segment.normalised(index, need.capped(most_kw))))
        return tuple(tiers)

    def rests(self, station: str, offered: Container[str], now_s: float) -> bool:
        """Whether it is counted at its floor and wants no more. Then its lease is no other's business."""
        index = self._index_of[station]
        account, floor = self.accounts[index], self.segment.floors[index]
        return (
            account.status is not None
            and account.newest is not None
            and account.cap_kw == math.inf
            and station not in offered
            and not account.admitted_kw(now_s)
            and account.granted[-1].floor == floor == account.counted(floor, now_s)
            and all(map(floor.holds, account.needs))
        )

    def renew_floor(self, station: str, turn: Turn) -> None:
        index = self._index_of[station]
        self.accounts[index].reason, floor = AT_FLOOR, self.segment.floors[index]
        self._grant(index, floor, floor, [floor], turn)

    def review(self, offered: Mapping[str, Draw], must_answer: set[str], turn: Turn) -> None:
        """Send a lease to each station in `must_answer`, and to any whose limit should change."""
        now_s, segment = turn.mono_s, self.segment
        load, tiers = self.term_load(now_s), self.tiers(offered, now_s)
        counted = [self._counted(index, now_s) for index in range(len(self.accounts))]
        targets = segment.allocate(tiers, load)
        is_sound = segment.holds(tuple(counted), load)
        due = [
            index
            for index, (site, account) in enumerate(zip(segment.sites, self.accounts, strict=True))
            if self.is_heard(account, now_s)
            and (site.id in must_answer or not is_sound or _is_worth_sending(targets[index], account))
        ]
        room = self._room(tuple(counted), targets, due, is_sound, now_s) if due else None
        plan = self._plan(tiers, now_s) if due else []
        for index in due:
            account, floor, target = self.accounts[index], self._floor(index), targets[index]
            if room:
                limit = floor.at_least(target.at_most(room[index]))
            else:
                low, high = ((*counted[:index], it, *counted[index + 1 :]) for it in (floor, target))
                limit = segment.fill(low, high, load)[index]
            limit, floor = (
                segment.normalised(index, limit.capped(account.cap_kw)),
                floor.capped(account.cap_kw),
            )
            is_cut = (
                not is_sound and account.newest is not None and not limit.holds(account.granted[-1].limit)
            )
            if is_cut or segment.sites[index].id in must_answer or _is_worth_sending(limit, account):
                account.reason = self._reason(limit, target, tiers.wanted[index], floor, now_s)
                if limit.total_kw == account.cap_kw:
                    account.reason = f"the operator has {'capped' if account.cap_kw else 'closed'} it"
                self._grant(index, limit, floor, _own_part(plan, index, account.cap_kw), turn)
                counted[index] = self._counted(index, now_s)
        ends = [
            lease.until_s
            for account in self.accounts
            for lease in account.granted
            if lease.until_s > now_s and lease.limit != lease.floor
        ]
        turn.wake_at(self.timer, min([now_s + REVIEW_INTERVAL_S, *ends]))

    def _counted(self, index: int, now_s: float) -> Draw:
        return self.segment.normalised(index, self.accounts[index].counted(self.segment.floors[index], now_s))

    def _room(
        self, counted: Draws, targets: Draws, due: list[int], is_sound: bool, now_s: float
    ) -> Draws | None:
        """What each station that is due may have at once. None while the feeder is overbooked already."""
        segment, load = self.segment, self.term_load(now_s)
        if is_sound:
            # Raises share what nobody is counted at, so one search serves them all.
            raised = (it.at_least(targets[n]) if n in due else it for n, it in enumerate(counted))
            return segment.fill(counted, tuple(raised), load)
        if not segment.holds(counted, self.forecast.background(now_s, now_s)):
            return None
        # A rise lies ahead, and each older lease was checked up to its own end. So only the newest must fit.
        low, high = list(counted), list(counted)
        for index in due:
            account = self.accounts[index]
            low[index] = segment.normalised(index, account.standing(segment.floors[index]))
            kept = targets[index].at_most(account.leased(now_s)) if account.newest else NO_DRAW
            high[index] = low[index].at_least(kept)
        return segment.fill(tuple(low), tuple(high), load) if segment.holds(tuple(low), load) else None

    def _floor(self, index: int) -> Draw:
        """A raised floor waits until the floors that were lowered to make room for it are confirmed."""
        planned = self.segment.floors
        held = self.accounts[index].floor(planned[index])
        if held.holds(planned[index]):
            return planned[index]
        standing = [account.standing(floor) for account, floor in zip(self.accounts, planned, strict=True)]
        standing[index] = planned[index]
        fits = self.segment.holds(tuple(standing), self.segment.daily_peak)
        return planned[index] if fits else planned[index].at_most(held)

    def _plan(self, tiers: Tiers, now_s: float) -> list[Draws]:
        """What every station would be given in each slot from now, if its needs stayed as they are."""
        segment, forecast = self.segment, self.forecast
        if segment.holds(tiers.usable, forecast.background(now_s, now_s + PLAN_SLOTS * SLOT_S)):
            return [tiers.usable]
        starts = (now_s + slot * SLOT_S for slot in range(PLAN_SLOTS))
        # Chargers that have yet to take their defaults stand above the floor, which is nothing to book on.
        needs = (segment.floors, *tiers)
        loads = [forecast.background(it, it + SLOT_S) for it in starts]
        given = {load: segment.allocate(needs, load, is_plan=True) for load in dict.fromkeys(loads)}
        return [given[load] for load in loads]

    def _grant(self, index: int, limit: Draw, floor: Draw, plan: list[Draw], turn: Turn) -> None:
        """It counts from now, and is sent only once the store has it."""
        account, term_s = self.accounts[index], self._policy.lease_term_s
        assert account.stamp
        assert account.status
        if self.segment.setup.metered and limit != floor:
            # No lease outlasts by more than a term the reading that it rests on.
            term_s = max(1.0, term_s - max(0.0, account.heard_s - self.forecast.reading.taken_s))
        cap_kw = account.cap_kw if account.cap_kw < math.inf else None
        plan_kw = tuple(it.total_kw for it in plan)
        lease = Lease(
            account.stamp,
            account.number + 1,
            limit.total_kw,
            floor.total_kw,
            term_s,
            plan_kw,
            cap_kw == 0,
            cap_kw,
        )
        if self.segment.is_by_phase[index]:
            plan_phases = tuple(it.phases for it in plan)
            lease = replace(lease, phases=limit.phases, floor_phase_kw=floor.l1_kw, plan_phases=plan_phases)
            if account.status.phases is None:  # It has yet to show that it heeds them.
                floor_kw = min(floor.total_kw, floor.l1_kw)
                lease = replace(lease, limit_kw=min(limit.total_kw, *limit.lines_kw), floor_kw=floor_kw)
        if self.segment.setup.metered:
            lease = replace(lease, wants_draw=True)
        account.add(lease, turn.mono_s)
        turn.do(WriteLease(account.to_store(self.segment.sites[index].id, turn.mono_s)))

    def _reason(self, limit: Draw, target: Draw, wanted: Draw, floor: Draw, now_s: float) -> str:
        if self.is_blind(now_s):
            return "the feeder's load is not being reported"
        if floor.holds(wanted):
            return AT_FLOOR
        if _lacking_kw(limit, target) > WORTHWHILE_KW:
            return "other stations have yet to release their leases"
        if _lacking_kw(limit, wanted) > WORTHWHILE_KW:
            where = "the grid" if limit.total_kw < wanted.total_kw - WORTHWHILE_KW else "one of its phases"
            return f"it could use {wanted.total_kw:.0f} kW, which {where} cannot carry"
        return "it covers its bookings, offers and charges"


def _own_part(plan: list[Draws], index: int, cap_kw: float) -> list[Draw]:
    own = [draws[index].capped(cap_kw) for draws in plan]
    while len(own) > 1 and own[-1] == own[-2]:
        own.pop()
    return own


def _lacking_kw(held: Draw, wanted: Draw) -> float:
    return max(kw - held_kw for kw, held_kw in zip(held.at_least(wanted), held, strict=True))


def _is_worth_sending(limit: Draw, account: Account) -> bool:
    """A small change waits for the station's next renewal."""
    if account.newest is None:
        return True
    held = account.granted[-1].limit
    pairs = zip(limit, held, strict=True)
    return limit != held and any(
        abs(kw - held_kw) > max(WORTHWHILE_KW, WORTHWHILE_SHARE * kw) for kw, held_kw in pairs
    )
