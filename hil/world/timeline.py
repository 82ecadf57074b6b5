"""Virtual time: calls run in the order of their times, and of their making where those are equal."""

import heapq
import itertools
from collections.abc import Callable
from typing import Any


class Timeline:
    """A discrete-event scheduler in virtual time."""

    def __init__(self) -> None:
        self.now_s = 0.0
        self._calls: list[tuple[float, int, Callable[..., object], tuple[Any, ...]]] = []
        self._order = itertools.count()

    def after(self, delay_s: float, call: Callable[..., object], *arguments: Any) -> None:
        heapq.heappush(self._calls, (self.now_s + delay_s, next(self._order), call, arguments))

    def run_until(self, end_s: float) -> None:
        calls = self._calls
        while calls and calls[0][0] <= end_s:
            self.now_s, _, call, arguments = heapq.heappop(calls)
            call(*arguments)
        self.now_s = end_s
