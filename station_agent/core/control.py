"""Sends the charges their limits, lowering before it raises, so that the sum holds at every moment."""

import math
from collections.abc import Mapping
from operator import attrgetter
from typing import NamedTuple

from roadwatt.core import Turn
from roadwatt.floor import round_down_kw
from roadwatt.phases import NOTHING, Phases
from station_agent.chargers.interface import LimitCharge, StopCharge
from station_agent.config import StationPolicy
from station_agent.core import appetite, wear
from station_agent.core.active_profiles import Hold
from station_agent.core.allowance import Allowance, Local, SolarGrant
from station_agent.core.charge import NO_POWER_KW, Charge
from station_agent.core.defaults import EPSILON_KW, Defaults, can_lend
from station_agent.core.lease import LeaseHolder
from station_agent.core.phase_wiring import provable_loads
from station_agent.core.points import Point, Points
from station_agent.core.sharing import Claim, as_site, share_power
from station_agent.core.sharing_plugin import SharingPlugin
from station_agent.core.site_load import SiteLoad

CONTROL_TIMER = "control"
STOP_AGAIN_S = 10.0
_UNTIL_S = attrgetter("until_s")


class Promise(NamedTuple):
    """What a booking says of its charge."""

    booked_kw: float = 0.0
    leave_s: float = math.inf
    can_pause: bool = True
    has_enough: bool = False


