"""Tells the coordinator what the station needs, and the vehicles what it has."""

import math

import msgspec

from roadwatt.core import Turn
from roadwatt.messages import COORDINATOR, EVERYONE, Advert, PhaseKw, PhaseNeeds, StationStatus
from roadwatt.phases import NOTHING
from station_agent.config import SiteConfig, StationPolicy
from station_agent.core import appetite
from station_agent.core.adverts import Adverts, Counts
from station_agent.core.calendar import Calendar
from station_agent.core.defaults import kept_kw
from station_agent.core.lease import LeaseHolder
from station_agent.core.local_supply import LocalSupplies
from station_agent.core.phase_needs import phase_needs
from station_agent.core.points import Points
from station_agent.core.prices import PriceBook
from station_agent.core.site_load import SiteLoad
from station_agent.core.solar import Solar

ANNOUNCE_TIMER = "announce"
STATUS_GAP_S = 2.0
UNANSWERED_STATUS_S = 15.0
QUICK_RETRIES = 4
ADVERT_GAP_S = 30.0
ADVERT_INTERVAL_S = 300.0


class AnnouncerState(msgspec.Struct):
    status_at_s: float = -math.inf
    status_kw: tuple[float, ...] = ()
    status_counts: Counts = ()
    unanswered: int = 0
    advert_at_s: float = -math.inf
    advert_counts: Counts = ()
    status_phases: PhaseNeeds | None = None
    confirmed_phases: tuple[PhaseKw | None, float | None] = (None, None)


