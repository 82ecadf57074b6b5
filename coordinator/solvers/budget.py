"""How long a solver may go on improving. A budget is used up by one call: make a new one for the next."""

from collections.abc import Callable
from dataclasses import dataclass


class Budget:
    """A limit on a solver's work. This base class sets none, so only the solver's own applies."""

    def spend(self, iterations: int = 1) -> None:
        """Count work that was done."""

    def is_spent(self) -> bool:
        return False

    # For a library that runs its own loop. None means that this measure does not count.
    def iterations_left(self) -> int | None:
        return None

    def seconds_left(self) -> float | None:
        return None

    def is_limited(self) -> bool:
        return self.iterations_left() is not None or self.seconds_left() is not None


@dataclass
class Iterations(Budget):
    """A budget of solver iterations.

    The simulator uses it, so that the answer does not depend on the speed of the host.
    """

    left: int

    def spend(self, iterations: int = 1) -> None:
        self.left -= iterations

    def is_spent(self) -> bool:
        return self.left <= 0

    def iterations_left(self) -> int:
        return max(0, self.left)


@dataclass
class Deadline(Budget):
    """A budget of real time, for the field: `Deadline(time.monotonic, time.monotonic() + 20)`."""

    clock: Callable[[], float]
    at_s: float

    def is_spent(self) -> bool:
        return self.clock() >= self.at_s

    def seconds_left(self) -> float:
        return max(0.0, self.at_s - self.clock())
