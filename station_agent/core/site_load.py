"""What the site's connection leaves for the chargers, in total and on each phase, beside a building's load.

The meter sees building and chargers together, and the chargers report late. So while a car is speeding up,
the difference overstates the building: enough to hold back a raise, but no reason for a cut.
"""

import math
from functools import lru_cache

import msgspec

from roadwatt.core import Turn
from roadwatt.floor import MAINS_TOLERANCE
from roadwatt.phases import NOTHING, UNLIMITED_LINES, Phases, site_limits_kw
from station_agent.config import SiteConfig, StationPolicy
from station_agent.core import wear
from station_agent.core.building_peaks import (
    LARGE_GAIN_S,
    LONGEST_UNUSED_S,
    STEP,
    Peaks,
    building_load_kw,
    in_steps,
    leaves_much_unused,
    rationed,
    with_peak,
)
from station_agent.core.charge import LONGEST_GAP_S, Charge
from station_agent.core.clamps import Clamps, ClampsState
from station_agent.core.own_draw import OwnDraw, own_draws
from station_agent.core.phase_wiring import HISTORY_S, History, PhaseWiring
from station_agent.core.points import Points
from station_agent.meter.interface import SiteMetered

# A load that has gone is still counted this long: it may be a thermostat's, or a late report's error.
HOLD_S = 30.0
MARGIN = 0.02
"""Of each limit, for the meter's error, and for a building that draws more amps as the voltage sags."""
WEEK_S = 7 * 86_400.0


class SiteLoadState(msgspec.Struct):
    peaks: list[Peaks] = []
    """For each budget. Empty while the building's load is unknown."""
    at_most_kw: list[float] = []
    lacks_phase: bool = False
    weekly_peaks_kw: list[list[float]] = []
    """The building's, for each budget: of last week if there was one, and of this week."""
    week_ends_s: float = -math.inf
    clamps: ClampsState = msgspec.field(default_factory=ClampsState)
    over_since_s: float | None = None
    """While the meter reads more than the site may draw."""
    history: History = []
    charges: list[str] = []
    """Those whose draw was taken off the last reading."""
    recent_peaks: list[Peaks] = []
    """For each budget, the building's own over a longer time."""
    used_s: list[float] = []
    """For each budget, when little of its room was last held back."""


@lru_cache(maxsize=256)
def _room_kw(limits_kw: Phases, *other_kw: float) -> Phases:
    """What the limits leave beside the building's load on the first of them."""
    return limits_kw.times(1 - MARGIN).less(Phases(*other_kw, *NOTHING[len(other_kw) :])).at_least(NOTHING)


