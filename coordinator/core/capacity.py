"""The power that a grid segment can still offer: as a linear limit for the solvers, and by the AC check."""

from collections.abc import Iterator, Sequence
from functools import reduce
from operator import sub
from typing import NamedTuple

from msgspec.structs import replace

from coordinator.config import CoordinatorPolicy
from coordinator.core.leasing import Leasing
from coordinator.core.new_charges import is_one_phase, new_charges_draw
from coordinator.core.offers import Offers
from coordinator.grid.background import Background
from coordinator.grid.draw import NO_DRAW, Draw
from coordinator.jobs.dispatch import Match, OpenStation, StationLoad
from coordinator.solvers.dispatch.problem import GridLimit
from roadwatt.core import Turn
from roadwatt.geo import Position
from roadwatt.messages import StationStatus

# A charge that is offered now begins after a drive of about this long, on empty roads.
USUAL_DRIVE_S = 300.0
LEAST_OFFER_KW = 1.0


class Opening(NamedTuple):
    """A station that takes bookings."""

    site_index: int
    points: int
    """Those that are free, and not offered."""
    status: StationStatus


class Capacity:
    """The free points and spare power of one grid segment's stations, at the time of one event."""

    def __init__(self, leasing: Leasing, offers: Offers, policy: CoordinatorPolicy, turn: Turn) -> None:
        self._leasing, self._segment, self._now_s = leasing, leasing.segment, turn.mono_s
        self._offers, self._period_s = offers, 3600 * policy.period_h
        self._drive_s = policy.traffic.duration_s(USUAL_DRIVE_S, turn.wall_s)
        self._openings: dict[str, Opening] = {}
        for index, (site, account) in enumerate(zip(self._segment.sites, leasing.accounts, strict=True)):
            if (status := account.status) and leasing.is_heard(account, turn.mono_s):
                points = sum(group.free for group in status.options) - offers.held_points(site.id)
                if account.cap_kw and any(group.working for group in status.options):
                    self._openings[site.id] = Opening(index, max(0, points), status)
        self._offered = offers.held
        self._promised = leasing.tiers(self._offered, turn.mono_s).promised if self._openings else ()

    def stations(self) -> list[OpenStation]:
        if not self._openings:
            return []
        stations, (spare_share, alone_kw) = [], self._headroom(0)
        whole_kw = self._segment.alone_kw(self._load(0))
        for name, opening in self._openings.items():
            index = opening.site_index
            site, status = self._segment.sites[index], opening.status
            grid_kw = spare_share * alone_kw[index] if spare_share else 0.0
            room_kw = max(0.0, min(self._room_kw(index), grid_kw))
            spare_kw, position = room_kw + self._own_kw(opening), Position(site.lat, site.lon)
            age_s = self._now_s - self._leasing.accounts[index].heard_s
            options = tuple(replace(it, wait_s=max(0.0, it.wait_s - age_s)) for it in status.options)
            load = self._station_load(opening, whole_kw[index])
            stations.append(OpenStation(name, position, spare_kw, opening.points, options, load))
        return stations

    def _station_load(self, opening: Opening, alone_kw: float) -> StationLoad:
        index, status = opening.site_index, opening.status
        site = self._segment.sites[index]
        cars = max(status.booked_cars, sum(it.working - it.free for it in status.options))
        wanted_kw = status.wanted_kw + self._offered.get(site.id, NO_DRAW).total_kw
        limit_kw = self._max_kw(index) + _local_kw(opening)
        if self._leasing.is_blind(self._now_s):
            limit_kw = min(limit_kw, self._segment.floors_kw[index])
        return StationLoad(
            cars + self._offers.held_points(site.id),
            wanted_kw,
            limit_kw,
            self._segment.setup.id,
            alone_kw,
            self._taken(opening).total_kw,
            status.booked_kwh + self._offers.held_kwh(site.id),
        )

    def row(self, stations: Sequence[OpenStation], period: int = 0) -> GridLimit | None:
        """Each station's share of what it could draw alone; together they may not pass 1."""
        own = {station.id: self._openings[station.id] for station in stations if station.id in self._openings}
        if not own:
            return None
        spare_share, alone_kw = self._headroom(period)
        weights = {name: 1 / max(LEAST_OFFER_KW, alone_kw[own[name].site_index]) for name in own}
        if not (heaviest := max(weights.values())):
            return None
        own_share = sum(weights[name] * self._own_kw(own[name]) for name in own)
        scaled = {name: weight / heaviest for name, weight in weights.items()}
        return GridLimit(scaled, (spare_share + own_share) / heaviest)

    def admit(self, matches: Sequence[Match]) -> list[tuple[Match, Draw]]:
        """Each match with the power that is held for it. One that may queue stays even with none."""
        own = [match for match in matches if match.station in self._openings]
        held = self._hold(own)
        served = {match.vehicle for match, _ in held}
        queued = (it for it in own if it.queue_kw and it.vehicle not in served)
        return [*held, *((replace(match, power_kw=0.0), NO_DRAW) for match in queued)]

    def _hold(self, matches: Sequence[Match]) -> list[tuple[Match, Draw]]:
        """The AC check of a plan, beside what is promised by now. Matches are trimmed until it passes."""
        by_station: dict[str, list[Match]] = {}
        for match in matches:
            opening = self._openings[match.station]
            if len(by_station.get(match.station, ())) < opening.points and match.power_kw:
                by_station.setdefault(match.station, []).append(match)
        if not by_station:
            return []
        planned = list(self._promised)
        for name, seated in by_station.items():
            opening = self._openings[name]
            index, asked = opening.site_index, reduce(Draw.plus, map(self._draw, seated))
            more_kw = max(0.0, min(asked.total_kw - self._own_kw(opening), self._room_kw(index)))
            total_kw = planned[index].total_kw + more_kw
            wanted = self._taken(opening).plus(asked)._replace(total_kw=total_kw).capped(total_kw)
            if not self._leasing.is_blind(self._now_s):
                planned[index] = planned[index].at_least(self._segment.normalised(index, wanted))
        safe = self._segment.fill(self._promised, tuple(planned), self._load(0))
        trimmed = (
            match
            for name, seated in by_station.items()
            for match in self._trimmed(self._openings[name], seated, safe[self._openings[name].site_index])
        )
        return [(match, self._draw(match)) for match in trimmed if match.power_kw >= LEAST_OFFER_KW]

    def _trimmed(self, opening: Opening, seated: list[Match], safe: Draw) -> Iterator[Match]:
        """All alike; and cars on one phase to what the station's weakest phase can carry."""
        grid_kw = safe.total_kw - self._promised[opening.site_index].total_kw
        share = min(1.0, (grid_kw + self._own_kw(opening)) / sum(it.power_kw for it in seated) + 1e-9)
        single = [it for it in seated if is_one_phase(opening.status.options, self._offers.inlet(it.vehicle))]
        phase_share = 1.0
        if single and self._segment.is_by_phase[opening.site_index]:
            phase_kw = min(map(sub, safe.lines_kw, self._taken(opening).lines_kw)) + _local_kw(opening) / 3
            phase_share = phase_kw / sum(match.power_kw for match in single) + 1e-9
        for match in seated:
            yield replace(
                match, power_kw=match.power_kw * min(share, phase_share if match in single else 1.0)
            )

    def _draw(self, match: Match) -> Draw:
        options = self._openings[match.station].status.options
        return new_charges_draw(match.power_kw, options, self._offers.inlet(match.vehicle))

    def _taken(self, opening: Opening) -> Draw:
        """By its bookings and its open offers."""
        offered = self._offered.get(self._segment.sites[opening.site_index].id, NO_DRAW)
        return self._leasing.accounts[opening.site_index].needs.booked.plus(offered)

    def _own_kw(self, opening: Opening) -> float:
        """What more vehicles get without a higher lease, with what sellers and trucks bring."""
        index = opening.site_index
        from_grid_kw = min(self._promised[index].total_kw, self._max_kw(index))
        return max(0.0, from_grid_kw + _local_kw(opening) - self._taken(opening).total_kw)

    def _max_kw(self, index: int) -> float:
        return min(self._leasing.max_kw(index), self._leasing.accounts[index].curtailed_kw)

    def _room_kw(self, index: int) -> float:
        is_blind = self._leasing.is_blind(self._now_s)
        return 0.0 if is_blind else self._max_kw(index) - self._promised[index].total_kw

    def _load(self, period: int) -> Background:
        from_s = self._now_s + period * self._period_s
        return self._leasing.forecast.background(from_s, from_s + self._drive_s + self._period_s)

    def _headroom(self, period: int) -> tuple[float, tuple[float, ...]]:
        spare_share, alone_kw = self._segment.headroom(self._promised, self._load(period))
        return 0.0 if self._leasing.is_blind(self._now_s) else spare_share, alone_kw


def _local_kw(opening: Opening) -> float:
    return opening.status.local.supply_kw if opening.status.local else 0.0
