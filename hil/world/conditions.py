"""Which faults are in force, and what they do to a message or a clock."""

from collections import deque
from random import Random
from typing import TypeVar

import msgspec

from hil.scenario.faults import (
    ClockStep,
    Fault,
    LinkDelay,
    LinkDuplication,
    LinkLoss,
    LinkReordering,
    Partition,
)
from hil.world.truth import Truth

F = TypeVar("F", bound=Fault)


class Conditions:
    """The faults that are in force at each moment of a run."""

    def __init__(self, faults: list[Fault], end_s: float, rng: Random, truth: Truth) -> None:
        """Every fault ends with the run at the latest, so that the devices can hand in their records."""
        changes = [(fault.at_s, True, fault) for fault in faults if fault.at_s < end_s]
        changes += [(min(fault.until_s, end_s), False, fault) for _, _, fault in changes]
        self._changes = deque(sorted(changes, key=lambda change: change[:2]))
        self._end_s, self._rng, self._truth = end_s, rng, truth
        self._active: dict[str, list[Fault]] = {}
        self.out_of_coverage: set[str] = set()

    def advance(self, now_s: float) -> list[Fault]:
        """The faults that have just begun or ended. A fault shorter than a step lasts for one."""
        changed: list[Fault] = []
        deferred = []
        while self._changes and self._changes[0][0] <= now_s:
            _, begins, fault = change = self._changes.popleft()
            if begins:
                self._active.setdefault(fault.target, []).append(fault)
            elif any(fault is other for other in changed):
                deferred.append(change)
                continue
            else:
                self._active[fault.target].remove(fault)
            changed.append(fault)
            if now_s < self._end_s:
                device = "world" if fault.target == "*" else fault.target
                self._truth.tell(now_s, device, "fault", _describe(fault) if begins else f"{fault.kind} ends")
        self._changes.extendleft(reversed(deferred))
        return changed

    def strike(self, target: str) -> bool:
        return bool(self._active.get(target))

    def of(self, kind: type[F], target: str = "*") -> list[F]:
        active = self._active.get(target)
        return [fault for fault in active if isinstance(fault, kind)] if active else []

    def has_link_fault(self, agent: str) -> bool:
        return any(fault.strikes == "link" for fault in self._active.get(agent, ()))

    def clock_error_s(self, agent: str) -> float:
        return sum(step.by_s for step in self.of(ClockStep, agent))

    def delays_s(self, device: str) -> list[float]:
        """One message on a device's link, either way: when each copy of it arrives. None may."""
        if device in self.out_of_coverage:
            return []
        delays_s, rng = [0.0], self._rng
        for fault in self._active.get(device, ()):
            match fault:
                case Partition():
                    return []
                case LinkLoss() if rng.random() < fault.probability:
                    return []
                case LinkDelay():
                    delays_s = [delay_s + fault.delay_s for delay_s in delays_s]
                case LinkReordering():
                    delays_s = [delay_s + rng.uniform(0, fault.within_s) for delay_s in delays_s]
                case LinkDuplication() if rng.random() < fault.probability:
                    self._truth.forged_sent += 1
                    delays_s.append(delays_s[0] + rng.uniform(0, fault.within_s))
        return delays_s


def _describe(fault: Fault) -> str:
    fields = msgspec.structs.asdict(fault).items()
    details = [
        f"{key} = {value if isinstance(value, tuple) else format(value, 'g')}"
        for key, value in fields
        if key not in ("at_s", "target") and value is not None
    ]
    return f"{fault.kind} ({', '.join(details)})" if details else fault.kind
