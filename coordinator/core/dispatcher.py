"""Keeps the vehicles in need, has them dispatched, and holds power for each offer while it is open."""

import math
from collections import Counter
from collections.abc import Sequence

import msgspec

from coordinator.config import CoordinatorPolicy
from coordinator.core.leasing import Leasing
from coordinator.dispatch_work import DispatchDone, DispatchWork, Match, OpenStation, WaitingVehicle
from coordinator.solvers.dispatch.problem import GridLimit
from roadwatt.core import Turn
from roadwatt.geo import Position
from roadwatt.messages import Offer, Stamp, VehicleReport
from roadwatt.records import OfferMade

DISPATCH_TIMER = "dispatch"
RETRY_S = 60.0
REPORT_STALE_S = 75.0
SOLVE_TIMEOUT_S = 600.0
# Between a booking and the station's next status, the power would otherwise seem free.
HANDOVER_S = 5.0


class Needy(msgspec.Struct, frozen=True):
    vehicle: WaitingVehicle
    stamp: Stamp
    heard_s: float


class OpenOffer(msgspec.Struct):
    match: Match
    until_s: float
    is_sent: bool = False


class DispatcherState(msgspec.Struct):
    needy: dict[str, Needy] = {}
    offers: dict[str, OpenOffer] = {}
    job: int = 0
    solving_since_s: float | None = None
    due_s: float = math.inf


