"""The steady state of an M/M/s/C queue: random arrivals, s points, and room for C vehicles in all."""

import math
from itertools import accumulate
from typing import Annotated, NamedTuple

import msgspec

from roadwatt.config import Settings

Vehicles = Annotated[int, msgspec.Meta(ge=1, le=10_000)]


class SteadyState(NamedTuple):
    empty_chance: float
    full_chance: float
    """That an arriving vehicle is turned away."""
    mean_waiting: float
    mean_wait_min: float
    """Of the vehicles that are let in."""


class Queue(Settings, frozen=True):
    """An M/M/s/C queueing model of a station's charge points, which gives the expected wait."""

    arrivals_per_h: Annotated[float, msgspec.Meta(ge=0, le=1e9)]
    charges_per_h: Annotated[float, msgspec.Meta(ge=1e-6, le=1e9)]
    """Of one point that is always busy."""
    points: Vehicles
    capacity: Vehicles
    """Those at the points included."""

    def __post_init__(self) -> None:
        if self.capacity < self.points:
            raise ValueError("capacity counts the vehicles at the points too, so it cannot be below points")

    def steady_state(self) -> SteadyState:
        """Summed directly and in logarithms, so it holds at any load and for any number of points."""
        if self.arrivals_per_h == 0:
            return SteadyState(1.0, 0.0, 0.0, 0.0)
        log_load = math.log(self.arrivals_per_h) - math.log(self.charges_per_h)
        steps = (log_load - math.log(min(present, self.points)) for present in range(1, self.capacity + 1))
        logs = list(accumulate(steps, initial=0.0))
        greatest = max(logs)
        weights = [math.exp(log - greatest) for log in logs]
        total, let_in = math.fsum(weights), math.fsum(weights[:-1])
        waiting = math.fsum(count * weight for count, weight in enumerate(weights[self.points :]))
        wait_min = 60 * waiting / let_in / self.arrivals_per_h
        return SteadyState(weights[0] / total, weights[-1] / total, waiting / total, wait_min)

    def expected_wait_min(self) -> float:
        """Counts a vehicle that is turned away as last in line. Otherwise a full station looks quick."""
        state = self.steady_state()
        last_in_line_min = 60 * (self.capacity - self.points + 1) / (self.points * self.charges_per_h)
        return (1 - state.full_chance) * state.mean_wait_min + state.full_chance * last_in_line_min
