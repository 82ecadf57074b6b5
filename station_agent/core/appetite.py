"""Finds how much each car would take: down by its readings, and up by offering it more from time to time."""

import math

from roadwatt.core import Turn
from station_agent.config import StationPolicy
from station_agent.core.charge import NO_POWER_KW, Charge, Response
from station_agent.core.points import Point, Points

APPETITE_TIMER = "appetite"
WAKE_S, SLOW_WAKE_S = 45.0, 120.0
"""Most cars answer an offer within the first time, and one that has slept within the second."""
RESTLESS_S = 90.0
USUAL_NEED_A = 8.0
"""A car that stalls when it is cut below this is taken to need it."""
SLEEP_S = 55.0
"""A car that is offered nothing for so long may fall asleep."""
NEEDS_STEP_A = 2.0
INSISTING_UP_TO = 4
RISING = 1.05
"""A car whose draw grows by this factor from one reading to the next has yet to show what it takes."""
# A car that takes less than this share of the minimum only keeps its battery warm or balanced.
TRICKLE = 0.2
START_A = 13.0
"""Any car starts on this much. Some need more than 6 A."""
# Each probe that the car does not take doubles the wait, since others pay for it in power and in flash.
FIRST_PROBE_S, LAST_PROBE_S = 180.0, 1440.0
PROMPT_PROBE_S = 10.0
# Without power readings, a register that stands still for so long says that nothing flows.
STILL_REGISTER_S = 300.0


def slack_kw(used_kw: float) -> float:
    """The room that a limit leaves above a car's draw, in which it can show that it wants more."""
    return max(0.5, 0.1 * used_kw)


def usable_kw(point: Point, charge: Charge) -> float:
    """What it is offered of power that nobody wants. A newcomer must wait a ramp time for that, so a car
    that is done is offered little: enough to show that it is not."""
    is_done = charge.has_enough or (point.config.current == "dc" and not charge.appetite_kw)
    top_kw = max(charge.appetite_kw, point.config.min_kw) if is_done else point.config.kw
    return min(top_kw, charge.inlet_kw, charge.price_limit_kw, point.state.backend_limit_kw)


def least_kw(point: Point, charge: Charge) -> float:
    """Its charger's minimum, or the more that its car has shown that it needs."""
    return max(point.config.min_kw, charge.probing.min_kw)


def start_kw(point: Point, charge: Charge) -> float:
    """What a car that drew nothing should be offered, to be sure that it was not too little."""
    if not charge.probing.is_starting or point.config.current == "dc":
        return 0.0
    return min(_kw_of(START_A, point), math.inf if is_insisting(charge) else charge.probing.drew_at_kw)


def sure_start_kw(point: Point, charge: Charge) -> float:
    """The minimum, until its car has let an offer pass. Then what any car starts on."""
    return _kw_of(START_A, point) if charge.probing.stalled_at_kw else point.config.min_kw


def is_insisting(charge: Charge) -> bool:
    """Every second probe lasts longer, and has its `start_kw` even if other cars must pause for it."""
    state = charge.probing
    is_surely_full = state.drew_at_kw < math.inf and state.count > INSISTING_UP_TO
    return state.is_starting and state.count % 2 == 0 and not is_surely_full


def needs_more_than(limit_kw: float, point: Point, charge: Charge) -> bool:
    """Whether it draws nothing, and has shown that so low a limit may be the reason."""
    state, usual_kw = charge.probing, _kw_of(USUAL_NEED_A, point)
    needed_kw = max(state.min_kw, usual_kw if 0 < state.stalled_at_kw < usual_kw else 0.0)
    return point.config.current == "ac" and (charge.power_kw or 0.0) <= NO_POWER_KW and limit_kw < needed_kw


