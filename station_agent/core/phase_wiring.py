"""Finds which of the site's phases each charger's L1 is on, from the site meter's answer to its steps.

Installers rotate the phases from one charger to the next, and seldom write down how. Steps are compared as
phasors of their unbalance, so that three-phase cars and an even building do not show in them.
"""

import cmath
import math
from collections.abc import Sequence

from roadwatt.core import Turn
from roadwatt.phases import NO_LINES, NOTHING, ON_PHASE, Phases
from station_agent.core.appetite import least_kw
from station_agent.core.charge import Charge, PhaseSnapshot
from station_agent.core.points import Point, Points

THIRD_TURN = cmath.exp(2j * math.pi / 3)
LEAST_STEP_KW, RAMP_STEP_KW = 0.4, 0.04
# Steps of two cars can look like one of a third, so the others together must step by less than this share.
MOST_OF_OTHERS = 0.5
# No building is quite even, so beside a step of so many times its size, a car's is lost.
MOST_EVEN_STEP = 5.0
# The meter's step must have about the size of the car's, and lie this near to one of the three rotations.
LEAST_RATIO, MOST_RATIO, MOST_ANGLE = 0.5, 1.6, math.radians(28)
SURE_LEAD_KW, STATED_VOTES_KW, MOST_VOTES_KW = 1.0, 1.0, 4.0
LASTING_LEAD_KW = 3.0
"""With this, a charger's next car is believed to be on the same phases."""
TEST_STEP_KW, FULL_WITHIN_KW, FIRST_TEST_S = 1.2, 1.5, 40.0
TESTS_ON_LOAN = 3
"""A car may borrow booked power until it has had so many."""
# Longer than a reading can be late.
HISTORY_S = 25.0

History = list[tuple[float, tuple[float, ...]]]
"""The meter's last readings: when, and each phase's current times the nominal voltage."""


