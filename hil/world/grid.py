"""The true state of the grid in a run, and the checks of all its limits."""

import math
from collections.abc import Callable, Mapping

from hil.scenario.faults import (
    BrokerNodeLoss,
    BrokerRestart,
    ChargerDropout,
    Fault,
    Freeze,
    Kill,
    LoadStep,
    StoreOutage,
)
from hil.scenario.stage import Stage
from hil.scenario.zones import ZonePlan
from hil.world.balanced_feeder import BalancedFeeder
from hil.world.bay import Bay
from hil.world.caps import CapWatch
from hil.world.conditions import Conditions
from hil.world.grid_draw import TOLERANCE_KW, GridDraw, GridDraws
from hil.world.local_supply import LocalSupplyWatch
from hil.world.local_time import daily_factor
from hil.world.network.feeder import TrueNetwork
from hil.world.phases import EVENLY, NO_LOAD, ByPhase, total
from hil.world.site_limits import SiteLimits
from hil.world.station import TrueStation
from hil.world.truth import FeederState, Truth

REACTION_S = 30.0
SOLAR_LIMIT_LASTS_S = 120.0
"""A charger that is sent a new limit much more often wears out its flash."""
OUTAGES = (Kill, Freeze, BrokerRestart, BrokerNodeLoss, StoreOutage, ChargerDropout)
_NO_DRAW = GridDraw.of(NO_LOAD)


def _draw_of(site: TrueStation, now_s: float) -> GridDraw:
    if site.chargers_kw is NO_LOAD:
        return _NO_DRAW
    return GridDraw.of(site.chargers_kw).less_export(site.building_kw(now_s, now_s))


class Grid:
    """Checks the grid segments of all zones against their limits at each step.

    A step is one violation, however many zones it is broken in.
    """

    def __init__(
        self, stage: Stage, sites: Mapping[str, TrueStation], conditions: Conditions, truth: Truth
    ) -> None:
        self._is_lenient, self._truth = stage.is_managed, truth
        self._local = LocalSupplyWatch(stage, sites.values(), REACTION_S, truth)
        self.segments = {
            zone.name: TrueSegment(stage, zone, sites, conditions, self._local) for zone in stage.zones
        }
        self._zone_of, self._sites, self.caps = stage.zone_of, sites, CapWatch(stage, REACTION_S)
        self._was_broken, self._is_observed = False, stage.is_observed

    def has_room(self, site: TrueStation, now_s: float, draw_at: Callable[[TrueStation], GridDraw]) -> bool:
        """On the segment of that station, and under its caps."""
        station, segment = site.plan.id, self.segments[self._zone_of[site.plan.id].name]
        has_cap_room = self.caps.has_room(station, now_s, lambda name: draw_at(self._sites[name]).total_kw)
        return has_cap_room and segment.has_room(now_s, draw_at)

    def judge(self, now_s: float, step_s: float) -> None:
        segments, truth = self.segments.values(), self._truth
        if states := [state for segment in segments if (state := segment.measure(now_s, truth))]:
            truth.note_feeders(states)
        export = self._local.step(now_s, step_s)
        breach = next(filter(None, (segment.breach() for segment in segments)), None)
        breach = breach or self._cap_breach(now_s, is_lenient=False)
        if breach and self._is_unprotected(now_s):
            truth.excused_s, breach = truth.excused_s + step_s, None
        if breach and self._is_lenient:
            breach = next(filter(None, (segment.unexcused_breach(now_s) for segment in segments)), None)
            breach = breach or self._cap_breach(now_s, is_lenient=True)
            truth.excused_s += 0.0 if breach else step_s
        if breach := breach or export:
            truth.incident("limit_violation", now_s, *breach, is_news=not self._was_broken)
        self._was_broken = breach is not None

    def _is_unprotected(self, now_s: float) -> bool:
        """On a day that observes, and while the stations take hold after it. Only caps bind them then."""
        is_observed = any(map(self._is_observed, (now_s, now_s - 2 * REACTION_S)))
        return is_observed and self._is_lenient and not self._cap_breach(now_s, is_lenient=True)

    def _cap_breach(self, now_s: float, *, is_lenient: bool) -> tuple[str, str] | None:
        if not self.caps.any_holds(now_s):
            return None
        drawn_kw: dict[str, float] = {}
        for segment in self.segments.values():
            drawn_kw |= segment.drawn_kw(now_s, is_lenient=is_lenient)
        return self.caps.breach(now_s, drawn_kw.__getitem__, is_lenient=is_lenient)