class Appetites:
    """Estimates the power that each car would take."""

    def __init__(self, policy: StationPolicy, points: Points) -> None:
        self._policy, self._points = policy, points

    def read(self, point: Point, charge: Charge, now_s: float) -> bool:
        """After a new reading. Returns whether the appetite has changed."""
        before_kw, used_kw, state = charge.appetite_kw, point.used_kw(charge), charge.probing
        is_speeding_up = (
            charge.gap_s <= 2 * self._policy.ramp_s and used_kw > RISING * state.read_kw + NO_POWER_KW
        )
        state.read_kw = used_kw
        if not is_speeding_up:
            self._learn(point, charge, used_kw, now_s)
        return charge.appetite_kw != before_kw

    def is_idle_unmetered(self, point: Point, charge: Charge, now_s: float) -> bool:
        return charge.appetite_kw > 0 and self._unmetered_idle_s(point, charge, now_s) <= now_s

    def resumed(self, point: Point, charge: Charge, now_s: float) -> None:
        """The charger says that a car which had paused is charging again."""
        # Some chargers say so for a moment whenever their limit changes.
        is_own_doing = now_s < point.state.limit.in_force_since_s + self._policy.ramp_s
        if not (charge.appetite_kw or charge.supplies or is_own_doing):
            _probe(point, charge, now_s)

    def review(self, turn: Turn) -> None:
        now_s, times_s = turn.mono_s, []
        for point in self._points.all:
            if not (charge := point.state.charge) or charge.supplies:
                continue
            if (idle_from_s := self._unmetered_idle_s(point, charge, now_s)) <= now_s:
                self._learn(point, charge, 0.0, now_s)
            if now_s >= charge.probing.due_s and not charge.has_enough:
                _probe(point, charge, now_s)
            times_s += [idle_from_s, charge.probing.due_s]
        turn.wake_at(APPETITE_TIMER, min((at_s for at_s in times_s if now_s < at_s < math.inf), default=None))

    def _unmetered_idle_s(self, point: Point, charge: Charge, now_s: float) -> float:
        """From when a charge without power readings can be taken to draw nothing."""
        if not point.charger.is_ready or charge.reported_kw(now_s, self._policy.meter_interval_s) is not None:
            return math.inf
        offered_s = _offered_since_s(point, charge)
        if point.state.is_suspended:
            return offered_s + _wake_s(point, charge)
        # A register in whole kWh stands still for minutes while a car charges.
        if charge.probing.register_moved_s > -math.inf and (charge.last_kwh or 0.0) % 1:
            return max(offered_s, charge.probing.register_moved_s) + STILL_REGISTER_S
        return math.inf

    def _settled_offer_kw(self, point: Point, charge: Charge, now_s: float, *, is_idle: bool) -> float:
        """The offer that the car has had time to take up; 0 if there is none.

        Where limits change too often for any one to settle, the least of the recent ones serves.
        """
        state, offered_kw = charge.probing, max(0.0, point.offered_kw(now_s, self._policy.ramp_s))
        since_s = _offered_since_s(point, charge)
        if state.last and not offered_kw:
            state.last = state.last._replace(limit_kw=0.0)  # Whatever it is offered next is new to it.
        if offered_kw > 2 * state.least_kw or state.least_since_s < state.began_s:
            state.least_kw, state.least_since_s = offered_kw, since_s
        state.least_kw = min(state.least_kw, offered_kw)
        is_new_offer = not state.last or state.last.limit_kw < offered_kw or state.last.at_s < state.began_s
        settling_s = _wake_s(point, charge) if is_new_offer and is_idle else 2 * self._policy.ramp_s
        if now_s >= since_s + settling_s:
            settled_kw = offered_kw
        elif now_s >= state.least_since_s + max(settling_s, RESTLESS_S) and since_s > state.least_since_s:
            settled_kw = state.least_kw
        else:
            return 0.0
        state.least_kw, state.least_since_s = offered_kw, max(now_s, since_s)
        return settled_kw

    def _learn(self, point: Point, charge: Charge, used_kw: float, now_s: float) -> None:
        state, config = charge.probing, point.config
        idle_kw = max(NO_POWER_KW, TRICKLE * config.min_kw)
        offered_kw = self._settled_offer_kw(point, charge, now_s, is_idle=used_kw <= idle_kw)
        if charge.supplies or not offered_kw:
            return
        last, state.last = state.last, Response(offered_kw, used_kw, now_s)
        state.is_starting = False
        if offered_kw >= point.offered_kw(now_s, self._policy.ramp_s):  # Else it may be drawing on more.
            _learn_minimum(point, charge, last, offered_kw, is_idle=used_kw <= idle_kw)
        if last and (_moves_with_offer(last, state.last) or _moves_with_offer(state.last, last)):
            state.uptake = used_kw / offered_kw
        state.uptake = min(1.0, max(state.uptake, used_kw / offered_kw))
        # One low reading proves nothing.
        if last and last.limit_kw == offered_kw and charge.power_kw is not None:
            used_kw = max(used_kw, last.used_kw)
        needed_kw = used_kw / state.uptake
        slack = slack_kw(needed_kw)
        if needed_kw > offered_kw - slack / 2:
            charge.appetite_kw, state.due_s, state.count = config.kw, math.inf, 0
            return
        wants_more = needed_kw > charge.appetite_kw - slack / 2
        if used_kw <= idle_kw:
            charge.appetite_kw = 0.0
        elif wants_more or needed_kw < min(offered_kw, charge.appetite_kw) - 2 * slack:
            charge.appetite_kw = min(config.kw, max(config.min_kw, round(needed_kw + slack, 1)))
        if charge.appetite_kw:
            charge.appetite_kw = max(charge.appetite_kw, min(config.kw, state.min_kw))
        if charge.appetite_kw < config.kw and state.due_s == math.inf:
            state.due_s = now_s + _probe_wait_s(point, charge)


