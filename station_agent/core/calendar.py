"""The bookings that stand, and the ledger that they make with the charges that nobody booked."""

import math
from collections.abc import Iterable

import msgspec

from roadwatt.messages import BookingRequest, Stamp
from roadwatt.phases import BALANCED, Phases
from station_agent.config import StationPolicy
from station_agent.core.charge import Charge
from station_agent.core.defaults import kept_kw
from station_agent.core.lease import LeaseHolder
from station_agent.core.ledger import Ledger, Plan, Slot, SlotRequest
from station_agent.core.points import Point, Points, is_among
from station_agent.core.site_load import SiteLoad

# Guesses at how long a point stays taken, where no booking says or the charge has outlasted it.
UNBOOKED_STAY_S = 1800.0
OVERSTAY_S = 300.0
# A slot is changed, or competed for, only to end this much sooner.
WORTHWHILE_S = 60.0
WORTHWHILE_SHARE = 0.05
LEAST_LEFT_KWH = 0.1
# A car that stops short of its booking by this share has paused, until it has let so many offers pass.
NEARLY_DONE, PROBES_OF_A_PAUSE = 0.1, 2


class Booking(msgspec.Struct):
    """A point and a power that are held for one vehicle's charge."""

    vehicle: str
    request: BookingRequest
    request_stamp: Stamp
    slot: Slot
    """Without a point until it is confirmed."""
    arrival_s: float
    first_arrival_s: float
    leave_s: float = math.inf
    charge: str | None = None
    deferrals: int = 0
    compete_at_s: float = -math.inf
    charged_kwh: float = 0.0
    """By its charge, when that was last seen."""
    stalled_rounds: int = 0
    """Of the rescheduler, in a row, in which its car drew nothing and seemed to need more."""
    came_s: float = math.inf
    """When its car first said that it is here. `arrival_s` moves on with each request."""
    cheapest: tuple[Slot, ...] = ()
    """Of a car that has waited for a lower price: the stretches that it holds ahead of its slot."""
    confirmed_kw: float = math.inf
    """What its driver had been promised on plugging in. Its slot may have gained power since."""

    def shift(self, by_s: float) -> None:
        self.slot, *cheapest = (
            it._replace(start_s=it.start_s + by_s, end_s=it.end_s + by_s)
            for it in (self.slot, *self.cheapest)
        )
        self.cheapest = tuple(cheapest)
        self.arrival_s += by_s
        self.first_arrival_s += by_s
        self.leave_s += by_s
        self.came_s += by_s
        self.compete_at_s += by_s

    def slot_at(self, now_s: float) -> Slot | None:
        """What it is promised at that time."""
        if self.slot.start_s <= now_s:
            return self.slot
        return next((it for it in self.cheapest if it.start_s <= now_s < it.end_s), None)

    def has_tag(self, id_tag: str | None) -> bool:
        return is_among(id_tag, self.request.cards)

    def owns(self, charge: Charge) -> bool:
        return not charge.supplies and self.has_tag(charge.id_tag) and charge.vehicle in (None, self.vehicle)

    def is_nearly_done(self, charged_kwh: float) -> bool:
        return charged_kwh >= (1 - NEARLY_DONE) * self.request.energy_kwh

    def left_kwh(self, charge: Charge) -> float:
        return max(LEAST_LEFT_KWH, self.request.energy_kwh - (charge.energy_kwh or 0.0))


def is_better(new: Slot, old: Slot | None) -> bool:
    """It ends sooner, or gives more before a departure that cuts both short."""
    if old is None:
        return True
    if new.end_s == old.end_s:
        new_kws, old_kws = (slot.power_kw * (slot.end_s - slot.start_s) for slot in (new, old))
        return new_kws > (1 + WORTHWHILE_SHARE) * old_kws
    return old.end_s - new.end_s > max(WORTHWHILE_S, WORTHWHILE_SHARE * (new.end_s - new.start_s))


