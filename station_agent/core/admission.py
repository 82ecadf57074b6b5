"""Answers a request at once if the lease covers it; otherwise it competes for the feeder's headroom first."""

import math

import msgspec

from roadwatt.admission.bucket_sort import AskRange, Verdict, priority_per_min, sort_key, watts_asked
from roadwatt.core import Turn
from roadwatt.drive_bands import band_of
from roadwatt.messages import COORDINATOR, SLOT_S, BookingCancel, SortAnswer, SortQuestion, SortWanted
from station_agent.admission.bidder import Bidder, Candidate
from station_agent.core.bookings import Bookings, is_recent
from station_agent.core.calendar import Booking, Calendar, is_better
from station_agent.core.lease import LeaseHolder
from station_agent.core.ledger import Slot
from station_agent.core.rescheduler import Rescheduler

ADMISSION_TIMER = "admission"
# Then the station answers from what it has, well before a vehicle gives up on it.
PATIENCE_S = 20.0
ASK_AGAIN_S = 5.0
MAX_CONTENDERS = 200


class AdmissionState(msgspec.Struct):
    unanswered: dict[str, Booking] = {}
    contenders: dict[str, float] = {}
    """By vehicle, until when. Those that are not unanswered hold a poorer slot meanwhile."""
    ask_at_s: float = -math.inf
    bidder: Bidder | None = None


