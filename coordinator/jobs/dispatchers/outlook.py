"""Estimates when a charge would be done at each station, and by how much it would delay other cars."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from roadwatt.messages import ConnectorGroup
from roadwatt.plugins import Round, Station, Vehicle

TAPERED_SHARE, TAPERED_POWER = 1 / 3, 0.8
"""On DC, a car takes that share of its charge at about this share of its greatest power."""
FOLLOWERS_PER_CAR = 0.5
"""How many more cars will come to wait for a kind of point, for each that is there or booked."""
OVERRUN_S = 300.0
"""A charge may end so much later than it was booked to."""
LEAST_KW = 0.1


@dataclass
class Queue:
    """The cars that want the points of one kind at a station."""

    group: ConnectorGroup
    cars: int
    free: int
    wait_s: float
    """Until a point is free, if none is. 0 if the station does not yet count the cars that will take them."""

    def is_free_in(self, in_s: float) -> bool:
        """Whether a car that comes then can count on an empty point."""
        is_next = self.cars <= self.group.working
        return self.free > 0 or (is_next and 0 < self.wait_s <= in_s - OVERRUN_S)


class Estimate(NamedTuple):
    """What one vehicle's charge at one station comes to."""

    station: str
    queue: Queue
    power_kw: float
    energy_kwh: float
    drive_s: float
    queue_s: float
    """From its arrival until the cars ahead of it have left it a point and power."""
    charge_s: float
    """At full power."""
    done_s: float
    """From now."""
    others_s: float
    """The delay to all other cars together."""

    @property
    def wait_s(self) -> float:
        """In the queue, and by charging at less than full power."""
        return max(0.0, self.done_s - self.drive_s - self.charge_s)


class _Feeder:
    """Each kW counts as a share of what the feeder could give its station alone, so more at a weak bus."""

    def __init__(self, stations: Sequence[Station]) -> None:
        pairs = [(it, max(LEAST_KW, it.alone_kw)) for it in stations]
        self.cars = sum(it.cars for it in stations)
        self.wanted_share = sum(it.wanted_kw / alone_kw for it, alone_kw in pairs)
        self.busy_s = 3600 * sum(it.booked_kwh / alone_kw for it, alone_kw in pairs)
        # Where branches hardly hinder each other, a station has more to spare than the sum leaves.
        unbooked_share = 1 - sum(it.booked_kw / alone_kw for it, alone_kw in pairs)
        self.spare_share = max(unbooked_share, *(it.spare_kw / alone_kw for it, alone_kw in pairs))


