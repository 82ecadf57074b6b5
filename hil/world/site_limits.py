"""Checks one site's own limits: its connection in true kW, and its fuses and unbalance in true amps."""

import math
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from hil.scenario.faults import ChargerDropout, Kill
from hil.world.bay import Bay
from hil.world.conditions import Conditions
from hil.world.phases import EVENLY, ByPhase, total
from hil.world.station import TrueStation

TOLERANCE = 1e-6
"""In kW or A: the rounding of floats, and no more."""
RISE_KW, LONGEST_RISE_S = 0.1, 120.0
"""A car is speeding up while it adds this much in a step, and the longest that it takes."""


@dataclass(frozen=True)
class Limit:
    """One limit of a site: its connection's power, or the current of one phase."""

    name: str
    most: float
    unit: str
    measure: Callable[[ByPhase], float]
    """From kW on each phase to the limit's unit. Below zero is export."""

    def excess(self, chargers_kw: ByPhase, building_kw: ByPhase) -> float | None:
        """The site's flow, if that is beyond the limit in the direction in which the chargers add to it."""
        own = self.measure(chargers_kw)
        flow = own + self.measure(building_kw)
        return flow if own * flow > 0 and abs(flow) > self.most + TOLERANCE else None

    def describe(self, flow: float) -> str:
        deed = "draws" if flow > 0 else "exports"
        return (
            f"{deed} {abs(flow):.1f} {self.unit} against its {self.name} limit of {self.most:g} {self.unit}"
        )


@dataclass
class Outage:
    """A time in which a station is dead, or cannot reach a charger."""

    began_s: float
    ended_s: float = math.inf


