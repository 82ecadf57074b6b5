"""The coordinator in the simulator: its store is in memory, and its solvers take a fixed time."""

from coordinator.clerk import Clerk
from coordinator.role import COORDINATOR_ROLE, make_worker
from coordinator.store import Store
from hil.scenario.stage import ZONE
from hil.sim.agent import SimAgent, Surroundings
from roadwatt.core import Action, Work
from roadwatt.messages import COORDINATOR
from roadwatt.node import Archive

SOLVE_S = 0.5


class SimCoordinator(SimAgent):
    def __init__(self, store: Store, around: Surroundings) -> None:
        setup = around.world.stage.coordinator_setup()
        super().__init__(COORDINATOR, COORDINATOR_ROLE, setup, around)
        self._store, self._worker = store, make_worker(setup)

    def start(self) -> None:
        self._clerk = Clerk(self._store, ZONE, holder=str(self.boots))
        super().start()

    def archive(self) -> Archive:
        return self._clerk.archive

    def perform(self, action: Action) -> None:
        if isinstance(action, Work):
            self.timeline.after(SOLVE_S, self._finish, action, self.boots)
        else:
            self.post(self._clerk.perform(action))

    def _finish(self, work: Work, boots: int) -> None:
        if boots == self.boots:
            self.post(self._worker(work))
