"""What the site's connection leaves for the chargers, in total and on each phase, beside a building's load.

The meter sees building and chargers together, and the chargers report late. So while a car is speeding up,
the difference overstates the building: enough to hold back a raise, but no reason for a cut.
"""

import math

import msgspec

from roadwatt.core import Turn
from roadwatt.floor import MAINS_TOLERANCE
from roadwatt.phases import NOTHING, Phases
from station_agent.config import SiteConfig, StationPolicy
from station_agent.core import wear
from station_agent.core.clamps import Clamps, ClampsState
from station_agent.core.points import Points
from station_agent.meter.interface import SiteMetered

# A load that has gone is still counted this long: it may be a thermostat's, or a late report's error.
HOLD_S = 30.0
# Each profile wears a charger's flash, so the load is followed in steps of this share of the limit.
STEP = 0.02
WEEK_S = 7 * 86_400.0


Peaks = list[tuple[float, float]]
"""(until when, kW) of the building, in falling kW."""


class OwnDraw(msgspec.Struct):
    """The chargers' part of what the meter reads on one budget."""

    reported_kw: float = 0.0
    rising_kw: float = 0.0
    falling_kw: float = 0.0
    """What they may have added or shed since they reported."""
    silent_kw: float = 0.0
    """The most that those draw which report nothing, and are not taken to use their limits."""

    @property
    def most_kw(self) -> float:
        return self.reported_kw + self.rising_kw + self.silent_kw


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


