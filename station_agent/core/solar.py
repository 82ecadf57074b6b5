"""Gives the cars what the site generates beyond its building, on top of the lease and of the connection."""

import math
from typing import NamedTuple

import msgspec

from roadwatt.core import Turn
from roadwatt.phases import NO_LINES, NOTHING, Phases
from station_agent.config import StationPolicy
from station_agent.core import appetite, wear
from station_agent.core.allowance import GRANT_S, NO_SOLAR, SOLAR_GRANT_S, SolarGrant
from station_agent.core.charge import Charge
from station_agent.core.clamp_proof import ClampProof, ClampProofState, Reading
from station_agent.core.defaults import EPSILON_KW, kept_kw
from station_agent.core.lease import LeaseHolder
from station_agent.core.points import Point, Points
from station_agent.core.site_load import SiteLoad
from station_agent.core.surplus import MEMORY_S, SHARE, Surplus
from station_agent.meter.interface import SiteMetered

# A surplus must have lasted the first time; the second, if a cloud has passed within `CLOUDY_S`.
LASTING_S, LASTING_AFTER_CLOUD_S, CLOUDY_S = 60.0, 180.0, 900.0
# Less is not worth the short limits that it takes: in kW, and as a share of what the cars have anyway.
LEAST_KW, LEAST_SHARE = 0.5, 0.05
TRIAL_KW = 3.0
UNBALANCED_SHARE = 1 / 3
"""Of export on all three phases, what makes up for a load on one. That load's current also returns by the
neutral, which may have half the cross-section, and costs three times the voltage."""
STATUS_STEP_KW = 0.5


class SolarState(msgspec.Struct):
    surpluses: list[Surplus] = []
    """In total, and on each phase if the meter gives their power."""
    since_s: float = math.inf
    even_kw: float = 0.0
    """What every phase seems to export, proven or not."""
    proof: ClampProofState = msgspec.field(default_factory=ClampProofState)


class _OwnKw(NamedTuple):
    """The chargers' part of the meter's total and of each phase, in true kW."""

    reported: list[float]
    likely: list[float]
    """With the limits of those whose power, or whose phase, is not known."""
    allowed: list[float]


