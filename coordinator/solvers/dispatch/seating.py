"""A choice of station for each vehicle that stays feasible as it grows: every minimum charge always fits."""

import numpy as np

from coordinator.solvers.dispatch.arrays import Limits, Pairs
from coordinator.solvers.dispatch.destinations import SLACK_KWH, TIE_BREAK, Destination
from coordinator.solvers.vectors import Flags, Floats, Indices

OUT = -1


class Seating:
    """A partial assignment of vehicles to stations, in which every minimum charge fits."""

    def __init__(self, shortlist: Pairs, limits: Limits) -> None:
        self.shortlist, self.limits = shortlist, limits
        self.slot = np.full(shortlist.station.shape[1], OUT)  # each vehicle's place in its shortlist
        self.station_kwh: Floats = np.zeros(len(limits.points))
        self._rows_of: list[list[tuple[int, float]]] = [[] for _ in limits.points]
        grid = limits.weights.tocoo()
        for row, station, weight in zip(
            grid.row.tolist(), grid.col.tolist(), grid.data.tolist(), strict=True
        ):
            self._rows_of[station].append((row, weight))

    def seat(self, vehicles: Indices, slots: Indices) -> list[int]:
        """Seat these vehicles in turn, each in its slot if it has one. Returns those that did not fit."""
        min_kwh, vehicles = self.limits.min_charge_kwh, vehicles[slots[vehicles] != OUT]
        count = self.totals()[0]
        points = (self.limits.points - count).tolist()
        left = _Headroom(self.limits, self._rows_of, min_kwh * count, self.limits.station_kwh)
        refused = []
        wanted = self.shortlist.station[slots[vehicles], vehicles]
        for vehicle, station in zip(vehicles.tolist(), wanted.tolist(), strict=True):
            if points[station] > 0 and left.at(station) + SLACK_KWH >= min_kwh:
                points[station] -= 1
                left.take(station, min_kwh)
            else:
                refused.append(vehicle)
        self.slot[vehicles] = slots[vehicles]
        self.slot[refused] = OUT
        return refused

    def move_to_free_points(self, vehicles: Indices, ceiling_kwh: Floats | None = None) -> bool:
        """Let each in turn, seated or not, take a free point if that improves the plan. Did any?

        `ceiling_kwh` holds each station below its own limit.
        """
        min_kwh, shortlist = self.limits.min_charge_kwh, self.shortlist
        worth_kwh = shortlist.worth_kwh - TIE_BREAK * shortlist.travel_kwh
        ceiling_kwh = self.limits.station_kwh if ceiling_kwh is None else ceiling_kwh
        left = _Headroom(self.limits, self._rows_of, self.station_kwh, ceiling_kwh)
        hopeful = self._hopeful(worth_kwh, left)
        count, most_kwh = (total.tolist() for total in self.totals())
        points, drawn_kwh = self.limits.points.tolist(), self.station_kwh.tolist()

        def change(station: int, visitors: int, max_kwh: float, kwh: float) -> None:
            count[station] += visitors
            most_kwh[station] += max_kwh
            drawn_kwh[station] += kwh
            left.take(station, kwh)

        moved = False
        for vehicle in vehicles[hopeful.sum(axis=0)[vehicles] > 0].tolist():
            best_slot = own_slot = self.slot.item(vehicle)
            best_kwh = best_gain = 0.0
            if own_slot != OUT:
                station, max_kwh = (
                    shortlist.station.item(own_slot, vehicle),
                    shortlist.max_kwh.item(own_slot, vehicle),
                )
                # The others at its station take over what they can.
                best_kwh = max(0.0, drawn_kwh[station] - most_kwh[station] + max_kwh)
                best_gain = best_kwh + worth_kwh.item(own_slot, vehicle)
                change(station, -1, -max_kwh, -best_kwh)
            for slot in hopeful[:, vehicle].nonzero()[0].tolist():
                station = shortlist.station.item(slot, vehicle)
                if count[station] < points[station]:
                    kwh = min(shortlist.max_kwh.item(slot, vehicle), left.at(station))
                    gain = kwh + worth_kwh.item(slot, vehicle)
                    if gain > best_gain + SLACK_KWH and drawn_kwh[station] + kwh >= min_kwh * (
                        count[station] + 1
                    ):
                        best_slot, best_kwh, best_gain = slot, kwh, gain
            if best_slot != OUT:
                at = best_slot, vehicle
                change(shortlist.station.item(at), 1, shortlist.max_kwh.item(at), best_kwh)
            self.slot[vehicle] = best_slot
            moved |= best_slot != own_slot
        self.station_kwh = np.array(drawn_kwh)
        return moved

    def _hopeful(self, worth_kwh: Floats, left: "_Headroom") -> Flags:
        """The options that look better than what their vehicle has, so that the loop skips the rest."""
        shortlist, (count, most_kwh) = self.shortlist, self.totals()
        headroom_kwh = np.array([left.at(station) for station in range(len(count))])
        gain_kwh = worth_kwh + np.minimum(shortlist.max_kwh, headroom_kwh[shortlist.station])
        own = self.slot, np.arange(len(self.slot))
        lost_kwh = np.maximum(
            0, (self.station_kwh - most_kwh)[shortlist.station[own]] + shortlist.max_kwh[own]
        )
        held_kwh = np.where(self.slot == OUT, 0, worth_kwh[own] + lost_kwh)
        hopeful: Flags = (count < self.limits.points)[shortlist.station] & (gain_kwh > held_kwh + SLACK_KWH)
        return hopeful

    def totals(self) -> tuple[Indices, Floats]:
        """For each station, its vehicles and the most energy that they can take."""
        seated, stations = self._seated(), len(self.limits.points)
        most_kwh = np.bincount(seated.station, seated.max_kwh, stations).astype(float)
        return np.bincount(seated.station, minlength=stations), most_kwh

    def objective_kwh(self) -> float:
        return float(self.station_kwh.sum() + self._seated().worth_kwh.sum())

    def chosen(self) -> list[Destination | None]:
        options = map(Destination, *(field.tolist() for field in self._seated()))
        return [None if slot == OUT else next(options) for slot in self.slot.tolist()]

    def _seated(self) -> Pairs:
        vehicles = np.flatnonzero(self.slot != OUT)
        return Pairs._make(field[self.slot[vehicles], vehicles] for field in self.shortlist)


class _Headroom:
    """The energy that each station may still draw, under its ceiling and the grid's limits."""

    def __init__(
        self, limits: Limits, rows_of: list[list[tuple[int, float]]], drawn_kwh: Floats, ceiling_kwh: Floats
    ) -> None:
        self._rows_of = rows_of
        self._station_kwh: list[float] = (ceiling_kwh - drawn_kwh).tolist()
        self._row_kwh: list[float] = (limits.row_kwh - limits.weights @ drawn_kwh).tolist()

    def at(self, station: int) -> float:
        kwh = self._station_kwh[station]
        for row, weight in self._rows_of[station]:
            kwh = min(kwh, self._row_kwh[row] / weight)
        return max(kwh, 0.0)

    def take(self, station: int, kwh: float) -> None:
        self._station_kwh[station] -= kwh
        for row, weight in self._rows_of[station]:
            self._row_kwh[row] -= weight * kwh
