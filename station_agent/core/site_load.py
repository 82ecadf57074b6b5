"""What the site's connection leaves for the chargers, in total and on each phase, beside a building's load.

The meter sees building and chargers together, and the chargers report late. So while a car is speeding up,
the difference overstates the building: enough to hold back a raise, but no reason for a cut.
"""

import math

import msgspec

from roadwatt.core import Turn
from roadwatt.floor import MAINS_TOLERANCE
from station_agent.config import Site, StationPolicy
from station_agent.core import wear
from station_agent.core.clamps import Clamps, ClampsState
from station_agent.core.points import Points
from station_agent.meter.interface import SiteMetered

# A load that has gone is still counted this long: it may be a thermostat's, or a late report's error.
HOLD_S = 30.0
# Each profile wears a charger's flash, so the load is followed in steps of this share of the limit.
STEP = 0.02
WEEK_S = 7 * 86_400.0


class SiteLoadState(msgspec.Struct):
    peaks: list[list[tuple[float, float]]] = []
    """For each budget, (until when, kW) of the building in falling kW. Empty while it is unknown."""
    at_most_kw: list[float] = []
    lacks_phase: bool = False
    weekly_peaks_kw: list[list[float]] = []
    """The building's, for each budget: of last week if there was one, and of this week."""
    week_ends_s: float = -math.inf
    clamps: ClampsState = msgspec.field(default_factory=ClampsState)
    rested_s: float = -math.inf
    """Of the ration on changes of the room."""


