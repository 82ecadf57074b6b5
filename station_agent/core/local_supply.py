"""The station's part in the market and in storage, as its core sees it."""

import msgspec
from msgspec.structs import replace

from roadwatt.core import Turn
from roadwatt.messages import BookingRequest, ConnectorGroup, LocalSupply, Plug
from station_agent.chargers.interface import ChargeMetered, ChargeStarted, ChargeStopped
from station_agent.config import SiteConfig, StationPolicy
from station_agent.core.allowance import Local
from station_agent.core.billing import Billing, Tab
from station_agent.core.calendar import Calendar
from station_agent.core.charge import Charge
from station_agent.core.control import PowerControl
from station_agent.core.demand import Demand, DemandState
from station_agent.core.discharge import Discharge
from station_agent.core.lease import LeaseHolder
from station_agent.core.points import Points
from station_agent.core.v2g_bookings import Order, V2gBookings


class LocalState(msgspec.Struct):
    orders: dict[str, Order] = {}
    tabs: dict[str, Tab] = {}
    demand: DemandState = msgspec.field(default_factory=DemandState)
    statements: dict[str, tuple[float, int]] = {}
    """Energy and cents, by a hash of vehicle and booking, for a vehicle that asks later."""


class LocalSupplies:
    """The station's side of V2G: its bookings, its discharge and its billing."""

    def __init__(
        self,
        site: SiteConfig,
        policy: StationPolicy,
        points: Points,
        lease: LeaseHolder,
        calendar: Calendar,
        control: PowerControl,
        ending: dict[str, Charge],
        state: LocalState,
    ) -> None:
        self._points, self._calendar, self._ending = points, calendar, ending
        self.v2g_bookings = V2gBookings(policy, points, calendar, state.orders)
        self._discharge = Discharge(policy, points, lease, control)
        self.billing = Billing(points, ending, state.tabs, state.statements)
        self._demand = Demand(site, state.demand)
        # Where there are others, two-way points are taken to be for suppliers.
        chargers = [point.config for point in points.all if not point.config.swap]
        self._ratings_kw = [c.kw for c in chargers if not c.two_way] or [c.kw for c in chargers]

    @property
    def plugs(self) -> tuple[Plug, ...]:
        return tuple(
            dict.fromkeys(point.config.plug for point in self._points.two_way if point.can_discharge)
        )

    def booted(self, shift_s: float, turn: Turn) -> None:
        self.v2g_bookings.booted(shift_s)
        self._demand.booted(turn.mono_s)

    def takes(self, vehicle: str, request: BookingRequest, boot: int, turn: Turn) -> bool:
        """Whether it is a request to supply, which is then answered here."""
        is_supply = request.energy_kwh < 0
        if not request.swap:
            is_v2g_job = is_supply or self.v2g_bookings.is_v2g_job(vehicle, request)
            self._demand.arrive(request.cards, turn.mono_s, is_v2g_job=is_v2g_job)
        if is_supply:
            self.v2g_bookings.on_request(vehicle, request, boot, turn)
        return is_supply

    def started(self, event: ChargeStarted, turn: Turn) -> None:
        self._demand.arrive([event.id_tag], turn.mono_s)
        if self._points.two_way:
            self.billing.read(event, turn.mono_s)

    def metered(self, event: ChargeMetered, charge: Charge, before_kw: float | None, turn: Turn) -> bool:
        """Whether it calls for sharing the power anew."""
        self.billing.read(event, turn.mono_s)
        return self._discharge.is_news(charge, before_kw, turn.mono_s)

    def stopped(self, event: ChargeStopped, turn: Turn) -> None:
        """Before the receipt is written."""
        if self._points.two_way:
            self.billing.read(event, turn.mono_s)
        running = (point.state.charge for point in self._points.by_charger[event.charger])
        for charge in (self._ending.get(event.charge), *running):
            if charge and charge.id == event.charge:
                self._demand.leave(charge.id_tag, charge.energy_kwh)

    def steer(self, turn: Turn) -> Local:
        """Returns what may be drawn above the lease."""
        if not self._points.two_way:
            return Local()
        self.v2g_bookings.review(turn)
        self.billing.review(turn)
        return self._discharge.steer(turn)

    @property
    def supply_kw(self) -> float:
        return sum(v2g_booking.power_kw for v2g_booking in self._points.v2g_bookings())

    def for_coordinator(self, now_s: float) -> LocalSupply:
        booked = {booking.slot.point for booking in self._calendar.upcoming()}
        options: dict[ConnectorGroup, ConnectorGroup] = {}
        for point in self._points.two_way:
            blank = ConnectorGroup(point.config.current, point.config.plug, point.config.kw, 0, 0)
            option, works = options.get(blank, blank), point.can_discharge and point.is_working(now_s)
            is_free = works and not point.is_in_use and point.id not in booked
            options[blank] = replace(option, working=option.working + works, free=option.free + is_free)
        count = len(self._ratings_kw)
        return LocalSupply(
            tuple(options.values())[:64],
            self.supply_kw,
            count,
            sum(self._ratings_kw) / max(1, count),
            round(self._demand.arrivals_per_h(now_s), 2),
            round(self._demand.mean_charge_kwh, 2),
        )