class TrueSegment:
    """The true load and power flow of one grid segment, and any breach of its limits."""

    def __init__(
        self,
        stage: Stage,
        zone: ZonePlan,
        sites: Mapping[str, TrueStation],
        conditions: Conditions,
        local: LocalSupplyWatch,
    ) -> None:
        segment = zone.segment
        self._stage, self._segment, self._conditions, self._local = stage, segment, conditions, local
        self._sites = [sites[site.id] for site in segment.sites]
        self._feeder: BalancedFeeder | TrueNetwork | None = None
        if segment.network:
            self._feeder = TrueNetwork(stage, zone, segment.network)
        elif segment.feeder:
            self._feeder = BalancedFeeder(segment.feeder, [int(site.bus or 0) for site in segment.sites])
        self._disobeying_since_s: dict[Bay, float] = {}
        self._site_limits = [
            SiteLimits(site, conditions, REACTION_S, stage.scenario.settings.coordinator.lease_term_s)
            for site in self._sites
            if site.plan.spec.limit_kw or site.plan.spec.phase_limit_a or site.plan.spec.unbalance_limit_a
        ]
        self._draws: GridDraws = ()
        self._factor = 0.0

    def metered_kw(self, *, is_over: bool) -> float:
        """At the feeder's head, as last measured, without losses. Once the run is over, no car draws."""
        other_kw = self._feeder.net_load_kw(self._factor) if self._feeder else 0.0
        return other_kw + (0.0 if is_over else sum(draw.total_kw for draw in self._draws))

    def measure(self, now_s: float, truth: Truth) -> FeederState | None:
        self._draws = tuple([_draw_of(site, now_s) for site in self._sites])
        self._factor = self._load_factor(now_s)
        self._note_disobedience(now_s)
        for limits in self._site_limits:
            limits.measure(now_s)
        state = self._feeder.measure(now_s, self._factor, self._draws) if self._feeder else None
        for site, draw in zip(self._sites, self._draws, strict=True):
            truth.note_draw(site.plan.id, sum(site.chargers_kw), draw)
        for site, voltage_pu in zip(self._sites, state.at_stations_pu if state else (), strict=False):
            truth.bus_voltage_pu[site.plan.id].append(voltage_pu)
        return state

    def has_room(self, now_s: float, draw_at: Callable[[TrueStation], GridDraw]) -> bool:
        """Whether its stations could draw so much for a lease's term, each at its floor or above."""
        draws = tuple(self._at_least_floor(site.plan.id, draw_at(site)) for site in self._sites)
        until_s = now_s + self._stage.scenario.settings.coordinator.lease_term_s + REACTION_S
        factor = max(self._factor, self._load_factor(until_s))
        return not self._cap_breach(draws) and (
            self._feeder is None or self._feeder.has_room(now_s, until_s, factor, draws)
        )

    def drawn_kw(self, now_s: float, *, is_lenient: bool) -> dict[str, float]:
        """What each station takes from the grid; with `is_lenient`, less what is too recent to react to."""
        draws = self._without_surprises(self._factor, now_s)[1] if is_lenient else self._draws
        return {site.plan.id: draw.total_kw for site, draw in zip(self._sites, draws, strict=True)}

    def breach(self) -> tuple[str, str] | None:
        return self._site_breach(SiteLimits.breach) or self._breach(self._factor, self._draws)

    def unexcused_breach(self, now_s: float) -> tuple[str, str] | None:
        return self.breach() and (
            self._site_breach(lambda limits: limits.unexcused_breach(now_s, self._settled_kw))
            or self._breach(*self._without_surprises(self._factor, now_s))
        )

    def _load_factor(self, now_s: float) -> float:
        factor = daily_factor(self._segment.daily_load, self._stage.local_start, now_s)
        steps = self._conditions.of(LoadStep)
        return max(0.0, factor + sum(step.by_factor for step in steps))

    def _at_least_floor(self, station: str, draw: GridDraw) -> GridDraw:
        floor_kw = self._stage.floors_kw[station]
        phase_kw = self._stage.floors_phase_kw.get(station, floor_kw)
        return GridDraw(max(draw.total_kw, floor_kw), ByPhase(*(max(kw, phase_kw) for kw in draw.phases_kw)))

    def _site_breach(self, find: Callable[[SiteLimits], str | None]) -> tuple[str, str] | None:
        return next(((it.site.plan.id, text) for it in self._site_limits if (text := find(it))), None)

    def _settled_kw(self, bay: Bay, now_s: float) -> float:
        if given_kw := self._local.lately_given_kw(bay):
            return -given_kw
        is_new = (
            now_s - self._disobeying_since_s.get(bay, -math.inf)
            <= REACTION_S + bay.reporting.extra_reaction_s
        )
        return bay.obedient_kw if is_new else bay.draw_kw

    def _breach(self, factor: float, draws: GridDraws) -> tuple[str, str] | None:
        """The station most to blame, and the limit that the stations' draw breaks or worsens."""
        if cap_breach := self._cap_breach(draws):
            return cap_breach
        if self._feeder is None or (breach := self._feeder.breach(factor, draws)) is None:
            return None
        index, text = breach
        return self._sites[index].plan.id, f"draws {draws[index].total_kw:.1f} kW, and {text}"

    def _cap_breach(self, draws: GridDraws) -> tuple[str, str] | None:
        cap_kw, total_kw = self._segment.cap_kw, sum(draw.total_kw for draw in draws)
        if not cap_kw or total_kw <= cap_kw + TOLERANCE_KW:
            return None
        text = f"the stations draw {total_kw:.1f} kW against their shared cap of {cap_kw:g} kW"
        return self._sites[draws.index(max(draws))].plan.id, text

    def _note_disobedience(self, now_s: float) -> None:
        """A station can react only while it runs and hears the charger, so its time counts from then."""
        before, self._disobeying_since_s = self._disobeying_since_s, {}
        for site in self._sites:
            for bay in site.bays:
                if bay.draw_kw > bay.obedient_kw + TOLERANCE_KW:
                    self._disobeying_since_s[bay] = before.get(bay, now_s) if bay.is_linked else now_s

    def _without_surprises(self, factor: float, now_s: float) -> tuple[float, GridDraws]:
        """The load and the draws, less whatever is too recent for anyone to have reacted to."""
        for step in self._conditions.of(LoadStep):
            if step.by_factor > 0 and now_s - step.at_s <= self._time_to_react_s(step):
                factor -= step.by_factor
        return factor, tuple(self._settled_draw(site, now_s) for site in self._sites)

    def _settled_draw(self, site: TrueStation, now_s: float) -> GridDraw:
        """As if the sun had stayed, and the cars that have just dropped to one phase had kept all three."""
        term_s = self._stage.scenario.settings.coordinator.lease_term_s
        even_s, sunny_s = (self._unanswered_since_s(site, now_s, it) for it in (term_s, SOLAR_LIMIT_LASTS_S))
        chargers_kw = total(
            (EVENLY if bay.body and even_s <= bay.body.onboard.drops_phases_s <= now_s else bay.shares).times(
                self._settled_kw(bay, now_s)
            )
            for bay in site.bays
        )
        return GridDraw.of(chargers_kw).less_export(site.building_kw(sunny_s, now_s))

    def _unanswered_since_s(self, site: TrueStation, now_s: float, limits_last_s: float) -> float:
        """The reaction time before now; or before the station died or lost a charger, while limits last."""
        names = {site.plan.id, *(bay.name for bay in site.bays)}
        outages_s = (
            fault.at_s
            for fault in self._stage.faults
            if isinstance(fault, Kill | ChargerDropout) and fault.target in names
            if fault.at_s <= now_s <= min(fault.at_s + limits_last_s, fault.until_s) + REACTION_S
        )
        return min(outages_s, default=now_s) - REACTION_S

    def _time_to_react_s(self, step: LoadStep) -> float:
        """A lease's term, if something between the meter and the chargers was out when the load stepped."""
        is_cut_off = any(
            self._is_on_the_way(fault)
            and fault.at_s <= step.at_s + REACTION_S
            and fault.until_s >= step.at_s - REACTION_S
            for fault in self._stage.faults
        )
        return self._stage.scenario.settings.coordinator.lease_term_s if is_cut_off else REACTION_S

    def _is_on_the_way(self, fault: Fault) -> bool:
        cuts = fault.strikes == "link" or isinstance(fault, OUTAGES)
        return cuts and all(fault.target != vehicle.id for vehicle in self._stage.vehicles)
