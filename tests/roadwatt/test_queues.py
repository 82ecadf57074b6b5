import json
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

from roadwatt.queues import Queue


@given(st.integers(1, 60), st.integers(1, 12), st.integers(1, 12), st.integers(0, 12))
def test_agrees_with_exact_fractions(arrivals, charges, points, room):
    weights = [Fraction(1)]
    for present in range(1, points + room + 1):
        weights.append(weights[-1] * arrivals / (charges * min(present, points)))
    chances = [weight / sum(weights) for weight in weights]
    waiting = sum(max(0, present - points) * chance for present, chance in enumerate(chances))
    right = (chances[0], chances[-1], waiting, 60 * waiting / (arrivals * (1 - chances[-1])))
    assert Queue(arrivals, charges, points, points + room).steady_state() == pytest.approx(right)


def test_reference_values(shared):
    for case in json.loads((shared / "models/vectors.json").read_text())["trip"]["mmsc"]:
        given_keys = ("arrivals_per_h", "service_rate_per_h", "sockets", "capacity_including_sockets")
        right_keys = ("p_empty", "p_full", "mean_queue_vehicles", "mean_wait_of_admitted_min")
        state = Queue(*map(case.get, given_keys)).steady_state()
        assert state == pytest.approx([case[key] for key in right_keys])


def test_a_station_that_turns_most_away_does_not_look_quick():
    swamped = Queue(arrivals_per_h=1e9, charges_per_h=2, points=2, capacity=2)
    assert swamped.steady_state().mean_wait_min == 0
    assert swamped.expected_wait_min() == pytest.approx(15)
    assert Queue(0, 2, 2, 2).expected_wait_min() == 0
    assert Queue(1e9, 1e-6, 1000, 10_000).steady_state().full_chance == pytest.approx(1)
