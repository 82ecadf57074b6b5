"""Tells the coordinator what the station needs, and the vehicles what it has."""

import math
from collections import Counter

import msgspec

from roadwatt.core import Turn
from roadwatt.messages import COORDINATOR, EVERYONE, Advert, Current, Option, Plug, StationStatus
from station_agent.config import Site, StationPolicy
from station_agent.core.bookings import Bookings
from station_agent.core.lease import LeaseHolder
from station_agent.core.points import Points

ANNOUNCE_TIMER = "announce"
STATUS_GAP_S = 2.0
UNANSWERED_STATUS_S = 15.0
QUICK_RETRIES = 4
ADVERT_GAP_S = 30.0
ADVERT_INTERVAL_S = 300.0

OptionKey = tuple[Current, Plug, float]


class AnnouncerState(msgspec.Struct):
    status_at_s: float = -math.inf
    status_kw: tuple[float, ...] = ()
    status_options: tuple[Option, ...] = ()
    unanswered: int = 0
    advert_at_s: float = -math.inf
    advert_options: tuple[Option, ...] = ()


class Announcer:
    def __init__(
        self,
        site: Site,
        policy: StationPolicy,
        points: Points,
        lease: LeaseHolder,
        bookings: Bookings,
        state: AnnouncerState,
    ) -> None:
        self._site, self._policy, self._state = site, policy, state
        self._points, self._lease, self._bookings = points, lease, bookings

    def start_over(self) -> None:
        state = self._state
        state.status_at_s, state.advert_at_s, state.unanswered = -math.inf, -math.inf, 0

    def answered(self) -> None:
        self._state.unanswered = 0

    def announce(self, turn: Turn) -> None:
        """Each goes out soon after a change, and at its interval without one."""
        options = self._options(turn.mono_s)
        turn.wake_at(ANNOUNCE_TIMER, min(self._send_status(options, turn), self._send_advert(options, turn)))

    def _send_status(self, options: tuple[Option, ...], turn: Turn) -> float:
        state, lease = self._state, self._lease.state
        needs_kw = self._needs_kw(turn.mono_s)
        # A confirmation is news only if it frees something, or lease and status would chase each other.
        status_kw = (*needs_kw, *lease.confirmed_kw)
        is_news = (status_kw, options) != (state.status_kw, state.status_options)
        due_s = state.status_at_s + (STATUS_GAP_S if is_news else self._status_interval_s())
        if turn.mono_s < due_s:
            return due_s
        turn.send(
            COORDINATOR, StationStatus(lease.number, lease.confirmed_number, *needs_kw, options, turn.wall_s)
        )
        state.status_at_s, state.status_kw, state.status_options = turn.mono_s, status_kw, options
        state.unanswered += 1
        return turn.mono_s + self._status_interval_s()

    def _status_interval_s(self) -> float:
        is_retry = 0 < self._state.unanswered <= QUICK_RETRIES
        return min(
            self._policy.status_interval_s, UNANSWERED_STATUS_S if is_retry else self._lease.state.term_s / 3
        )

    def _send_advert(self, options: tuple[Option, ...], turn: Turn) -> float:
        state = self._state
        due_s = state.advert_at_s + (ADVERT_INTERVAL_S if options == state.advert_options else ADVERT_GAP_S)
        if turn.mono_s < due_s:
            return due_s
        turn.send(EVERYONE, Advert(self._site.lat, self._site.lon, options))
        state.advert_at_s, state.advert_options = turn.mono_s, options
        return turn.mono_s + ADVERT_INTERVAL_S

    def _needs_kw(self, now_s: float) -> tuple[float, float, float]:
        """Standing, booked and wanted: each includes the one before."""
        by_charge, upcoming = self._bookings.kw_by_charge, self._bookings.upcoming_kw()
        standing_kw = booked_kw = wanted_kw = 0.0
        for point in self._points.all:
            default_kw, charge = point.default_kw(now_s), point.state.charge
            appetite_kw = charge.appetite_kw if charge and point.is_working(now_s) else 0.0
            in_use_kw = min(appetite_kw, by_charge.get(charge.id, 0.0)) if charge else 0.0
            promised_kw = max(default_kw, in_use_kw, upcoming.get(point.id, 0.0))
            standing_kw += default_kw
            booked_kw += promised_kw
            wanted_kw += max(promised_kw, appetite_kw)
        return round(standing_kw, 3), round(booked_kw, 3), round(wanted_kw, 3)

    def _options(self, now_s: float) -> tuple[Option, ...]:
        upcoming = self._bookings.upcoming_kw()
        working: Counter[OptionKey] = Counter()
        free: Counter[OptionKey] = Counter()
        for point in self._points.all:
            key, is_working = (
                (point.config.current, point.config.plug, point.config.kw),
                point.is_working(now_s),
            )
            is_unused = point.state.status == "free" and not point.state.charge and point.id not in upcoming
            working[key] += is_working
            free[key] += is_working and is_unused
        return tuple(Option(*key, working[key], free[key]) for key in working)
