"""Takes power from sellers and trucks: never more than the chargers draw, and counted only once metered."""

import math

from roadwatt.core import Turn
from roadwatt.floor import round_down_kw
from roadwatt.phases import NOTHING
from station_agent.chargers.interface import StopCharge
from station_agent.config import StationPolicy
from station_agent.core.allowance import GRANT_S, Local
from station_agent.core.charge import Charge
from station_agent.core.control import STOP_AGAIN_S, PowerControl
from station_agent.core.defaults import kept_kw
from station_agent.core.lease import LeaseHolder
from station_agent.core.points import Point, Points, V2gBooking
from station_agent.core.wear import WORTHWHILE_RAISE, WORTHWHILE_RAISE_KW

DISCHARGE_TIMER = "discharge"
# Of the metered draw: where a set-point is put, and where it is cut. The gap lets a car taper.
AIM_SHARE, CUT_SHARE = 0.95, 0.99
FRESH_INTERVALS = 1.5
HANDOVER_S = 180.0
IDLE_HOLD_S = 600.0
UNMETERED_SETTLINGS = 3


class Discharge:
    """Sets the discharge of sellers and trucks to what the other cars draw."""

    def __init__(
        self, policy: StationPolicy, points: Points, lease: LeaseHolder, control: PowerControl
    ) -> None:
        self._policy, self._points, self._lease, self._control = policy, points, lease, control
        self._fresh_s = FRESH_INTERVALS * policy.meter_interval_s

    def is_news(self, charge: Charge, before_kw: float | None, now_s: float) -> bool:
        """Whether a reading cannot wait for the next look: supply has changed, or has nowhere to go."""
        if charge.supplies:
            return not math.isclose(charge.power_kw or 0.0, before_kw or 0.0, rel_tol=1 - CUT_SHARE)
        set_kw = sum(self._set_kw(point, now_s) for point in self._points.two_way)
        return set_kw > 0 and set_kw > CUT_SHARE * self._draw_kw(now_s)

    def steer(self, turn: Turn) -> Local:
        """Returns what the chargers may draw above the lease, for the next `GRANT_S`."""
        now_s = turn.mono_s
        suppliers = [
            (point, v2g_booking, charge)
            for point in self._points.two_way
            if (v2g_booking := point.state.v2g_booking)
            and (charge := point.state.charge)
            and v2g_booking.charge == charge.id
        ]
        if not suppliers:
            return Local()
        for point, v2g_booking, charge in suppliers:
            self._watch_register(point, v2g_booking, charge, turn)
            self._watch_end(point, v2g_booking, charge, turn)
        # Sellers were promised a sale. Trucks fill what is left in turn, so that one is free sooner.
        suppliers.sort(
            key=lambda s: (s[1].stop_at_s is not None, s[1].is_retiring, s[1].stands_by, s[1].start_s)
        )
        draw_kw, lacking_kw = self._draw_kw(now_s), self._lacking_kw(now_s)
        # A retiring truck makes way only as fast as its relief is metered, so the cars feel nothing.
        retiring_kw = sum(
            self._set_kw(point, now_s) for point, v2g_booking, _ in suppliers if v2g_booking.is_retiring
        )
        is_uneven = not all(point.is_balanced for point, *_ in suppliers)
        uneven_kw = self._control.spare_unbalanced_kw(now_s) if is_uneven else 0.0
        given_kw, granted_kw, is_rising, supplies_kw = 0.0, 0.0, False, []
        for point, v2g_booking, charge in suppliers:
            wanted_kw = v2g_booking.power_kw
            if v2g_booking.unmetered_since_s is not None:
                wanted_kw = 0.0
            elif v2g_booking.stop_at_s is not None:
                wanted_kw = self._set_kw(point, now_s) if now_s < v2g_booking.stop_at_s else 0.0
            elif v2g_booking.stands_by:
                wanted_kw = min(wanted_kw, lacking_kw - (granted_kw if v2g_booking.is_retiring else given_kw))
            if not point.is_balanced:  # Feeding one phase unbalances a site as much as loading it does.
                wanted_kw = min(wanted_kw, uneven_kw * point.config.phases)
                uneven_kw -= max(0.0, wanted_kw) / point.config.phases
            taken_kw = given_kw + (0.0 if v2g_booking.is_retiring else retiring_kw)
            aim_kw, most_kw = min(wanted_kw, AIM_SHARE * draw_kw - taken_kw), CUT_SHARE * draw_kw - taken_kw
            set_kw = self._set(point, charge, aim_kw, most_kw, turn) if point.charger.is_ready else 0.0
            given_kw += set_kw
            self._stop_if_due(point, v2g_booking, charge, turn)
            if v2g_booking.stop_at_s is None:
                metered_kw, limit = max(0.0, -self._metered_kw(charge, now_s)), point.state.limit
                granted_kw += min(set_kw, metered_kw)
                supplies_kw.append(point.supplied_kw(min(set_kw, metered_kw)))
                is_new = limit.is_awaiting_answer or now_s - limit.in_force_since_s <= self._fresh_s
                is_rising |= is_new and CUT_SHARE * set_kw > metered_kw
        turn.wake_at(DISCHARGE_TIMER, self._next_look_s(suppliers, now_s))
        # A limit must be able to ramp up and down within the grant.
        local_kw = NOTHING.plus(*supplies_kw).with_total(round_down_kw(granted_kw))
        return Local(local_kw, is_rising) if 2 * self._policy.ramp_s < GRANT_S else Local()

    def _next_look_s(self, suppliers: list[tuple[Point, V2gBooking, Charge]], now_s: float) -> float:
        """When a reading goes stale, or a set-point is to be renewed."""
        times_s = [charge.metered_s + self._fresh_s for *_, charge in suppliers]
        times_s += [
            held.until_s - GRANT_S / 2 for point, *_ in suppliers if (held := point.state.limit.in_force)
        ]
        return min([now_s + STOP_AGAIN_S, *(at_s + 0.01 for at_s in times_s if at_s >= now_s)])

    def _watch_register(self, point: Point, v2g_booking: V2gBooking, charge: Charge, turn: Turn) -> None:
        """Energy that is not metered could be neither bounded nor paid for."""
        now_s, settling_s = turn.mono_s, self._policy.settling_s
        if now_s - charge.export_read_s <= settling_s or not point.charger.is_ready:
            v2g_booking.unmetered_since_s = None
        elif v2g_booking.unmetered_since_s is None:
            v2g_booking.unmetered_since_s = now_s
        elif (
            v2g_booking.stop_at_s is None
            and now_s - v2g_booking.unmetered_since_s > UNMETERED_SETTLINGS * settling_s
        ):
            v2g_booking.leave(now_s)
            turn.alarm("export_unmetered", f"{point.id} reports no exported energy; ending its discharge")

    def _watch_end(self, point: Point, v2g_booking: V2gBooking, charge: Charge, turn: Turn) -> None:
        """The chargers give its power back first, and it is stopped before it has given too much."""
        policy, now_s = self._policy, turn.mono_s
        left_kws, set_kw = 3600 * (v2g_booking.energy_kwh - charge.exported_kwh), self._set_kw(point, now_s)
        is_staying = v2g_booking.stands_by and v2g_booking.stop_at_s is None
        if is_staying and (left_kws <= set_kw * HANDOVER_S or now_s >= v2g_booking.end_s - HANDOVER_S):
            v2g_booking.is_retiring = True
        if left_kws <= set_kw * policy.settling_s or now_s >= v2g_booking.end_s:
            v2g_booking.leave(now_s + policy.ramp_s)

    def _stop_if_due(self, point: Point, v2g_booking: V2gBooking, charge: Charge, turn: Turn) -> None:
        """After its set-point of 0, which holds even if the stop is refused."""
        now_s = turn.mono_s
        is_due = v2g_booking.stop_at_s is not None and now_s >= max(
            v2g_booking.stop_at_s, charge.stop_again_at_s
        )
        if is_due and point.charger.is_ready:
            charge.stop_again_at_s = now_s + STOP_AGAIN_S
            turn.do(StopCharge(point.config.id, point.connector, charge.id))

    def _metered_kw(self, charge: Charge, now_s: float) -> float:
        """Without a fresh reading nothing is counted on, neither as supply nor as somewhere for it to go."""
        return charge.recent_kw(now_s, self._fresh_s) or 0.0

    def _draw_kw(self, now_s: float) -> float:
        """Only a reading raises it. Otherwise limits and set-points could chase each other up and down.

        On a feeder that is leased by phase only balanced cars count, or some phase would export.
        """
        draw_kw, is_by_phase = 0.0, self._lease.floor_phase_kw is not None
        for point in self._points.all:
            if is_by_phase and not point.is_balanced:
                continue
            if (charge := point.state.charge) and not charge.supplies and not charge.is_disobedient:
                held = point.state.limit.in_force
                limit_kw = held.limit_kw if held and held.until_s > now_s else point.default_kw(now_s)
                draw_kw += min(self._metered_kw(charge, now_s), limit_kw, charge.lowest_limit_kw)
        return draw_kw

    def _lacking_kw(self, now_s: float) -> float:
        wanted_kw = sum(
            max(kept_kw(point, now_s), point.state.charge.wanted_kw if point.state.charge else 0.0)
            * point.loads.total
            for point in self._points.all
        )
        return wanted_kw - self._lease.limit_kw(now_s + GRANT_S)

    def _set_kw(self, point: Point, now_s: float) -> float:
        held = point.state.limit.in_force
        return max(0.0, -held.limit_kw) if held and held.until_s - self._policy.ramp_s > now_s else 0.0

    def _set(self, point: Point, charge: Charge, aim_kw: float, most_kw: float, turn: Turn) -> float:
        """Returns the set-point that stands or was sent. Each ends by itself, in case the station dies.
        0 is a limit too, or the point's default would charge the vehicle."""
        now_s, limit, set_kw = turn.mono_s, point.state.limit, self._set_kw(point, turn.mono_s)
        if not limit.may_send(now_s):
            return max(0.0, -limit.holds[-1].limit_kw) if limit.is_awaiting_answer else set_kw
        aim_kw = round_down_kw(aim_kw) if aim_kw >= point.config.min_kw else 0.0
        # A raise is never put off for long: until it is sent, a newcomer is served at the others' expense.
        is_near = (
            aim_kw - WORTHWHILE_RAISE_KW <= set_kw <= min(max(0.0, most_kw), (1 + WORTHWHILE_RAISE) * aim_kw)
        )
        held = limit.in_force
        if is_near and held and held.limit_kw == -set_kw and held.until_s - now_s > GRANT_S / 2:
            return set_kw
        end_s = now_s + (GRANT_S if aim_kw else IDLE_HOLD_S)
        self._control.send(point, charge, -aim_kw if aim_kw else 0.0, end_s, turn)
        return aim_kw
