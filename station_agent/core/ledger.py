"""Finds a point, a start and a power for a request, among what is already promised."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from roadwatt.floor import round_down_kw
from roadwatt.messages import BookingRequest
from roadwatt.phases import MAX_ONE_PHASE_KW, NOTHING, Phases
from station_agent.core.appetite import sure_start_kw
from station_agent.core.booked_loads import booked_loads, kw_per_limit_kw, start_loads
from station_agent.core.defaults import kept_kw
from station_agent.core.points import Point, Points
from station_agent.core.sharing import TINY_KW

Plan = Sequence[tuple[float, Phases]]
"""(from when, kW) in rising time."""


class Slot(NamedTuple):
    point: str
    start_s: float
    end_s: float
    power_kw: float
    phases_used: int = 3
    """1 where its car may charge on one of the charger's three, and so loads that with all its power."""

    def limit_kw(self, point: Point) -> float:
        """The charger's limit that gives its power. On high mains that takes fewer amps."""
        return min(point.config.kw, self.power_kw * (3 // self.phases_used) / kw_per_limit_kw(point))

    def min_kw(self, point: Point) -> float:
        return point.config.min_kw / (3 // self.phases_used)


class SlotRequest(NamedTuple):
    request: BookingRequest
    energy_kwh: float
    earliest_s: float
    latest_s: float
    leave_s: float = math.inf


class Ledger:
    """The points and the power that slots take over time.

    A point counts at the default that it cannot lend, and a slot adds what it has above that.
    """

    def __init__(
        self, points: Points, taken: Iterable[Slot], plan: Plan, site_kw: Phases, now_s: float
    ) -> None:
        self._points, self._plan, self._site_kw, self._now_s = (
            points,
            plan,
            site_kw.with_total(math.inf),
            now_s,
        )
        self.taken = [slot for slot in taken if slot.end_s > now_s]
        self._defaults_kw = {point.id: kept_kw(point, now_s) for point in points.all}
        self._added: dict[Slot, Phases] = {}
        self._kept_kw = [
            start_loads(point).times(kw) for point in points.all if (kw := self._defaults_kw[point.id])
        ]

    def find(self, slot_request: SlotRequest, preferred: str = "") -> Slot | None:
        """The slot that gives the most and ends soonest, with a point and the power free for all of it."""
        changes = {slot.end_s for slot in self.taken} | {from_s for from_s, _ in self._plan}
        starts = [
            slot_request.earliest_s,
            *sorted(at_s for at_s in changes if slot_request.earliest_s < at_s <= slot_request.latest_s),
        ]
        best: Slot | None = None
        best_s = math.inf
        for point in sorted(self._points.all, key=lambda point: point.id != preferred):
            if (
                not point.is_working(self._now_s)
                or (power_kw := bookable_kw(point, slot_request.request)) is None
            ):
                continue
            for start_s in starts:
                if start_s + _duration_s(point, slot_request, power_kw) >= best_s:
                    break
                if slot := self.fit(point, slot_request, start_s):
                    done_s = start_s + _duration_s(point, slot_request, slot.power_kw)
                    best, best_s = (slot, done_s) if done_s < best_s else (best, best_s)
        return best

    def fit(self, point: Point, slot_request: SlotRequest, start_s: float) -> Slot | None:
        """Less power makes the charge longer, which may meet less power still; so repeat until it holds."""
        power_kw = bookable_kw(point, slot_request.request)
        while power_kw is not None and start_s < slot_request.leave_s:
            end_s = min(slot_request.leave_s, start_s + _duration_s(point, slot_request, power_kw))
            slot = Slot(point.id, start_s, end_s, power_kw, phases_used(point, slot_request.request))
            if not self.is_free(slot):
                break
            if point.config.swap or (spare_kw := self.spare_kw(slot)) >= power_kw - TINY_KW:
                return slot
            power_kw = spare_kw if spare_kw >= slot.min_kw(point) - TINY_KW else None
        return None

    def changes_s(self) -> set[float]:
        """When there may begin to be less room."""
        return {slot.start_s for slot in self.taken} | {from_s for from_s, _ in self._plan}

    def is_free(self, slot: Slot) -> bool:
        return all(other.point != slot.point for other in self._during(slot))

    def spare_kw(self, slot: Slot) -> float:
        """The most that it could have from its start to its end."""
        start_s, others = max(slot.start_s, self._now_s), self._during(slot)
        changes = [other.start_s for other in others] + [from_s for from_s, _ in self._plan]
        point, least_kw = self._points.by_id[slot.point], math.inf
        loads, has_begun = self._loads(slot), self._has_begun(slot)
        for at_s in {start_s, *(at_s for at_s in changes if start_s < at_s < slot.end_s)}:
            plan_kw = next(kw for from_s, kw in reversed(self._plan) if from_s <= at_s)
            room_kw = self._site_kw.at_most(plan_kw).less(*self._used_kw(others, at_s))
            # Every car counts on all of its charger's phases until it has begun.
            can_begin = has_begun or (
                room_kw.fits(start_loads(point)) + self._defaults_kw[slot.point]
                >= point.config.min_kw - TINY_KW
            )
            least_kw = min(least_kw, room_kw.fits(loads) if can_begin else -math.inf)
        return round_down_kw(max(0.0, min(1e9, least_kw) + self._defaults_kw[slot.point]))

    def peak_kw(self) -> float:
        return max(sum(kw.total for kw in self._used_kw(self.taken, at_s)) for at_s in self._starts_s())

    def peaks_kw(self) -> Phases:
        """On each budget, with room for any one car to begin."""
        peaks_kw = NOTHING
        for at_s in self._starts_s():
            used_kw = NOTHING.plus(*self._used_kw(self.taken, at_s))
            peaks_kw = peaks_kw.at_least(used_kw)
            for slot in self.taken:
                if slot.start_s <= at_s < slot.end_s and (first_kw := self._first_offer_kw(slot)):
                    point = self._points.by_id[slot.point]
                    start_kw = start_loads(point).times(first_kw - self._defaults_kw[point.id])
                    peaks_kw = peaks_kw.at_least(used_kw.less(self._added_kw(slot)).plus(start_kw))
        return peaks_kw

    def free_from_s(self, point: Point, for_s: float) -> float:
        at_s = self._now_s
        for slot in sorted(slot for slot in self.taken if slot.point == point.id):
            if slot.start_s < at_s + for_s:
                at_s = max(at_s, slot.end_s)
        return at_s

    def _during(self, slot: Slot) -> list[Slot]:
        return [other for other in self.taken if other.start_s < slot.end_s and other.end_s > slot.start_s]

    def _starts_s(self) -> set[float]:
        return {self._now_s, *(max(slot.start_s, self._now_s) for slot in self.taken)}

    def _has_begun(self, slot: Slot) -> bool:
        return slot.start_s <= self._now_s and self._points.by_id[slot.point].state.charge is not None

    def _first_offer_kw(self, slot: Slot) -> float:
        """What its car must be offered on all phases before it shows which it uses. 0 once it has."""
        point = self._points.by_id[slot.point]
        if not (self._has_begun(slot) and (charge := point.state.charge)):
            return point.config.min_kw if slot.power_kw else 0.0
        return min(slot.power_kw, sure_start_kw(point, charge)) if point.may_prove_balanced else 0.0

    def _loads(self, slot: Slot) -> Phases:
        point = self._points.by_id[slot.point]
        return booked_loads(point, is_one_phase=slot.phases_used == 1, has_begun=self._has_begun(slot))

    def _added_kw(self, slot: Slot) -> Phases:
        if slot not in self._added:
            self._added[slot] = self._loads(slot).times(
                max(0.0, slot.power_kw - self._defaults_kw[slot.point])
            )
        return self._added[slot]

    def _used_kw(self, slots: Sequence[Slot], at_s: float) -> list[Phases]:
        return self._kept_kw + [self._added_kw(slot) for slot in slots if slot.start_s <= at_s < slot.end_s]


def bookable_kw(point: Point, request: BookingRequest) -> float | None:
    """None where the point is of no use. A swap takes no power: the cabinet's packs charge on their own."""
    config = point.config
    if request.swap or config.swap:
        return 0.0 if request.swap and config.swap else None
    share = phases_used(point, request) / 3
    power_kw = request.inlet.max_kw_at(config.current, config.plug, share * config.kw)
    return max(share * config.min_kw, min(power_kw, request.power_kw or math.inf)) if power_kw else None


def phases_used(point: Point, request: BookingRequest) -> int:
    """A vehicle does not say, but one that takes so little mostly charges on one phase."""
    return 1 if point.is_three_phase_ac and request.inlet.max_ac_kw <= MAX_ONE_PHASE_KW else 3


def _duration_s(point: Point, slot_request: SlotRequest, power_kw: float) -> float:
    return point.config.swap.duration_s if point.config.swap else 3600 * slot_request.energy_kwh / power_kw
