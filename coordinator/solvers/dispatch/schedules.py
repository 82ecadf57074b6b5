"""Each vehicle's best charging schedules over several periods, at given prices.

A dynamic program goes through the periods for all vehicles at once. A label is one vehicle's way so far.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from coordinator.solvers.dispatch.arrays import Fleet, Limits, Pairs
from coordinator.solvers.dispatch.destinations import SLACK_KWH, TIE_BREAK, own_terms
from coordinator.solvers.dispatch.pricing import Tariff
from coordinator.solvers.dispatch.problem import DispatchProblem, DispatchVehicle
from coordinator.solvers.dispatch.shortlists import draw_up_shortlist, revise_shortlist
from coordinator.solvers.vectors import Floats, Indices

STATIONS_TRIED = 2
ENERGY_LEVELS = 12  # labels compete only with those of about the same state of charge
SAFETY_KWH = 1e-4  # so that a solver's tolerance leaves nobody just short
TEMPERATURE_KWH = 0.1  # lets neighbours list different ones of nearly equal stations
NO_STATION = -1


class Visit(NamedTuple):
    """A charge. With any amount in its range, the rest of the schedule holds."""

    period: int
    station: int
    least_kwh: float
    most_kwh: float


class Schedule(NamedTuple):
    """When and where one vehicle charges."""

    vehicle: int
    visits: tuple[Visit, ...]
    worth_kwh: float  # bonuses less weighted travel, compared with never charging


class _Labels(NamedTuple):
    """Ways through the periods so far, each with its last step."""

    parent: Indices
    station: Indices
    charged_kwh: Floats
    spare_kwh: Floats  # how much less energy would have been enough for the step
    vehicle: Indices
    charges_left: Indices
    energy_kwh: Floats
    worth_kwh: Floats
    gain_kwh: Floats  # the worth, and what the charges bring at the prices

    def at(self, indices: Indices) -> "_Labels":
        return _Labels._make(field[indices] for field in self)


class ScheduleSearch:
    """Finds schedules for the vehicles of `charges_left`, which it numbers in that order."""

    def __init__(self, periods: Sequence[DispatchProblem], charges_left: Mapping[str, int]) -> None:
        first = {vehicle.id: vehicle for period in reversed(periods) for vehicle in period.vehicles}
        vehicles = [first[name] for name in charges_left]
        self.vehicles = len(vehicles)
        self._periods = [_Period(period, vehicles) for period in periods]
        self._level_kwh = np.array([vehicle.battery_kwh for vehicle in vehicles]) / ENERGY_LEVELS
        each, zeros = np.arange(len(vehicles)), np.zeros(len(vehicles))
        charges = np.array(list(charges_left.values()))
        energy_kwh = np.array([vehicle.energy_kwh for vehicle in vehicles], float)
        start = never = _Labels(each, each, zeros, zeros, each, charges, energy_kwh, zeros, zeros)
        for period in self._periods:
            never = period.drive_on(never)
        self._start = start._replace(worth_kwh=-never.worth_kwh, gain_kwh=-never.worth_kwh)

    def best(
        self, tariffs: Sequence[Tariff], count: int, above_kwh: Floats, amounts: Sequence[float]
    ) -> list[Schedule]:
        """Up to `count` for each vehicle, of those that gain more than its entry in `above_kwh`.

        `amounts` are the charges to try, from the minimum, at 0, to all that the vehicle can take, at 1.
        """
        labels, steps = self._start, []
        for index, (period, tariff) in enumerate(zip(self._periods, tariffs, strict=True)):
            choices = [period.drive_on(labels), *period.charge(labels, tariff, amounts)]
            labels = _Labels._make(map(np.concatenate, zip(*choices, strict=True)))
            level = (labels.energy_kwh // self._level_kwh[labels.vehicle]).clip(0, ENERGY_LEVELS).astype(int)
            usable = labels.charges_left.clip(0, len(tariffs) - index - 1)
            state = (labels.vehicle * len(tariffs) + usable) * (ENERGY_LEVELS + 1) + level
            labels = labels.at(_best_of_each(state, labels.gain_kwh, count))
            steps.append(labels)
        ends = _best_of_each(labels.vehicle, labels.gain_kwh, count)
        return self._trace(steps, ends[labels.gain_kwh[ends] > above_kwh[labels.vehicle[ends]]])

    def _trace(self, steps: list[_Labels], ends: Indices) -> list[Schedule]:
        """The schedules that end in these labels. A charge may be cut by what all later steps can spare."""
        way, spare_kwh, last = [], np.full(len(ends), np.inf), steps[-1].at(ends)
        for labels in reversed(steps):
            step = labels.at(ends)
            way.append((step, spare_kwh))
            ends, spare_kwh = step.parent, np.minimum(spare_kwh, step.spare_kwh - SAFETY_KWH)
        visits: list[list[Visit]] = [[] for _ in ends]
        cut_so_far_kwh = np.zeros(len(ends))
        for index, (step, spare_kwh) in enumerate(reversed(way)):
            above_least_kwh = step.charged_kwh - self._periods[index].policy.min_charge_kwh
            cut_kwh = np.minimum(above_least_kwh, spare_kwh - cut_so_far_kwh).clip(0)
            cut_so_far_kwh += cut_kwh
            for row in np.flatnonzero(step.station != NO_STATION).tolist():
                kwh = step.charged_kwh.item(row)
                visits[row].append(Visit(index, step.station.item(row), kwh - cut_kwh.item(row), kwh))
        return list(map(Schedule, last.vehicle.tolist(), map(tuple, visits), last.worth_kwh.tolist()))


class _Period:
    """One period's forecast, and the steps by which a label gets through it."""

    def __init__(self, problem: DispatchProblem, fleet: Sequence[DispatchVehicle]) -> None:
        self.policy = policy = problem.policy
        present = {vehicle.id: vehicle for vehicle in problem.vehicles}
        vehicles = [present.get(it.id) or replace(it, idle_kwh=0, distance_km={}) for it in fleet]
        self._battery_kwh, self._idle_kwh, self._reserve_kwh = np.array(
            [(it.battery_kwh, it.idle_kwh, own_terms(policy, it)[0]) for it in vehicles], float
        ).T
        # Reach and room depend on earlier choices, so each label checks its own.
        roomy = [
            replace(it, energy_kwh=it.battery_kwh, battery_kwh=math.inf, idle_kwh=0, charge_price_kwh=0)
            for it in vehicles
        ]
        self._fleet = Fleet(replace(problem, vehicles=roomy), Limits(problem))
        self._shortlist: Pairs | None = None

    def drive_on(self, labels: _Labels) -> _Labels:
        """The labels after a period without a charge."""
        left_kwh, size = labels.energy_kwh - self._idle_kwh[labels.vehicle], len(labels.vehicle)
        lost_kwh = self.policy.urgent_bonus_kwh * (left_kwh < 0)
        return labels._replace(
            parent=np.arange(size),
            station=np.full(size, NO_STATION),
            charged_kwh=np.zeros(size),
            spare_kwh=np.where(left_kwh < 0, np.inf, left_kwh),
            energy_kwh=left_kwh.clip(0),
            worth_kwh=labels.worth_kwh - lost_kwh,
            gain_kwh=labels.gain_kwh - lost_kwh,
        )

    def charge(self, labels: _Labels, tariff: Tariff, amounts: Sequence[float]) -> list[_Labels]:
        """The labels after a charge, for each label's best few stations and each amount."""
        parent, min_kwh = np.flatnonzero(labels.charges_left > 0), self.policy.min_charge_kwh
        vehicle = labels.vehicle[parent]
        pairs = Pairs._make(field[:, vehicle] for field in self._shortlist_at(tariff))
        arrival_kwh = labels.energy_kwh[parent] - pairs.travel_kwh
        spare_kwh = arrival_kwh - self._reserve_kwh[vehicle]
        most_kwh = np.minimum(pairs.max_kwh, self._battery_kwh[vehicle] - arrival_kwh)
        gains = tariff.gains_kwh(pairs._replace(max_kwh=most_kwh)) - TIE_BREAK * pairs.travel_kwh
        gains[(spare_kwh < -SLACK_KWH) | (most_kwh < min_kwh - SLACK_KWH)] = -np.inf
        slots = np.argsort(-gains, axis=0, kind="stable")[:STATIONS_TRIED]
        rank, label = np.nonzero(np.isfinite(np.take_along_axis(gains, slots, axis=0)))
        at, before = (slots[rank, label], label), labels.at(parent[label])
        station, worth_kwh = pairs.station[at], pairs.worth_kwh[at] - TIE_BREAK * pairs.travel_kwh[at]
        arrived = before._replace(
            parent=parent[label],
            station=station,
            spare_kwh=spare_kwh[at],
            charges_left=before.charges_left - 1,
            worth_kwh=before.worth_kwh + worth_kwh,
        )
        return [
            arrived._replace(
                charged_kwh=kwh,
                energy_kwh=arrival_kwh[at] + kwh,
                gain_kwh=before.gain_kwh
                + tariff.gains_kwh(Pairs(station, pairs.travel_kwh[at], kwh, worth_kwh)),
            )
            for kwh in (min_kwh + share * (most_kwh[at] - min_kwh).clip(0) for share in amounts)
        ]

    def _shortlist_at(self, tariff: Tariff) -> Pairs:
        if self._shortlist is None:
            self._shortlist = draw_up_shortlist(self._fleet, tariff, temperature_kwh=0)
        else:
            self._shortlist = revise_shortlist(self._fleet, tariff, self._shortlist, TEMPERATURE_KWH)
        return self._shortlist


def _best_of_each(group: Indices, gain_kwh: Floats, count: int) -> Indices:
    """The indices of the highest gains in each group. Of equals, the earlier wins."""
    order = np.lexsort((-gain_kwh, group))
    in_order = group[order]
    is_kept = np.ones(len(order), bool)
    is_kept[count:] = in_order[count:] != in_order[:-count]
    return order[is_kept]
