"""Power that flows without a transaction. No charge's limit reaches it, so the whole charger is capped."""

from roadwatt.core import Turn
from station_agent.chargers.interface import CapCharger
from station_agent.config import StationPolicy
from station_agent.core.charge import NO_POWER_KW
from station_agent.core.metering import Draw
from station_agent.core.points import Point, Points, Stray

STRAY_TIMER = "stray"
# A cap hides whether its cause is still there, so it is lifted after this long to look.
MEMORY_S = 900.0


class StrayPower:
    def __init__(self, policy: StationPolicy, points: Points) -> None:
        self._policy, self._points = policy, points

    def read(self, point: Point, draw: Draw, turn: Turn) -> bool:
        """Whether it calls for sharing the power anew. It counts at once, but its start may yet come."""
        now_s, stray = turn.mono_s, point.state.stray
        if point.config.swap or (stray is None and draw.power_kw <= NO_POWER_KW):
            return False
        stray = point.state.stray = stray or Stray(now_s, now_s)
        stray.power_kw = max(0.0, draw.power_kw)
        stray.used_kw = max(stray.power_kw, point.config.phases * max(draw.phase_kw, default=0.0))
        if draw.power_kw <= NO_POWER_KW:
            point.state.stray = stray if stray.is_confirmed else None
            return True
        stray.seen_s = now_s
        if not stray.is_confirmed and now_s >= stray.first_s + 0.9 * self._policy.ramp_s:
            stray.is_confirmed = True
            text = f"{point.id} draws {draw.power_kw:.1f} kW without a transaction"
            turn.alarm("power_without_transaction", text)
        return True

    def review(self, turn: Turn, *, may_cap: bool) -> None:
        now_s, ends_s = turn.mono_s, []
        for charger, points in self._points.by_charger.items():
            for point in points:
                if stray := point.state.stray:
                    end_s = stray.seen_s + (MEMORY_S if stray.is_confirmed else self._policy.settling_s)
                    if now_s >= end_s or point.state.charge:
                        point.state.stray = None
                    else:
                        ends_s.append(end_s)
            state, cap_kw = points[0].charger, None
            if may_cap and any(point.state.stray and point.state.stray.is_confirmed for point in points):
                cap_kw = sum(max(0.0, point.offered_kw(now_s, 0.0)) for point in points)
            if state.is_ready and cap_kw != state.cap_kw:
                state.cap_kw = cap_kw
                turn.do(CapCharger(charger, cap_kw))
        if ends_s:
            turn.wake_at(STRAY_TIMER, min(ends_s))
