"""Decides when a round of dispatch is worth solving, for whom, and turns its plan into offers."""

import math
from collections.abc import Sequence

import msgspec

from coordinator.config import CoordinatorPolicy
from coordinator.core.capacity import Capacity
from coordinator.core.leasing import Leasing
from coordinator.core.market import Market, Participants
from coordinator.core.offers import Offers, OffersState
from coordinator.core.scheduled_caps import ScheduledCaps
from coordinator.core.unavailable import unavailable_stations
from coordinator.core.waiting import Waiting, WaitingState
from coordinator.jobs.dispatch import DispatchDone, DispatchWork, Match, OpenStation, dispatcher_kind
from coordinator.jobs.market import MarketDone, MarketWork
from coordinator.solvers.dispatch.problem import DispatchPrices, GridLimit
from roadwatt.core import Turn
from roadwatt.geo import Position
from roadwatt.job_tracker import Jobs
from roadwatt.messages import Stamp, VehicleReport
from roadwatt.plugins.names import failure_text
from roadwatt.records import DispatchRound

DISPATCH_TIMER = JOB = "dispatch"
PURCHASES_TIMER = "purchases"
# Time for the sellers to book, and for their stations to say so.
SELLERS_FIRST_S = 5.0
RETRY_S = 30.0
# A round looks at everyone who waits, so a crowd of urgent vehicles must not start one each.
ROUND_GAP_S = 1.0
MORE_POWER_KW = 1.0


class DispatcherState(msgspec.Struct):
    waiting: WaitingState = msgspec.field(default_factory=WaitingState)
    offers: OffersState = msgspec.field(default_factory=OffersState)
    due_s: float = math.inf
    last_round_s: float = -math.inf
    is_overdue: bool = False
    """A round fell due while the last was being solved."""
    period_end_s: float = -math.inf
    left_over: dict[str, tuple[int, float]] = {}
    """By station: the points and the kW that were of no use to those who are still waiting."""
    vehicles: int = 0
    solve_s: float = 0.0
    prices: DispatchPrices | None = None
    purchases: dict[str, Match] = {}
    """By buyer, from a round of the market until its sellers have booked."""
    is_plugin_failing: bool = False


