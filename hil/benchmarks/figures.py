"""What a benchmark reports, and how it measures."""

import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import msgspec

from hil.benchmarks.processes import memory_mb

T = TypeVar("T")


class Figure(msgspec.Struct, frozen=True, omit_defaults=True):
    """One measured figure of a benchmark, with its unit, its baseline and its target."""

    name: str
    value: float
    unit: str
    baseline: tuple[str, float] | None = None  # what it is, and its value in the same unit and the same run
    at_most: float | None = None
    at_least: float | None = None
    at_most_share: float | None = None  # of the other commit's value; a target only where that is measured
    against: tuple[str, float] | None = None  # another commit, and this figure's value there

    @property
    def met(self) -> bool:
        low_enough = self._ceiling is None or self.value <= self._ceiling
        return low_enough and (self.at_least is None or self.value >= self.at_least)

    def __str__(self) -> str:
        baselines = filter(None, (self.baseline, self.against))
        baseline = "; ".join(f"{name} {self._amount(value)}" for name, value in baselines)
        limits = (("at least", self.at_least), ("at most", self._ceiling))
        target = " and ".join(f"{word} {self._amount(limit)}" for word, limit in limits if limit is not None)
        verdict = f"{target}: {'met' if self.met else 'MISSED'}" if target else ""
        return f"{self.name:<44} {self._amount(self.value):>10}  {baseline:<30} {verdict}".rstrip()

    @property
    def _ceiling(self) -> float | None:
        relative = self.at_most_share * self.against[1] if self.at_most_share and self.against else None
        return min((limit for limit in (self.at_most, relative) if limit is not None), default=None)

    def _amount(self, value: float) -> str:
        return f"{value:,.0f} {self.unit}" if abs(value) >= 100 else f"{value:.3g} {self.unit}"


def cpu_seconds(work: Callable[[], T]) -> tuple[T, float]:
    """The result, and the CPU time of all this process's threads."""
    start_s = time.process_time()
    result = work()
    return result, time.process_time() - start_s


def process_cpu_seconds(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def peak_memory_mb(process: int | str = "self") -> float:
    """Of a process so far, interpreter and input included. getrusage() would count its parent's too."""
    return memory_mb(process, "VmHWM")
