"""What one truck could do next: perhaps load at a source, then stand by at a sink while its load lasts."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from msgspec.structs import replace

from coordinator.solvers.storage.fleet import Stop, Truck, TruckProblem, TruckSink, TruckSource, in_slot

NEAREST_SOURCES = 3
NEAREST_SINKS = 5
SLACK = 1e-6  # kW, kWh and slots

# For each source or sink, the kW in each slot that no run has claimed yet.
Unclaimed = Mapping[str, list[float]]


class Run(NamedTuple):
    load: Stop | None
    supply: Stop
    cost: float
    after: Truck


class _Drive(NamedTuple):
    leave_min: float
    km: float


class RunFinder:
    """Lists the runs that a storage truck could make next, for the scheduler to choose from."""

    def __init__(self, problem: TruckProblem, spare_kw: Unclaimed, lacking_kw: Unclaimed) -> None:
        self._problem, self._policy = problem, problem.policy
        self._spare_kw, self._lacking_kw = spare_kw, lacking_kw
        self._legs = {(leg.start, leg.end): leg for leg in problem.legs}
        self._slot_h = problem.policy.slot_min / 60

    def runs(self, truck: Truck) -> Iterator[Run]:
        for sink in self._nearest_sinks(truck.place):
            for first in range(self._policy.slots):
                yield from self._supply(truck, sink, first)
        sources = [source for source in self._problem.sources if any(self._spare_kw[source.id])]
        sources.sort(key=lambda source: self._km(truck.place, source.id))
        for source in sources[:NEAREST_SOURCES]:
            sinks = self._nearest_sinks(source.id)
            for first in range(self._policy.slots):
                for load, cost, loaded in self._loads(truck, source, first):
                    for sink in sinks:
                        for run in self._supply_at_once(loaded, sink):
                            yield run._replace(load=load, cost=cost + run.cost)

    def _nearest_sinks(self, place: str) -> list[TruckSink]:
        sinks = [sink for sink in self._problem.sinks if max(self._lacking_kw[sink.id], default=0) > SLACK]
        return sorted(sinks, key=lambda sink: self._km(place, sink.id))[:NEAREST_SINKS]

    def _km(self, start: str, end: str) -> float:
        leg = self._legs.get((start, end))
        return 0.0 if start == end else in_slot(leg.km, 0) if leg else math.inf

    def _drive(self, truck: Truck, end: str, slot: int) -> _Drive | None:
        """The latest start that has the truck plugged in at `end` when `slot` begins."""
        slot_min = self._policy.slot_min
        if truck.place == end:
            return _Drive(slot * slot_min, 0.0) if truck.free_in_min <= slot * slot_min + SLACK else None
        if leg := self._legs.get((truck.place, end)):
            for leaving in range(slot, -1, -1):
                latest_min = slot * slot_min - self._policy.connect_min - in_slot(leg.minutes, leaving)
                leave_min, km = min(latest_min, (leaving + 1) * slot_min - SLACK), in_slot(leg.km, leaving)
                if leave_min >= max(leaving * slot_min, truck.free_in_min):
                    return _Drive(leave_min, km) if km * truck.kwh_per_km <= truck.energy_kwh else None
        return None

    def _drive_cost(self, truck: Truck, km: float) -> float:
        return km * (self._policy.cost_per_km + self._policy.haul_cost_per_kwh_km * truck.energy_kwh)

    def _loads(self, truck: Truck, source: TruckSource, first: int) -> Iterator[tuple[Stop, float, Truck]]:
        """Loading from slot `first` for one slot, for two, and so on until the truck is full."""
        policy, drive = self._policy, self._drive(truck, source.id, first)
        if drive is None:
            return
        arrival_kwh = energy_kwh = truck.energy_kwh - drive.km * truck.kwh_per_km
        stored_per_kw, powers = self._slot_h * policy.round_trip_efficiency, []
        for slot in range(first, policy.slots):
            kw = min(
                truck.max_kw,
                self._spare_kw[source.id][slot],
                (truck.capacity_kwh - energy_kwh) / stored_per_kw,
            )
            if kw <= SLACK:
                return
            powers.append(kw)
            energy_kwh += kw * stored_per_kw
            kwh = (energy_kwh - arrival_kwh) / policy.round_trip_efficiency
            cost = (source.linear_cost_per_kwh + source.quadratic_cost_per_kwh2 * kwh) * kwh
            yield (
                Stop(truck.id, source.id, drive.leave_min, first, tuple(powers), kwh),
                cost + self._drive_cost(truck, drive.km),
                replace(
                    truck, place=source.id, energy_kwh=energy_kwh, free_in_min=(slot + 1) * policy.slot_min
                ),
            )

    def _supply_at_once(self, truck: Truck, sink: TruckSink) -> Iterator[Run]:
        """From the first slot of need that the truck can make."""
        for first in range(math.floor(truck.free_in_min / self._policy.slot_min), self._policy.slots):
            if self._lacking_kw[sink.id][first] > SLACK and self._drive(truck, sink.id, first):
                yield from self._supply(truck, sink, first)
                return

    def _supply(self, truck: Truck, sink: TruckSink, first: int) -> Iterator[Run]:
        """At full power; and, where the sink takes several trucks, at an even share, which lasts longer."""
        policy, lacking_kw = self._policy, self._lacking_kw[sink.id]
        drive = self._drive(truck, sink.id, first)
        if drive is None or lacking_kw[first] <= SLACK or truck.max_kw <= SLACK:
            return
        # A truck that drives on its load keeps enough to reach a source again.
        back_km = min((self._km(sink.id, source.id) for source in self._problem.sources), default=math.inf)
        keep_kwh = truck.kwh_per_km * back_km if back_km < math.inf else 0.0
        arrival_kwh = truck.energy_kwh - drive.km * truck.kwh_per_km
        for shared in (False, True) if max(lacking_kw[first:]) > truck.max_kw else (False,):
            powers, left_kwh = [], arrival_kwh - keep_kwh
            for slot in range(first, policy.slots):
                need_kw = lacking_kw[slot]
                if need_kw <= SLACK or left_kwh <= SLACK:
                    break
                kw = need_kw / math.ceil(need_kw / truck.max_kw) if shared else min(need_kw, truck.max_kw)
                duty = in_slot(sink.truck_kwh_per_h, slot) / in_slot(sink.truck_kw, slot)
                kwh = kw * self._slot_h * min(1.0, duty * (1 + policy.reserve_share))
                if kwh > left_kwh:
                    kw, kwh = kw * left_kwh / kwh, left_kwh
                powers.append(-kw)
                left_kwh -= kwh
            if powers:
                end_kwh, end_min = left_kwh + keep_kwh, (first + len(powers)) * policy.slot_min
                yield Run(
                    None,
                    Stop(truck.id, sink.id, drive.leave_min, first, tuple(powers), end_kwh - arrival_kwh),
                    self._drive_cost(truck, drive.km),
                    replace(truck, place=sink.id, energy_kwh=end_kwh, free_in_min=end_min),
                )