class Admission:
    """Decides new booking requests: at once, or after they have competed for the feeder's headroom."""

    def __init__(
        self,
        lease: LeaseHolder,
        calendar: Calendar,
        bookings: Bookings,
        rescheduler: Rescheduler,
        state: AdmissionState,
    ) -> None:
        self._lease, self._calendar, self._bookings = lease, calendar, bookings
        self._rescheduler, self._state = rescheduler, state

    def booted(self) -> None:
        state = self._state
        state.unanswered, state.contenders, state.ask_at_s, state.bidder = {}, {}, -math.inf, None

    def consider(self, booking: Booking, turn: Turn) -> None:
        state, now_s = self._state, turn.mono_s
        if earlier := state.unanswered.get(booking.vehicle):
            if not booking.request_stamp.is_before(earlier.request_stamp):
                state.unanswered[booking.vehicle] = booking
            return
        slot = self._calendar.best(booking, now_s)
        if self._could_gain(booking, slot, now_s):
            state.unanswered[booking.vehicle] = booking
            state.contenders[booking.vehicle] = now_s + PATIENCE_S
        else:
            booking.compete_at_s = now_s + SLOT_S
            self._bookings.place(booking, slot, "", turn)

    def on_cancel(self, vehicle: str, cancel: BookingCancel, boot: int, turn: Turn) -> None:
        booking = self._state.unanswered.get(vehicle)
        if booking and booking.request.booking == cancel.booking and is_recent(cancel.answers, boot, turn):
            del self._state.unanswered[vehicle], self._state.contenders[vehicle]

    def review(self, turn: Turn) -> None:
        """A deferred booking competes again in every slot."""
        state, now_s = self._state, turn.mono_s
        for held in self._calendar.upcoming():
            if now_s >= held.compete_at_s:
                held.compete_at_s = now_s + SLOT_S
                if self._could_gain(held, held.slot, now_s):
                    state.contenders[held.vehicle] = now_s + PATIENCE_S
        if not state.contenders:
            return
        for vehicle, until_s in list(state.contenders.items()):
            if now_s >= until_s or self._booking_of(vehicle) is None:
                self._decide(vehicle, False, turn)
        if contenders := self._contenders():
            if now_s >= state.ask_at_s:
                state.ask_at_s = now_s + ASK_AGAIN_S
                turn.send(COORDINATOR, SortWanted(min(_band(booking, now_s) for booking in contenders)))
            turn.wake_at(ADMISSION_TIMER, min(state.ask_at_s, *state.contenders.values()))

    def on_question(self, asked: SortQuestion, boot: int, turn: Turn) -> None:
        state, question = self._state, asked.question
        if asked.answers.age_s(boot, turn.mono_s) > PATIENCE_S:
            return
        if isinstance(question, AskRange) and (state.bidder is None or state.bidder.sort != question.sort):
            candidates = self._candidates(asked, turn.mono_s)
            total_w = sum(candidate.power_w for candidate in candidates)
            state.bidder = Bidder(question.sort, tuple(candidates), total_w, len(candidates))
            for booking in self._contenders():
                if _band(booking, turn.mono_s) <= asked.band and all(
                    c.id != booking.vehicle for c in candidates
                ):
                    state.contenders[booking.vehicle] = min(
                        state.contenders[booking.vehicle], turn.mono_s + ASK_AGAIN_S
                    )
        if state.bidder and (answer := state.bidder.answer(question)):
            turn.send(COORDINATOR, SortAnswer(answer))

    def on_verdict(self, verdict: Verdict, turn: Turn) -> None:
        bidder = self._state.bidder
        if bidder is None or bidder.sort != verdict.sort:
            return
        self._state.bidder, self._state.ask_at_s = None, -math.inf
        admitted = bidder.admitted(verdict)
        for candidate in sorted(bidder.candidates, key=lambda candidate: candidate.id not in admitted):
            if candidate.id in self._state.contenders:
                self._decide(candidate.id, candidate.id in admitted, turn)

    def _could_gain(self, booking: Booking, slot: Slot | None, now_s: float) -> bool:
        if not self._lease.is_live(now_s) or len(self._state.contenders) >= MAX_CONTENDERS:
            return False
        ideal = self._calendar.ideal(booking, now_s)
        return ideal is not None and is_better(ideal, slot)

    def _booking_of(self, vehicle: str) -> Booking | None:
        booking = self._state.unanswered.get(vehicle) or self._calendar.held.get(vehicle)
        return booking if booking and not booking.charge else None

    def _contenders(self) -> list[Booking]:
        return [booking for vehicle in self._state.contenders if (booking := self._booking_of(vehicle))]

    def _candidates(self, asked: SortQuestion, now_s: float) -> list[Candidate]:
        """Each asks for what it adds to the station's peak. The site's own limits are met in placing them."""
        calendar, candidates = self._calendar, []
        in_band = [booking for booking in self._contenders() if _band(booking, now_s) <= asked.band]
        slots = {vehicle: calendar.promised(booking) for vehicle, booking in calendar.held.items()}
        hoped: list[Slot] = []
        peak_kw = calendar.peak_kw(now_s)
        for booking in sorted(in_band, key=lambda booking: (-booking.deferrals, booking.arrival_s)):
            if slot := calendar.ideal(booking, now_s, hoped):
                hoped.append(slot)
                slots[booking.vehicle] = slot
                before_kw, peak_kw = peak_kw, max(peak_kw, calendar.ledger(slots.values(), now_s).peak_kw())
                # A slower charge is better than none, so nobody asks for more than there is.
                power_w = min(watts_asked(asked.weight * (peak_kw - before_kw)), max(1, asked.headroom_w))
                priority = priority_per_min((booking.arrival_s - now_s) / 60)
                key = sort_key(priority, power_w, booking.deferrals)
                candidates.append(Candidate(booking.vehicle, key, power_w))
        return candidates

    def _decide(self, vehicle: str, is_admitted: bool, turn: Turn) -> None:
        """Either way the ledger decides, so a lost or forged verdict books nothing beyond the lease."""
        booking = self._booking_of(vehicle)
        del self._state.contenders[vehicle]
        if booking is None:
            return
        booking.deferrals += not is_admitted
        booking.compete_at_s = turn.mono_s + SLOT_S
        if self._state.unanswered.pop(vehicle, None):
            self._bookings.place(booking, self._calendar.best(booking, turn.mono_s), "", turn)
        else:
            self._rescheduler.improve(booking, turn)


def _band(booking: Booking, now_s: float) -> int:
    return band_of(booking.arrival_s - now_s)
