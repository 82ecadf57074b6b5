"""The coordinator's real core, store and worker, with a script in the place of every other device."""

import itertools
from typing import TypeVar

from coordinator.core.coordinator import CoordinatorSetup
from coordinator.role import COORDINATOR_ROLE, make_worker
from coordinator.store import Address, Store
from coordinator.store.writer import StoreWriter
from roadwatt.core import Action, Booted, Event, Log, Now, Received, Send, SetTimer, TimerFired, Work
from roadwatt.messages import AnyMessage, Lease, Stamp
from roadwatt.records import Record

MIDNIGHT_S = 1_780_272_000.0
START_S = 1000.0

T = TypeVar("T")


class CoordinatorRig:
    """A test rig for one real coordinator core with its store and solvers, in virtual time.

    It starts at midnight. The other devices' monotonic clocks read `now_s - START_S`.
    """

    def __init__(self, setup: CoordinatorSetup, store: Address | None = None) -> None:
        self.setup, self.store, self.worker = setup, Store.open(store), make_worker(setup)
        self.now_s, self.wall_offset_s = START_S, MIDNIGHT_S - START_S
        self.sent: list[Send] = []
        self.records: list[Record] = []
        self.solved: list[Work] = []
        self.unsolved: list[Work] = []
        self.solves_at_once = True
        self._numbers = itertools.count(1)
        self._leases: dict[str, Lease] = {}
        self.boot()

    @property
    def true_wall_s(self) -> float:
        return MIDNIGHT_S + self.now_s - START_S

    def close(self) -> None:
        self.store.close()

    def boot(self) -> None:
        boot = next(self._numbers)
        self._writer = self._new_writer(f"boot {boot}")
        self._timers: dict[str, float] = {}
        self.core = COORDINATOR_ROLE.make_core(self.setup, None)
        self.post(Booted(boot, 0.0))

    def post(self, event: Event) -> None:
        results = []
        for action in self.core.handle(event, Now(self.now_s, self.now_s + self.wall_offset_s)):
            if isinstance(action, SetTimer):
                self._timers.pop(action.name, None)
                self._timers |= {} if action.at_s is None else {action.name: action.at_s}
            elif isinstance(action, Send):
                self.sent.append(action)
                self._leases |= {action.receiver: action.message} if isinstance(action.message, Lease) else {}
            elif isinstance(action, Log):
                self.records.append(action.record)
            elif isinstance(action, Work):
                self.unsolved.append(action)
            else:
                results += self._perform(action)
        for result in results:
            self.post(result)
        if self.solves_at_once:
            self.solve()

    def _new_writer(self, holder: str) -> StoreWriter:
        return StoreWriter(self.store, "zone", holder)

    def _perform(self, action: Action) -> list[Event]:
        return [self._writer.perform(action)]

    def solve(self) -> None:
        while self.unsolved:
            self.solved.append(self.unsolved.pop(0))
            self.post(self.worker(self.solved[-1]))

    def wait(self, duration_s: float) -> None:
        end_s = self.now_s + duration_s
        while due := [(at_s, name) for name, at_s in self._timers.items() if at_s <= end_s]:
            name = min(due)[1]
            self.now_s = max(self.now_s, self._timers.pop(name))
            self.post(TimerFired(name))
        self.now_s = end_s

    def receive(self, sender: str, message: AnyMessage, stamp: Stamp | None = None) -> Stamp:
        stamp = stamp or Stamp(7, next(self._numbers), self.now_s - START_S)
        self.post(Received(sender, stamp, message))
        return stamp

    def lease(self, station: str) -> Lease | None:
        return self._leases.get(station)

    def last_sent(self, kind: type[T]) -> dict[str, T]:
        """By receiver."""
        return {send.receiver: send.message for send in self.sent if isinstance(send.message, kind)}

    def logged(self, kind: type[T]) -> list[T]:
        return [record for record in self.records if isinstance(record, kind)]
