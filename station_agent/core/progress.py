"""Tells a vehicle that has asked how its charge is going, and keeps its receipt for when it next asks.

The vehicle pays for each message on cellular. So it counts the energy on by itself at the last power, and
hears again only when that would go wrong.
"""

import hashlib
import math

import msgspec

from roadwatt.core import Turn
from roadwatt.messages import PROGRESS_INTERVAL_S, ChargeProgress, ChargeQuery, ChargeState, Receipt
from station_agent.config import SiteConfig, StationPolicy
from station_agent.core.calendar import Booking, Calendar
from station_agent.core.charge import NO_POWER_KW, Charge
from station_agent.core.points import Point, Points
from station_agent.core.prices import PriceBook
from station_agent.core.slot_energy import cost_of
from station_agent.core.tariff_cost import TariffCost

STALLED_AFTER_S = 120.0
LEAST_GAP_S = 15.0
POWER_SHARE, DRIFT_KWH = 0.2, 0.3
"""A vehicle's figures may be off by so much."""
BURST, REFILL_S = 6.0, 600.0
"""However the power swings, a charge gets so many messages, and one more after each such time."""
KEPT_RECEIPTS = 256


class Subscription(msgspec.Struct):
    """What the vehicle of one charge was last told."""

    sent: ChargeProgress | None = None
    sent_s: float = -math.inf
    allowance: float = BURST
    """Of messages, when the last was sent."""
    drew_s: float = -math.inf


class ProgressState(msgspec.Struct):
    subscriptions: dict[str, Subscription] = {}
    tariff_costs: dict[str, TariffCost] = {}
    """Both by charge."""
    receipts: dict[str, tuple[float | None, float | None, float]] = {}
    """Energy, cost and duration, by a hash of vehicle and booking, so that they name nobody."""


class ProgressReports:
    """Sends vehicles the power, energy, cost and end of their charges, and their receipts."""

    def __init__(
        self,
        site: SiteConfig,
        policy: StationPolicy,
        points: Points,
        calendar: Calendar,
        prices: PriceBook,
        state: ProgressState,
    ) -> None:
        self._site, self._policy, self._points = site, policy, points
        self._calendar, self._prices, self._state = calendar, prices, state

    def booted(self, turn: Turn) -> None:
        subscriptions = self._state.subscriptions
        subscriptions.update({name: Subscription(drew_s=turn.mono_s) for name in subscriptions})

    def on_query(self, vehicle: str, query: ChargeQuery, turn: Turn) -> None:
        for point in self._points.all:
            if (charge := point.state.charge) and (charge.vehicle, charge.booking) == (
                vehicle,
                query.booking,
            ):
                own = self._state.subscriptions.setdefault(charge.id, Subscription(drew_s=turn.mono_s))
                own.sent = None
                return
        if kept := self._state.receipts.get(visit_key(vehicle, query.booking)):
            turn.send(vehicle, Receipt(query.booking, *kept))

    def follow(self, turn: Turn) -> None:
        if not (self._state.subscriptions or self._site.prices):
            return
        for point in self._points.all:
            if (charge := point.state.charge) and charge.vehicle:
                tariff = self._tariff_cost(point, charge, turn)
                if subscription := self._state.subscriptions.get(charge.id):
                    self._report(charge.vehicle, point, charge, tariff, subscription, turn)

    def send_receipt(self, charge: Charge, cost: float | None, duration_s: float, turn: Turn) -> None:
        """`cost` is that at dated prices."""
        state, point = self._state, self._points.by_id.get(charge.point)
        if charge.vehicle and charge.booking:
            if point and (tariff := self._tariff_cost(point, charge, turn)):
                cost = tariff.cost and round(tariff.cost, 4)
            kept = state.receipts[visit_key(charge.vehicle, charge.booking)] = (
                charge.energy_kwh,
                cost,
                duration_s,
            )
            if len(state.receipts) > KEPT_RECEIPTS:
                del state.receipts[next(iter(state.receipts))]
            turn.send(charge.vehicle, Receipt(charge.booking, *kept))
        state.subscriptions.pop(charge.id, None)
        state.tariff_costs.pop(charge.id, None)

    def _tariff_cost(self, point: Point, charge: Charge, turn: Turn) -> TariffCost | None:
        """Brought up to date. None where no daily tariff applies."""
        kind, energy_kwh = "swap" if point.config.swap else point.config.current, charge.energy_kwh
        is_bought = not (charge.supplies or charge.exported_kwh)
        if energy_kwh is None or not (is_bought and self._site.prices) or self._prices.applies_to(kind):
            return None
        tariff = self._state.tariff_costs.setdefault(charge.id, TariffCost(turn.wall_s))
        if energy_kwh != tariff.read_kwh or charge.probing.register_read_s == turn.mono_s:
            tariff.read(energy_kwh, self._site, kind, turn.wall_s)
        return tariff

    def _report(
        self,
        vehicle: str,
        point: Point,
        charge: Charge,
        tariff: TariffCost | None,
        subscription: Subscription,
        turn: Turn,
    ) -> None:
        now_s, power_kw = turn.mono_s, self._power_kw(charge, turn.mono_s)
        if power_kw is None or power_kw > NO_POWER_KW or charge.is_waiting:
            subscription.drew_s = now_s
        age_s = now_s - subscription.sent_s
        allowance = min(BURST, subscription.allowance + age_s / REFILL_S)
        if subscription.sent and (age_s < LEAST_GAP_S or allowance < 1):
            return
        held = self._calendar.held.get(vehicle)
        booking = held if held and held.charge == charge.id else None
        is_idle = now_s - subscription.drew_s >= STALLED_AFTER_S
        was_paused = subscription.sent is not None and subscription.sent.state == "paused"
        state = _state_of(point, charge, booking, is_idle=is_idle, was_paused=was_paused)
        if (
            state == "stalled"
            and booking
            and now_s < booking.slot.start_s
            and not point.offered_kw(now_s, 0.0)
        ):
            state = "paused"  # It came early, and its OBU would give up the booking of a stalled charge.
        if _is_news(subscription.sent, age_s, state, power_kw, charge.energy_kwh):
            cost, per_kwh = (tariff.cost, tariff.per_kwh) if tariff else self._dated_cost(charge, turn)
            subscription.sent = ChargeProgress(
                charge.booking or "",
                state,
                None if power_kw is None else round(power_kw, 1),
                charge.energy_kwh,
                cost and round(cost, 4),
                per_kwh,
                _finish_in_s(state, charge, booking, power_kw, now_s),
            )
            subscription.sent_s, subscription.allowance = now_s, max(0.0, allowance - 1)
            turn.send(vehicle, subscription.sent)

    def _power_kw(self, charge: Charge, now_s: float) -> float | None:
        """A charger that reports no power shows it by its register."""
        power_kw = charge.reported_kw(now_s, self._policy.meter_interval_s)
        if charge.power_kw is None and now_s - charge.probing.register_read_s < STALLED_AFTER_S:
            power_kw = charge.register.most_kw
        return None if power_kw is None or power_kw == math.inf else max(0.0, power_kw)

    def _dated_cost(self, charge: Charge, turn: Turn) -> tuple[float | None, float | None]:
        """So far, and for each further kWh."""
        wall_s, slot_energy = self._prices.wall_s(turn), charge.slot_energy
        if slot_energy is None or wall_s is None:
            return None, None
        return cost_of(tuple(slot_energy.slots)), self._prices.series.at(wall_s)