class PhaseWiring:
    """Compares each car's steps with the site meter's, and makes a car step where none come by themselves."""

    def __init__(self, points: Points, settling_s: float) -> None:
        self._points, self._settling_s = points, settling_s

    def read(self, history: History, room_kw: Phases, turn: Turn) -> bool:
        """After a reading of the meter. Returns whether it calls for sharing the power anew."""
        now_s, is_news = turn.mono_s, False
        for point, charge in self._cars():
            trace = charge.phase_trace
            if trace.last is None and charge.metered_s == -math.inf:
                trace.last = self._snapshot((0.0,) * 3, charge.started_s - 1, history)
                trace.is_confirmed = _lead_kw(point, point.phase - 1) >= LASTING_LEAD_KW
            if trace.test_kw < math.inf:
                is_news |= self._end_test(point, charge, history, turn)
            elif charge.phase_kw and charge.taken_s > trace.compared_s:
                trace.compared_s = charge.taken_s
                own_kw = _rotated(charge.phase_kw, 1 - point.phase)
                is_news |= self._compare(point, charge, self._snapshot(own_kw, charge.taken_s, history), turn)
        return self._begin_test(history, room_kw, now_s) or is_news

    def _cars(self) -> list[tuple[Point, Charge]]:
        return [
            (p, charge) for p in self._points.all if (charge := p.state.charge) and p.config.current == "ac"
        ]

    def _snapshot(self, own_kw: Sequence[float], at_s: float, history: History) -> PhaseSnapshot:
        metered_kw = min(history, key=lambda each: abs(each[0] - at_s))[1]
        cars_kw = {
            charge.id: (_offered_kw(point, charge, history[-1][0]), _prompt_unbalance_kw(charge))
            for point, charge in self._cars()
            if sum(charge.used_phases) < 3
        }
        return PhaseSnapshot(at_s, tuple(own_kw), metered_kw, cars_kw)

    def _compare(self, point: Point, charge: Charge, now: PhaseSnapshot, turn: Turn) -> bool:
        """Returns whether the car now counts on other phases."""
        trace = charge.phase_trace
        last = trace.last or now
        own_step = _unbalance(now.own_kw) - _unbalance(last.own_kw)
        if trace.is_confirmed or not RAMP_STEP_KW < abs(own_step) < LEAST_STEP_KW:  # A slow ramp adds up.
            trace.last = now
        if abs(own_step) < max(LEAST_STEP_KW, _others_steps_kw(charge, last, now) / MOST_OF_OTHERS):
            return False
        all_step_kw = sum(now.metered_kw) - sum(last.metered_kw) - (sum(now.own_kw) - sum(last.own_kw))
        if abs(all_step_kw) > MOST_EVEN_STEP * abs(own_step):
            return False
        answer = (_unbalance(now.metered_kw) - _unbalance(last.metered_kw)) / own_step
        turns = round(cmath.phase(answer) / cmath.phase(THIRD_TURN)) % 3
        angle = abs(cmath.phase(answer / THIRD_TURN**turns))
        if angle > MOST_ANGLE or not LEAST_RATIO <= abs(answer) <= MOST_RATIO:
            return False
        before = point.phase, trace.is_confirmed
        _vote(point, turns, abs(own_step))
        trace.is_confirmed = _lead_kw(point, turns) >= SURE_LEAD_KW
        if trace.is_confirmed and turns + 1 != point.charger.found_phase:
            _rewire(self._points.by_charger[point.config.id], turns + 1, turn)
        return before != (point.phase, trace.is_confirmed)

    def _begin_test(self, history: History, room_kw: Phases, now_s: float) -> bool:
        """Cars that only ever step together show nothing. So where a phase is full, one is cut briefly."""
        cars = self._cars()
        due = [(point, charge) for point, charge in cars if _is_test_due(point, charge, now_s)]
        if not due or any(now_s < charge.phase_trace.test_ends_s + self._settling_s for _, charge in cars):
            return False
        if min(room_kw.less(*(point.counted_kw(now_s) for point in self._points.all))[1:]) > FULL_WITHIN_KW:
            return False
        point, charge = min(due, key=lambda pair: pair[1].phase_trace.tests)
        trace, offered_kw = charge.phase_trace, _offered_kw(point, charge, now_s)
        is_stale = charge.taken_s < point.state.limit.in_force_since_s + self._settling_s
        own_kw = [
            offered_kw if is_stale and kw > RAMP_STEP_KW else min(kw, offered_kw)
            for kw in _rotated(charge.phase_kw, 1 - point.phase)
        ]
        test_kw = 3 * min(max(own_kw) / 2, max(own_kw) - TEST_STEP_KW)
        trace.test_kw = test_kw if test_kw >= least_kw(point, charge) else 0.0
        trace.tests, trace.test_ends_s = trace.tests + 1, now_s + self._settling_s
        trace.last = self._snapshot(own_kw, now_s, history)
        return True

    def _end_test(self, point: Point, charge: Charge, history: History, turn: Turn) -> bool:
        """The car is taken to have followed, since its charger may report only once a minute."""
        trace = charge.phase_trace
        if trace.last is None or turn.mono_s < trace.test_ends_s:
            return False
        own_kw = [min(kw, trace.test_kw / 3) for kw in trace.last.own_kw]
        self._compare(point, charge, self._snapshot(own_kw, turn.mono_s, history), turn)
        trace.test_kw, trace.compared_s = math.inf, turn.mono_s
        return True


def doubt_wiring(point: Point) -> None:
    """A charger that was away may have been wired anew, so its next car must show its phases again."""
    point.charger.phase_votes_kw = tuple(min(kw, SURE_LEAD_KW) for kw in point.charger.phase_votes_kw)


