"""The station's core."""

import math

import msgspec

from roadwatt.core import (
    Action,
    Booted,
    Erased,
    Event,
    LinkUp,
    Now,
    Received,
    Stopping,
    TimerFired,
    Turn,
    WorkDone,
)
from roadwatt.messages import (
    COORDINATOR,
    BookingCancel,
    BookingRequest,
    ChargeQuery,
    ChargerOrder,
    Lease,
    Prices,
    SetMode,
    SortQuestion,
    SortVerdict,
    StatementQuery,
    StatusWanted,
    V2gOrder,
)
from roadwatt.modes import MODE_TIMER, ModeState, ModeSwitch
from roadwatt.records import StationSample
from station_agent.chargers.interface import (
    BatterySwapped,
    ChargeMetered,
    ChargerAlarm,
    ChargerConfig,
    ChargerEvent,
    ChargerLost,
    ChargerReady,
    ChargeStarted,
    ChargeStopped,
    ChargingStateChanged,
    CommandAnswered,
    ConnectorChanged,
    ConnectorMetered,
    SettingChanged,
    SettingRefused,
    SignedValuesRead,
    StopCharge,
    SwapBattery,
)
from station_agent.config import BUILT_IN_SHARING, SiteConfig, StationPolicy
from station_agent.core.admission import Admission, AdmissionState
from station_agent.core.announcer import Announcer, AnnouncerState
from station_agent.core.answers import Answers
from station_agent.core.backends import BackendEvent, Backends, BackendsState
from station_agent.core.bookings import Bookings
from station_agent.core.calendar import Booking, Calendar
from station_agent.core.charger_orders import ChargerOrders, TakenOrder
from station_agent.core.charges import RECEIPT_TIMER, Charges, ChargesState
from station_agent.core.cheapest_slots import CheapestSlots
from station_agent.core.control import PowerControl
from station_agent.core.curtailment import Curtailment, CurtailmentState
from station_agent.core.curtailment_log import CurtailmentLog, CurtailmentLogState
from station_agent.core.draw_reports import DRAW_TIMER, DrawReports, DrawReportsState
from station_agent.core.erasure import forget
from station_agent.core.lease import LeaseHolder, LeaseState
from station_agent.core.local_supply import LocalState, LocalSupplies
from station_agent.core.mains import Mains
from station_agent.core.minute_log import SAMPLE_TIMER, MinuteLog, MinuteLogState
from station_agent.core.points import ChargerState, Points
from station_agent.core.prices import PriceBook, PricesState
from station_agent.core.private_visits import PrivateVisits, PrivateVisitsState
from station_agent.core.progress import ProgressReports, ProgressState
from station_agent.core.readings import Readings
from station_agent.core.rescheduler import Rescheduler, ReschedulerState
from station_agent.core.reservations import Reservations, ReservationsState
from station_agent.core.sharing_plugin import SharingPlugin, SharingPluginState
from station_agent.core.signed_values import log_signed_values
from station_agent.core.site_load import SiteLoad, SiteLoadState
from station_agent.core.solar import Solar, SolarState
from station_agent.curtailment.interface import InputEvent
from station_agent.meter.interface import SiteMetered, SiteMeterLost

ROLL_CALL_TIMER = "roll_call/"
"""Followed by a charger's id."""
ROLL_CALL_AFTER_S = 300.0


class StationSetup(msgspec.Struct, frozen=True):
    site: SiteConfig
    chargers: tuple[ChargerConfig, ...]
    policy: StationPolicy
    is_metered: bool = False
    checks_tags: bool = False
    has_coordinator: bool = True
    with_backend: tuple[str, ...] = ()
    """The ids of the chargers that have one."""
    input_silent_kw: float | None = None
    """None without a curtailment input."""

    def without_secrets(self) -> "StationSetup":
        """A setup is kept in the replay log, which is no place for a backend's address and password."""
        named = tuple(charger.id for charger in self.chargers if charger.backend)
        bare = tuple(msgspec.structs.replace(charger, backend=None) for charger in self.chargers)
        return msgspec.structs.replace(self, chargers=bare, with_backend=named)