class SiteLoad:
    """Budgets are the total in true kW, and then, where the site limits them, each phase at `volts`."""

    def __init__(
        self, site: Site, is_metered: bool, policy: StationPolicy, points: Points, state: SiteLoadState
    ) -> None:
        self._is_metered, self._points, self._state, self._policy = is_metered, points, state, policy
        self.limits_kw = [site.limit_kw or math.inf]
        if site.phase_limit_a:
            self.limits_kw += [site.phase_limit_a * site.volts / 1000] * 3
            self.limits_kw[0] = site.limit_kw or (1 + MAINS_TOLERANCE) * sum(self.limits_kw[1:])
        # A floor that is the whole connection says nothing of the building.
        whole_kw = min(self.limits_kw[0], sum(self.limits_kw[1:]) or math.inf)
        self._always_free_kw = site.floor_kw if site.floor_kw and site.floor_kw < whole_kw - 0.1 else 0.0
        self._clamps = Clamps(site.volts, self.limits_kw, state.clamps)
        if any(len(week) != len(self.limits_kw) for week in state.weekly_peaks_kw):
            state.weekly_peaks_kw, state.week_ends_s = [], -math.inf

    @property
    def is_known(self) -> bool:
        return not self._is_metered or bool(self._state.peaks)

    @property
    def unwatched_room_kw(self) -> list[float]:
        """What the chargers may draw while nobody reads the meter. The building might take all the rest."""
        if not self._is_metered:
            return self.limits_kw
        weeks = self._state.weekly_peaks_kw or [[0.0] * len(self.limits_kw)]
        total_kw, *phases_kw = self._less([max(kws) for kws in zip(*weeks, strict=True)])
        return [min(total_kw, self._always_free_kw), *phases_kw]

    @property
    def room_kw(self) -> list[float]:
        """The chargers must keep within this."""
        peaks = self._state.peaks
        return self._less([each[0][1] for each in peaks]) if peaks else self.unwatched_room_kw

    @property
    def sure_room_kw(self) -> list[float]:
        """They may be raised within this."""
        return self._less(self._state.at_most_kw) if self._state.peaks else self.unwatched_room_kw

    def booted(self, shift_s: float) -> None:
        self._state.week_ends_s += shift_s
        self._state.rested_s = -math.inf
        self.forget()

    def forget(self) -> None:
        self._state.peaks, self._state.at_most_kw, self._state.lacks_phase = [], [], False
        self._clamps.forget()

    def read(self, reading: SiteMetered, turn: Turn) -> bool:
        """Whether it calls for sharing the power anew."""
        state, now_s = self._state, turn.mono_s
        before = self.room_kw, self.sure_room_kw, self.unwatched_room_kw
        reported_kw, unreported_kw, silent_kw = self._chargers_kw(now_s)
        is_settled = unreported_kw[0] + silent_kw[0] < STEP * self.limits_kw[0]
        metered_kw = self._clamps.import_kw(reading, reported_kw, is_settled, turn)[: len(self.limits_kw)]
        if None in metered_kw:
            if not state.lacks_phase:
                phase = metered_kw.index(None)
                turn.alarm(
                    "meter_lacks_phase", f"The site meter gives nothing for L{phase}, so it is not used"
                )
            self.forget()
            state.lacks_phase = True
            return before != (self.room_kw, self.sure_room_kw, self.unwatched_room_kw)
        state.lacks_phase = False
        earlier, state.peaks, state.at_most_kw = state.peaks or [[] for _ in metered_kw], [], []
        at_least_kw, overdue = [], wear.BUILDING.overdue(state.rested_s, now_s)
        for n, (site_kw, limit_kw) in enumerate(zip(metered_kw, self.limits_kw, strict=True)):
            assert site_kw is not None
            other_kw = at_most_kw = _in_steps(site_kw - reported_kw[n], limit_kw)
            least_kw = site_kw - reported_kw[n] - unreported_kw[n]
            if unreported_kw[n] and earlier[n] and site_kw <= limit_kw:
                other_kw = min(at_most_kw, max(_in_steps(least_kw, limit_kw), earlier[n][0][1]))
            if overdue and earlier[n]:
                # The room does not grow, and shrinks by more than it must, so that it need not again soon.
                held_kw = earlier[n][0][1]
                other_kw = (
                    min(limit_kw, other_kw + overdue * STEP * limit_kw) if other_kw > held_kw else other_kw
                )
                earlier[n][0] = now_s + 1, held_kw
            peaks = [(until_s, kw) for until_s, kw in earlier[n] if until_s > now_s and kw > other_kw]
            state.peaks.append([*peaks, (now_s + HOLD_S, other_kw)])
            state.at_most_kw.append(max(at_most_kw, state.peaks[n][0][1]))
            at_least_kw.append(_in_steps(least_kw - silent_kw[n], limit_kw))
        if self.room_kw != before[0] and any(point.state.charge for point in self._points.all):
            state.rested_s = wear.BUILDING.after_change(state.rested_s, now_s)
        if is_settled or not reported_kw[0]:
            self._remember(at_least_kw, turn)
        return before != (self.room_kw, self.sure_room_kw, self.unwatched_room_kw)

    def _remember(self, building_kw: list[float], turn: Turn) -> None:
        state = self._state
        if turn.mono_s >= state.week_ends_s:
            state.weekly_peaks_kw = [*state.weekly_peaks_kw[-1:], building_kw]
            state.week_ends_s = turn.mono_s + WEEK_S
        peaks_kw = list(map(max, state.weekly_peaks_kw[-1], building_kw))
        if peaks_kw != state.weekly_peaks_kw[-1]:
            state.weekly_peaks_kw[-1] = peaks_kw
            turn.save()

    def _less(self, other_kw: list[float]) -> list[float]:
        return [max(0.0, limit_kw - kw) for limit_kw, kw in zip(self.limits_kw, other_kw, strict=True)]

    def _chargers_kw(self, now_s: float) -> tuple[list[float], list[float], list[float]]:
        """What they report, what they may have added since, and what those that are silent may draw.

        The silent ones pass for building.
        """
        reported_kw, unreported_kw, silent_kw = [0.0] * 4, [0.0] * 4, [0.0] * 4
        for point in self._points.all:
            if not (charge := point.state.charge):
                continue
            power_kw, limit = charge.reported_kw(now_s, self._policy.meter_interval_s), point.state.limit
            drawn_kw = point.drawn_kw(charge) if power_kw is not None else (0.0,) * 4
            changed_s = max(limit.in_force_since_s, charge.started_s)
            is_changing = limit.is_awaiting_answer or now_s < changed_s + self._policy.settling_s
            for n, counted_kw in enumerate(point.counted_kw(now_s)):
                # A reading from before its limit was lowered would hide some of the building.
                own_kw = min(drawn_kw[n], counted_kw)
                reported_kw[n] += own_kw
                if is_changing:
                    unreported_kw[n] += counted_kw - own_kw
                elif power_kw is None:
                    silent_kw[n] += counted_kw
        return reported_kw, unreported_kw, silent_kw


def _in_steps(other_kw: float, limit_kw: float) -> float:
    step_kw = STEP * limit_kw
    return step_kw * min(max(0, math.ceil(other_kw / step_kw - 1e-6)), round(1 / STEP))
