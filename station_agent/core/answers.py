"""What a charger's link, and its answers to limits, say of the limits that it holds."""

import math

from roadwatt.core import Turn
from station_agent.chargers.interface import CommandAnswered, LimitCharge, SetDefaultLimit, StopCharge
from station_agent.config import StationPolicy
from station_agent.core.phase_wiring import doubt_wiring
from station_agent.core.points import Point, Points

REFUSAL_TIMER = "refusal/"
"""Followed by a point's id."""
END_TOLD_WITHIN_S = 3.0
RETRY_S = 30.0
# A charger that shows another's limit in force is unlikely to change its mind, and each try is a write.
OVERRULED_RETRY_S = 600.0
ROUNDING_KW = 0.1
MAX_REPLACED = 8


class Answers:
    """Records what each charger has accepted, refused or may have lost of its limits."""

    def __init__(self, policy: StationPolicy, points: Points) -> None:
        self._policy, self._points = policy, points

    def link_changed(self, charger: str, now_s: float, *, is_ready: bool) -> None:
        for point in self._points.by_charger[charger]:
            point.charger.is_ready, point.charger.cap_kw = is_ready, None
            doubt_wiring(point)
            point.charger.default.lost_track()
            point.state.limit.lost_track()
            if is_ready:
                point.state.limit.cleared_of_unknown(now_s + self._policy.ramp_s)
            if point.state.charge:
                point.state.charge.power_kw = None

    def take(self, answer: CommandAnswered, turn: Turn) -> None:
        command = answer.command
        if isinstance(command, StopCharge) and not answer.accepted:
            self._stop_refused(command, answer.detail, turn)
        point = self._points.at(command.charger, command.connector if isinstance(command, LimitCharge) else 1)
        if point is None or not isinstance(command, SetDefaultLimit | LimitCharge):
            return
        profiles = point.state.limit if isinstance(command, LimitCharge) else point.charger.default
        if not profiles.is_awaiting_answer:
            return
        charge, now_s = point.state.charge, turn.mono_s
        is_moot = isinstance(command, LimitCharge) and (charge is None or charge.id != command.charge)
        is_loan = isinstance(command, SetDefaultLimit) and command.from_s > now_s
        limit_kw, shown_kw = 0.0 if is_loan else command.limit_kw, None if is_moot else answer.shown_kw
        is_new_trouble = profiles.retry_at_s == -math.inf and not is_moot
        if not answer.accepted:
            text = f"{command.charger} refused {limit_kw:.1f} kW: {answer.detail}"
            if is_new_trouble and charge and isinstance(command, LimitCharge):
                charge.refusal = now_s, text
            elif is_new_trouble and not (charge and charge.called_free_s):
                turn.alarm("limit_refused", text)
            profiles.refused(profiles.retry_at_s if is_moot else now_s + RETRY_S)
            return
        gives_minimum = (
            not limit_kw and shown_kw is not None and shown_kw <= point.config.min_kw + ROUNDING_KW
        )
        if (
            shown_kw is not None
            and is_new_trouble
            and not (gives_minimum and point.charger.holds_zero is False)
        ):
            text = f"{command.charger} accepted {limit_kw:.1f} kW, but shows {shown_kw:.1f} kW in force"
            turn.alarm("limit_not_in_force", text)
        if gives_minimum or (not limit_kw and point.charger.holds_zero is None):
            point.charger.holds_zero = not gives_minimum
        # A charge that gets the minimum for 0 is left to its readings: it is stopped if it goes on drawing.
        if shown_kw is None or (gives_minimum and isinstance(command, LimitCharge)):
            is_slow = charge is not None and charge.obedience.is_slow
            if charge and (before_kw := point.offered_kw(now_s, -self._policy.ramp_s)) > limit_kw:
                replaced = charge.obedience.replaced
                charge.obedience.replaced = [*replaced[1 - MAX_REPLACED :], (before_kw, now_s)]
            profiles.accepted(now_s, self._policy.slow_ramp_s if is_slow else self._policy.ramp_s)
            _learn_unit(point, answer, limit_kw)
            if charge and isinstance(command, LimitCharge) and not is_moot:
                charge.lowest_limit_kw = min(charge.lowest_limit_kw, limit_kw)
        else:
            retry_at_s = now_s + (0.0 if gives_minimum else OVERRULED_RETRY_S)
            profiles.overruled(min(shown_kw, point.config.kw), retry_at_s)

    def report_refusals(self, turn: Turn) -> None:
        """A charger also refuses a limit for a charge that has just ended, and tells of the end only then."""
        for point in self._points.all:
            if not ((charge := point.state.charge) and charge.refusal):
                continue
            refused_s, text = charge.refusal
            if refused_s <= turn.mono_s < refused_s + END_TOLD_WITHIN_S and not charge.is_disobedient:
                turn.wake_at(REFUSAL_TIMER + point.id, refused_s + END_TOLD_WITHIN_S)
                continue
            charge.refusal = None
            if not charge.called_free_s:
                turn.alarm("limit_refused", text)

    def _stop_refused(self, stop: StopCharge, detail: str, turn: Turn) -> None:
        """A charger also refuses to stop a charge that it has just ended, which is no fault."""
        point = self._points.at(stop.charger, stop.connector)
        charge = point.state.charge if point else None
        if (
            point
            and charge
            and charge.id == stop.charge
            and not (charge.called_free_s or charge.has_refused_stop)
        ):
            charge.has_refused_stop = True
            turn.alarm("stop_refused", f"{point.id} did not stop its charge: {detail}")


def _learn_unit(point: Point, answer: CommandAnswered, limit_kw: float) -> None:
    if limit_kw or point.charger.unit is None:  # 0 may pass in any unit.
        point.charger.unit = answer.unit or point.charger.unit
