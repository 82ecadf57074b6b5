"""The power that a grid segment can still offer: as a linear limit for the solvers, and by the AC check."""

from collections.abc import Sequence
from typing import NamedTuple

from msgspec.structs import replace

from coordinator.config import CoordinatorPolicy
from coordinator.core.leasing import Leasing
from coordinator.core.offers import Offers
from coordinator.jobs.dispatch import Match, OpenStation
from coordinator.solvers.dispatch.problem import GridLimit
from roadwatt.core import Turn
from roadwatt.geo import Position

# A charge that is offered now begins after a drive of about this long, on empty roads.
USUAL_DRIVE_S = 300.0
LEAST_OFFER_KW = 1.0


class Opening(NamedTuple):
    """A station with a free point."""

    site_index: int
    points: int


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
                if points > 0 and account.cap_kw:
                    self._openings[site.id] = Opening(index, points)
        self._promised_kw = leasing.tiers_kw(offers.held_kw, turn.mono_s).promised if self._openings else ()

    def stations(self) -> list[OpenStation]:
        if not self._openings:
            return []
        stations, (spare_share, alone_kw) = [], self._headroom(0)
        for name, opening in self._openings.items():
            index = opening.site_index
            site, status = self._segment.sites[index], self._leasing.accounts[index].status
            assert status
            grid_kw = spare_share * alone_kw[index] if spare_share else 0.0
            room_kw = max(0.0, min(self._leasing.max_kw(index) - self._promised_kw[index], grid_kw))
            spare_kw, position = room_kw + self._own_kw(opening), Position(site.lat, site.lon)
            stations.append(OpenStation(name, position, spare_kw, opening.points, status.options))
        return stations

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

    def admit(self, matches: Sequence[Match]) -> list[Match]:
        """The AC check of a plan, against what has been promised by now. Matches are trimmed alike until it
        passes."""
        by_station: dict[str, list[Match]] = {}
        for match in matches:
            if opening := self._openings.get(match.station):
                seated = by_station.setdefault(match.station, [])
                seated += [match] if len(seated) < opening.points else []
        if not by_station:
            return []
        planned_kw = list(self._promised_kw)
        for name, seated in by_station.items():
            opening = self._openings[name]
            index, total_kw = opening.site_index, sum(match.power_kw for match in seated)
            more_kw = min(total_kw - self._own_kw(opening), self._room_kw(index))
            planned_kw[index] += max(0.0, more_kw)
        safe_kw = self._segment.most_between(self._promised_kw, tuple(planned_kw), self._factor(0))
        admitted = []
        for name, seated in by_station.items():
            opening = self._openings[name]
            grid_kw = safe_kw[opening.site_index] - self._promised_kw[opening.site_index]
            total_kw = sum(match.power_kw for match in seated)
            share = min(1.0, (grid_kw + self._own_kw(opening)) / total_kw + 1e-9)
            for match in seated:
                if (power_kw := share * match.power_kw) >= LEAST_OFFER_KW:
                    admitted.append(replace(match, power_kw=power_kw))
        return admitted

    def _own_kw(self, opening: Opening) -> float:
        """What more vehicles get without a higher lease, with what sellers and trucks bring."""
        index = opening.site_index
        name, status = self._segment.sites[index].id, self._leasing.accounts[index].status
        assert status
        from_grid_kw = min(self._promised_kw[index], self._leasing.max_kw(index))
        available_kw = from_grid_kw + (status.local.supply_kw if status.local else 0.0)
        unused_kw = available_kw - status.booked_kw - self._offers.held_kw.get(name, 0.0)
        return max(0.0, unused_kw)

    def _room_kw(self, index: int) -> float:
        is_blind = self._leasing.is_blind(self._now_s)
        return 0.0 if is_blind else self._leasing.max_kw(index) - self._promised_kw[index]

    def _factor(self, period: int) -> float:
        from_s = self._now_s + period * self._period_s
        return self._leasing.forecast.factor(from_s, from_s + self._drive_s + self._period_s)

    def _headroom(self, period: int) -> tuple[float, tuple[float, ...]]:
        factor, segment = self._factor(period), self._segment
        is_blind = self._leasing.is_blind(self._now_s)
        return 0.0 if is_blind else segment.spare_share(self._promised_kw, factor), segment.alone_kw(factor)
