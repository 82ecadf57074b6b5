"""Finds a point, a start and a power for a request, among what is already promised."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from roadwatt.messages import Inlet
from station_agent.core.points import Point


class Slot(NamedTuple):
    point: str
    start_s: float
    end_s: float
    power_kw: float


@dataclass(frozen=True)
class Ledger:
    points: Sequence[Point]
    taken: Sequence[Slot]
    bookable_kw: Sequence[tuple[float, float]]
    """(from when, kW) in rising time."""
    now_s: float

    def find(
        self, inlet: Inlet, energy_kwh: float, most_kw: float, earliest_s: float, latest_s: float
    ) -> Slot | None:
        """The slot that ends soonest, with a point and the power free for all of it."""
        changes = {slot.end_s for slot in self.taken} | {from_s for from_s, _ in self.bookable_kw}
        starts = [earliest_s, *sorted(at_s for at_s in changes if earliest_s < at_s <= latest_s)]
        best: Slot | None = None
        for point in self.points:
            config = point.config
            power_kw = inlet.max_kw_at(config.current, config.plug, config.kw)
            if not power_kw or not point.is_working(self.now_s):
                continue
            power_kw = max(config.min_kw, min(power_kw, most_kw))
            for start_s in starts:
                if best and start_s + 3600 * energy_kwh / power_kw >= best.end_s:
                    break
                slot = self._fit(point, start_s, energy_kwh, power_kw)
                if slot and (best is None or slot.end_s < best.end_s):
                    best = slot
        return best

    def _fit(self, point: Point, start_s: float, energy_kwh: float, power_kw: float) -> Slot | None:
        """Less power makes the charge longer, which may meet less power still; so repeat until it holds."""
        while power_kw >= point.config.min_kw - 1e-9:
            end_s = start_s + 3600 * energy_kwh / power_kw
            overlapping = [slot for slot in self.taken if slot.start_s < end_s and slot.end_s > start_s]
            if any(slot.point == point.id for slot in overlapping):
                return None
            changes = [slot.start_s for slot in overlapping] + [from_s for from_s, _ in self.bookable_kw]
            moments = {start_s, *(at_s for at_s in changes if start_s < at_s < end_s)}
            spare_kw = min(self._spare_kw(point, at_s, overlapping) for at_s in moments)
            if spare_kw >= power_kw - 1e-9:
                return Slot(point.id, start_s, end_s, power_kw)
            power_kw = spare_kw
        return None

    def _spare_kw(self, point: Point, at_s: float, slots: Sequence[Slot]) -> float:
        booked_kw: dict[str, float] = {}
        for slot in slots:
            if slot.start_s <= at_s < slot.end_s:
                booked_kw[slot.point] = booked_kw.get(slot.point, 0.0) + slot.power_kw
        others_kw = sum(
            max(other.default_kw(self.now_s), booked_kw.get(other.id, 0.0))
            for other in self.points
            if other is not point
        )
        total_kw = next(kw for from_s, kw in reversed(self.bookable_kw) if from_s <= at_s)
        return math.floor((total_kw - others_kw) * 100 + 1e-6) / 100