class StationState(msgspec.Struct):
    boot: int = 0
    lease: LeaseState = msgspec.field(default_factory=LeaseState)
    chargers: dict[str, ChargerState] = {}
    charges: ChargesState = msgspec.field(default_factory=ChargesState)
    bookings: dict[str, Booking] = {}
    announcer: AnnouncerState = msgspec.field(default_factory=AnnouncerState)
    site_load: SiteLoadState = msgspec.field(default_factory=SiteLoadState)
    rescheduler: ReschedulerState = msgspec.field(default_factory=ReschedulerState, name="upkeep")
    admission: AdmissionState = msgspec.field(default_factory=AdmissionState)
    reservations: ReservationsState = msgspec.field(default_factory=ReservationsState)
    local: LocalState = msgspec.field(default_factory=LocalState)
    mode: ModeState = msgspec.field(default_factory=ModeState)
    sampled: StationSample | None = None
    mains: Mains = msgspec.field(default_factory=Mains)
    solar: SolarState = msgspec.field(default_factory=SolarState)
    draw_reports: DrawReportsState = msgspec.field(default_factory=DrawReportsState)
    interrupted_bookings: dict[str, Booking] = {}
    prices: PricesState = msgspec.field(default_factory=PricesState)
    backends: BackendsState = msgspec.field(default_factory=BackendsState)
    curtailment: CurtailmentState = msgspec.field(default_factory=CurtailmentState)
    curtailment_log: CurtailmentLogState = msgspec.field(default_factory=CurtailmentLogState)
    charger_orders: dict[str, TakenOrder] = {}
    progress: ProgressState = msgspec.field(default_factory=ProgressState)
    minute_log: MinuteLogState = msgspec.field(default_factory=MinuteLogState)
    private: PrivateVisitsState = msgspec.field(default_factory=PrivateVisitsState)
    sharing: SharingPluginState = msgspec.field(default_factory=SharingPluginState)


