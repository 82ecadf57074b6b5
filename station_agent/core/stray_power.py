"""Power that flows without a transaction. No charge's limit reaches it, so the whole charger is capped."""

import math

from roadwatt.core import Turn
from station_agent.chargers.interface import CapCharger
from station_agent.config import StationPolicy
from station_agent.core.charge import NO_POWER_KW
from station_agent.core.metering import Draw
from station_agent.core.points import Point, Points, Stray

STRAY_TIMER = "stray"
# At a point that is called free no car will be seen to leave, so the cap is lifted after this long.
MEMORY_S = 900.0


class StrayPower:
    """Counts and caps power that flows outside a transaction."""

    def __init__(self, policy: StationPolicy, points: Points) -> None:
        self._policy, self._points = policy, points

    def read(self, point: Point, draw: Draw, turn: Turn) -> bool:
        """Whether it calls for sharing the power anew. It counts at once, but its start may yet come."""
        now_s, stray = turn.mono_s, point.state.stray
        if point.config.swap or (stray is None and draw.power_kw <= NO_POWER_KW):
            return False
        stray = point.state.stray = stray or Stray(now_s, now_s)
        stray.is_metered |= draw.power_kw > NO_POWER_KW
        stray.power_kw = max(0.0, draw.power_kw)
        stray.used_kw = max(stray.power_kw, point.config.phases * max(draw.phase_kw, default=0.0))
        if draw.power_kw <= NO_POWER_KW:
            point.state.stray = stray if stray.is_confirmed else None
            return True
        stray.seen_s = now_s
        if not stray.is_confirmed and now_s >= stray.first_s + self._policy.follow_s:
            stray.is_confirmed = True
            text = f"{point.id} draws {draw.power_kw:.1f} kW without a transaction"
            turn.alarm("power_without_transaction", text)
        return True

    def state_changed(self, point: Point, state: str, now_s: float) -> None:
        """A charger that sends no readings outside a transaction still says that it is charging."""
        stray = point.state.stray
        if state == "charging" and not (stray or point.state.charge or point.config.swap):
            point.state.stray = Stray(now_s, now_s, is_metered=False)
        elif state != "charging" and stray and not stray.is_confirmed:
            point.state.stray = None

    def review(self, turn: Turn, *, may_cap: bool) -> None:
        now_s, ends_s = turn.mono_s, []
        for charger, points in self._points.by_charger.items():
            state, cap_kw, is_confirmed = points[0].charger, None, False
            for point in points:
                if stray := point.state.stray:
                    ends_s.append(self._follow(point, stray, turn))
                    is_confirmed |= point.state.stray is not None and stray.is_confirmed
            if may_cap and is_confirmed:
                cap_kw = sum(max(0.0, point.offered_kw(now_s, 0.0)) for point in points)
            if state.is_ready and cap_kw != state.cap_kw:
                state.cap_kw = cap_kw
                turn.do(CapCharger(charger, cap_kw))
        if min(ends_s, default=math.inf) < math.inf:
            turn.wake_at(STRAY_TIMER, min(ends_s))

    def _follow(self, point: Point, stray: Stray, turn: Turn) -> float:
        """Returns when to look again."""
        end_s = stray.seen_s + self._policy.settling_s
        if not (stray.is_metered or stray.is_confirmed or point.state.charge) and turn.mono_s >= end_s:
            stray.is_confirmed = True
            turn.alarm(
                "power_without_transaction", f"{point.id} says that it is charging, without a transaction"
            )
        if stray.is_confirmed:
            end_s = stray.seen_s + MEMORY_S if point.state.status == "free" else math.inf
        if point.state.charge or turn.mono_s >= end_s:
            point.state.stray = None
            return math.inf
        return end_s
