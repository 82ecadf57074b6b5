"""What an agent's clocks read."""

from hil.scenario.source import random_for
from hil.world.world import World
from roadwatt.core import Now

MAX_UPTIME_S = 100_000


class DeviceClock:
    """One agent's simulated monotonic and wall clocks, with their reboots and clock faults."""

    def __init__(self, device: str, world: World) -> None:
        self._device, self._world = device, world
        self._boots = 0
        self._epoch_s = world.stage.epoch_s
        self.mono_offset_s = 0.0

    def reboot(self, now_s: float) -> None:
        """The monotonic clock starts anywhere, so that no agent gets away with comparing two boots' times."""
        self._boots += 1
        rng = random_for(self._world.stage.seed, f"uptime {self._boots} of {self._device}")
        self.mono_offset_s = float(rng.randrange(1, MAX_UPTIME_S) - int(now_s))

    def follow_steps(self) -> None:
        self._epoch_s = self._world.stage.epoch_s + self._world.conditions.clock_error_s(self._device)

    def read(self, now_s: float) -> Now:
        # It is read at every event, and this takes half the time of the constructor.
        return tuple.__new__(Now, (now_s + self.mono_offset_s, now_s + self._epoch_s))
