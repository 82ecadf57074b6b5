"""The OBU's core."""

import math

from obu_agent.core import observing
from obu_agent.core.alternatives import (
    ALTERNATIVES_PLAN,
    ALTERNATIVES_TIMER,
)
from obu_agent.core.booker import BOOKING_TIMER
from obu_agent.core.charge_progress import (
    QUERY_TIMER,
)
from obu_agent.core.destination_check import DESTINATION_PLAN
from obu_agent.core.driver_input import take_driver_input
from obu_agent.core.fallback import UNBOOKED_PLAN
from obu_agent.core.logging_pause import without_places
from obu_agent.core.reach import Reach
from obu_agent.core.readings import SAMPLE_TIMER
from obu_agent.core.reporting import report
from obu_agent.core.stations import NamedStation
from obu_agent.core.v2g_job import V2G_JOB_TIMER
from obu_agent.core.vehicle_parts import VehicleParts
from obu_agent.core.view import View, view_of
from obu_agent.sensors import PositionRead, SocRead
from roadwatt.core import Action, Booted, Event, LinkUp, Listen, Now, Received, TimerFired, Turn, WorkDone
from roadwatt.geo import Position
from roadwatt.messages import (
    COORDINATOR,
    Advert,
    BookingUpdate,
    ChargeProgress,
    Offer,
    Receipt,
    SetMode,
    Statement,
)
from roadwatt.modes import MODE_TIMER
from roadwatt.records import StatementReceived

SAVE_TIMER = "save"
# Adverts come in bursts, and one write does for them all.
SAVE_ADVERTS_AFTER_S = 10.0


