"""One charging schedule for each vehicle, so that together they keep every period's limits.

This is column generation. An LP mixes the schedules known so far, and its shadow prices bring forth better
ones. At the end, a MILP chooses for the vehicles that the LP splits between schedules.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from ortools.linear_solver import pywraplp

from coordinator.solvers.budget import Budget
from coordinator.solvers.dispatch.destinations import extra_within_limits, grid_rows
from coordinator.solvers.dispatch.pricing import Tariff, one_thread
from coordinator.solvers.dispatch.problem import Assignment, DispatchProblem
from coordinator.solvers.dispatch.schedules import SAFETY_KWH, Schedule, ScheduleSearch, Visit
from coordinator.solvers.programs import MAX_SECONDS, add_row, run_glop, run_scip
from coordinator.solvers.vectors import Floats

DISCOUNT = 0.999  # a period; of equal schedules, the earlier one rests less on forecasts
AMOUNTS = (1.0, 0.5, 0.0)  # besides full charges, smaller ones that leave room for a later one
SCHEDULES_PER_ROUND = 60  # for the whole fleet, but one for each vehicle at least
# In a small fleet each rounded vehicle shows. There the MILP may move them all, and gets runners-up too.
FEW_VEHICLES, RUNNERS_UP, NEAR_KWH = 50, 100, 10.0
OTHER_SCHEDULES = 600  # in a larger one, it gets the split vehicles' latest schedules
MILP_NODES_TIMES_SCHEDULES, MILP_GAP = 30_000, 0.001
TOLERANCE = 1e-6


def schedule_charges(
    periods: Sequence[DispatchProblem], charges_left: Mapping[str, int], budget: Budget, rounds: int
) -> list[list[Assignment]] | None:
    """Each period's assignments, or None if no schedule pays or the budget ran out before there was one."""
    with one_thread():
        search = ScheduleSearch(periods, charges_left)
        shares, tariffs, held_kwh = _generate(search, periods, budget, rounds)
    if not shares:
        return None
    whole = [it for it, share in shares.items() if share >= 1 - TOLERANCE]
    split = [it for it, share in shares.items() if TOLERANCE < share < 1 - TOLERANCE]
    if split:
        milp = _Program("SCIP", periods, search.vehicles)
        if search.vehicles <= FEW_VEHICLES:
            runners_up = search.best(tariffs, RUNNERS_UP // search.vehicles, held_kwh - NEAR_KWH, AMOUNTS[:1])
            choices = milp.add([*shares, *runners_up])
        else:
            undecided = {it.vehicle for it in split}
            others = [it for it in shares if it.vehicle in undecided]
            milp.add(whole, is_fixed=True)
            choices = milp.add([*split, *others[-OTHER_SCHEDULES:]])
        if run_scip(milp.solver, 1 + MILP_NODES_TIMES_SCHEDULES // choices, MILP_GAP, budget):
            return milp.assignments(list(charges_left))
    # Nobody is split, or there was no time to place them.
    lp = _Program("GLOP", periods, search.vehicles)
    lp.add(whole, is_fixed=True)
    return lp.assignments(list(charges_left)) if run_glop(lp.solver) == lp.solver.OPTIMAL else None


def _generate(
    search: ScheduleSearch, periods: Sequence[DispatchProblem], budget: Budget, rounds: int
) -> tuple[dict[Schedule, float], list[Tariff], Floats]:
    """Each schedule's share in the last LP, and that LP's prices. Half the time is left for the MILP."""
    lp, count = _Program("GLOP", periods, search.vehicles), max(1, SCHEDULES_PER_ROUND // search.vehicles)
    shares: dict[Schedule, float] = {}
    tariffs = [
        Tariff(np.full(len(period.stations), DISCOUNT**index), np.zeros(len(period.stations)))
        for index, period in enumerate(periods)
    ]
    held_kwh: Floats = np.zeros(search.vehicles)
    reserved_s = (budget.seconds_left() or 0.0) / 2
    for _ in range(rounds):
        if budget.is_spent() or not lp.add(search.best(tariffs, count, held_kwh + SAFETY_KWH, AMOUNTS)):
            break
        if (seconds := budget.seconds_left()) is not None:
            lp.solver.SetTimeLimit(max(1, int(1000 * min(seconds - reserved_s, MAX_SECONDS))))
        budget.spend()
        if run_glop(lp.solver, primal=True) != lp.solver.OPTIMAL:
            break
        shares = {schedule: choice.solution_value() for schedule, choice in lp.choices.items()}
        tariffs, held_kwh = lp.prices()
    return shares, tariffs, held_kwh


class _Program:
    """A choice per schedule, and one energy per period and station, within the range of its visits."""

    def __init__(self, backend: str, periods: Sequence[DispatchProblem], vehicles: int) -> None:
        self.solver = solver = pywraplp.Solver.CreateSolver(backend)
        self.choices: dict[Schedule, Any] = {}
        self._periods = periods
        self._one_each = [solver.Constraint(-np.inf, 1) for _ in range(vehicles)]
        self._stations = [
            _add_period(solver, period, DISCOUNT**index) for index, period in enumerate(periods)
        ]
        solver.Objective().SetMaximization()

    def add(self, schedules: Iterable[Schedule], *, is_fixed: bool = False) -> int:
        """Returns how many were new."""
        known, objective = len(self.choices), self.solver.Objective()
        for schedule in schedules:
            if schedule.visits and schedule not in self.choices:
                self.choices[schedule] = choice = self.solver.IntVar(int(is_fixed), np.inf, "")
                objective.SetCoefficient(choice, schedule.worth_kwh)
                self._one_each[schedule.vehicle].SetCoefficient(choice, 1)
                for visit in schedule.visits:
                    station = self._stations[visit.period][visit.station]
                    station.points.SetCoefficient(choice, 1)
                    station.least.SetCoefficient(choice, visit.least_kwh)
                    station.most.SetCoefficient(choice, -visit.most_kwh)
        return len(self.choices) - known

    def prices(self) -> tuple[list[Tariff], Floats]:
        """Each period's tariff, and what each vehicle gains under them by the schedules that it has.

        Where a kWh is worth nothing, the tolerance makes the fuller charge win.
        """
        tariffs = [
            Tariff(
                np.array([it.most.dual_value() - it.least.dual_value() + TOLERANCE for it in stations]),
                np.array([-it.points.dual_value() for it in stations]),
            )
            for stations in self._stations
        ]
        return tariffs, np.array([row.dual_value() for row in self._one_each])

    def assignments(self, names: Sequence[str]) -> list[list[Assignment]]:
        visits: list[dict[str, Visit]] = [{} for _ in self._periods]
        for schedule, choice in self.choices.items():
            if choice.solution_value() > 0.5:
                for visit in schedule.visits:
                    visits[visit.period][names[schedule.vehicle]] = visit
        return [
            _share_out(period, own, [station.energy.solution_value() for station in stations])
            for period, own, stations in zip(self._periods, visits, self._stations, strict=True)
        ]


class _Station:
    """One station in one period: its energy, and the rows that its visits enter."""

    def __init__(self, solver: Any, max_kwh: float, points: int) -> None:
        self.energy = solver.NumVar(0, max_kwh, "")
        self.points, self.least, self.most = (solver.Constraint(-np.inf, upper) for upper in (points, 0, 0))
        self.least.SetCoefficient(self.energy, -1)
        self.most.SetCoefficient(self.energy, 1)


def _add_period(solver: Any, period: DispatchProblem, value_of_kwh: float) -> list[_Station]:
    stations = [_Station(solver, period.policy.period_h * it.max_kw, it.points) for it in period.stations]
    for station in stations:
        solver.Objective().SetCoefficient(station.energy, value_of_kwh)
    for row in grid_rows(period):
        add_row(solver, [(stations[index].energy, weight) for index, weight in row.weights], row.max_kwh)
    return stations


def _share_out(
    period: DispatchProblem, visits: Mapping[str, Visit], station_kwh: list[float]
) -> list[Assignment]:
    """Give each visit its least, and share the rest of a station by what each can take."""
    least_kwh, room_kwh = [0.0] * len(station_kwh), [0.0] * len(station_kwh)
    for visit in visits.values():
        least_kwh[visit.station] += visit.least_kwh
        room_kwh[visit.station] += visit.most_kwh - visit.least_kwh
    extra_kwh = extra_within_limits(period, station_kwh, least_kwh, room_kwh)
    filled = [extra / room if room else 0.0 for extra, room in zip(extra_kwh, room_kwh, strict=True)]
    return [
        Assignment(name, period.stations[station].id, least + filled[station] * (most - least))
        for name, (_, station, least, most) in visits.items()
    ]