class PowerControl:
    """The station's load management: shares its power among the charges, and sends their limits."""

    def __init__(
        self,
        policy: StationPolicy,
        points: Points,
        lease: LeaseHolder,
        site_load: SiteLoad,
        sharer: SharingPlugin | None,
    ) -> None:
        self._policy, self._points, self._lease, self._sharer = policy, points, lease, sharer
        self._allowance = Allowance(policy, lease, site_load)
        self._defaults = Defaults(points, self._allowance)

    def complies(self, now_s: float) -> bool:
        """Whether the chargers keep to the lease, and by its end to the floor, with no more word from us."""
        lease, points, allowance = self._lease, self._points.all, self._allowance
        local_kw = allowance.local.kw.plus(allowance.solar.kw)
        granted_until_s = now_s + allowance.grant_s if local_kw.total else now_s
        loans_end_s = (hold.from_s for point in points for hold in point.charger.default.holds)
        caps_s = (at_s for at_s in lease.curtailment.starts_s(now_s) if at_s < lease.state.end_s)
        return all(
            min(
                lease.grid_budgets_kw(at_s)
                .plus(local_kw if at_s < granted_until_s else NOTHING)
                .less(*(point.counted_kw(at_s) for point in points))
            )
            >= -EPSILON_KW
            for at_s in {now_s, granted_until_s, lease.state.end_s, *loans_end_s, *caps_s}
            if at_s >= now_s
        )

    def steer(self, promises: Mapping[str, Promise], local: Local, solar: SolarGrant, turn: Turn) -> None:
        """`promises` are by charge."""
        now_s, allowance = turn.mono_s, self._allowance
        allowance.local, allowance.solar = local, solar
        end_s = allowance.end_s(now_s)
        steered: list[tuple[Point, Charge]] = []
        beyond_reach_kw = []
        for point in self._points.all:
            charge = point.state.charge
            if charge and _is_steered(point, charge, now_s):
                steered.append((point, charge))
            elif not charge and _is_being_taken_over(point, now_s):
                pass
            elif not can_lend(point, now_s) or (charge and not charge.supplies):
                beyond_reach_kw.append(point.counted_kw(now_s, end_s))
            if charge and charge.is_disobedient:
                self._stop(point, charge, turn)
        self._stop_unlimitable(beyond_reach_kw, turn)
        if not (self._sharer or any(point.state.charge for point in self._points.all)):
            self._defaults.steer(NOTHING, {}, turn)  # No car, so nothing to share and no loan to make.
            turn.wake_at(CONTROL_TIMER, self._next_change_s(now_s))
            return
        steered.sort(key=lambda pair: pair[1].started_s)
        budgets_kw = allowance.budgets_kw(now_s).less(*beyond_reach_kw)
        budgets_kw = budgets_kw.less(*(p.counted_kw(now_s) for p, c in steered if _is_out_of_hand(c, now_s)))
        claims = [
            _claim(point, charge, promises.get(charge.id, Promise()), now_s, end_s)
            for point, charge in steered
        ]
        budgets_kw = budgets_kw.less(
            *(_unused_default_kw(p, c) for (p, _), c in zip(steered, claims, strict=True))
        )
        steps = self._sharer.steps(as_site(budgets_kw, claims, now_s), turn) if self._sharer else None
        targets_kw = share_power(budgets_kw, claims, steps)
        if local.is_rising:
            targets_kw = _unless_needless(claims, targets_kw, budgets_kw)
        for (point, charge), target_kw in zip(steered, targets_kw, strict=True):
            self._move_towards(point, charge, target_kw, turn)
        self._defaults.steer(
            _spare_kw(budgets_kw, claims, targets_kw),
            {point.id: kw for (point, _), kw in zip(steered, targets_kw, strict=True)},
            turn,
        )
        turn.wake_at(CONTROL_TIMER, self._next_change_s(now_s))

    def spare_unbalanced_kw(self, now_s: float) -> float:
        """What the chargers leave of the tightest budget for unbalanced power."""
        counted_kw = (point.counted_kw(now_s) for point in self._points.all)
        return min(self._allowance.unaided_kw(now_s).less(*counted_kw).unbalanced)

    def lift(self, turn: Turn) -> None:
        self._defaults.lift(turn)
        turn.wake_at(CONTROL_TIMER, self._next_change_s(turn.mono_s))

    def send(self, point: Point, charge: Charge, limit_kw: float, end_s: float, turn: Turn) -> None:
        """The limit is counted from before it is sent, and ends on the charger a ramp time early."""
        point.state.limit.sending(Hold(limit_kw, end_s, charge.id), turn.mono_s)
        turn.save()
        turn.do(
            LimitCharge(point.config.id, point.connector, charge.id, limit_kw, end_s - self._policy.ramp_s)
        )

    def _move_towards(self, point: Point, charge: Charge, target_kw: float, turn: Turn) -> None:
        now_s, limit, allowance = turn.mono_s, point.state.limit, self._allowance
        if not (point.charger.is_ready and limit.may_send(now_s)):
            return
        end_s = allowance.end_s(now_s)
        held = limit.in_force if limit.in_force and limit.in_force.until_s > now_s else None
        limit_kw = self._within_room(point, min(target_kw, charge.phase_trace.test_kw), end_s, now_s)
        if limit_kw < point.config.min_kw - EPSILON_KW:
            limit_kw = 0.0
        end_s = allowance.end_s(now_s, is_zero=not limit_kw)
        if self._default_serves(point, charge, limit_kw, held, now_s):
            return
        if held and wear.is_slight_raise(held.limit_kw, limit_kw) and held.until_s <= end_s:
            is_renewal_due = now_s >= allowance.renew_at_s(held.until_s)
            if not is_renewal_due or end_s <= held.until_s + self._policy.ramp_s:
                return
        elif not allowance.local.kw.total:
            point.charger.changes_rested_s = wear.CHANGES.after_change(point.charger.changes_rested_s, now_s)
        self.send(point, charge, limit_kw, end_s, turn)

    def _default_serves(
        self, point: Point, charge: Charge, limit_kw: float, held: Hold | None, now_s: float
    ) -> bool:
        """Whether the charge can do without a limit of its own, or let the one that it has run out."""
        last, default = charge.obedience.last, point.charger.default.in_force
        # Some chargers begin a lent default early, so no charge is left to one.
        if default is None or default.from_s > now_s or (last and last.used_kw > last.limit_kw + 0.1):
            return False
        if point.config.current == "dc" and point.charger.unit == "A":
            return False  # A default in DC amps is for the highest voltage, and gives most cars far less.
        default_kw = default.limit_kw
        if not wear.is_slight_raise(default_kw, limit_kw) or point.default_kw(now_s) > limit_kw:
            return False
        return held.limit_kw == default_kw if held else point.state.limit.most_kw(now_s) <= limit_kw

    def _within_room(self, point: Point, target_kw: float, end_s: float, now_s: float) -> float:
        """As much of the target as it may have until `end_s`, before anything else is lowered."""
        others = [other for other in self._points.all if other is not point]
        if target_kw > (room_kw := _present_kw(point, now_s)):
            counted_kw = (other.counted_kw(now_s, end_s) for other in others)
            spare_kw = self._allowance.sure_kw(now_s).less(*counted_kw)
            room_kw = max(room_kw, round_down_kw(spare_kw.fits(point.loads)))
        lease = self._lease
        if end_s > lease.state.end_s and not self._allowance.local.kw.total:
            from_s = max(now_s, lease.state.end_s)
            floor_kw = self._allowance.lasting_kw.less(*(other.counted_kw(from_s, end_s) for other in others))
            lasting_kw = max(point.default_kw(from_s), point.state.limit.most_kw(from_s))
            room_kw = min(room_kw, max(lasting_kw, round_down_kw(floor_kw.fits(point.loads))))
        return min(target_kw, room_kw)

    def _stop_unlimitable(self, beyond_reach_kw: list[Phases], turn: Turn) -> None:
        """A charger that takes no lower limit is stopped, if no cut elsewhere can make up for it.

        One that only refuses keeps its old limit, which the coordinator counts until that has run out.
        """
        now_s = turn.mono_s
        for point in self._points.all:
            charge, limit = point.state.charge, point.state.limit
            if not charge or charge.is_disobedient or charge.supplies or now_s >= limit.retry_at_s:
                continue
            is_overruled = limit.most_kw(now_s + self._lease.state.longest_term_s) > 0
            room_kw = self._allowance.budgets_kw(now_s) if is_overruled else self._allowance.site_kw
            is_past_room = room_kw.less(*beyond_reach_kw).fits(point.loads) < -EPSILON_KW
            if is_past_room and (charge.power_kw or 0.0) > NO_POWER_KW:
                charge.is_disobedient = True
                turn.alarm("charger_over_limit", f"{point.id} takes no lower limit; stopping its charge")
                self._stop(point, charge, turn)

    def _stop(self, point: Point, charge: Charge, turn: Turn) -> None:
        if point.charger.is_ready and turn.mono_s >= charge.stop_again_at_s:
            charge.stop_again_at_s = turn.mono_s + STOP_AGAIN_S
            turn.do(StopCharge(point.config.id, point.connector, charge.id))

    def _next_change_s(self, now_s: float) -> float | None:
        lease_end_s = self._lease.state.end_s
        times = [lease_end_s - self._allowance.handover_s, lease_end_s, *self._defaults.next_change_s(now_s)]
        times += self._lease.curtailment.changes_s(self._allowance.handover_s)
        for point in self._points.all:
            times.append(point.charger.takeover_ends_s)
            limit, default = point.state.limit, point.charger.default
            times += limit.retry_at_s, default.retry_at_s
            times += map(_UNTIL_S, limit.holds + default.holds)
            if held := point.state.limit.in_force:
                times.append(self._allowance.renew_at_s(held.until_s))
            if charge := point.state.charge:
                times += [charge.stop_again_at_s, charge.obedience.paused_until_s]
        return min([at_s for at_s in times if now_s < at_s < math.inf], default=None)