class SiteLimits:
    """Finds breaches of one site's limits, and whether the station has had time to react to them."""

    def __init__(
        self, site: TrueStation, conditions: Conditions, reaction_s: float, lease_term_s: float
    ) -> None:
        self.site, self._conditions = site, conditions
        self._reaction_s, self._lease_term_s = reaction_s, lease_term_s
        spec = site.plan.spec
        self._limits = [Limit("site", spec.limit_kw, "kW", sum)] if spec.limit_kw else []
        if spec.phase_limit_a:
            self._limits += [self._fuse(phase, spec.phase_limit_a) for phase in (1, 2, 3)]
        self._outages: dict[Bay, list[Outage]] = {}
        self._breaches: dict[Limit, float] = {}
        self._over_since_s: dict[Limit, float] = {}
        self._draws_kw: dict[Bay, float] = {}
        self._rises_s: list[float] = []
        self._recent_a = deque[tuple[float, ByPhase]]()
        """The chargers' currents and their times, where their unbalance has a limit."""

    def measure(self, now_s: float) -> None:
        """Once in each step, before the questions below."""
        self._follow_outages(now_s)
        self._follow_rises(now_s)
        self._breaches = {}
        if self.site.plan.spec.unbalance_limit_a:
            self._recent_a.append((now_s, self._amps(self.site.chargers_kw)))
            while self._recent_a[0][0] < now_s - self._lease_term_s - self._reaction_s:
                self._recent_a.popleft()
        if any(bay.draw_kw for bay in self.site.bays):
            chargers_kw, (building_kw,) = self.site.chargers_kw, self._building_kw(now_s, now_s)
            flows = ((limit, limit.excess(chargers_kw, building_kw)) for limit in self._limits)
            self._breaches = {limit: flow for limit, flow in flows if flow}
        self._over_since_s = {limit: self._over_since_s.get(limit, now_s) for limit in self._breaches}

    def breach(self) -> str | None:
        return next((limit.describe(flow) for limit, flow in self._breaches.items()), self._unbalance())

    def unexcused_breach(self, now_s: float, settled_kw: Callable[[Bay, float], float]) -> str | None:
        """`settled_kw` is a bay's draw, less what it did too recently for the station to have reacted."""
        draws_kw = {bay: bay.shares.times(settled_kw(bay, now_s)) for bay in self.site.bays}
        for limit, flow in self._breaches.items():
            if flow < 0:
                is_excused = now_s - self._over_since_s[limit] < self._reaction_s
            else:
                is_excused = self._is_too_recent(limit, draws_kw, now_s)
            if not is_excused:
                return limit.describe(flow)
        unbalance = self._unbalance()
        for bay in self.site.bays if unbalance else ():
            if bay.body and now_s - self._reaction_s <= bay.body.onboard.drops_phases_s <= now_s:
                draws_kw[bay] = EVENLY.times(sum(draws_kw[bay]))
        return None if unbalance and self._is_unbalance_too_recent(draws_kw, now_s) else unbalance

    def _unbalance(self) -> str | None:
        if limit_a := self.site.plan.spec.unbalance_limit_a:
            _, amps = self._recent_a[-1]
            if (unbalance_a := max(amps) - min(amps)) > limit_a + TOLERANCE:
                return (
                    f"its chargers' phases differ by {unbalance_a:.1f} A against its limit of {limit_a:g} A"
                )
        return None

    def _is_unbalance_too_recent(self, draws_kw: dict[Bay, ByPhase], now_s: float) -> bool:
        """Whether it would fit if the cars that have just stopped, or dropped a phase, had gone on."""
        began_s = [it.began_s for its in self._outages.values() for it in its]
        since_s = min([now_s, *(at_s for at_s in began_s if now_s <= at_s + self._lease_term_s)])
        lately_a = [amps for at_s, amps in self._recent_a if at_s >= since_s - self._reaction_s]
        unbalance_a = max(self._amps(total(draws_kw.values()))) - min(map(max, zip(*lately_a, strict=True)))
        return bool(unbalance_a <= (self.site.plan.spec.unbalance_limit_a or 0.0) + TOLERANCE)

    def _amps(self, load_kw: ByPhase) -> ByPhase:
        return ByPhase(*(1000 * kw / volts for kw, volts in zip(load_kw, self.site.mains.volts, strict=True)))

    def _is_too_recent(self, limit: Limit, draws_kw: dict[Bay, ByPhase], now_s: float) -> bool:
        """Whether these draws would fit beside a load of the building that the station may still go by."""

        def fits(bays: Iterable[Bay], from_s: float, to_s: float) -> bool:
            chargers_kw = total(draws_kw[bay] for bay in bays)
            return any(
                (limit.excess(chargers_kw, building_kw) or 0.0) <= 0
                for building_kw in self._building_kw(from_s, to_s)
            )

        term_s = self._lease_term_s
        outages = {bay: its for bay, its in self._outages.items() if limit.measure(draws_kw[bay]) > 0}
        # These are back on their defaults. Nobody will lower them, so they get no time to react.
        on_default = [
            bay for bay, its in outages.items() if its[-1].began_s + term_s < now_s < its[-1].ended_s
        ]
        if not fits(on_default, now_s, now_s):
            return False
        # Limits that were sent before an outage last for up to a term, whatever the building does meanwhile.
        cut_off_s = [it.began_s for its in outages.values() for it in its if now_s <= it.began_s + term_s]
        # To the meter, a step of the building looks like a car that speeds up, until the site is over.
        hidden_s = self._rises_s if now_s - self._over_since_s[limit] < self._reaction_s else []
        return any(fits(draws_kw, at_s - self._reaction_s, at_s) for at_s in (now_s, *cut_off_s, *hidden_s))

    def _follow_rises(self, now_s: float) -> None:
        """Keeps the times of the cars' last spell of speeding up."""
        before_kw, self._draws_kw = self._draws_kw, {bay: bay.draw_kw for bay in self.site.bays}
        if any(kw > before_kw.get(bay, 0.0) + RISE_KW for bay, kw in self._draws_kw.items()):
            self._rises_s = [*(at_s for at_s in self._rises_s if at_s > now_s - LONGEST_RISE_S), now_s]
        elif self._rises_s and now_s >= self._rises_s[-1] + self._reaction_s:
            self._rises_s = []

    def _follow_outages(self, now_s: float) -> None:
        """Keeps a charger's outages until its station has had it back for the reaction time."""
        is_dead = bool(self._conditions.of(Kill, self.site.plan.id))
        for bay in self.site.bays:
            last = self._outages[bay][-1] if bay in self._outages else None
            if is_dead or self._conditions.of(ChargerDropout, bay.name):
                if last is None or last.ended_s < now_s:
                    self._outages.setdefault(bay, []).append(Outage(now_s))
            elif last:
                last.ended_s = min(last.ended_s, now_s)
                if now_s > last.ended_s + self._reaction_s:
                    del self._outages[bay]

    def _building_kw(self, from_s: float, to_s: float) -> list[ByPhase]:
        return self.site.building_kw(from_s, to_s) or [ByPhase()]

    def _fuse(self, phase: int, limit_a: float) -> Limit:
        return Limit(
            f"L{phase}", limit_a, "A", lambda kw: 1000 * kw[phase - 1] / self.site.mains.volts[phase - 1]
        )
