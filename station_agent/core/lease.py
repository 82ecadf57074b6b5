"""The station's lease and floor: what it may draw now, and what its bookings may count on."""

import math

import msgspec

from roadwatt.core import Turn
from roadwatt.messages import SLOT_S, Lease
from station_agent.config import SiteConfig
from station_agent.core.site_load import SiteLoad


class LeaseState(msgspec.Struct):
    number: int = 0
    limit_kw: float = 0.0
    floor_kw: float | None = None
    term_s: float = 300.0
    longest_term_s: float = 300.0
    """No limit that was ever sent to a charger lasts longer."""
    end_s: float = -math.inf
    plan_kw: tuple[float, ...] = ()
    plan_start_s: float = 0.0
    confirmed_number: int = 0
    confirmed_kw: tuple[float, float] = (0.0, 0.0)
    """The limit and the floor of the confirmed lease."""
    is_closed: bool = False
    """Like the floor, it outlasts the lease and the boot."""
    cap_kw: float | None = None
    """The operator's. It outlasts them too."""


class LeaseHolder:
    """Holds the station's lease, floor and cap, and says what they allow."""

    def __init__(
        self, site: SiteConfig, has_coordinator: bool, site_load: SiteLoad, state: LeaseState
    ) -> None:
        self._site, self._site_load, self.state = site, site_load, state
        self._has_coordinator = has_coordinator

    def booted(self, has_lost_state: bool) -> None:
        """A lease dies with the boot: its end was a time on a clock that is gone."""
        self.state.end_s = -math.inf
        if has_lost_state and self._has_coordinator:
            self.state.floor_kw = 0.0  # It may have been closed, capped or given a lower floor.

    def take(self, lease: Lease, boot: int, turn: Turn) -> bool:
        state = self.state
        remaining_s = lease.term_s - lease.answers.age_s(boot, turn.mono_s)
        if lease.number <= state.number or remaining_s <= 0:
            return False
        state.number, state.limit_kw, state.floor_kw = lease.number, lease.limit_kw, lease.floor_kw
        state.term_s, state.end_s = lease.term_s, lease.answers.mono_s + lease.term_s
        state.longest_term_s = max(state.longest_term_s, lease.term_s)
        state.plan_kw, state.plan_start_s = lease.plan_kw, turn.mono_s
        state.is_closed, state.cap_kw = lease.is_closed, lease.cap_kw
        turn.save()
        return True

    def confirm(self) -> None:
        state = self.state
        state.confirmed_number, state.confirmed_kw = state.number, (state.limit_kw, self.floor_kw)

    @property
    def cap_kw(self) -> float | None:
        return 0.0 if self.state.is_closed else self.state.cap_kw

    @property
    def floor_kw(self) -> float:
        """What the grid allows without a lease. The site may allow less."""
        site, floor_kw = self._site, self.state.floor_kw
        if floor_kw is None:
            first_kw = site.floor_kw if site.initial_floor_kw is None else site.initial_floor_kw
            floor_kw = first_kw or 0.0
        own_kw = math.inf if site.floor_kw is None else site.floor_kw
        return min(floor_kw, own_kw, self._site_load.limits_kw.total)

    def is_live(self, mono_s: float) -> bool:
        return mono_s < self.state.end_s

    def grid_kw(self, mono_s: float) -> float:
        return max(self.floor_kw, self.state.limit_kw if self.is_live(mono_s) else 0.0)

    def limit_kw(self, mono_s: float) -> float:
        """What both the grid and the site's connection allow."""
        return min(self.grid_kw(mono_s), self._site_load.room_kw.total)

    def bookable_kw(self, now_s: float) -> list[tuple[float, float]]:
        """(from when, kW) in rising time. Without a live lease the plan is void, and the floor is all."""
        state, room_kw = self.state, self._site_load.room_kw.total
        if not self.is_live(now_s) or not state.plan_kw:
            return [(-math.inf, min(self.floor_kw, room_kw))]
        return [
            (state.plan_start_s + slot * SLOT_S if slot else -math.inf, min(max(self.floor_kw, kw), room_kw))
            for slot, kw in enumerate(state.plan_kw)
        ]
