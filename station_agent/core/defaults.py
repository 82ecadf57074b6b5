"""The chargers' standing defaults: their shares of the floor, which hold if the station dies.

While it lives, a share that the cars need elsewhere is lent to them: the charger's default is 0 until a time
after their limits end, and that time is pushed on for as long as they need it.
"""

import math
from collections.abc import Mapping

from roadwatt.core import Turn
from roadwatt.floor import FloorClaim, share_floor
from roadwatt.phases import NOTHING, Phases
from station_agent.chargers.interface import SetDefaultLimit
from station_agent.core import wear
from station_agent.core.active_profiles import Hold
from station_agent.core.allowance import Allowance
from station_agent.core.points import Point, Points

EPSILON_KW = 1e-6
# A loan is pushed on this long before the limits that rest on it could meet its end.
LOAN_MARGIN_S = 30.0


def can_lend(point: Point, now_s: float) -> bool:
    """Not if its default cannot be changed, or is all that steers its power."""
    charger = point.charger
    if not charger.is_ready or point.config.swap or charger.holds_zero is False:
        return False
    for state in charger.points:
        if state.stray or now_s < state.limit.retry_at_s:
            return False
    return now_s >= charger.default.retry_at_s


def kept_kw(point: Point, now_s: float) -> float:
    """The default that it keeps from the other points for good."""
    return 0.0 if can_lend(point, now_s) else point.default_kw(now_s, math.inf)


class Defaults:
    """Sets each charger's default limit, and lends it to the cars while they need it."""

    def __init__(self, points: Points, allowance: Allowance) -> None:
        self._points, self._allowance = points, allowance
        firsts = [points[0] for points in points.by_charger.values() if points[0].config.in_service]
        # Beside other chargers, a two-way one is for sellers and trucks, and its share would lie idle.
        self._served = [point for point in firsts if not point.config.two_way] or firsts
        self._basis: object = None
        self._shares_kw: dict[str, float] = {}

    def steer(self, spare_kw: Phases, targets_kw: Mapping[str, float], turn: Turn) -> None:
        """`spare_kw` is what the charges' targets, which are by point, leave of each budget."""
        now_s, shares_kw = turn.mono_s, self._shares()
        is_busy = any(point.state.charge for point in self._points.all)
        # Those that have their share keep it first, so that no loan moves from one charger to another.
        for points in sorted(self._points.by_charger.values(), key=lambda each: _is_lent(each[0], now_s)):
            first, share_kw = points[0], shares_kw.get(points[0].config.id, 0.0)
            if not first.charger.is_ready:
                continue
            if first.charger.holds_zero is False:
                share_kw = max(share_kw, first.config.min_kw)
            share_kw, must_lend = _worthwhile_kw(first, share_kw), False
            if can_lend(first, now_s):
                if is_busy:
                    extra_kw = [_above(point, share_kw, targets_kw.get(point.id, 0.0)) for point in points]
                    must_lend = _falls_short(left_kw := spare_kw.less(*extra_kw), spare_kw)
                    spare_kw = spare_kw if must_lend else left_kw
                # Bookings count on loans, so each charger is tried with one when it is first met.
                must_lend |= first.charger.holds_zero is None and len(self._points.by_charger) > 1
            if first.charger.default.may_send(now_s):
                self._set(points, share_kw, must_lend, turn)

    def lift(self, turn: Turn) -> None:
        """In observe mode. A charger that we never limited is sent nothing; charges' limits run out."""
        for point, *_ in self._points.by_charger.values():
            default, rating_kw = point.charger.default, point.config.kw
            standing = [hold for hold in default.holds if hold.until_s == math.inf]
            is_limited = any(hold.limit_kw < rating_kw or hold.from_s > turn.mono_s for hold in standing)
            # A pilot board offers only what it is told.
            is_untold = point.config.pilot is not None and default.in_force is None
            if (is_limited or is_untold) and point.charger.is_ready and default.may_send(turn.mono_s):
                _send(point, rating_kw, -math.inf, turn)

    def next_change_s(self, now_s: float) -> list[float]:
        firsts = [points[0] for points in self._points.by_charger.values()]
        return [
            at_s
            for first in firsts
            if (held := first.charger.default.in_force) and held.from_s > -math.inf
            for at_s in (self._renew_at_s(held), wear.LOANS.opens_s(first.charger.rested_s))
        ]

    def _shares(self) -> dict[str, float]:
        budgets_kw, loads = self._allowance.standing_kw, [point.idle_loads for point in self._served]
        if self._basis != (budgets_kw, loads):
            configs = [point.config for point in self._served]
            claims = [
                FloorClaim(config.kw, config.min_kw, config.connectors, each)
                for config, each in zip(configs, loads, strict=True)
            ]
            ids = (config.id for config in configs)
            self._basis = budgets_kw, loads
            self._shares_kw = dict(zip(ids, share_floor(budgets_kw, claims), strict=True))
        return self._shares_kw

    def _set(self, points: list[Point], share_kw: float, must_lend: bool, turn: Turn) -> None:
        now_s, first = turn.mono_s, points[0]
        held = first.charger.default.in_force
        if held and held.limit_kw == share_kw and held.from_s == -math.inf and not must_lend:
            return
        standing_kw = first.default_kw(now_s, math.inf)
        if share_kw > standing_kw and not self._fits_floor(points, share_kw, now_s):
            share_kw = held.limit_kw if held else standing_kw
        is_raise = held is None or held.from_s > now_s or share_kw > held.limit_kw
        if is_raise and not must_lend:
            must_lend = _stays_lent(points, now_s) or not self._fits_now(points, share_kw, now_s)
            if must_lend and held and held.from_s == -math.inf:
                return  # It has a lower default that holds, and can wait for the room.
            must_lend = must_lend and first.charger.holds_zero is not False
        must_lend = must_lend and share_kw > 0
        if held and held.limit_kw == share_kw:
            is_lent = held.from_s > -math.inf
            if is_lent == must_lend and not (is_lent and now_s >= self._renew_at_s(held)):
                return
        if must_lend and held and held.from_s == -math.inf:
            first.charger.rested_s = wear.LOANS.after_change(first.charger.rested_s, now_s)
        if held and (held.limit_kw, held.from_s > -math.inf) != (share_kw, must_lend):
            for _ in range(1 + must_lend):  # A loan takes two profiles.
                first.charger.changes_rested_s = wear.CHANGES.after_change(
                    first.charger.changes_rested_s, now_s
                )
        _send(first, share_kw, self._loan_end_s(now_s) if must_lend else -math.inf, turn)

    def _fits_floor(self, points: list[Point], share_kw: float, now_s: float) -> bool:
        """Beside the defaults that the others still have."""
        defaults_kw = [
            _above(point, share_kw if point in points else point.default_kw(now_s, math.inf), 0.0)
            for point in self._points.all
        ]
        return min(self._allowance.standing_kw.less(*defaults_kw)) >= -EPSILON_KW

    def _fits_now(self, points: list[Point], share_kw: float, now_s: float) -> bool:
        """Beside every limit that the charges still hold."""
        if not any(point.state.charge for point in self._points.all):
            return True
        allowance = self._allowance
        end_s = allowance.end_s(now_s)

        def fits(room_kw: Phases, from_s: float) -> bool:
            counted_kw = (
                point.counted_kw(from_s, end_s).at_least(_above(point, share_kw * (point in points), 0.0))
                for point in self._points.all
            )
            return min(room_kw.less(*counted_kw)) >= -EPSILON_KW

        # A default outlasts the site's own supply, and so may the limit of a charger that is out of reach.
        is_aided = allowance.grant_s < math.inf
        return fits(allowance.sure_kw(now_s), now_s) and (
            not is_aided or fits(allowance.unaided_kw(end_s), end_s)
        )

    def _loan_end_s(self, now_s: float) -> float:
        ends_s = [hold.until_s for point in self._points.all for hold in point.state.limit.holds]
        last_s = max([now_s + self._allowance.term_s, *(end_s for end_s in ends_s if end_s < math.inf)])
        return last_s + self._allowance.term_s + LOAN_MARGIN_S

    def _renew_at_s(self, held: Hold) -> float:
        return held.from_s - self._allowance.term_s - LOAN_MARGIN_S