class Solar:
    """Follows the site's surplus by its meter, and says what of it the cars may have."""

    def __init__(
        self,
        policy: StationPolicy,
        points: Points,
        lease: LeaseHolder,
        site_load: SiteLoad,
        state: SolarState,
    ) -> None:
        self._policy, self._points, self._lease, self._site_load = policy, points, lease, site_load
        self._state, self._proof = state, ClampProof(state.proof)

    @property
    def surplus_kw(self) -> float:
        """What cars may take with no import."""
        return self._state.surpluses[0].given_kw if self._state.surpluses else 0.0

    def booted(self) -> None:
        self._proof.booted()
        self.forget()

    def forget(self) -> None:
        self._state.surpluses, self._state.since_s = [], math.inf
        self._proof.forget()

    def read(self, reading: SiteMetered, turn: Turn) -> bool:
        """Whether it calls for sharing the power anew."""
        state, now_s, before = self._state, turn.mono_s, self._given()
        clamps_kw = {phase: kw for phase, kw in enumerate(reading.phase_kw, start=1) if kw is not None}
        clamps_kw = clamps_kw if len(clamps_kw) == 3 else {0: reading.power_kw}
        metered_kw = _with_total(clamps_kw)
        if len(state.surpluses) != len(metered_kw):
            state.surpluses, state.since_s = [Surplus() for _ in metered_kw], now_s
        reports_kw = [(charge, self._reported_kw(charge, now_s)) for _, charge in self._charges()]
        own_kw = sum(kw or 0.0 for _, kw in reports_kw)
        self._proof.read(Reading(now_s, own_kw, clamps_kw), self._site_load.lag_s, turn)
        # A seller's power that is not reported would pass for solar.
        is_blind = any(kw is None and charge.supplies for charge, kw in reports_kw)
        if is_blind or (metered_kw[0] >= own_kw and not (self.surplus_kw or self._proof.is_on_trial)):
            self._proof.end_trial(now_s)
            for surplus in state.surpluses:
                surplus.given_kw = 0.0
                surplus.note(0.0, now_s)
        else:
            self._follow(self._proof.righted_kw(clamps_kw), now_s)
        return before != self._given()

    def grant(self, now_s: float) -> SolarGrant:
        """Nothing while the lease is enough, since a limit that rests on solar must be renewed often."""
        if not (self.surplus_kw or self._proof.is_on_trial) or not self._is_needed(now_s):
            return NO_SOLAR
        given_kw = self._by_budget([surplus.given_kw for surplus in self._state.surpluses])
        if self._proof.is_on_trial:
            return SolarGrant(given_kw.plus(self._trial_kw()), GRANT_S)
        is_worthwhile = given_kw.total >= max(LEAST_KW, LEAST_SHARE * self._lease.limit_kw(now_s))
        return SolarGrant(given_kw, SOLAR_GRANT_S) if is_worthwhile else NO_SOLAR

    def steady_kw(self, now_s: float) -> Phases:
        """What has been given without a break for a long while, so that the feeder can be asked for less."""
        if not self.surplus_kw or now_s < self._state.since_s + MEMORY_S:
            return NOTHING
        lows_kw = (
            min(each.given_kw, SHARE * each.lowest_kw(MEMORY_S, now_s)) for each in self._state.surpluses
        )
        return self._by_budget([kw - kw % STATUS_STEP_KW for kw in lows_kw])

    def _follow(self, clamps_kw: dict[int, float], now_s: float) -> None:
        """While the site imports no more than it may, a car that reports late is no reason for a cut."""
        state, proof, own, lag_s = self._state, self._proof, self._own_kw(now_s), self._site_load.lag_s
        metered_kw, proven_kw = _with_total(clamps_kw), _with_total(proof.proven_kw(clamps_kw, own.reported))
        overs = [kw > most_kw for kw, most_kw in zip(metered_kw, self._import_limits_kw(now_s), strict=False)]
        is_rationed = any(wear.CHANGES.overdue(p.charger.changes_rested_s, now_s) for p in self._points.all)
        lasting_s = LASTING_AFTER_CLOUD_S if now_s < state.surpluses[0].cut_s + CLOUDY_S else LASTING_S
        lasting_s, before = max(lag_s, MEMORY_S if is_rationed else lasting_s), self._given()
        is_settled, proofs = now_s >= state.since_s + lag_s, [proof.is_proven(clamp) for clamp in clamps_kw]
        for n, surplus in enumerate(state.surpluses):
            sure_kw, likely_kw, most_kw = (kws[n] - proven_kw[n] for kws in own)
            if not proof.is_on_trial:  # What lasted before the first proof counts, or its car would pause.
                surplus.note(sure_kw if any(proofs) else own.reported[n] - metered_kw[n], now_s)
            is_short = surplus.is_short(likely_kw, lag_s, now_s)
            if is_short or (sure_kw if overs[n] else most_kw) < surplus.given_kw:
                surplus.cut_to(sure_kw if overs[n] else likely_kw, now_s, is_rationed=is_rationed)
            elif is_settled:
                surplus.raise_to(min(sure_kw, surplus.lowest_kw(lasting_s, now_s)))
        if before != self._given():
            state.even_kw = max(0.0, min(own.reported[n] - metered_kw[n] for n in clamps_kw))
        if overs[0]:
            proof.end_trial(now_s)
        elif is_settled and not all(proofs):
            unproven_kw = min(proven_kw[0] - metered_kw[0], state.surpluses[0].lowest_kw(lasting_s, now_s))
            trial_kw, lines_kw = self._trial_kw(), [own.reported[n] - metered_kw[n] for n in clamps_kw if n]
            # If the clamps are right, a trial must overdraw no phase of the feeder.
            is_covered = self._lease.floor_phase_kw is None or all(
                kw <= max(0.0, line_kw)
                for kw, line_kw in zip(trial_kw.grid, lines_kw or NO_LINES, strict=True)
            )
            if 0 < trial_kw.total <= unproven_kw and is_covered and self._is_needed(now_s):
                proof.begin_trial()

    def _import_limits_kw(self, now_s: float) -> list[float]:
        limits_kw = self._site_load.limits_kw.at_most(self._lease.grid_budgets_kw(now_s))
        return [limits_kw.total, *map(min, limits_kw.grid, limits_kw.lines)]

    def _is_needed(self, now_s: float) -> bool:
        if self._lease.state.is_closed:
            return False
        wanted_kw = [point.idle_loads.times(kept_kw(point, now_s)) for point in self._points.all]
        wanted_kw += [point.loads.times(charge.wanted_kw) for point, charge in self._hungry()]
        room_kw = self._site_load.room_kw.at_most(self._lease.grid_budgets_kw(now_s + SOLAR_GRANT_S))
        return bool(self._hungry()) and min(room_kw.less(*wanted_kw)) < -EPSILON_KW

    def _trial_kw(self) -> Phases:
        """Enough to start one car that may show a clamp that is not yet proven."""
        for point, charge in self._hungry():
            if not self.surplus_kw or point.is_balanced or point.may_prove_balanced:
                least_kw = TRIAL_KW if point.config.current == "dc" else point.config.min_kw
                return point.loads.times(
                    0.02 + max(least_kw, charge.probing.min_kw, appetite.start_kw(point, charge))
                )
        return NOTHING

    def _by_budget(self, surpluses_kw: list[float]) -> Phases:
        total_kw, *lines_kw = surpluses_kw
        if not lines_kw:
            return Phases.of(total_kw, NO_LINES, NO_LINES, NO_LINES)
        high, even_kw = self._points.mains.range()[1], self._state.even_kw
        unbalanced_kw = (kw - (1 - UNBALANCED_SHARE) * min(kw, even_kw) for kw in lines_kw)
        return Phases.of(total_kw, (kw / high for kw in lines_kw), lines_kw, unbalanced_kw)

    def _own_kw(self, now_s: float) -> _OwnKw:
        own = _OwnKw([0.0] * 4, [0.0] * 4, [0.0] * 4)
        for point, charge in self._charges():
            counted_kw, power_kw = point.counted_kw(now_s), self._reported_kw(charge, now_s)
            shares = () if power_kw is None else (1.0, *_phase_shares(point, charge))
            # A reading from before its limit was lowered would pass for surplus.
            drawn_kw = min(power_kw or 0.0, counted_kw.total)
            for n, allowed_kw in enumerate((counted_kw.total, *counted_kw.grid)):
                kw = drawn_kw * shares[n] if n < len(shares) else None
                own.reported[n] += kw or 0.0
                own.likely[n] += allowed_kw if kw is None else kw
                own.allowed[n] += kw or 0.0 if charge.supplies else allowed_kw
        return own

    def _given(self) -> tuple[list[float], bool]:
        return [each.given_kw for each in self._state.surpluses if each.given_kw], self._proof.is_on_trial

    def _reported_kw(self, charge: Charge, now_s: float) -> float | None:
        return charge.reported_kw(now_s, self._policy.meter_interval_s)

    def _charges(self) -> list[tuple[Point, Charge]]:
        return [(point, charge) for point in self._points.all if (charge := point.state.charge)]

    def _hungry(self) -> list[tuple[Point, Charge]]:
        return [(p, c) for p, c in self._charges() if c.wanted_kw and p.can_charge and not c.supplies]


def _with_total(clamps_kw: dict[int, float]) -> list[float]:
    return [clamps_kw[0]] if 0 in clamps_kw else [sum(clamps_kw.values()), *clamps_kw.values()]


def _phase_shares(point: Point, charge: Charge) -> tuple[float, ...]:
    """Of its power, on each of the site's phases. Empty if that is not known."""
    if point.is_balanced or (point.config.phases == 1 and point.is_phase_known):
        return point.nominal_loads.lines
    if (all_kw := sum(charge.phase_kw)) and (point.is_phase_known or all(charge.used_phases)):
        return tuple(kw / all_kw for kw in charge.phase_kw)
    return () if charge.power_kw else NO_LINES