class Calendar:
    """The standing bookings, and the search for a slot among them."""

    def __init__(
        self,
        policy: StationPolicy,
        points: Points,
        lease: LeaseHolder,
        site_load: SiteLoad,
        held: dict[str, Booking],
    ) -> None:
        self._policy, self._points, self._lease, self._site_load = policy, points, lease, site_load
        self.held = held
        """By vehicle, the oldest first."""

    @property
    def is_closed(self) -> bool:
        return self._lease.state.is_closed

    def most_kw(self, now_s: float) -> float:
        """The most that a vehicle could ever be given as things stand, once the others have left."""
        lease, site_kw = self._lease, self._site_load.room_kw.total
        grid_kw = math.inf if lease.is_live(now_s) else lease.floor_budgets_kw.fits(BALANCED)
        supply_kw = sum(v2g_booking.power_kw for v2g_booking in self._points.v2g_bookings())
        cap_kw = math.inf if lease.cap_kw is None else lease.cap_kw
        stuck_kw = sum(kept_kw(point, now_s) for point in self._points.all if not point.charger.is_ready)
        return min(site_kw, grid_kw, cap_kw, lease.curtailment.asked_kw(now_s)) + supply_kw - stuck_kw

    def upcoming(self) -> list[Booking]:
        return [booking for booking in self.held.values() if not booking.charge]

    def booked_kwh(self) -> float:
        """What the bookings have yet to get."""
        return min(1e9, sum(max(0.0, it.request.energy_kwh - it.charged_kwh) for it in self.held.values()))

    def point_of(self, booking: Booking) -> Point:
        return self._points.by_id[booking.slot.point]

    def padded_kwh(self, energy_kwh: float) -> float:
        return energy_kwh * (1 + self._policy.time_margin)

    def slot_request(self, booking: Booking, now_s: float) -> SlotRequest:
        earliest_s = max(now_s, booking.arrival_s)
        latest_s = earliest_s + self._policy.max_wait_s
        return SlotRequest(
            booking.request,
            self.padded_kwh(booking.request.energy_kwh),
            earliest_s,
            latest_s,
            booking.leave_s,
        )

    def best(self, booking: Booking, now_s: float, *, latest_s: float | None = None) -> Slot | None:
        """Within the lease's plan."""
        if self.is_closed:
            return None
        slot_request = self.slot_request(booking, now_s)
        slot_request = slot_request if latest_s is None else slot_request._replace(latest_s=latest_s)
        return self.ledger(self.taken(now_s, booking), now_s).find(slot_request, booking.slot.point)

    def ideal(self, booking: Booking, now_s: float, also_taken: Iterable[Slot] = ()) -> Slot | None:
        """If the feeder gave all that the site can take."""
        room_kw = self._site_load.room_kw
        taken = [*self.taken(now_s, booking), *also_taken]
        ledger = Ledger(self._points, taken, [(-math.inf, room_kw)], room_kw, now_s)
        return ledger.find(self.slot_request(booking, now_s), booking.slot.point)

    def ledger(self, taken: Iterable[Slot], now_s: float) -> Ledger:
        plan = _with_supply(self._lease.bookable_kw(now_s), self._points)
        return Ledger(self._points, taken, plan, self._site_load.room_kw, now_s)

    def promised(self, booking: Booking) -> Slot:
        """Its slot, less the power that a tapering car leaves. One that may only have paused keeps it."""
        slot, charge = booking.slot, self.point_of(booking).state.charge
        if charge is None or charge.id != booking.charge or charge.appetite_kw >= slot.power_kw:
            return slot
        has_far_to_go = not booking.is_nearly_done(charge.energy_kwh or 0.0)
        may_resume = not charge.appetite_kw and has_far_to_go and charge.probing.count < PROBES_OF_A_PAUSE
        return slot if may_resume else slot._replace(power_kw=charge.appetite_kw)

    def running_balanced_kw(self, now_s: float) -> float:
        """What balanced charges draw of the power that they have booked for now."""
        return sum(
            min(booking.slot.power_kw, max(0.0, point.state.charge.power_kw or 0.0))
            for booking in self.held.values()
            if booking.charge and booking.slot.start_s <= now_s
            if (point := self.point_of(booking)).is_balanced and point.state.charge
        )

    def peak_kw(self, now_s: float) -> float:
        return self.ledger(map(self.promised, self.held.values()), now_s).peak_kw()

    def peaks_kw(self, now_s: float) -> Phases:
        return self.ledger(map(self.promised, self.held.values()), now_s).peaks_kw()

    def taken(
        self, now_s: float, but_for: Booking | None = None, *, with_cheapest: bool = True
    ) -> list[Slot]:
        """What is promised, and the points that are in use beyond that."""
        others = [b for b in self.held.values() if but_for is None or b.vehicle != but_for.vehicle]
        slots, booked = list(map(self.promised, others)), {booking.charge for booking in others}
        if with_cheapest:
            slots += (slot for booking in others for slot in booking.cheapest)
        by_charge = {it.charge: it for it in others}
        for point in self._points.all:
            charge, until_s = point.state.charge, now_s + OVERSTAY_S
            if point.config.swap or (charge and but_for and but_for.owns(charge)):
                continue
            if charge and charge.id not in booked:
                until_s = max(until_s, charge.started_s + UNBOOKED_STAY_S)
            # A car that came early, or waits for a lower price, stands there long before its slot begins.
            if charge and (booking := by_charge.get(charge.id)):
                stays = charge.is_waiting and booking.leave_s < math.inf
                until_s = max(until_s, booking.leave_s if stays else booking.slot.start_s)
            if v2g_booking := point.state.v2g_booking:
                until_s = max(until_s, v2g_booking.end_s)
            if point.is_in_use:
                # A new booking leaves a car that is here already at least its minimum.
                is_unbooked = charge and charge.id not in booked and charge.appetite_kw > 0
                slots.append(Slot(point.id, now_s, until_s, point.config.min_kw if is_unbooked else 0.0))
        return slots


def _with_supply(plan: Plan, points: Points) -> Plan:
    supplies = [
        (v2g_booking.start_s, v2g_booking.end_s, point.supplied_kw(v2g_booking.power_kw))
        for point in points.two_way
        if (v2g_booking := point.state.v2g_booking) and v2g_booking.stop_at_s is None
    ]
    if not supplies:
        return plan
    changes = {from_s for from_s, _ in plan} | {at_s for supply in supplies for at_s in supply[:2]}
    return [
        (
            at_s,
            next(kw for from_s, kw in reversed(plan) if from_s <= at_s).plus(
                *(kw for start_s, end_s, kw in supplies if start_s <= at_s < end_s)
            ),
        )
        for at_s in sorted(changes)
    ]