def _kw_of(amps: float, point: Point) -> float:
    return amps * point.config.volts * point.config.phases / 1000


def _probe_wait_s(point: Point, charge: Charge) -> float:
    """A newcomer that has let only a low offer pass is soon tried again, since it may need more."""
    state = charge.probing
    if (
        not state.count
        and state.drew_at_kw == math.inf
        and needs_more_than(state.stalled_at_kw, point, charge)
    ):
        return PROMPT_PROBE_S
    return min(LAST_PROBE_S, FIRST_PROBE_S * 2.0 ** min(state.count, 8))


def _wake_s(point: Point, charge: Charge) -> float:
    state = charge.probing
    has_charged = state.drew_at_kw < math.inf
    is_slow = is_insisting(charge) or (state.is_starting and not has_charged)
    return SLOW_WAKE_S if is_slow or _may_have_slept(point, charge) else WAKE_S


def _may_have_slept(point: Point, charge: Charge) -> bool:
    """After a pause of its own, a pause by the station, or a wait since it came."""
    state, last = charge.probing, charge.probing.last
    if point.config.current == "dc":
        return False
    if state.is_starting and state.count == 1:
        return True
    if last and last.used_kw <= NO_POWER_KW:
        return False
    return _offered_since_s(point, charge) > (last.at_s if last else charge.started_s) + SLEEP_S


def _learn_minimum(
    point: Point, charge: Charge, last: Response | None, offered_kw: float, is_idle: bool
) -> None:
    """A car that stalls on one offer and starts on a higher one is not given so little again."""
    state = charge.probing
    if is_idle:
        was_cut = last is not None and last.limit_kw > offered_kw and last.used_kw > NO_POWER_KW
        if was_cut and point.config.current == "ac" and offered_kw < _kw_of(USUAL_NEED_A, point):
            state.min_kw = max(state.min_kw, round(_kw_of(USUAL_NEED_A, point), 2))
        if was_cut or state.drew_at_kw == math.inf:
            state.stalled_at_kw = max(state.stalled_at_kw, offered_kw)
            state.drew_at_kw = max(state.drew_at_kw, offered_kw + _kw_of(NEEDS_STEP_A, point))
        return
    state.drew_at_kw = min(state.drew_at_kw, offered_kw)
    if point.config.current == "ac" and 0 < state.stalled_at_kw < min(offered_kw, _kw_of(START_A, point)):
        state.min_kw = min(offered_kw, round(state.stalled_at_kw + _kw_of(NEEDS_STEP_A, point), 2))
    state.stalled_at_kw = 0.0


def _probe(point: Point, charge: Charge, now_s: float) -> None:
    state = charge.probing
    state.is_starting, charge.appetite_kw = not charge.appetite_kw, point.config.kw
    state.began_s, state.due_s, state.count = now_s, math.inf, state.count + 1


def _offered_since_s(point: Point, charge: Charge) -> float:
    limit_s = max(point.state.limit.in_force_since_s, charge.started_s, charge.probing.began_s)
    return limit_s if point.state.limit.in_force else max(limit_s, point.charger.default.in_force_since_s)


def _moves_with_offer(high: Response, low: Response) -> bool:
    """Its draw is in step with two offers, although the lower would have done. Cuts would starve it."""
    if not NO_POWER_KW < low.used_kw < high.used_kw < low.limit_kw < 0.97 * high.limit_kw:
        return False
    return 0.9 <= (low.used_kw / low.limit_kw) / (high.used_kw / high.limit_kw) <= 1.03
