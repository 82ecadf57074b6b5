"""Seeded slots of the admission paper's size, and the most priority that any choice could admit."""

import random
from collections.abc import Sequence

import numpy as np

from coordinator.solvers import Floats
from hil.problems.admission import AdmissionProblem, AdmissionStation, Request
from roadwatt.admission.bucket_sort import priority_per_min

STATIONS, POINTS, BAND_MIN = 5, 120, 5
# The grid allows 40 to 90 % of what the stations could take, or of what is asked; or the paper's 5 to 12 MW.
GRIDS = ("tight", "loose", "paper")
UNIT_KW = 10  # every power is a multiple of this


def make_slot(powers_kw: Sequence[int], band: int, grid: str, seed: int) -> AdmissionProblem:
    rng = random.Random(seed)
    sites = [AdmissionStation(f"s{index}", rng.randint(1300, 2500), POINTS) for index in range(STATIONS)]
    requests, wanted_kw = [], 0.0
    for site in sites:
        own = [
            Request(f"{site.id}v{n}", site.id, BAND_MIN * (band - rng.random()), rng.choice(powers_kw))
            for n in range(rng.randint(0, POINTS))
        ]
        requests += own
        wanted_kw += min(site.spare_kw, sum(request.kw for request in own))
    share, asked_kw = rng.uniform(0.4, 0.9), sum(request.kw for request in requests)
    grid_kw = {"tight": share * wanted_kw, "loose": share * asked_kw, "paper": rng.uniform(5000, 12_000)}[
        grid
    ]
    return AdmissionProblem(round(grid_kw), sites, requests)


def best_priority(problem: AdmissionProblem) -> float:
    """A knapsack for each station, merged by max-plus convolution. Points never run out in these slots."""
    merged: Floats = np.zeros(int(problem.grid_kw // UNIT_KW) + 1)
    for site in problem.stations:
        own = np.zeros(int(site.spare_kw // UNIT_KW) + 1)
        for request in problem.requests:
            if request.station == site.id:
                units = int(request.kw // UNIT_KW)
                own[units:] = np.maximum(own[units:], own[:-units] + priority_per_min(request.drive_min))
        before = merged.copy()
        for units, priority in enumerate(own[: len(merged)]):
            merged[units:] = np.maximum(merged[units:], before[: len(before) - units] + priority)
    return float(merged[-1])
