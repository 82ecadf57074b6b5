"""The 802.11p channel: who hears a frame, and when.

Loss grows with distance and ends at a hard range. Devices in range of a sender wait for it to finish, so
they share the airtime. Collisions between senders that cannot hear each other are not modelled.
"""

import math
from collections import defaultdict
from random import Random

from hil.scenario.radio import AirSpec

PREAMBLE_S = 40e-6
SLOT_S = 13e-6
GAP_S = 58e-6
BACKOFF_SLOTS = 15
HEADER_BYTES = 64
"""Of 802.11, LLC, IP and UDP."""
FRAGMENT_BYTES = 1472
MAX_QUEUE_S = 0.5

Point = tuple[float, float]
"""Metres east and north."""


class Air:
    """A model of the 802.11p radio channel: range, loss and shared airtime."""

    def __init__(self, spec: AirSpec, rng: Random) -> None:
        self._spec, self._rng = spec, rng
        self._points: dict[str, Point] = {}
        self._cells: dict[tuple[int, int], list[str]] = {}
        self._in_range: dict[str, list[tuple[str, float]]] = {}
        self._free_s: dict[str, float] = defaultdict(float)

    def place(self, points: dict[str, Point]) -> None:
        if points == self._points:
            return
        self._points, self._cells, self._in_range = points, {}, {}
        for device, point in points.items():
            self._cells.setdefault(self._cell(point), []).append(device)

    def in_range(self, device: str) -> list[tuple[str, float]]:
        """The others, each with the chance that it hears one frame."""
        if device not in self._in_range:
            spec, here = self._spec, self._points[device]
            column, row = self._cell(here)
            self._in_range[device] = [
                (other, 1 - spec.edge_loss * (distance_m / spec.range_m) ** 4)
                for east in (-1, 0, 1)
                for north in (-1, 0, 1)
                for other in self._cells.get((column + east, row + north), ())
                if other != device and (distance_m := math.dist(here, self._points[other])) <= spec.range_m
            ]
        return self._in_range[device]

    def send(self, sender: str, size_bytes: int, now_s: float) -> tuple[float, list[str]]:
        """How long the datagram takes, and who gets it. One lost fragment loses it all."""
        start_s = max(now_s, self._free_s[sender])
        if start_s - now_s > MAX_QUEUE_S:
            return 0.0, []
        fragments = max(1, math.ceil(size_bytes / FRAGMENT_BYTES))
        access_s = GAP_S + SLOT_S * self._rng.randint(0, BACKOFF_SLOTS) + PREAMBLE_S
        bits = 8 * (size_bytes + fragments * HEADER_BYTES)
        end_s = self._free_s[sender] = start_s + fragments * access_s + bits / (self._spec.mbit_per_s * 1e6)
        hearers = []
        for other, chance in self.in_range(sender):
            self._free_s[other] = max(self._free_s[other], end_s)
            if self._rng.random() < chance**fragments:
                hearers.append(other)
        return end_s - now_s + self._spec.delay_s, hearers

    def _cell(self, point: Point) -> tuple[int, int]:
        return int(point[0] // self._spec.range_m), int(point[1] // self._spec.range_m)