def _is_steered(point: Point, charge: Charge, now_s: float) -> bool:
    is_refusing = now_s < point.state.limit.retry_at_s
    takes_limits = point.charger.is_ready or _is_being_taken_over(point, now_s)
    return takes_limits and not (charge.is_disobedient or charge.supplies or is_refusing)


def _is_being_taken_over(point: Point, now_s: float) -> bool:
    """It is about to take limits, so it is given a share as if it did. Raises still count it in full."""
    return not point.charger.is_ready and now_s < point.charger.takeover_ends_s


def _present_kw(point: Point, now_s: float) -> float:
    """A limit up to this is no raise. What it is counted at may be more than it has."""
    charge = point.state.charge
    drawn_kw = min(point.allowed_kw(now_s), point.used_kw(charge)) if charge else 0.0
    if charge and charge.power_kw is None and now_s < point.charger.takeover_ends_s:
        drawn_kw = point.allowed_kw(now_s)  # The set-up voided its reading, and it has had no limit.
    least_kw = min(point.config.min_kw, point.default_kw(now_s)) if point.charger.holds_zero is False else 0.0
    return max(point.offered_kw(now_s, 0.0), least_kw, 0.0 if point.state.limit.in_force else drawn_kw)


def _is_out_of_hand(charge: Charge, now_s: float) -> bool:
    """It is to have 0, and whatever it draws meanwhile is lost to the others."""
    return charge.overdraw_kw > 0 or now_s < charge.obedience.paused_until_s