class _Site:
    def __init__(self, station: Station, feeder: _Feeder) -> None:
        self._id, self._feeder, self._queues = station.id, feeder, list(_queues(station))
        self._alone_kw = max(LEAST_KW, station.alone_kw)
        self._limit_kw = max(LEAST_KW, min(station.limit_kw, station.alone_kw))
        self._booked_kw, self._booked_kwh = station.booked_kw, station.booked_kwh
        self._site_spare_kw = station.spare_kw

    @property
    def _spare_kw(self) -> float:
        feeder_kw = math.inf if math.isinf(self._alone_kw) else self._feeder.spare_share * self._alone_kw
        return max(0.0, min(self._site_spare_kw, feeder_kw))

    def estimate(self, vehicle: Vehicle, distance_km: float, drive_s: float) -> Estimate | None:
        """None if no point fits."""
        energy_kwh = vehicle.wanted_kwh + distance_km * vehicle.kwh_per_km
        estimates = [
            self._estimate(vehicle, queue, min(kw, self._limit_kw), energy_kwh, drive_s)
            for queue in self._queues
            if (kw := vehicle.max_kw_at(queue.group))
        ]
        if len(estimates) > 1:
            # A driver who finds the fast points taken plugs in at a slow one that stands empty.
            at_once = [it for it in estimates if it.queue.is_free_in(drive_s)]
            slowest = min(estimates, key=lambda estimate: estimate.power_kw)
            if not at_once and slowest.queue.group.free:
                return slowest
            return min(at_once or estimates, key=lambda estimate: estimate.done_s)
        return estimates[0] if estimates else None

    def _estimate(
        self, vehicle: Vehicle, queue: Queue, kw: float, energy_kwh: float, drive_s: float
    ) -> Estimate:
        feeder, group = self._feeder, queue.group
        tapered_kw = min(kw, TAPERED_POWER * vehicle.inlet.max_dc_kw) if group.current == "dc" else kw
        charge_s = 3600 * energy_kwh * ((1 - TAPERED_SHARE) / kw + TAPERED_SHARE / tapered_kw)
        start_s = drive_s if queue.free else max(drive_s, queue.wait_s or charge_s)
        done_s = start_s + charge_s
        if (spare_kw := self._spare_kw) < kw:
            # The station works off its bookings with the power that it has, until the feeder has more.
            own_kw = max(LEAST_KW, min(self._limit_kw, self._booked_kw + spare_kw))
            ahead_s = 3600 * self._booked_kwh / own_kw
            on_own_power_s = max(start_s, ahead_s) + 3600 * energy_kwh / own_kw
            on_full_power_s = 3600 * (self._booked_kwh + energy_kwh) / self._limit_kw
            done_s = max(done_s, min(on_own_power_s, max(feeder.busy_s + charge_s, on_full_power_s)))
            start_s = max(start_s, ahead_s - charge_s)
        # On a full feeder, the time that this energy takes of it is lost to every other car.
        fullness = min(1.0, feeder.wanted_share + kw / self._alone_kw) ** 2
        others_s = fullness * feeder.cars * 3600 * energy_kwh / self._alone_kw
        held_s = charge_s + drive_s if queue.free else charge_s
        others_s += FOLLOWERS_PER_CAR * queue.cars * held_s / group.working
        return Estimate(
            self._id, queue, kw, energy_kwh, drive_s, start_s - drive_s, charge_s, done_s, others_s
        )

    def add(self, estimate: Estimate) -> None:
        feeder, queue = self._feeder, estimate.queue
        if queue.free:
            held_kw = min(estimate.power_kw, self._spare_kw)
            self._booked_kw += held_kw
            self._site_spare_kw -= held_kw
            feeder.spare_share -= held_kw / self._alone_kw
            feeder.wanted_share += estimate.power_kw / self._alone_kw
            queue.free -= 1
        else:
            queue.wait_s = (queue.wait_s or estimate.charge_s) + estimate.charge_s / queue.group.working
        self._booked_kwh += estimate.energy_kwh
        feeder.busy_s += 3600 * estimate.energy_kwh / self._alone_kw
        feeder.cars += 1
        queue.cars += 1


def _queues(station: Station) -> Iterator[Queue]:
    """Cars that have an offer, or are booked one behind another, take the free points, the fastest first."""
    unplaced = max(0, station.cars - sum(group.working - group.free for group in station.connectors))
    for group in sorted(station.connectors, key=lambda group: -group.rating_kw):
        if group.working:
            taken = min(unplaced, group.free)
            cars = max(group.queue, group.working - group.free + unplaced)
            unplaced -= taken
            yield Queue(group, cars, group.free - taken, group.wait_s)


class Outlook:
    """The queues and the load on each feeder, with the vehicles that this round has placed so far."""

    def __init__(self, round_: Round) -> None:
        by_feeder: dict[str, list[Station]] = defaultdict(list)
        for station in round_.stations.values():
            by_feeder[station.feeder].append(station)
        feeders = {name: _Feeder(stations) for name, stations in by_feeder.items()}
        self._sites = {name: _Site(it, feeders[it.feeder]) for name, it in round_.stations.items()}
        self._s_per_km = 3600 / round_.speed_kmh

    def estimates(self, vehicle: Vehicle) -> Iterator[Estimate]:
        """One for each station that it can reach and plug into, the nearest first."""
        for name in sorted(vehicle.distance_km, key=vehicle.distance_km.__getitem__):
            km = vehicle.distance_km[name]
            if estimate := self._sites[name].estimate(vehicle, km, km * self._s_per_km):
                yield estimate

    def add(self, estimate: Estimate) -> None:
        self._sites[estimate.station].add(estimate)