class SiteLoad:
    """The site's connection and fuses, less the building's load.

    The total is in true kW, and each phase is its current times the nominal `volts`.
    """

    def __init__(
        self, site: SiteConfig, is_metered: bool, policy: StationPolicy, points: Points, state: SiteLoadState
    ) -> None:
        self._is_metered, self._points, self._state, self._policy = is_metered, points, state, policy
        fuse_kw = site.phase_limit_a * site.volts / 1000 if site.phase_limit_a else math.inf
        total_kw = site.limit_kw or (1 + MAINS_TOLERANCE) * (3 * fuse_kw)
        self.limits_kw = Phases(total_kw, fuse_kw, fuse_kw, fuse_kw)
        self._followed_kw = self.limits_kw[: 4 if site.phase_limit_a else 1]
        """The limits against which the meter is read. The saved lists have one entry for each."""
        # A floor that is the whole connection says nothing of the building.
        whole_kw = min(total_kw, 3 * fuse_kw)
        self._always_free_kw = site.floor_kw if site.floor_kw and site.floor_kw < whole_kw - 0.1 else 0.0
        self._clamps = Clamps(site.volts, self.limits_kw, state.clamps)
        if any(len(week) != len(self._followed_kw) for week in state.weekly_peaks_kw):
            state.weekly_peaks_kw, state.week_ends_s = [], -math.inf

    @property
    def unwatched_room_kw(self) -> Phases:
        """What the chargers may draw while nobody reads the meter. The building might take all the rest."""
        if not self._is_metered:
            return self.limits_kw
        weeks = self._state.weekly_peaks_kw or [[0.0] * len(self._followed_kw)]
        room_kw = self._less([max(kws) for kws in zip(*weeks, strict=True)])
        return room_kw._replace(total=min(room_kw.total, self._always_free_kw))

    @property
    def room_kw(self) -> Phases:
        """The chargers must keep within this."""
        peaks = self._state.peaks
        return self._less([each[0][1] for each in peaks]) if peaks else self.unwatched_room_kw

    @property
    def sure_room_kw(self) -> Phases:
        """They may be raised within this."""
        return self._less(self._state.at_most_kw) if self._state.peaks else self.unwatched_room_kw

    def booted(self, shift_s: float) -> None:
        self._state.week_ends_s += shift_s
        self.forget()

    def forget(self) -> None:
        self._state.peaks, self._state.at_most_kw, self._state.lacks_phase = [], [], False
        self._state.over_since_s = None
        self._clamps.forget()

    def read(self, reading: SiteMetered, turn: Turn) -> bool:
        """Whether it calls for sharing the power anew."""
        state, now_s = self._state, turn.mono_s
        before = self.room_kw, self.sure_room_kw, self.unwatched_room_kw
        own = self._own_draws(now_s)
        is_settled = own[0].rising_kw + own[0].falling_kw < STEP * self.limits_kw.total
        metered_kw = self._clamps.import_kw(reading, [each.reported_kw for each in own], turn)
        known_kw = [kw for kw in metered_kw[: len(self._followed_kw)] if kw is not None]
        if len(known_kw) < len(self._followed_kw):
            self._do_without(metered_kw.index(None), turn)
            return before != (self.room_kw, self.sure_room_kw, self.unwatched_room_kw)
        state.lacks_phase = False
        earlier, state.peaks, state.at_most_kw = state.peaks or [[] for _ in known_kw], [], []
        overdue = max(wear.CHANGES.overdue(p.charger.changes_rested_s, now_s) for p in self._points.all)
        for n, (site_kw, limit_kw) in enumerate(zip(known_kw, self._followed_kw, strict=True)):
            state.peaks.append(_follow(earlier[n], site_kw, own[n], limit_kw, overdue, now_s))
            at_most_kw = _in_steps(site_kw - own[n].reported_kw + own[n].falling_kw, limit_kw)
            state.at_most_kw.append(max(at_most_kw, state.peaks[n][0][1]))
        is_over = any(kw > limit_kw for kw, limit_kw in zip(known_kw, self._followed_kw, strict=True))
        state.over_since_s = (state.over_since_s or now_s) if is_over else None
        if is_settled or not own[0].reported_kw:
            triples = zip(known_kw, own, self._followed_kw, strict=False)
            self._remember([_in_steps(kw - each.most_kw, limit_kw) for kw, each, limit_kw in triples], turn)
        return before != (self.room_kw, self.sure_room_kw, self.unwatched_room_kw)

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
        return self.limits_kw.less(Phases(*other_kw, *NOTHING[len(other_kw) :])).at_least(NOTHING)

    def _own_draws(self, now_s: float) -> list[OwnDraw]:
        """In total, and on each phase.

        A charge without readings is taken to use its limit, or it would be cut for its own draw. If it uses
        less, cuts do not help; so it passes for building once the site has been over for a ramp time.
        """
        draws, over_since_s = [OwnDraw() for _ in range(4)], self._state.over_since_s
        is_stuck_over = over_since_s is not None and now_s > over_since_s + self._policy.ramp_s
        for point in self._points.all:
            if not (charge := point.state.charge):
                continue
            limit, counted_kw = point.state.limit, point.counted_kw(now_s)
            changed_s = max(limit.in_force_since_s, charge.started_s)
            is_changing = limit.is_awaiting_answer or now_s < changed_s + self._policy.settling_s
            offered_kw = [max(0.0, point.offered_kw(now_s, 0.0)) * load for load in point.loads]
            is_reported = charge.reported_kw(now_s, self._policy.meter_interval_s) is not None
            is_idle = point.state.is_suspended or not charge.appetite_kw
            is_assumed = point.charger.is_ready and not (is_reported or is_idle or is_stuck_over)
            drawn_kw = point.drawn_kw(charge) if is_reported else (0.0,) * 4
            for n, draw in enumerate(draws):
                # A reading from before its limit was lowered would hide some of the building.
                own_kw = min(drawn_kw[n], counted_kw[n])
                if is_assumed:
                    own_kw = counted_kw[n] if is_changing else offered_kw[n]
                draw.reported_kw += own_kw
                if is_changing:
                    draw.rising_kw += counted_kw[n] - own_kw
                    draw.falling_kw += own_kw if is_assumed else max(0.0, own_kw - offered_kw[n])
                elif not is_reported:
                    draw.silent_kw += max(0.0, counted_kw[n] - own_kw)
        return draws


def _follow(peaks: Peaks, site_kw: float, own: OwnDraw, limit_kw: float, overdue: int, now_s: float) -> Peaks:
    """The building's peaks on one budget, after a reading. `overdue` is of the ration on changes."""
    building_kw = _in_steps(site_kw - own.reported_kw, limit_kw)
    if peaks:
        held_kw = peaks[0][1]
        if own.rising_kw and site_kw <= limit_kw:
            at_least_kw = _in_steps(site_kw - own.reported_kw - own.rising_kw, limit_kw)
            building_kw = min(building_kw, max(at_least_kw, held_kw))
        # The room then does not grow, and shrinks by more than it must, so that it need not again soon.
        if overdue and building_kw > held_kw:
            building_kw = min(limit_kw, building_kw + overdue * STEP * limit_kw)
        elif overdue:
            peaks = [(now_s + 1, held_kw), *peaks[1:]]
    higher = [(until_s, kw) for until_s, kw in peaks if until_s > now_s and kw > building_kw]
    return [*higher, (now_s + HOLD_S, building_kw)]


def _in_steps(other_kw: float, limit_kw: float) -> float:
    step_kw = STEP * limit_kw
    return step_kw * min(max(0, math.ceil(other_kw / step_kw - 1e-6)), round(1 / STEP))