class Announcer:
    """Sends the station's status to the coordinator, and its adverts to the vehicles."""

    def __init__(
        self,
        site: SiteConfig,
        policy: StationPolicy,
        points: Points,
        lease: LeaseHolder,
        calendar: Calendar,
        site_load: SiteLoad,
        local: LocalSupplies,
        prices: PriceBook,
        solar: Solar,
        state: AnnouncerState,
    ) -> None:
        self._site, self._policy, self._local, self._state = site, policy, local, state
        self._points, self._lease, self._calendar = points, lease, calendar
        self._site_load, self._adverts = site_load, Adverts(site, points, calendar, prices)
        self._prices, self._solar = prices, solar

    def start_over(self) -> None:
        state = self._state
        state.status_at_s, state.advert_at_s, state.unanswered = -math.inf, -math.inf, 0

    def prices_changed(self) -> None:
        self._state.advert_counts = ()

    def answered(self) -> None:
        self._state.unanswered = 0

    def announce(self, turn: Turn, backends_away: int) -> None:
        """Each goes out soon after a change, and at its interval without one."""
        counts = self._adverts.counts(turn.mono_s)
        turn.wake_at(
            ANNOUNCE_TIMER,
            min(self._send_status(counts, backends_away, turn), self._send_advert(counts, turn)),
        )

    def _send_status(self, counts: Counts, backends_away: int, turn: Turn) -> float:
        state, lease = self._state, self._lease.state
        needs_kw, phases = self._needs_kw(turn.mono_s), self._phase_needs(turn.mono_s)
        # A confirmation is news only if it frees something, or lease and status would chase each other.
        input_kw = self._lease.curtailment.state.input_kw
        curtailed_kw = *lease.confirmed_caps_kw.values(), math.inf if input_kw is None else input_kw
        status_kw = (*needs_kw, *lease.confirmed_kw, self._local.supply_kw, *curtailed_kw)
        is_news = (status_kw, counts) != (state.status_kw, state.status_counts)
        is_news |= (phases, lease.confirmed_phases) != (state.status_phases, state.confirmed_phases)
        due_s = state.status_at_s + (STATUS_GAP_S if is_news else self._status_interval_s())
        if turn.mono_s < due_s:
            return due_s
        options = self._adverts.for_coordinator(counts, turn.mono_s)
        local = self._local.for_coordinator(turn.mono_s)
        status = StationStatus(
            lease.number,
            lease.confirmed_number,
            *needs_kw[:3],
            options,
            turn.wall_s,
            local,
            self._lease.cap_kw,
            needs_kw[3],
            phases,
            input_kw=input_kw,
            prices_held=self._prices.state.edition,
            backends_away=backends_away,
            booked_cars=len(self._calendar.held),
            booked_kwh=round(self._calendar.booked_kwh(), 1),
            least_kw=round(self._least_kw(), 3),
        )
        turn.send(COORDINATOR, status)
        state.status_at_s, state.status_kw, state.status_counts = turn.mono_s, status_kw, counts
        state.status_phases, state.confirmed_phases = phases, lease.confirmed_phases
        state.unanswered += 1
        return turn.mono_s + self._status_interval_s()

    def _status_interval_s(self) -> float:
        is_retry = 0 < self._state.unanswered <= QUICK_RETRIES
        return min(
            self._policy.status_interval_s, UNANSWERED_STATUS_S if is_retry else self._lease.state.term_s / 3
        )

    def _send_advert(self, counts: Counts, turn: Turn) -> float:
        state = self._state
        due_s = state.advert_at_s + (ADVERT_INTERVAL_S if counts == state.advert_counts else ADVERT_GAP_S)
        if turn.mono_s < due_s:
            return due_s
        site, options = self._site, self._adverts.for_vehicles(counts, turn)
        turn.send(EVERYONE, Advert(site.lat, site.lon, options, self._local.plugs, site.name))
        state.advert_at_s, state.advert_counts = turn.mono_s, counts
        return turn.mono_s + ADVERT_INTERVAL_S

    def _phase_needs(self, now_s: float) -> PhaseNeeds | None:
        if self._lease.floor_phase_kw is None:
            return None
        booked_kw = self._calendar.peaks_kw(now_s) if self._calendar.held else NOTHING
        solar_kw, taken_kw = self._solar.steady_kw(now_s), self._calendar.running_balanced_kw(now_s)
        return phase_needs(
            self._points,
            booked_kw,
            solar_kw,
            self._site_load.room_kw,
            now_s,
            taken_kw=taken_kw,
            leased_kw=self._lease.grid_budgets_kw(now_s),
        )

    def _least_kw(self) -> float:
        minimums_kw = (
            appetite.least_kw(point, charge) * point.loads.total
            for point in self._points.all
            if (charge := point.state.charge) and charge.wanted_kw and point.can_charge
        )
        return min(minimums_kw, default=0.0)

    def _needs_kw(self, now_s: float) -> tuple[float, float, float, float]:
        """Standing; and booked, wanted and usable, each of which includes the one before.

        Only what is wanted is net of solar, so a feeder with room to spare still covers a cloud.
        """
        stuck_kw = wanted_kw = usable_kw = 0.0
        for point in self._points.all:
            own_kw = wants_kw = uses_kw = kept_kw(point, now_s) * point.idle_loads.total
            if (charge := point.state.charge) and not charge.supplies and point.can_charge:
                load = point.loads.total
                wants_kw = max(own_kw, min(charge.wanted_kw, point.state.backend_limit_kw) * load)
                uses_kw = max(own_kw, appetite.usable_kw(point, charge) * load)
            stuck_kw, wanted_kw, usable_kw = stuck_kw + own_kw, wanted_kw + wants_kw, usable_kw + uses_kw
        booked_kw = max(stuck_kw, self._calendar.peak_kw(now_s) if self._calendar.held else 0.0)
        room_kw = min(self._site_load.room_kw.total, self._lease.curtailment.asked_kw(now_s))
        return (
            round(self._points.standing_kw(now_s), 3),
            round(booked_kw, 3),
            round(max(booked_kw, min(wanted_kw - self._solar.steady_kw(now_s).total, room_kw)), 3),
            round(max(booked_kw, min(usable_kw, room_kw)), 3),
        )