class VehicleCore(VehicleParts):
    """The decision logic of an on-board unit: it turns readings and messages into bookings and guidance.

    It does no I/O.
    """

    def handle(self, event: Event, now: Now) -> list[Action]:
        turn = Turn(now)
        match event:
            case PositionRead() | SocRead():
                self._read(event, turn)
            case TimerFired(name) if name == SAMPLE_TIMER:
                self.readings.sample(turn)
            case TimerFired(name) if name == BOOKING_TIMER:
                booking = self.booker.booking
                self.booker.on_timer(self.reach_in_want(turn), turn)
                if booking and not self.booker.booking:
                    self.selector.lost(booking, turn)
            case TimerFired(name) if name == V2G_JOB_TIMER and self.supplier:
                self.supplier.v2g_jobs.on_timer(self.reach(turn), turn)
            case TimerFired(name) if name == QUERY_TIMER:
                self.charge.on_timer(turn)
            case TimerFired(name) if name == ALTERNATIVES_TIMER:
                self.alternatives.on_timer(self.reach_in_want(turn), turn)
            case TimerFired(name) if name == SAVE_TIMER:
                turn.save()
            case TimerFired(name) if name == MODE_TIMER:
                if self.mode.on_timer(turn):
                    self._mode_changed(turn)
            case Received(sender, stamp, SetMode() as order) if sender == COORDINATOR:
                if self.mode.on_order(order, stamp, self.state.boot, turn):
                    self._mode_changed(turn)
            case Received(message=Advert() as advert):
                if self.directory.hear(event.sender, event.stamp, advert, turn, event.age_s):
                    turn.wake_in(SAVE_TIMER, SAVE_ADVERTS_AFTER_S)
                self.alternatives.on_advert(turn)
                return turn.actions  # They come in bursts, and the next reading or plan will use them.
            case Received():
                self._receive(event, turn)
            case WorkDone():
                self._take_plan(event, turn)
            case LinkUp():
                self.state.reported_at_s = -math.inf
                self.selector.link_came_up(turn)
                self.charge.ask_anew(turn)
                self.ask_for_statement(turn)
            case Booted():
                self._boot(event, turn)
            case _:
                take_driver_input(self, event, turn)
        reach = self._advise(turn)
        report(self.state, self.readings, reach, turn)
        self._listen(reach, turn)
        is_active = self.state.mode.mode == "active"
        if (self.has_page or self.need.has_stalled or self.charge.is_following) and is_active:
            self.charge.follow(self.booker.booking, self.readings.position(turn), turn)
        actions = turn.actions if is_active else observing.unnoticed(turn.actions)
        return without_places(actions) if self.driver.is_logging_paused else actions

    def view(self, now: Now) -> View:
        return view_of(self, now)

    def stations(self) -> list[NamedStation]:
        return self.directory.named()

    def _boot(self, event: Booted, turn: Turn) -> None:
        state = self.state
        state.boot, state.is_listening, state.reported_at_s = event.boot, False, -math.inf
        self.readings.forget()
        self.consumption.booted()
        self.need.booted()
        self.guide.forget_shown()
        self.plans.give_up_all()
        self.destination.booted()
        self.selector.rest()
        self.driver.booted(event.shift_s)
        if self.driver.is_logging_paused:
            self.driver.set_logging(True, turn)  # Each boot's log says so.
        self.fallback.booted(event.shift_s)
        self.alternatives.forget()
        self.charge.booted(event.shift_s, turn)
        self.ask_for_statement(turn)
        self.directory.booted(event.shift_s, turn)
        self.booker.booted(event.boot, event.shift_s, turn)
        if self.supplier:
            self.supplier.booted(event.shift_s, turn)
        if self.mode.booted(turn):
            self._mode_changed(turn)

    def _mode_changed(self, turn: Turn) -> None:
        """A dry run holds no place, and a driver who is not told will not take one; so it decides anew."""
        guide = self.state.guide
        if self.state.mode.mode == "observe" and (guide.shown or guide.is_on_display):
            turn.do(observing.CLEAR_DISPLAY)
        if not self.need.is_charging:
            self.booker.cancel(turn)
        if self.supplier:
            self.supplier.v2g_jobs.cancel("the mode has changed", turn)
        self.guide.start_over()
        self.selector.rest()
        self.fallback.start_over()

    def _read(self, reading: PositionRead | SocRead, turn: Turn) -> None:
        self.readings.take(reading, turn)
        if isinstance(reading, SocRead):
            self.consumption.on_soc(reading.soc_pct, turn)
        else:
            position = Position(reading.lat, reading.lon)
            self.consumption.on_position(position, self.roads.height_m(position), turn, reading.way_m / 1000)
            self.fallback.on_fix()
        self.assess(turn)
        if isinstance(reading, SocRead):
            self._watch_for_stop(reading.soc_pct, turn)
            self.charge.on_soc(reading.soc_pct, self.need.is_charging, turn)

    def _watch_for_stop(self, soc_pct: float, turn: Turn) -> None:
        need, booking, had_stalled = self.need, self.booker.booking, self.need.has_stalled
        need.follow_gauge(soc_pct, turn.mono_s)
        if not need.has_stalled:
            return
        is_booked = booking is not None and booking.granted is not None and self.state.mode.mode == "active"
        if is_booked and not had_stalled:
            self.charge.ask_anew(turn)
        elif not is_booked or self.charge.confirms_stop(need.lacks_energy, turn):
            need.set_charging(False)
            self.booker.cancel(turn)

    def _take_plan(self, result: WorkDone, turn: Turn) -> None:
        purpose, done = self.plans.take(result, turn)
        if purpose == DESTINATION_PLAN:
            self.destination.on_plan(done, turn)
        elif purpose == UNBOOKED_PLAN:
            self.fallback.on_plan(done, self.reach_in_want(turn))
        elif purpose == ALTERNATIVES_PLAN:
            self.alternatives.on_plan(done)
        elif purpose:
            self.selector.on_plan(purpose, done, self.reach_in_want(turn), self.guide.accepted, turn)

    def _is_free(self) -> bool:
        return not (self.need.wants_charge or self.need.is_charging or self.booker.booking)

    def _receive(self, event: Received, turn: Turn) -> None:
        booking = self.booker.booking
        supplier = self.supplier
        if supplier and supplier.takes(event, self.state.boot, self.reach(turn), self._is_free(), turn):
            return
        match event.message:
            case ChargeProgress() as progress:
                self.charge.on_progress(
                    event.sender, event.stamp, progress, self.readings.soc_pct(turn), turn
                )
            case Statement(name, energy_kwh, cents):
                self.statements.received(event.sender, name)
                statement = StatementReceived(event.sender, name, energy_kwh, cents)
                if statement != self.state.statement:  # It may have been asked for twice.
                    self.state.statement = statement
                    turn.log(statement)
                turn.save()
            case Offer() as offer if event.sender == COORDINATOR:
                if not booking and self.need.wants_charge and not self.fallback.peace_s(turn):
                    age_s = offer.answers.age_s(self.state.boot, turn.mono_s)
                    self.selector.consider(offer, age_s, self.reach(turn), turn)
            case BookingUpdate() as update:
                reach = self.reach_in_want(turn)
                self.booker.on_update(event.sender, event.stamp, update, reach, turn)
                if booking and not self.booker.booking:
                    self.selector.lost(booking, turn)
                    if self.fallback.unbooked == booking.choice:
                        self.fallback.start_over()  # The driver chose it, and it has no place.
                elif booking and booking.granted is update and update.state == "charging":
                    self.need.set_charging(True)
                elif booking and booking.granted is update and reach:
                    is_settled = booking.has_arrived or self.guide.accepted == event.sender
                    self.selector.granted(booking, reach, is_settled, turn)
            case Receipt() as receipt if self.charge.on_receipt(event.sender, receipt, booking, turn):
                self.need.set_charging(False)
                if booking and booking.id == receipt.booking:
                    if booking.choice.kind == "swap":
                        self.readings.pack_swapped(booking.lowest_pct, turn)
                    self.booker.drop(turn)

    def _advise(self, turn: Turn) -> Reach | None:
        """Returns the vehicle's reach if it is in need."""
        if self.supplier:
            self.supplier.run(self.reach(turn), self._is_free(), turn)
            if self.supplier.is_in_charge:
                return None
        if self.destination.is_unjudged and (reach := self.reach(turn)):
            self.destination.judge(reach, turn)
        is_warned = self.destination.warns(turn)
        if not self.need.wants_charge:
            if not is_warned:
                self.fallback.rest(self.status(), turn)
            return None
        reach = self.reach(turn)
        if reach is None:
            return None  # What the driver was last told stands, and nothing new is decided on stale readings.
        if is_warned:
            self.selector.seek(reach, turn)
        else:
            told = self.state.guide.shown
            self.fallback.advise(reach, turn)
            self.weighing.follow(told, self.state.guide.shown, reach, self.driver.destination, turn)
        booking = self.booker.booking
        if (booking and booking.granted) or self.fallback.is_waiting(reach) or self.fallback.peace_s(turn):
            return None
        return reach

    def _listen(self, reach: Reach | None, turn: Turn) -> None:
        """Adverts cost cellular data, so they are fetched only when they can matter."""
        wanted = reach is not None or self.directory.is_empty or self.alternatives.wants_adverts(turn)
        if self.supplier and self.state.readings.is_awake:
            wanted = wanted or self.supplier.wants_adverts(turn)
        if wanted != self.state.is_listening:
            self.state.is_listening = wanted
            turn.do(Listen(wanted))
