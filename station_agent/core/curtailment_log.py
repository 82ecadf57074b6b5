"""Logs what the station draws from the grid while it is curtailed, beside what was asked."""

import math

import msgspec

from roadwatt.core import Booted, Event, Stopping, Turn
from roadwatt.records import CurtailmentMetered
from station_agent.core.lease import LeaseHolder
from station_agent.core.points import Points
from station_agent.core.readings import Readings
from station_agent.meter.interface import MeterEvent, SiteMetered

CURTAILMENT_TIMER = "curtailment"
SPAN_S, STEADY_SPAN_S = 60.0, 900.0
# Chargers report one after another, and a sum of their old and new readings never flowed.
SAME_MOMENT_S = 1.0


class OpenSpan(msgspec.Struct):
    """What has been metered of one curtailment since its last record."""

    asked_kw: float
    from_s: float
    drawn_kw: list[tuple[float, float | None]]
    is_first: bool = True

    @property
    def due_s(self) -> float:
        return self.from_s + (SPAN_S if self.is_first or len(self.drawn_kw) > 1 else STEADY_SPAN_S)

    def add(self, drawn_kw: float | None, now_s: float) -> None:
        at_s, (last_s, last_kw) = round(now_s - self.from_s, 1), self.drawn_kw[-1]
        if drawn_kw != last_kw and at_s < last_s + SAME_MOMENT_S:
            self.drawn_kw[-1] = last_s, drawn_kw
        elif drawn_kw != last_kw:
            self.drawn_kw.append((at_s, drawn_kw))


class CurtailmentLogState(msgspec.Struct):
    spans: dict[str, OpenSpan] = {}
    """By cause."""
    site_kw: float | None = None
    """The site meter's last reading."""


class CurtailmentLog:
    """Follows each cap, closure and curtailment by the input, and writes its records."""

    def __init__(
        self, lease: LeaseHolder, points: Points, readings: Readings, state: CurtailmentLogState
    ) -> None:
        self._lease, self._points, self._readings, self._state = lease, points, readings, state

    def follow(self, event: Event, turn: Turn) -> None:
        """After every event."""
        now_s, spans, curtailment = turn.mono_s, self._state.spans, self._lease.curtailment
        if isinstance(event, Booted):
            spans.clear()
        if isinstance(event, Booted | MeterEvent):
            self._state.site_kw = event.power_kw if isinstance(event, SiteMetered) else None
        asked_kw = curtailment.in_force(now_s)
        if (cap_kw := self._lease.cap_kw) is not None:
            asked_kw["cap" if cap_kw else "closure"] = cap_kw
        if not (asked_kw or spans or curtailment.state.caps):
            return
        drawn_kw = self._drawn_kw(now_s)
        for cause, span in list(spans.items()):
            if asked_kw.get(cause) != span.asked_kw:
                self._write(cause, turn)
            elif now_s >= span.due_s or isinstance(event, Stopping):
                self._write(cause, turn)
                spans[cause] = OpenSpan(span.asked_kw, now_s, [(0.0, drawn_kw)], is_first=False)
            else:
                span.add(drawn_kw, now_s)
        for cause, kw in asked_kw.items():
            spans.setdefault(cause, OpenSpan(kw, now_s, [(0.0, drawn_kw)]))
        times_s = [at_s for cap in curtailment.state.caps for at_s in (cap.start_s, cap.end_s)]
        times_s += [span.due_s for span in spans.values()]
        turn.wake_at(CURTAILMENT_TIMER, min((s for s in times_s if now_s < s < math.inf), default=None))

    def _drawn_kw(self, now_s: float) -> float | None:
        """What the chargers take from the grid. One that is out of reach may be drawing anything."""
        is_seen = all(point.charger.is_ready or not point.config.in_service for point in self._points.all)
        if not is_seen or (chargers_kw := self._readings.draw_kw(now_s)) is None:
            return None
        # Where the whole site takes less than its chargers, the rest is its own generation.
        site_kw = math.inf if self._state.site_kw is None else max(0.0, self._state.site_kw)
        return round(min(chargers_kw, site_kw), 2)

    def _write(self, cause: str, turn: Turn) -> None:
        span = self._state.spans.pop(cause)
        span_s = round(turn.mono_s - span.from_s, 2)
        turn.log(CurtailmentMetered(cause, span.asked_kw, span_s, span.drawn_kw, span.is_first))
        turn.save()  # A boot then knows how much of a cap is left.
