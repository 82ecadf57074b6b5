from collections import Counter

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from coordinator.solvers.budget import Budget, Iterations
from coordinator.solvers.storage.fleet import (
    Leg,
    Truck,
    TruckPolicy,
    TruckProblem,
    TruckSink,
    TruckSource,
    in_slot,
)
from coordinator.solvers.storage.trucks import schedule_trucks

KM_ALONG = {"r1": 0, "r2": 8, "q1": 16, "q2": 24}
LEGS = [
    Leg(start, end, [abs(km - end_km)], [abs(km - end_km), 2 * abs(km - end_km)])
    for start, km in KM_ALONG.items()
    for end, end_km in KM_ALONG.items()
    if start != end
]
powers = st.lists(st.sampled_from([330, 0, 100, 510]), min_size=1, max_size=4)


@st.composite
def problems(draw):
    trucks = [
        Truck(
            f"t{n}",
            draw(st.sampled_from(list(KM_ALONG))),
            draw(st.integers(0, 200)),
            free_in_min=draw(st.sampled_from([0, 20])),
            kwh_per_km=draw(st.sampled_from([0, 1])),
        )
        for n in range(draw(st.integers(1, 3)))
    ]
    sources = [TruckSource(name, draw(powers), 0.03, 0.0002) for name in ("r1", "r2")]
    sinks = [TruckSink(name, kw := draw(powers), [0.4 * each for each in kw]) for name in ("q1", "q2")]
    return TruckProblem(TruckPolicy(slots=draw(st.sampled_from([8, 3, 0]))), trucks, sources, sinks, LEGS)


@settings(max_examples=50)
@given(problems(), st.sampled_from([None, 0]))
def test_every_schedule_can_be_driven_and_its_shortfall_is_true(problem, iterations):
    schedule, kw_at = schedule_trucks(problem, Budget() if iterations is None else Iterations(0)), Counter()
    for truck in problem.trucks:
        place, kwh, free_min = truck.place, truck.energy_kwh, truck.free_in_min
        for stop in (stop for stop in schedule.stops if stop.truck == truck.id):
            km = abs(KM_ALONG[place] - KM_ALONG[stop.place])
            away_min = 10 + km * (1 if stop.leave_by_min < 15 else 2) if km else 0
            assert free_min - 1e-5 <= stop.leave_by_min <= 15 * stop.first_slot - away_min + 1e-5
            kwh -= km * truck.kwh_per_km
            assert kwh >= -1e-6
            kwh += stop.kwh * (0.9 if stop.kwh > 0 else 1)
            assert -1e-6 <= kwh <= 200 + 1e-6
            assert stop.kwh == pytest.approx(sum(stop.kw) / 4 * (1 if stop.kwh > 0 else 0.4 * 1.25))
            for slot, kw in enumerate(stop.kw, stop.first_slot):
                assert abs(kw) <= 250 + 1e-6
                kw_at[stop.place, slot] += kw
            place, free_min = stop.place, 15 * (stop.first_slot + len(stop.kw))
    for slot in range(problem.policy.slots):
        for source in problem.sources:
            assert kw_at[source.id, slot] <= in_slot(source.spare_kw, slot) + 1e-3
        for sink in problem.sinks:
            lacking_kw = max(0, in_slot(sink.truck_kw, slot) + kw_at[sink.id, slot])
            assert schedule.shortfall_kw[sink.id][slot] == pytest.approx(lacking_kw, abs=1e-5)


def evening(*trucks):
    """One station needs 200 kW from the sixth slot."""
    sink = TruckSink("q1", [0] * 5 + [200], [0] * 5 + [40])
    return schedule_trucks(
        TruckProblem(TruckPolicy(), trucks, [TruckSource("r2", [300], 0.03)], [sink], LEGS)
    )


def test_an_empty_truck_loads_in_time_for_the_peak():
    schedule = evening(Truck("t", "r2", 0))
    assert [stop.place for stop in schedule.stops] == ["r2", "q1"]
    assert schedule.shortfall_kw == {"q1": [0] * 12}


def test_a_late_truck_leaves_a_shortfall_unless_another_can_stand_in():
    late = Truck("late", "q1", 200, free_in_min=100)
    assert evening(late).shortfall_kw["q1"] == [0] * 5 + [200] * 2 + [0] * 5
    assert evening(late, Truck("spare", "r1", 200)).shortfall_kw["q1"] == [0] * 12


def test_without_trucks_all_need_is_shortfall():
    assert evening().shortfall_kw["q1"] == [0] * 5 + [200] * 7