class Dispatcher:
    def __init__(
        self, policy: CoordinatorPolicy, supplies: Sequence[Leasing], state: DispatcherState
    ) -> None:
        self._policy, self._supplies, self._state = policy, supplies, state

    def offered_kw(self, now_s: float) -> dict[str, float]:
        by_station: dict[str, float] = {}
        for offer in self._state.offers.values():
            if offer.until_s > now_s:
                by_station[offer.match.station] = (
                    by_station.get(offer.match.station, 0.0) + offer.match.power_kw
                )
        return by_station

    def on_report(self, vehicle: str, stamp: Stamp, report: VehicleReport, turn: Turn) -> None:
        state = self._state
        known = state.needy.get(vehicle)
        if known and stamp.is_before(known.stamp):
            return
        if report.need is None or report.lat is None or report.lon is None:
            state.needy.pop(vehicle, None)
            if offer := state.offers.get(vehicle):
                offer.until_s = min(offer.until_s, turn.mono_s + HANDOVER_S)
            return
        waiting = WaitingVehicle(vehicle, Position(report.lat, report.lon), report.need)
        state.needy[vehicle] = Needy(waiting, stamp, turn.mono_s)
        self._dispatch_within(RETRY_S if known else self._policy.gather_s, turn)

    def on_station_status(self, station: str, booked_more: bool, now_s: float) -> None:
        """The status now counts the bookings that these offers became."""
        if booked_more:
            for vehicle, offer in self._state.offers.items():
                if offer.match.station == station and vehicle not in self._state.needy:
                    offer.until_s = now_s

    def on_timer(self, turn: Turn) -> None:
        state, now_s = self._state, turn.mono_s
        state.due_s = math.inf
        state.needy = {
            name: needy for name, needy in state.needy.items() if now_s - needy.heard_s <= REPORT_STALE_S
        }
        state.offers = {name: offer for name, offer in state.offers.items() if offer.until_s > now_s}
        if state.solving_since_s is not None and now_s - state.solving_since_s < SOLVE_TIMEOUT_S:
            self._dispatch_within(max(1.0, self._policy.gather_s), turn)
            return
        vehicles = [needy.vehicle for name, needy in state.needy.items() if name not in state.offers]
        stations, grid_limits = self._capacity(now_s) if vehicles else ([], [])
        if stations:
            state.job, state.solving_since_s = state.job + 1, now_s
            turn.do(DispatchWork(state.job, vehicles, stations, grid_limits))

    def on_failure(self, job: int, cause: str, turn: Turn) -> None:
        if job == self._state.job:
            self._state.solving_since_s = None
        turn.alarm("solver_failed", cause)

    def hold(self, done: DispatchDone, turn: Turn) -> set[str]:
        """Hold power for the matches that are still wanted, and say at which stations."""
        state = self._state
        if done.job != state.job:
            return set()
        state.solving_since_s = None
        matches = [match for match in done.matches if match.vehicle in state.needy]
        for match in matches:
            state.offers[match.vehicle] = OpenOffer(match, turn.mono_s + self._policy.offer_valid_s)
        return {match.station for match in matches}

    def station_leased(self, station: str, position: Position, station_stamp: Stamp, turn: Turn) -> None:
        for vehicle, offer in self._state.offers.items():
            is_open = offer.until_s > turn.mono_s and vehicle in self._state.needy
            if offer.match.station == station and is_open and not offer.is_sent:
                offer.is_sent = True
                self._send(offer.match, position, station_stamp, turn)

    def _send(self, match: Match, position: Position, station_stamp: Stamp, turn: Turn) -> None:
        needy = self._state.needy[match.vehicle]
        offer = Offer(
            answers=needy.stamp,
            valid_for_s=turn.mono_s - needy.heard_s + self._policy.offer_valid_s,
            station=match.station,
            station_stamp=station_stamp,
            lat=position.lat,
            lon=position.lon,
            distance_km=match.distance_km,
            power_kw=match.power_kw,
            reason=match.reason,
        )
        turn.send(match.vehicle, offer)
        turn.log(
            OfferMade(
                match.vehicle,
                match.station,
                round(match.distance_km, 2),
                round(match.power_kw, 1),
                match.reason,
            )
        )

    def _dispatch_within(self, delay_s: float, turn: Turn) -> None:
        if turn.mono_s + delay_s < self._state.due_s:
            self._state.due_s = turn.mono_s + delay_s
            turn.wake_at(DISPATCH_TIMER, self._state.due_s)

    def _capacity(self, now_s: float) -> tuple[list[OpenStation], list[GridLimit]]:
        stations, grid_limits = [], []
        for leasing in self._supplies:
            own_stations, grid_limit = self._capacity_of(leasing, now_s)
            stations += own_stations
            grid_limits += [grid_limit] if grid_limit else []
        return stations, grid_limits

    def _capacity_of(self, leasing: Leasing, now_s: float) -> tuple[list[OpenStation], GridLimit | None]:
        """The stations with a free point, and the one row that says what they can be given together."""
        supply = leasing.supply
        factor = leasing.forecast.factor(now_s, now_s + 3600 * self._policy.period_h)
        _, promised, _ = leasing.tiers_kw(self.offered_kw(now_s), now_s)
        offered_points = Counter(offer.match.station for offer in self._state.offers.values())
        spare_share = 0.0 if leasing.is_blind(now_s) else supply.spare_share(promised, factor)
        stations, weights, idle_share = [], {}, 0.0
        for site, account, taken_kw, alone_kw in zip(
            supply.sites, leasing.accounts, promised, supply.alone_kw(factor), strict=True
        ):
            status = account.status
            free = sum(option.free for option in status.options) - offered_points[site.id] if status else 0
            if status is None or free <= 0 or not alone_kw or not leasing.is_heard(account, now_s):
                continue
            # A vehicle also gets the default of the point that it takes, which is counted already.
            default_kw = status.standing_kw / max(1, sum(option.working for option in status.options))
            room_kw = min(site.max_kw - taken_kw, spare_share * alone_kw if spare_share else 0.0)
            position = Position(site.lat, site.lon)
            spare_kw = max(0.0, room_kw) + free * default_kw
            stations.append(OpenStation(site.id, position, spare_kw, free, status.options))
            weights[site.id] = 1 / alone_kw
            idle_share += free * default_kw / alone_kw
        if not any(weights.values()):
            return stations, None
        scale_kw = 1 / max(weights.values())
        scaled = {name: weight * scale_kw for name, weight in weights.items()}
        return stations, GridLimit(scaled, (spare_share + idle_share) * scale_kw)