def _state_of(
    point: Point, charge: Charge, booking: Booking | None, *, is_idle: bool, was_paused: bool
) -> ChargeState:
    if charge.is_waiting:
        return "waiting"
    if booking and charge.energy_kwh is not None:
        has_all = charge.energy_kwh >= booking.request.energy_kwh
        if has_all or (is_idle and booking.is_nearly_done(charge.energy_kwh)):
            return "done"
    if not is_idle:
        return "charging"
    # A car that was paused may have fallen asleep, and has not stalled until it has let an offer pass.
    if was_paused and charge.appetite_kw > NO_POWER_KW:
        return "paused"
    # A car that stops drawing has its limit taken away too, so a limit of 0 alone blames nobody.
    limit = point.state.limit.in_force
    is_held_back = limit is not None and limit.limit_kw == 0 and charge.appetite_kw > NO_POWER_KW
    return "paused" if is_held_back and not point.state.is_suspended else "stalled"


def _finish_in_s(
    state: ChargeState, charge: Charge, booking: Booking | None, power_kw: float | None, now_s: float
) -> int | None:
    if booking is None or state not in ("charging", "waiting"):
        return None
    if state == "charging" and power_kw and power_kw > NO_POWER_KW and charge.energy_kwh is not None:
        return min(10**9, round(3600 * booking.left_kwh(charge) / power_kw))
    return min(10**9, round(booking.slot.end_s - now_s)) if booking.slot.end_s > now_s else None


def _is_news(
    sent: ChargeProgress | None, age_s: float, state: ChargeState, power_kw: float | None, kwh: float | None
) -> bool:
    if sent is None or sent.state != state or (sent.power_kw is None) != (power_kw is None):
        return True
    told_kw = sent.power_kw or 0.0
    drift_kwh = (kwh or 0.0) - (sent.energy_kwh or 0.0) - told_kw * age_s / 3600
    has_other_power = abs((power_kw or 0.0) - told_kw) > max(2 * NO_POWER_KW, POWER_SHARE * told_kw)
    # What is counted on must be confirmed now and then. Without power there is nothing to count.
    is_due = told_kw > NO_POWER_KW and age_s >= PROGRESS_INTERVAL_S
    return has_other_power or is_due or (kwh is not None and abs(drift_kwh) > DRIFT_KWH + told_kw / 60)


def visit_key(vehicle: str, booking: str) -> str:
    return hashlib.sha256(f"{vehicle}/{booking}".encode()).hexdigest()[:16]