def _claim(point: Point, charge: Charge, promise: Promise, now_s: float, end_s: float) -> Claim:
    config, loads = point.config, point.loads
    ceiling_kw = min(charge.obedience.ceiling_kw, charge.price_limit_kw, point.state.backend_limit_kw)
    if _is_out_of_hand(charge, now_s) or not config.in_service or ceiling_kw < config.min_kw:
        return Claim(0.0, 0.0, 0.0, config.min_kw, loads, point=point.id, started_s=charge.started_s)
    top_kw = min(config.kw, charge.inlet_kw, ceiling_kw)
    min_kw = max(config.min_kw, min(top_kw, charge.probing.min_kw))
    is_lendable = can_lend(point, now_s) or _is_being_taken_over(point, now_s)
    default_kw = 0.0 if is_lendable else min(ceiling_kw, point.default_kw(now_s, end_s))
    return Claim(
        default_kw,
        promise.booked_kw,
        min(charge.appetite_kw, top_kw),
        min_kw,
        loads,
        promise.leave_s,
        promise.can_pause,
        promise.has_enough,
        point.offered_kw(now_s, 0.0),
        min(top_kw, appetite.usable_kw(point, charge)),
        min(top_kw, appetite.start_kw(point, charge)),
        appetite.is_insisting(charge),
        point.id,
        charge.energy_kwh,
        charge.started_s,
        provable_loads(point, charge),
    )


def _unused_default_kw(point: Point, claim: Claim) -> Phases:
    """What a default that cannot be lent keeps of the budgets that the present car does not load."""
    if not claim.default_kw:
        return NOTHING
    pairs = zip(point.idle_loads, claim.loads, strict=True)
    return Phases(*(0.0 if load else idle_load * claim.default_kw for idle_load, load in pairs))


def _spare_kw(budgets_kw: Phases, claims: list[Claim], given_kw: list[float]) -> Phases:
    pairs = zip(claims, given_kw, strict=True)
    return budgets_kw.less(*(claim.loads.times(kw) for claim, kw in pairs))


def _unless_needless(claims: list[Claim], targets_kw: list[float], budgets_kw: Phases) -> list[float]:
    """A newcomer waits for the supply that is coming. Cutting the others for it would cut that too."""
    held_kw = [claim.held_kw for claim in claims]
    if min(_spare_kw(budgets_kw, claims, held_kw)) < -EPSILON_KW:
        return targets_kw
    return list(map(max, held_kw, targets_kw))