def _send(point: Point, limit_kw: float, from_s: float, turn: Turn) -> None:
    point.charger.default.sending(Hold(limit_kw, math.inf, None, from_s), turn.mono_s)
    turn.save()
    turn.do(SetDefaultLimit(point.config.id, limit_kw, from_s))


def _falls_short(left_kw: Phases, spare_kw: Phases) -> bool:
    """Whether it overdraws any budget, or adds to an overdraft."""
    pairs = zip(left_kw, spare_kw, strict=True)
    return min(left_kw) < 0 and any(left < min(0.0, spare) - EPSILON_KW for left, spare in pairs)


def _is_lent(point: Point, now_s: float) -> bool:
    holds = point.charger.default.holds
    return bool(holds) and holds[-1].from_s > now_s


def _stays_lent(points: list[Point], now_s: float) -> bool:
    """Ending a loan can wait while the station steers the cars itself, and it might be needed again soon."""
    first = points[0]
    if not (first.charger.default.in_force and _is_lent(first, now_s) and can_lend(first, now_s)):
        return False
    return any(point.state.charge for point in points) or now_s < wear.LOANS.opens_s(first.charger.rested_s)


def _worthwhile_kw(point: Point, share_kw: float) -> float:
    held = point.charger.default.in_force
    return held.limit_kw if held and wear.is_slight_raise(held.limit_kw, share_kw) else share_kw


def _above(point: Point, default_kw: float, target_kw: float) -> Phases:
    """What a default takes from each budget, beyond what the point's charge is given anyway."""
    if not default_kw:
        return NOTHING
    loads = point.loads
    default_loads_kw = point.idle_loads.at_least(loads).times(default_kw)
    return default_loads_kw.less(loads.times(target_kw)).at_least(NOTHING) if target_kw else default_loads_kw
