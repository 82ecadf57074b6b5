"""The states that both methods walk: a station, and the level at which the vehicle leaves it."""

from heapq import heappop, heappush
from typing import NamedTuple

from obu_agent.planner.legs import ORIGIN, Legs
from obu_agent.planner.services import Service, useful_services
from obu_agent.planner.trip import Plan, Stop, Trip

SLACK_KWH = 1e-9  # so that rounding neither forbids an arrival exactly at the reserve nor sells nothing


class Move(NamedTuple):
    """A drive, and the stop at its end."""

    drive_kwh: float
    drive_min: float
    service: Service
    level: int


class SearchSpace:
    """The graph that the trip planner searches: stations, charge levels and the drives between.

    Lists by station have one more entry at their end, for ORIGIN.
    """

    def __init__(self, trip: Trip, legs: Legs, max_wait_min: float) -> None:
        self._trip, self._legs = trip, legs
        vehicle, stations = trip.vehicle, range(len(trip.stations))
        self.start_kwh = vehicle.energy_kwh
        self.reserve_kwh = vehicle.min_soc * vehicle.battery_kwh - SLACK_KWH
        self._final_kwh = max(self.reserve_kwh, trip.destination_soc * vehicle.battery_kwh - SLACK_KWH)
        self.services = useful_services(trip, max_wait_min)
        self._most_kwh = [max((s.levels_kwh[-1] for s in here), default=0.0) for here in self.services]
        self._most_kwh.append(self.start_kwh)
        remaining = [legs.to_destination(start) for start in (*stations, ORIGIN)]
        self.to_go_min = [minutes for _, minutes in remaining]
        self.enough_kwh = [km * vehicle.kwh_per_km + self._final_kwh for km, _ in remaining]
        """With this much, a vehicle needs no further stop."""
        self._onward: dict[int, list[tuple[float, float, int]]] = {}

    def onward(self, start: int) -> list[tuple[float, float, int]]:
        """The kWh, minutes and station of each drive that could begin here, shortest first."""
        if start not in self._onward:
            kwh_per_km = self._trip.vehicle.kwh_per_km
            within_km = (self._most_kwh[start] - self.reserve_kwh) / max(kwh_per_km, 1e-12)
            self._onward[start] = sorted(
                (km * kwh_per_km, minutes, station)
                for station, km, minutes in self._legs.onward(start, within_km)
                if self.services[station]
            )
        return self._onward[start]

    def any_way(self) -> list[Move] | None:
        """Fills up at every stop. It soon tells whether there is a plan at all."""
        frontier: list[tuple[float, int, list[Move]]] = [(0.0, ORIGIN, [])]
        seen = {ORIGIN}
        while frontier:
            _, start, moves = heappop(frontier)
            if self._most_kwh[start] >= self.enough_kwh[start]:
                return moves
            for drive_kwh, drive_min, station in self.onward(start):
                most_kwh = self._most_kwh[station]
                if station not in seen and self._most_kwh[start] - drive_kwh + SLACK_KWH < most_kwh:
                    seen.add(station)
                    service = next(s for s in self.services[station] if s.levels_kwh[-1] == most_kwh)
                    move = Move(drive_kwh, drive_min, service, len(service.levels_kwh) - 1)
                    heappush(frontier, (self.enough_kwh[station] - most_kwh, station, [*moves, move]))
        return None

    def plan(self, moves: list[Move]) -> Plan:
        trip, battery_kwh = self._trip, self._trip.vehicle.battery_kwh
        here, kwh, clock_min, stops = ORIGIN, self.start_kwh, 0.0, []
        for drive_kwh, drive_min, service, level in moves:
            here, arrival_kwh, kwh = service.station, kwh - drive_kwh, service.levels_kwh[level]
            clock_min += drive_min
            stop = Stop(
                station=trip.stations[here].id,
                option=service.option.kind,
                option_index=service.index,
                target_soc=service.target_socs[level],
                arrival_soc=arrival_kwh / battery_kwh,
                arrival_min=clock_min,
                wait_min=service.wait_at(clock_min),
                service_min=service.service_min(arrival_kwh, kwh),
                energy_kwh=kwh - arrival_kwh,
                cost=(kwh - arrival_kwh) * service.option.price_per_kwh,
            )
            stops.append(stop)
            clock_min += stop.wait_min + stop.service_min
        total_min, cost = clock_min + self.to_go_min[here], sum((stop.cost for stop in stops), 0.0)
        left_kwh = kwh - self.enough_kwh[here] + self._final_kwh
        too_long = trip.max_wait_min is not None and any(s.wait_min > trip.max_wait_min for s in stops)
        objective_min = total_min + trip.min_per_money * cost
        return Plan(tuple(stops), total_min, cost, objective_min, left_kwh / battery_kwh, too_long)