class SiteLoad:
    """The site's connection and fuses, less the building's load.

    Its limit on unbalance binds the chargers alone.
    """

    def __init__(
        self, site: SiteConfig, is_metered: bool, policy: StationPolicy, points: Points, state: SiteLoadState
    ) -> None:
        self._points, self._state, self._policy = points, state, policy
        self.follows_building = is_metered and bool(site.limit_kw or site.phase_limit_a)
        fuse_kw = site.phase_limit_a * site.volts / 1000 if site.phase_limit_a else math.inf
        total_kw = site.limit_kw or (1 + MAINS_TOLERANCE) * (3 * fuse_kw)
        self.limits_kw = site_limits_kw(total_kw, fuse_kw)
        self._unbalance_kw = site.unbalance_limit_a and site.unbalance_limit_a * site.volts / 1000
        self._has_fuses = site.phase_limit_a is not None
        self._followed_kw = self.limits_kw[: 4 if site.phase_limit_a else 1 if site.limit_kw else 0]
        """The limits against which the meter is read. The saved lists have one entry for each."""
        # A floor that is the whole connection says nothing of the building.
        whole_kw = min(total_kw, 3 * fuse_kw)
        self._always_free_kw = site.floor_kw if site.floor_kw and site.floor_kw < whole_kw - 0.1 else 0.0
        self._clamps = Clamps(site.volts, self.limits_kw, state.clamps)
        self._wiring = PhaseWiring(points, policy.settling_s)
        if any(len(week) != len(self._followed_kw) for week in state.weekly_peaks_kw):
            state.weekly_peaks_kw, state.week_ends_s = [], -math.inf

    @property
    def unwatched_room_kw(self) -> Phases:
        """What the chargers may draw while nobody reads the meter. The building might take all the rest."""
        if not self.follows_building:
            return self._within_unbalance(self.limits_kw)
        weeks = self._state.weekly_peaks_kw or [[0.0] * len(self._followed_kw)]
        room_kw = self._less([max(kws) for kws in zip(*weeks, strict=True)])
        return room_kw.with_total(min(room_kw.total, self._always_free_kw))

    @property
    def room_kw(self) -> Phases:
        """The chargers must keep within this."""
        peaks = self._state.peaks
        return self._less([each[0][1] for each in peaks]) if peaks else self.unwatched_room_kw

    @property
    def sure_room_kw(self) -> Phases:
        """They may be raised within this."""
        if not self._state.peaks:
            return self.unwatched_room_kw
        # A car that has left may have been taken to draw more than it did, which hid some of the building.
        has_left = not set(self._state.charges) <= {charge.id for charge in self._charges()}
        return NOTHING if has_left else self._less(self._state.at_most_kw)

    @property
    def lag_s(self) -> float:
        """A building that seems to have shed load for less long may be a car that has yet to report that."""
        charges = self._charges()
        return max(
            [HOLD_S, *(c.gap_s + c.age_s + self._policy.ramp_s for c in charges if c.gap_s < LONGEST_GAP_S)]
        )

    def booted(self, shift_s: float) -> None:
        self._state.week_ends_s += shift_s
        self.forget()

    def forget(self) -> None:
        self._state.peaks, self._state.at_most_kw, self._state.lacks_phase = [], [], False
        self._state.over_since_s, self._state.history, self._state.recent_peaks = None, [], []
        self._clamps.forget()
        for charge in self._charges():
            charge.phase_trace.test_kw = math.inf

    def read(self, reading: SiteMetered, grid_kw: Phases, turn: Turn) -> bool:
        """Whether it calls for sharing the power anew. `grid_kw` is what the lease or the floor allows."""
        state, now_s = self._state, turn.mono_s
        before = self.room_kw, self.sure_room_kw, self.unwatched_room_kw
        own = self._own_draws(now_s)
        is_settled = own[0].rising_kw + own[0].falling_kw < STEP * self.limits_kw.total
        metered_kw = self._clamps.import_kw(reading, [each.reported_kw for each in own], turn)
        known_kw = [kw for kw in metered_kw[: len(self._followed_kw)] if kw is not None]
        if len(known_kw) < len(self._followed_kw):
            self._do_without(metered_kw.index(None), turn)
            return before != (self.room_kw, self.sure_room_kw, self.unwatched_room_kw)
        state.lacks_phase, state.charges = False, [charge.id for charge in self._charges()]
        if is_rewired := self._follow_phases(metered_kw, grid_kw, turn):
            own = self._moved_to_true_phases(own, now_s)
        earlier, state.peaks, state.at_most_kw = state.peaks or [[] for _ in known_kw], [], []
        recent = state.recent_peaks = state.recent_peaks or [[] for _ in known_kw]
        state.used_s = state.used_s if any(earlier) and state.used_s else [now_s] * len(known_kw)
        hold_s = self.lag_s
        overdue = max(wear.CHANGES.overdue(p.charger.changes_rested_s, now_s) for p in self._points.all)
        for n, (site_kw, limit_kw) in enumerate(zip(known_kw, self._followed_kw, strict=True)):
            building_kw = building_load_kw(earlier[n], site_kw, own[n], limit_kw)
            recent[n] = with_peak(recent[n], building_kw, LARGE_GAIN_S, now_s)
            if not leaves_much_unused(earlier[n], building_kw, limit_kw):
                state.used_s[n] = now_s
            if now_s < state.used_s[n] + LONGEST_UNUSED_S:
                peaks = rationed(earlier[n], building_kw, recent[n][0][1], limit_kw, overdue, now_s)
            else:
                peaks = earlier[n], building_kw
            state.peaks.append(with_peak(*peaks, hold_s, now_s))
            at_most_kw = in_steps(site_kw - own[n].reported_kw + own[n].falling_kw, limit_kw)
            state.at_most_kw.append(max(at_most_kw, state.peaks[n][0][1]))
        is_over = any(kw > limit_kw for kw, limit_kw in zip(known_kw, self._followed_kw, strict=True))
        state.over_since_s = (state.over_since_s or now_s) if is_over else None
        if is_settled or not own[0].reported_kw:
            triples = zip(known_kw, own, self._followed_kw, strict=False)
            self._remember([in_steps(kw - each.most_kw, limit_kw) for kw, each, limit_kw in triples], turn)
        return is_rewired or before != (self.room_kw, self.sure_room_kw, self.unwatched_room_kw)

    def _charges(self) -> list[Charge]:
        return [point.state.charge for point in self._points.all if point.state.charge]

    def _follow_phases(self, metered_kw: list[float | None], grid_kw: Phases, turn: Turn) -> bool:
        lines_kw = tuple(kw for kw in metered_kw[1:] if kw is not None)
        if len(lines_kw) < 3 or not (
            self._has_fuses or self._unbalance_kw or grid_kw.grid != UNLIMITED_LINES
        ):
            return False
        state = self._state
        state.history = [each for each in state.history if each[0] > turn.mono_s - HISTORY_S]
        state.history.append((turn.mono_s, lines_kw))
        return self._wiring.read(state.history, self.room_kw.at_most(grid_kw), turn)

    def _moved_to_true_phases(self, before: list[OwnDraw], now_s: float) -> list[OwnDraw]:
        """A car that was counted on the wrong phase has passed for building on the right one."""
        own = self._own_draws(now_s)
        for by_budget in (self._state.peaks, self._state.recent_peaks):
            for peaks, old, new in zip(by_budget, before, own, strict=False):
                if (car_kw := new.reported_kw - old.reported_kw) > 0:
                    peaks[:] = [(until_s, max(0.0, kw - car_kw)) for until_s, kw in peaks]
        return own

    def _do_without(self, phase: int, turn: Turn) -> None:
        if not self._state.lacks_phase:
            turn.alarm("meter_lacks_phase", f"The site meter gives nothing for L{phase}, so it is not used")
        self.forget()
        self._state.lacks_phase = True

    def _remember(self, building_kw: list[float], turn: Turn) -> None:
        state = self._state
        if turn.mono_s >= state.week_ends_s:
            state.weekly_peaks_kw = [*state.weekly_peaks_kw[-1:], building_kw]
            state.week_ends_s = turn.mono_s + WEEK_S
        peaks_kw = list(map(max, state.weekly_peaks_kw[-1], building_kw))
        if peaks_kw != state.weekly_peaks_kw[-1]:
            state.weekly_peaks_kw[-1] = peaks_kw
            turn.save()

    def _less(self, other_kw: list[float]) -> Phases:
        return self._within_unbalance(_room_kw(self.limits_kw, *other_kw))

    def _within_unbalance(self, room_kw: Phases) -> Phases:
        if not self._unbalance_kw:
            return room_kw
        limit_kw = self._unbalance_kw * self._points.mains.range()[1]
        return Phases.of(room_kw.total, room_kw.lines, room_kw.grid, (limit_kw,) * 3)

    def _own_draws(self, now_s: float) -> list[OwnDraw]:
        over_since_s = self._state.over_since_s
        is_stuck_over = over_since_s is not None and now_s > over_since_s + self._policy.ramp_s
        return own_draws(self._points, self._policy, now_s, is_stuck_over=is_stuck_over)