def provable_loads(point: Point, charge: Charge) -> tuple[Phases, ...]:
    """What a car that counts on all three phases may prove to be: balanced, or on any one of them."""
    loads = point.loads
    if point.may_prove_balanced:
        return (Phases.of(loads.total, loads.lines, loads.grid, NO_LINES),)
    if not (
        point.may_be_rotated and _is_in_doubt(point, charge) and charge.phase_trace.tests < TESTS_ON_LOAN
    ):
        return ()
    return tuple(Phases(*map(min, loads, on_phase)) for on_phase in ON_PHASE.values())


def _offered_kw(point: Point, charge: Charge, now_s: float) -> float:
    """On each phase, as far as the car would take it."""
    return min(point.offered_kw(now_s, 0.0), charge.appetite_kw) / point.config.phases


def _prompt_unbalance_kw(charge: Charge) -> float:
    """A reading that is seldom renewed says nothing of when its car stepped."""
    return abs(_unbalance(charge.phase_kw)) if charge.gap_s < HISTORY_S else 0.0


def _others_steps_kw(own: Charge, last: PhaseSnapshot, now: PhaseSnapshot) -> float:
    """By how much the other cars' unbalance may have changed, by their limits or by their readings."""
    return math.fsum(
        max(
            abs(new - old)
            for old, new in zip(last.cars_kw.get(name, (0, 0)), now.cars_kw.get(name, (0, 0)), strict=True)
        )
        for name in last.cars_kw | now.cars_kw
        if name != own.id
    )


def _is_test_due(point: Point, charge: Charge, now_s: float) -> bool:
    trace = charge.phase_trace
    due_s = max(charge.started_s, trace.test_ends_s) + FIRST_TEST_S * 2 ** min(trace.tests, 6)
    is_drawing = min(max(charge.phase_kw, default=0.0), point.offered_kw(now_s, 0.0) / 3) > SURE_LEAD_KW
    return _is_in_doubt(point, charge) and is_drawing and now_s >= due_s


def _is_in_doubt(point: Point, charge: Charge) -> bool:
    return point.is_three_phase_ac and not point.is_phase_known and sum(charge.used_phases) in (1, 2)


def _vote(point: Point, index: int, step_kw: float) -> None:
    """A vote must first outweigh those for the other phases. A one-phase charger's config has some."""
    votes_kw = list(point.charger.phase_votes_kw)
    if point.config.phases == 1 and not any(votes_kw):
        votes_kw[point.phase - 1] = STATED_VOTES_KW
    rival_kw = max(kw for n, kw in enumerate(votes_kw) if n != index)
    point.charger.phase_votes_kw = tuple(
        min(MOST_VOTES_KW, kw + max(0.0, step_kw - rival_kw)) if n == index else max(0.0, kw - step_kw)
        for n, kw in enumerate(votes_kw)
    )


def _lead_kw(point: Point, index: int) -> float:
    votes_kw = list(point.charger.phase_votes_kw)
    return votes_kw.pop(index) - max(votes_kw)


def _rewire(points: list[Point], phase: int, turn: Turn) -> None:
    """`points` are those of one charger."""
    config, turns = points[0].config, phase - points[0].phase
    points[0].charger.found_phase = phase
    for point in points:
        if charge := point.state.charge:
            charge.phase_kw = _rotated(charge.phase_kw, turns)
            charge.used_phases = tuple(map(bool, _rotated(charge.used_phases, turns)))
            charge.obedience.excess_loads = NOTHING
    if config.phases == 1 and phase != (config.phase or 1):
        text = f"The site meter shows {config.id} on L{phase}, and its config says L{config.phase or 1}"
        turn.alarm("charger_on_other_phase", f"{text}. It is counted on L{phase}; correct its `phase`")
    turn.save()


def _rotated(values: Sequence[float], turns: int) -> tuple[float, ...]:
    return tuple(values[(n - turns) % 3] for n in range(len(values)))


def _unbalance(phase_kw: Sequence[float]) -> complex:
    """Its size is that of a load on one phase alone, and its angle tells the phase."""
    return sum((kw * THIRD_TURN**n for n, kw in enumerate(phase_kw)), 0j)