class StationCore:
    """The station's decisions, without I/O: events in, commands and messages out."""

    def __init__(self, setup: StationSetup, state: StationState) -> None:
        self.state = state
        site, policy = setup.site, setup.policy
        has_fuses = site.phase_limit_a is not None
        points = self._points = Points(
            setup.chargers,
            state.chargers,
            state.mains,
            setup.is_metered,
            has_fuses,
            site.unbalance_limit_a is not None,
        )
        load = self._site_load = SiteLoad(site, setup.is_metered, policy, points, state.site_load)
        self._curtailment = Curtailment(setup.input_silent_kw, policy.ramp_s, state.curtailment)
        lease = self._lease = LeaseHolder(site, setup.has_coordinator, load, self._curtailment, state.lease)
        solar = self._solar = Solar(policy, points, lease, load, state.solar)
        calendar = Calendar(policy, points, lease, load, state.bookings)
        self._mode = ModeSwitch(policy.observe_until, state.mode, policy.schedule)
        prices = self._prices = PriceBook(site, state.prices)
        self._progress = ProgressReports(site, policy, points, calendar, prices, state.progress)
        self._charges = Charges(policy, points, prices, self._progress, state.charges)
        self._backends = Backends(setup.with_backend, points, state.backends)
        self._orders = ChargerOrders(points, state.charger_orders)
        self._answers = Answers(policy, points)
        is_built_in = policy.sharing == BUILT_IN_SHARING
        self._sharer = None if is_built_in else SharingPlugin(policy.sharing, state.sharing)
        self._control = PowerControl(policy, points, lease, load, self._sharer)
        self._bookings = Bookings(policy, points, calendar, state.interrupted_bookings)
        self._cheapest_slots = CheapestSlots(points, prices, lease, load, calendar, self._bookings)
        self._rescheduler = Rescheduler(policy, calendar, self._bookings, state.rescheduler)
        self._admission = Admission(lease, calendar, self._bookings, self._rescheduler, state.admission)
        self._reservations = Reservations(policy, setup.checks_tags, points, calendar, state.reservations)
        ending = state.charges.awaiting_stop
        self._local = LocalSupplies(site, policy, points, lease, calendar, self._control, ending, state.local)
        self._private = PrivateVisits(
            points, (state.bookings, state.interrupted_bookings), ending, state.private
        )
        self._readings = Readings(policy, points, self._charges, self._local)
        self._draw_reports = DrawReports(policy, points, state.draw_reports)
        self._announcer = Announcer(
            site, policy, points, lease, calendar, load, self._local, prices, solar, state.announcer
        )
        self._curtailment_log = CurtailmentLog(lease, points, self._readings, state.curtailment_log)
        self._minute_log = MinuteLog(site, policy, points, self._readings, lease, prices, state.minute_log)

    def handle(self, event: Event, now: Now) -> list[Action]:
        turn = Turn(now)
        if isinstance(event, Booted):
            self._curtailment.booted(event.shift_s, turn)
        self._curtailment.keep_time(turn)
        self._handle(event, turn)
        self._curtailment_log.follow(event, turn)
        self._minute_log.follow(event, turn)
        self._draw_reports.send(turn)
        self._progress.follow(turn)
        self._private.follow(event, self.state.boot, turn)
        return turn.actions

    def _handle(self, event: Event, turn: Turn) -> None:
        if isinstance(event, ChargerEvent) and event.charger not in self._points.by_charger:
            return
        match event:
            case ChargeMetered() | ConnectorMetered():
                point = self._points.at(event.charger, event.connector)
                if not (point and self._readings.metered(point, event, turn)):
                    return
            case SignedValuesRead():
                log_signed_values(event, self._points, self.state.charges, turn)
                return
            case ChargerEvent() if isinstance(event, BackendEvent):
                self._backends.take(event, turn)
            case ChargerEvent():
                self._from_charger(event, turn)
            case SiteMetered():
                self.state.draw_reports.site_kw = event.power_kw
                is_news = self._site_load.read(event, self._lease.grid_budgets_kw(turn.mono_s), turn)
                if not (self._solar.read(event, turn) or is_news):
                    return
            case SiteMeterLost():
                self.state.draw_reports.site_kw = None
                self._site_load.forget()
                self._solar.forget()
            case InputEvent():
                self._curtailment.read(event, turn)
            case Received():
                self._receive(event, turn)
            case TimerFired(name) if name == SAMPLE_TIMER:
                self.state.sampled = self._minute_log.log(self.state.sampled, turn)
                return
            case Stopping():
                self.state.sampled = self._minute_log.stop(self.state.sampled, turn)
                return
            case TimerFired(name) if name == DRAW_TIMER:
                return
            case TimerFired(name) if name == RECEIPT_TIMER:
                self._charges.give_up_on_stops(turn)
            case TimerFired(name) if name.startswith(ROLL_CALL_TIMER):
                self._call_roll(name.removeprefix(ROLL_CALL_TIMER), turn)
                return
            case TimerFired(name) if name == MODE_TIMER:
                self._mode.on_timer(turn)
                self._end_v2g_bookings_if_observing(turn)
            case Erased(names):
                forget(self.state, self._bookings, names, turn)
            case WorkDone() if self._sharer:
                self._sharer.take(event, turn)
            case LinkUp():
                self._announcer.start_over()
            case Booted():
                self._boot(event, turn)
        self._settle(turn)

    @property
    def _is_observing(self) -> bool:
        return self.state.mode.mode == "observe"

    def _end_v2g_bookings_if_observing(self, turn: Turn) -> None:
        if self._is_observing:
            self._local.v2g_bookings.call_all_off("the station only observes", turn)

    def _settle(self, turn: Turn) -> None:
        lease = self._lease
        self._answers.report_refusals(turn)
        self._readings.review(turn)
        local = self._local.steer(turn)
        kept = len(turn.actions)  # Even an observer stops a discharge that it began.
        self._admission.review(turn)
        self._bookings.follow_charges(turn)
        self._cheapest_slots.review(self._solar.surplus_kw, turn, may_wait=not self._is_observing)
        self._rescheduler.run(turn)
        if self._is_observing:
            turn.actions[kept:] = [a for a in turn.actions[kept:] if not isinstance(a, StopCharge)]
        is_curtailed = self._curtailment.asked_kw(turn.mono_s + lease.state.longest_term_s) < math.inf
        is_limiting = not self._is_observing or lease.cap_kw is not None or is_curtailed
        self._backends.set_observing(not is_limiting, turn)
        if is_limiting:
            solar = self._solar.grant(turn.mono_s)
            site_kw = lease.limit_kw(turn.mono_s) + local.kw.total + solar.kw.total
            self._control.steer(self._bookings.promises(site_kw, turn.mono_s), local, solar, turn)
        else:
            self._control.lift(turn)
        self._readings.cap_stray_power(turn, may_cap=is_limiting)
        self._reservations.update(turn, keeps_points=not self._is_observing)
        is_unconfirmed = lease.state.confirmed_number < lease.state.number and lease.is_live(turn.mono_s)
        if is_unconfirmed and self._control.complies(turn.mono_s):
            lease.confirm()
        self._announcer.announce(turn, len(self.state.backends.away))

    def _boot(self, event: Booted, turn: Turn) -> None:
        self.state.boot, self.state.sampled = event.boot, None
        self._mode.booted(turn)
        self._lease.booted(event.has_lost_state)
        self._points.booted(turn.mono_s, self._lease.state.longest_term_s, event.shift_s)
        self._charges.booted(event.shift_s, turn)
        self._prices.booted(event.shift_s)
        self._site_load.booted(event.shift_s)
        self._solar.booted()
        self._bookings.booted(event.shift_s, turn)
        self._local.booted(event.shift_s, turn)
        self._end_v2g_bookings_if_observing(turn)
        self._cheapest_slots.booted(turn)
        self._rescheduler.booted()
        self._admission.booted()
        self._backends.booted()
        self._orders.booted(turn)
        self._reservations.booted()
        if self._sharer:
            self._sharer.booted()
        self._draw_reports.booted()
        self._progress.booted(turn)
        self._announcer.start_over()
        for charger in self._points.by_charger:
            turn.wake_in(ROLL_CALL_TIMER + charger, ROLL_CALL_AFTER_S)

    def _receive(self, event: Received, turn: Turn) -> None:
        match event.message:
            case Lease() as lease if event.sender == COORDINATOR:
                if self._lease.take(lease, self.state.boot, turn):
                    self._announcer.answered()
                    self.state.draw_reports.is_wanted = lease.wants_draw
            case Prices() as prices if event.sender == COORDINATOR:
                if self._prices.take(prices, self.state.boot, turn):
                    self._cheapest_slots.clock_told()
                    self._announcer.prices_changed()
            case StatusWanted() if event.sender == COORDINATOR:
                self._announcer.start_over()
            case SetMode() as switch if event.sender == COORDINATOR:
                self._mode.on_order(switch, event.stamp, self.state.boot, turn)
                self._end_v2g_bookings_if_observing(turn)
            case ChargerOrder() as ordered if event.sender == COORDINATOR:
                self._orders.on_order(ordered, self.state.boot, turn)
            case V2gOrder() as order if event.sender == COORDINATOR and not self._is_observing:
                self._local.v2g_bookings.on_order(order, self.state.boot, turn)
            case BookingRequest() as request if not self._local.takes(
                event.sender, request, self.state.boot, turn
            ):
                if new := self._bookings.on_request(
                    event.sender, event.stamp, request, self.state.boot, turn
                ):
                    self._admission.consider(new, turn)
            case BookingCancel() as cancel:
                self._bookings.on_cancel(event.sender, cancel, self.state.boot, turn)
                self._local.v2g_bookings.on_cancel(event.sender, cancel, self.state.boot, turn)
                self._admission.on_cancel(event.sender, cancel, self.state.boot, turn)
            case ChargeQuery() as query:
                self._progress.on_query(event.sender, query, turn)
            case StatementQuery() as query:
                self._local.billing.on_query(event.sender, query, turn)
            case SortQuestion() as question if event.sender == COORDINATOR:
                self._admission.on_question(question, self.state.boot, turn)
            case SortVerdict(verdict) if event.sender == COORDINATOR:
                self._admission.on_verdict(verdict, turn)

    def _from_charger(self, event: ChargerEvent, turn: Turn) -> None:
        match event:
            case ChargerReady():
                self._answers.link_changed(event.charger, turn.mono_s, is_ready=True)
                self._reservations.charger_ready(event.charger)
                self._note_protocol(event, turn)
            case ChargerLost():
                self._answers.link_changed(event.charger, turn.mono_s, is_ready=False)
                self._orders.charger_lost(event.charger, turn)
                turn.wake_in(ROLL_CALL_TIMER + event.charger, ROLL_CALL_AFTER_S)
            case SettingChanged():
                self.state.chargers[event.charger].originals.setdefault(event.name, event.original)
                turn.save()
            case SettingRefused():
                turn.alarm("setting_refused", f"{event.charger} refused {event.name}: {event.detail}")
            case ChargerAlarm():
                turn.alarm(event.name, event.text)
            case BatterySwapped():
                booking = self._bookings.swapping(event.id_tag)
                if self._charges.swapped(event, booking, turn) and booking:
                    del self.state.bookings[booking.vehicle]
            case CommandAnswered(command=SwapBattery() as swap, accepted=False):
                turn.alarm("swap_refused", f"{event.charger} refused the swap {swap.booking}: {event.detail}")
            case CommandAnswered():
                self._answers.take(event, turn)
                self._orders.on_answer(event, turn)
            case ChargeStopped() if stop := self._charges.named(event):
                self._local.stopped(stop, turn)
                self._charges.stopped(stop, turn)
            case ConnectorChanged() if point := self._points.at(event.charger, event.connector):
                point.state.status = event.status
                if event.status == "free":
                    self._charges.called_free(point, turn)
            case ChargingStateChanged() if point := self._points.at(event.charger, event.connector):
                self._readings.state_changed(point, event, turn.mono_s)
            case ChargeStarted() if point := self._points.at(event.charger, event.connector):
                self._charges.running(point, event.charge, turn, event.id_tag, event.meter_kwh)
                self._local.started(event, turn)

    def _note_protocol(self, event: ChargerReady, turn: Turn) -> None:
        point = self._points.by_charger[event.charger][0]
        point.charger.knows_two_way = event.two_way
        if not event.two_way and (point.config.two_way or point.config.swap):
            task = "battery swap" if point.config.swap else "discharge"
            turn.alarm(
                "charger_unfit", f"{event.charger} does not speak OCPP 2.1, so it is offered for no {task}"
            )

    def _call_roll(self, charger: str, turn: Turn) -> None:
        points = self._points.by_charger.get(charger)
        if points and points[0].config.in_service and not points[0].charger.is_ready:
            counted_kw = sum(point.counted_kw(turn.mono_s, math.inf).total for point in points)
            text = f"{charger} is not connected, and is counted at {counted_kw:.1f} kW"
            turn.alarm("charger_absent", f"{text}; if it is switched off, give it in_service = false")
