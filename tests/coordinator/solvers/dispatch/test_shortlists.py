import numpy as np
import pytest
from msgspec.structs import replace

from coordinator.solvers.dispatch.arrays import Fleet, Limits
from coordinator.solvers.dispatch.destinations import travel_kwh_to
from coordinator.solvers.dispatch.pricing import Tariff
from coordinator.solvers.dispatch.shortlists import SHORTLIST, draw_up_shortlist, revise_shortlist
from hil.benchmarks.regions import make_region
from tests.coordinator.solvers.dispatch.oracle import terms

STATIONS = 20
FREE = Tariff(np.ones(STATIONS), np.zeros(STATIONS))


def test_shortlists_hold_each_vehicles_best_station_and_exact_terms():
    problem = make_region(90, STATIONS, 1.2, seed=0)
    roads = {f"s{index}": index % 7 for index in range(3, STATIONS)}
    kinds = [{}, {"distance_km": roads, "max_kw_at": {"s7": 22, "s14": 0}}, {"distance_km": {"s5": 1.5}}]
    problem = replace(
        problem, vehicles=[replace(it, **kinds[n % 3]) for n, it in enumerate(problem.vehicles)]
    )
    fleet, dear = Fleet(problem, Limits(problem)), Tariff(np.ones(STATIONS), -np.arange(STATIONS)[::-1] / 4)
    first = draw_up_shortlist(fleet, FREE, 0.5)
    for tariff, shortlist in ((FREE, first), (dear, revise_shortlist(fleet, dear, first, 0.5))):
        for index, car in enumerate(problem.vehicles):
            options = {
                at: own for at, site in enumerate(problem.stations) if (own := terms(problem, car, site))
            }
            slots = np.flatnonzero(np.isfinite(shortlist.worth_kwh[:, index]))
            assert len(set(shortlist.station[slots, index])) == len(slots) == min(len(options), SHORTLIST)
            for slot in slots:
                station, _, *own = (field[slot, index] for field in shortlist)
                assert own == pytest.approx(options[station], abs=1e-7)
            best_kwh = max((sum(own) + tariff.per_visit[at] for at, own in options.items()), default=-np.inf)
            assert tariff.gains_kwh(shortlist)[:, index].max() == pytest.approx(best_kwh, abs=1e-3)


def test_single_precision_loses_no_station_that_is_just_in_reach():
    problem = make_region(200, STATIONS, 1.2, seed=1)
    cars = [
        replace(car, energy_kwh=0.5 + min(travel_kwh_to(problem, car, site) for site in problem.stations))
        for car in problem.vehicles
    ]
    problem = replace(problem, vehicles=cars)
    shortlist = draw_up_shortlist(Fleet(problem, Limits(problem)), FREE, 0)
    assert np.isfinite(shortlist.worth_kwh).any(axis=0).all()