class Dispatcher:
    """Assigns the vehicles that need a charge to stations, in rounds, and makes them offers."""

    def __init__(
        self,
        policy: CoordinatorPolicy,
        segments: Sequence[Leasing],
        caps: ScheduledCaps,
        market: Market | None,
        jobs: Jobs,
        state: DispatcherState,
    ) -> None:
        self._policy, self._segments, self._jobs, self._state = policy, segments, jobs, state
        self._market, self._caps = market, caps
        self.waiting = Waiting(policy, state.waiting)
        self.offers = Offers(policy, self.waiting, state.offers)

    def on_report(self, vehicle: str, stamp: Stamp, report: VehicleReport, turn: Turn) -> None:
        known = self.waiting.needy.get(vehicle)
        if known and stamp.is_before(known.stamp):
            return
        if report.need is None or report.lat is None or report.lon is None:
            if None in (report.lat, report.lon, report.soc_pct):
                self.waiting.forget(vehicle)  # It has lost a reading, which is no sign that it has booked.
            else:
                self.waiting.leave(vehicle, turn.mono_s)
            self.offers.hand_over(vehicle, turn.mono_s)
            return
        needy = self.waiting.hear(vehicle, stamp, Position(report.lat, report.lon), report.need, turn.mono_s)
        if needy.tried_at:
            self._dispatch_within(RETRY_S, turn)
        else:
            self._dispatch_within(0.0 if self._policy.is_urgent(needy.need) else self._policy.gather_s, turn)

    def on_timer(self, turn: Turn) -> None:
        state, now_s = self._state, turn.mono_s
        state.due_s, state.is_overdue = math.inf, self._jobs.is_running(JOB, now_s)
        if state.is_overdue:
            return
        state.last_round_s = now_s
        self.waiting.forget_silent(now_s)
        self.offers.close_lapsed(now_s)
        names = [
            name for name in self.waiting.needy if name not in self.offers and name not in state.purchases
        ]
        capacities = self._capacities(turn) if names else []
        stations = [station for capacity in capacities for station in capacity.stations()]
        participants = self._market.participants(stations, now_s) if self._market and stations else None
        if participants is None:
            self._dispatch(self._worth_solving(names, stations, now_s), capacities, stations, turn)
        elif urgent := [name for name in names if self.waiting.is_newly_urgent(name)]:
            self._dispatch(urgent, capacities, stations, turn)
            self._dispatch_within(0.0, turn)
        else:
            self._trade(names, capacities, participants, turn)

    def _worth_solving(self, names: list[str], stations: list[OpenStation], now_s: float) -> list[str]:
        """Everyone once a period, or when a station has more to give; else only those who are new."""
        state, has_more = self._state, any(map(self._has_more, stations))
        state.left_over = {station.id: (station.free_points, station.spare_kw) for station in stations}
        if stations and now_s >= state.period_end_s:
            state.period_end_s, has_more = now_s + 3600 * self._policy.period_h, True
        return names if has_more else [name for name in names if self.waiting.needy[name].tried_at is None]

    def _dispatch(
        self, names: list[str], capacities: list[Capacity], stations: list[OpenStation], turn: Turn
    ) -> None:
        state, free = self._state, [it for it in stations if it.free_points and it.spare_kw > 0]
        kind = dispatcher_kind(self._policy.dispatch)
        has_choice = stations if kind.offers_queues else free
        if (vehicles := self.waiting.for_round(names, state.solve_s, turn)) and has_choice:
            looks_ahead = kind.looks_ahead and self._policy.max_charges_per_day
            periods = self._policy.lookahead_periods if looks_ahead else 1
            limits = [_rows(capacities, free, period) for period in range(periods)]
            state.vehicles = len(vehicles)
            job = self._jobs.begin(JOB, turn.mono_s)
            unavailable = unavailable_stations(self._segments, stations, turn.mono_s)
            speed_factor = self._policy.traffic.speed_factor(turn.wall_s)
            turn.do(DispatchWork(job, vehicles, stations, limits, state.prices, unavailable, speed_factor))

    def _trade(
        self, names: list[str], capacities: list[Capacity], participants: Participants, turn: Turn
    ) -> None:
        assert self._market
        self._market.opened(turn.mono_s)
        buyers = self.waiting.for_round(names, self._state.solve_s + SELLERS_FIRST_S, turn)
        # Whoever the market does not serve has their turn at dispatch right after it.
        self._state.period_end_s = -math.inf
        job = self._jobs.begin(JOB, turn.mono_s)
        limits = _rows(capacities, participants.aggregators, 0)
        turn.do(
            MarketWork(
                job, participants.bids, buyers, participants.aggregators, limits, tuple(participants.on_radio)
            )
        )

    def on_trades(self, done: MarketDone, turn: Turn) -> None:
        assert self._market
        self._market.offer_sales(done, turn)
        self._state.purchases |= {match.vehicle: match for match in done.purchases}
        turn.wake_in(PURCHASES_TIMER, SELLERS_FIRST_S if done.sales else 0.0)
        if self._state.is_overdue:
            self._dispatch_within(0.0, turn)

    def offer_purchases(self, turn: Turn) -> set[str]:
        """They pass the same check as any plan, on the supply that was really booked."""
        purchases, self._state.purchases = self._state.purchases, {}
        offered = self._hold(list(purchases.values()), turn)
        self._dispatch_within(0.0, turn)
        return {match.station for match in offered}

    def on_failure(self, turn: Turn) -> None:
        """Everyone is considered again in the next round."""
        self._state.period_end_s = -math.inf
        self._dispatch_within(RETRY_S, turn)

    def on_plan(self, done: DispatchDone, solve_s: float, turn: Turn) -> set[str]:
        """The stations that now hold power for new offers."""
        state = self._state
        state.solve_s, state.prices = solve_s, done.prices or state.prices
        if done.plugin_failure and not state.is_plugin_failing:
            turn.alarm("plugin_failed", failure_text(self._policy.dispatch, done.plugin_failure))
        state.is_plugin_failing, offered = bool(done.plugin_failure), self._hold(done.matches, turn)
        for match in offered:
            points, spare_kw = state.left_over.get(match.station, (0, 0.0))
            state.left_over[match.station] = points - 1, spare_kw - match.power_kw
        turn.log(
            DispatchRound(
                vehicles=state.vehicles,
                offers=len(offered),
                objective_kwh=done.objective_kwh and round(done.objective_kwh, 3),
                upper_bound_kwh=done.upper_bound_kwh and round(done.upper_bound_kwh, 3),
                planned_kw=round(sum(match.power_kw for match in done.matches), 1),
                offered_kw=round(sum(match.power_kw for match in offered), 1),
                round_trip_s=round(self.waiting.round_trip_s, 2),
            )
        )
        if state.is_overdue:
            self._dispatch_within(0.0, turn)
        return {match.station for match in offered}

    def _hold(self, matches: Sequence[Match], turn: Turn) -> list[Match]:
        wanted = [m for m in matches if m.vehicle in self.waiting.needy and m.vehicle not in self.offers]
        capacities = self._capacities(turn) if wanted else []
        within_caps = self._caps.admit(wanted, self.offers.held_kw, turn.mono_s)
        admitted = [pair for capacity in capacities for pair in capacity.admit(within_caps)]
        for match, draw in admitted:
            self.offers.open(match, draw, turn.mono_s)
        for match in wanted:
            if match.vehicle not in self.offers:
                self.waiting.needy[match.vehicle].tried_at = None
        return [match for match, _ in admitted]

    def _capacities(self, turn: Turn) -> list[Capacity]:
        self._caps.bound_offers(self.offers.held_kw, turn.mono_s)
        return [Capacity(leasing, self.offers, self._policy, turn) for leasing in self._segments]

    def _has_more(self, station: OpenStation) -> bool:
        points, spare_kw = self._state.left_over.get(station.id, (0, 0.0))
        return station.free_points > points or station.spare_kw > spare_kw + MORE_POWER_KW

    def _dispatch_within(self, delay_s: float, turn: Turn) -> None:
        due_s = max(turn.mono_s + delay_s, self._state.last_round_s + ROUND_GAP_S)
        if due_s < self._state.due_s:
            self._state.due_s = due_s
            turn.wake_at(DISPATCH_TIMER, due_s)


def _rows(capacities: Sequence[Capacity], stations: Sequence[OpenStation], period: int) -> list[GridLimit]:
    return [row for capacity in capacities if (row := capacity.row(stations, period))]
